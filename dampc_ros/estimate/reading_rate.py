"""Whether the readings come as often as the observer's bounds assume."""

_LATE = 1.1  # periods
_MOSTLY, _READINGS = 0.75, 15  # a driver is slow if this share of about so many readings is late
_MOST_MISSING, _PERIODS = 1 / 3, 50  # or if this share of the readings of about so many periods is missing
_LONGEST_COUNTED = 8.0  # periods, so that one hold-up alone is no slow driver
_FEWEST = 3  # readings, for a verdict


class ReadingRate:
    """Is told of the time between each two readings."""

    def __init__(self, period: float) -> None:
        self._period = period
        self.forget()

    def forget(self) -> None:
        self._count, self._late, self._missing = 0, 0.0, 0.0

    def add(self, seconds: float) -> None:
        spacing, self._count = seconds / self._period, min(self._count + 1, _READINGS)
        counted = min(spacing, _LONGEST_COUNTED)
        self._late += ((spacing > _LATE) - self._late) / self._count
        self._missing = max(self._missing * (1 - counted / _PERIODS) + counted - 1, 0.0)

    @property
    def problem(self) -> str:
        """Why the bounds do not apply, or nothing."""
        if self._missing <= _MOST_MISSING * _PERIODS and (self._count < _FEWEST or self._late <= _MOSTLY):
            return ""
        return (
            f"the readings come less often than the {1 / self._period:.4g} a second that the design counts on: "
            "speed the driver up, or calibrate through it, which sets sensor.rate"
        )
