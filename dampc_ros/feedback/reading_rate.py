"""Whether the readings come as often as the observer's bounds assume."""

_LATE = 1.1  # periods
_MOSTLY, _READINGS = 0.75, 15  # a driver is slow if this share of about so many readings is late
_MOST_MISSING, _PERIODS = 1 / 3, 50  # or if this share of the readings of about so many periods is missing
_LONGEST_COUNTED = 8.0  # periods, so that one hold-up alone is no slow driver
_FEWEST = 3  # readings, for a verdict


class ReadingRate:
    """Is told of the time between each two readings."""

    def __init__(self, period: float) -> None:
        self.period = period
        self.forget()

    def forget(self) -> None:
        self._count, self._late, self._missing = 0, 0.0, 0.0

    def add(self, seconds: float) -> None:
        spacing, self._count = seconds / self.period, min(self._count + 1, _READINGS)
        counted = min(spacing, _LONGEST_COUNTED)
        self._late += ((spacing > _LATE) - self._late) / self._count
        self._missing = max(self._missing * (1 - counted / _PERIODS) + counted - 1, 0.0)

    @property
    def is_too_low(self) -> bool:
        """Whether the bounds do not apply."""
        return self._missing > _MOST_MISSING * _PERIODS or (self._count >= _FEWEST and self._late > _MOSTLY)
