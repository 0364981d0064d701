"""The step-response figures of each move in a run: what a user tunes by."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from dampc_ros.arrays import Array

BAND = 0.02  # of a move: the output has settled once it stays this near to its target
_RISE = (0.1, 0.9)
_SHORTEST_HOLD = 4  # samples, or half a horizon if that is longer; setpoints that come faster make one move
_UNDER_WAY = 0.05  # of a move
_SMALLEST = 1e-3  # of an output's scale
_SETTLED_PART = 4  # the last of so many parts of a hold gives the steady error and the chatter


@dataclass(frozen=True)
class Move:
    """Of one output. Times are in seconds from when it begins, and are None if it never gets so far."""

    output: int
    time: float  # when it begins: as the reference does, or earlier if the rig sets off for one that it was told of
    end: float
    start: float  # the output then
    target: float
    rise_time: float | None  # from 10% of the way to 90%
    settling_time: float | None
    overshoot: float  # as a share of the way
    steady_error: float  # the output less the target
    chatter: float  # the r.m.s. change of the command from one sample to the next, as a share of half its range
    rests_short: bool  # it has come to rest, but not at its target
    settled: slice  # the samples that give the steady error and the chatter

    def figures(self, names: tuple[str, ...]) -> dict[str, Any]:
        shown = ("time", "start", "target", "rise_time", "settling_time", "overshoot", "steady_error", "chatter")
        return {"output": names[self.output]} | {name: getattr(self, name) for name in shown}


@dataclass(frozen=True)
class Response:
    """One output over a run."""

    output: int
    times: Array
    values: Array
    reference: Array
    commands: Array  # (samples, inputs), in shares of half their ranges
    scale: float
    coarseness: float  # of its sensors: no band is narrower
    horizon: int

    def moves(self, band: float = BAND) -> Iterator[Move]:
        holds = self._holds()
        beginnings = [0] + [self._departure(*pair, band) for pair in itertools.pairwise(holds)]
        for hold, begins, ends in zip(holds, beginnings, [*beginnings[1:], len(self.times)], strict=False):
            way = abs(self.reference[hold.start] - self.values[begins])
            is_asked = begins > 0 or way > 10 * _SMALLEST * self.scale  # a run seldom starts right on its reference
            # A rig that sets off early gets its commands earlier still.
            ends = hold.stop if ends >= hold.stop else ends - self.horizon // 8
            if way > _SMALLEST * self.scale and is_asked and ends - hold.start >= _SHORTEST_HOLD:
                yield self._move(begins, slice(hold.start, ends), band)

    def _holds(self) -> list[slice]:
        """The stretches in which the reference stands still."""
        edges = np.flatnonzero(np.diff(self.reference, prepend=np.nan, append=np.nan) != 0)
        is_long = np.diff(edges) >= max(_SHORTEST_HOLD, self.horizon // 2)
        is_long[-1] = edges[-1] - edges[-2] >= _SHORTEST_HOLD
        return [slice(*ends) for ends in zip(edges[:-1][is_long].tolist(), edges[1:][is_long].tolist(), strict=True)]

    def _departure(self, before: slice, after: slice, band: float) -> int:
        """The sample at which the reference changes or, if the output is on its way by then, that at which it left."""
        old, new = self.reference[before.start], self.reference[after.start]
        if not (self.values[before.stop] - old) * np.sign(new - old) > _UNDER_WAY * abs(new - old):
            return before.stop
        first = max(before.stop - self.horizon - 2, before.start)
        distance = np.abs(self.values[first : before.stop + 1] - old)
        return first + int(np.flatnonzero(~(distance > np.fmin.reduce(distance) + band / 8 * abs(new - old)))[-1])

    def _move(self, begins: int, hold: slice, band: float) -> Move:
        start, target = float(self.values[begins]), float(self.reference[hold.start])
        band = min(max(band, self.coarseness / abs(target - start)), 0.5)
        times = self.times[begins : hold.stop] - self.times[begins]
        progress = (self.values[begins : hold.stop] - start) / (target - start)
        outside = np.flatnonzero(~(np.abs(progress - 1) <= band))[-1]
        count = max((hold.stop - hold.start) // _SETTLED_PART, 2)
        error, drift = (
            progress[-count:].mean() - 1,
            np.ptp([part.mean() for part in np.array_split(progress[-count:], 2)]),
        )
        low, high = (_crossing(times, progress, level) for level in _RISE)
        changes = np.diff(self.commands[hold.stop - count : hold.stop], axis=0)
        return Move(
            output=self.output,
            time=float(self.times[begins]),
            end=float(self.times[hold.stop - 1]),
            start=start,
            target=target,
            rise_time=None if low is None or high is None else high - low,
            settling_time=_crossing(times[outside:], -np.abs(progress[outside:] - 1), -band),
            overshoot=float(max(progress.max() - 1, 0.0)),
            steady_error=float(error * (target - start)),
            chatter=float(np.sqrt((changes**2).mean(axis=0)).max()),
            rests_short=bool(abs(error) > band and drift < abs(error) / 8 and progress[-count:].std() < abs(error)),
            settled=slice(hold.stop - count, hold.stop),
        )


def _crossing(times: Array, values: Array, level: float) -> float | None:
    """When `values`, which begin below `level`, first come to it, on the straight line between two samples."""
    if not (after := int((values >= level).argmax())):
        return None
    return float(np.interp(level, np.nan_to_num(values[after - 1 : after + 1]), times[after - 1 : after + 1]))
