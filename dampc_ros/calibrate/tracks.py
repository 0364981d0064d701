"""Recorded rows, at any rate and with gaps, on one clock."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.calibrate.slow_sensors import filled, period_of
from dampc_ros.errors import InputError
from dampc_ros.model.description import Description
from dampc_ros.model.signals import Signals
from dampc_ros.model.timing import SLOWER

_JITTER = 0.1  # of a sample, for rows that are one sample apart


@dataclass(frozen=True)
class Source:
    """Where a user finds the rows of a track."""

    name: str = "the recording"
    word: str = "row"
    numbers: Sequence[int] | np.ndarray = range(1, 1 << 62)
    is_timed_by_us: bool = False  # commands and states were stamped as they passed, so a delay between them is real
    columns: Mapping[str, str] = field(default_factory=dict)  # what each signal was taken from


@dataclass(frozen=True)
class Track:
    """Rows of a recording. A row's input holds until the next row; a velocity that was not measured is NaN."""

    times: Array
    states: Array
    inputs: Array
    acting: bool = False  # the inputs are those that acted, with any input delay applied already
    source: Source = Source()


@dataclass(frozen=True)
class Timeline:
    """All rows of a recording, in order."""

    times: Array  # as recorded
    clock: Array  # only runs forwards
    gaps: Array  # how many there have been up to each row
    signals: Signals
    states: Array  # only the measured ones, if `positions_only`
    inputs: Array  # as they acted
    spacing: float  # the usual time between rows
    fast: bool  # whether there is more than one row a sample
    positions_only: bool
    delay: float  # the seconds after a gap for which the acting input is not known
    origins: np.ndarray  # each row's place among the rows of `tracks`
    tracks: list[Track]
    recordings: np.ndarray  # as a `Grid` has them
    periods: Array  # (measured,): the seconds between the readings of each slow sensor, and zero for the others
    counts: np.ndarray | None  # with any: (all origins + 1, measured), the readings of each before that row

    @property
    def is_read(self) -> np.ndarray:
        """(rows, measured) of bool: false where a slow sensor's value is only filled in."""
        if self.counts is None:
            return np.ones(self.positions.shape, dtype=bool)
        return np.diff(self.counts, axis=0)[self.origins] > 0

    @property
    def positions(self) -> Array:
        """(rows, measured): the readings of the sensors, with no velocities."""
        return self.states if self.positions_only else self.states[:, self.signals.measured]

    def place(self, origin: int) -> tuple[str, str]:
        """The file, and the row in it, of one of `origins`."""
        for track in self.tracks:
            if origin < len(track.times):
                return track.source.name, f"{track.source.word} {track.source.numbers[origin]}"
            origin -= len(track.times)
        raise IndexError(origin)

    def without(self, unwanted: np.ndarray) -> "Timeline":
        """With a gap in place of each row that is `unwanted`."""
        kept = ~unwanted
        return replace(
            self,
            times=self.times[kept],
            clock=self.clock[kept],
            gaps=(self.gaps + np.cumsum(unwanted))[kept],
            states=self.states[kept],
            inputs=self.inputs[kept],
            origins=self.origins[kept],
        )

    def without_velocities(self) -> "Timeline":
        return replace(self, states=self.positions, positions_only=True)

    def with_inputs_from(self, rows_on: int) -> "Timeline":
        """Each row with the commands of the row so many on. Where that is beyond a gap, the row is left out."""
        wanted = np.arange(len(self.times)) + rows_on
        found = wanted.clip(0, len(wanted) - 1)
        return replace(self, inputs=_commands_at(self.signals, self.inputs, found)).without(
            (found != wanted) | (self.gaps[found] != self.gaps)
        )


def _commands_at(signals: Signals, inputs: Array, rows: np.ndarray) -> Array:
    """The `inputs`, with the commands among them taken from these `rows`."""
    return np.hstack([inputs[rows, : signals.commands], inputs[:, signals.commands :]])


def _joined(tracks: list[Track]) -> tuple[Array, Array, Array, np.ndarray]:
    """The times, states, inputs and origins of all rows. Where time does not run on, a new run begins."""
    if not tracks:
        raise InputError("the recording has no rows")
    times, states, inputs = (
        np.concatenate([getattr(track, name) for track in tracks]) for name in ("times", "states", "inputs")
    )
    fresh = np.append(
        True,
        (np.diff(times) != 0) | (np.diff(states, axis=0) > 0).any(axis=1) | (np.diff(states, axis=0) < 0).any(axis=1),
    )
    return times[fresh], states[fresh], inputs[fresh], np.flatnonzero(fresh)  # files may overlap by a row


def _slow_periods(times: Array, readings: Array, spacing: float) -> Array:
    periods = np.array([period_of(times, each) if np.isnan(each).any() else spacing for each in readings.T])
    return periods * (periods > SLOWER * spacing)


def timeline(rig: Description, tracks: list[Track]) -> Timeline:
    """The `tracks` as one run of rows, in the order of their first times, with their gaps marked."""
    period = rig.sample_time
    with_rows = (track for track in tracks if len(track.times))
    tracks = sorted(with_rows, key=lambda track: np.fmin.reduce(track.times, initial=np.inf))
    times, states, inputs, origins = _joined(tracks)
    steps, measured = np.diff(times), rig.signals.measured
    spacing = float(np.median(steps[steps > 0])) if (steps > 0).any() else 0.0
    counts, periods = None, _slow_periods(times, states[:, measured], spacing) * rig.continuous
    if periods.any():
        counts = np.zeros((origins[-1] + 2, len(measured)), dtype=int)
        counts[origins + 1] = np.isfinite(states[:, measured])
        counts = counts.cumsum(axis=0)
    for place, own in zip(measured[periods > 0], periods[periods > 0], strict=True):
        states[:, place] = filled(times, states[:, place], own)
    for given in inputs.T[rig.signals.commands :]:
        given[:] = filled(times, given, period_of(times, given))
    lacks_a_velocity = periods.any() or np.isnan(states[:, rig.signals.velocities]).all(axis=0).any()
    no_velocity = bool(len(rig.signals.unmeasured) or not rig.physics.is_linear or lacks_a_velocity)
    states = states[:, rig.signals.measured] if no_velocity else states
    if not 0 < spacing <= (1 + _JITTER) * period:
        raise InputError(
            f"the rows are {spacing:g} s apart, and the sample time is {period:g} s; "
            "if the time is not in seconds, give --scale time=FACTOR"
        )
    fast = spacing < (1 - _JITTER) * period
    whole = np.isfinite(np.hstack([states, inputs]).sum(axis=1))
    sound = (
        whole[1:]
        & whole[:-1]
        & (
            (steps > 0) & (steps < min(max(2.5 * spacing, period / 3), period))
            if fast
            else np.abs(steps - period) <= _JITTER * period
        )
    )
    # On this clock time only runs forwards, and `gaps` counts the gaps so far.
    clock = np.append(0.0, np.cumsum(np.where(sound, steps, spacing)))
    gaps = np.append(0.0, np.cumsum(~sound))
    states, inputs = np.nan_to_num(states, posinf=0, neginf=0), np.nan_to_num(inputs, posinf=0, neginf=0)
    lag = rig.controller.input_delay * period * (not tracks[0].acting)
    inputs = _commands_at(rig.signals, inputs, (clock.searchsorted(clock - lag + spacing / 2) - 1).clip(0))
    recordings = np.cumsum([len(track.times) for track in tracks[: -1 if rig.varies.any() else 0]], dtype=int)
    rows = times, clock, gaps, rig.signals, states, inputs
    return Timeline(*rows, spacing, fast, no_velocity, lag, origins, tracks, recordings, periods, counts)
