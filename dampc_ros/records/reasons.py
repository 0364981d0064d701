"""Why a rig rests short of its reference."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from dampc_ros.design.reach import Reach, reach_along
from dampc_ros.errors import DesignError
from dampc_ros.records.moves import Move
from dampc_ros.records.run import Run
from dampc_ros.records.sample import Sample
from dampc_ros.rigfile.units import units_of
from dampc_ros.tubes.design import Design

_NEAR = 0.8  # of the reach: from here on, a plan's own motion may need the rest
_WORTH_NAMING = 0.05  # of all the room that is taken
_MOST_WORKED_OUT = 24  # directions and parameter sets; further ones take the nearest of those


class Reasons:
    """`find_design` gives the design of the `run`. It is called only if a limit may be the reason."""

    def __init__(self, run: Run, find_design: Callable[[], Design]) -> None:
        self._run, self._rig, self._find_design = run, run.rig, find_design
        self._known: dict[tuple[float, ...], Reach] = {}

    @functools.cached_property
    def _design(self) -> Design | DesignError:
        try:
            return self._find_design()
        except DesignError as error:
            return error

    def of(self, move: Move) -> str:
        """Nothing, unless it rests short."""
        if not move.rests_short:
            return ""
        sample = self._run.samples[move.settled.stop - 1]
        if sample.mode != "tracking" or sample.status == "recovery":
            return ": ".join(filter(None, (f"it was not tracking, but {sample.mode}", sample.cause)))
        if all(status == "fallback" for status in self._run.column("status", move.settled)[-20:]):
            return f"it rests by an old plan, as no new one came: {sample.cause}"
        if isinstance(design := self._design, DesignError):
            return f"the rig has no design here to tell by: {design}"
        return self._by_a_limit(design, move, sample) or f"no limit is in the way: {self._by_the_cost()}"

    def _reach(self, design: Design, direction: np.ndarray, sample: Sample) -> Reach:
        rig, system = self._rig, design.system
        radius = np.abs(rig.coordinates.scaled(sample.upper) - rig.coordinates.scaled(sample.lower)) / 2
        radius = np.where(system.varies, 1.0, system.with_hidden(radius.round(2).clip(0, 1), 1.0))
        key = (*direction.round(2), *radius)
        if key not in self._known and len(self._known) < _MOST_WORKED_OUT:
            covered = design.coverage.rig if design.coverage else rig
            self._known[key] = reach_along(covered, design, self._run.settings.input_delay, direction, radius)
        return self._known[min(self._known, key=lambda known: np.abs(np.subtract(known, key)).max())]

    def _by_a_limit(self, design: Design, move: Move, sample: Sample) -> str:
        rig, system = self._rig, design.system
        wanted = (sample.reference - system.output_center) / system.output_scale
        if not (distance := float(np.linalg.norm(wanted))):
            return ""
        direction = wanted / distance
        reach = self._reach(design, direction, sample)
        held = float(direction @ ((rig.output @ sample.state - system.output_center) / system.output_scale))
        if distance < reach.distance and (held < _NEAR * reach.distance or held > distance):
            return ""
        size, unit = abs(direction[move.output]) * system.output_scale[move.output], units_of(rig).outputs[move.output]
        # The reach is that of a set about the ranges' middles, and the rig may get a little farther with the true one.
        kept = min(max(1 - (held - reach.distance) / max(sum(reach.taken.values()), 1e-300), 0.0), 1.0)
        taken = {cause: kept * loss for cause, loss in reach.taken.items()}
        taken["the plan's room to move"] = max(min(reach.distance, distance) - held, 0.0)
        named = sorted(
            (each for each in taken if taken[each] > _WORTH_NAMING * sum(taken.values())), key=taken.__getitem__
        )
        shares = ", ".join(f"{cause} {taken[cause] * size:.2g} {unit}".rstrip() for cause in reversed(named))
        return f"{reach.limit} is in the way" + f". The room before it is taken by: {shares}" * bool(named)

    def _by_the_cost(self) -> str:
        rig = self._rig
        if rig.outputs > rig.inputs:
            return "with more outputs than inputs, not every reference can be held. output_weight says which yields"
        if self._run.settings.offset_gain == 0:
            return "offset_gain is 0, so what the model misses is not made up for"
        return (
            "likely, friction or a load holds it, and is made up for too slowly. Calibrate, raise offset_gain, or "
            "make the input cheaper"
        )


def explained_summary(run: Run, find_design: Callable[[], Design]) -> dict[str, Any]:
    """`run.summary`, in which each move that rests short has its `reason`."""
    summary, reasons = run.summary(), Reasons(run, find_design)
    for figures, move in zip(summary["moves"], run.moves(), strict=True):
        figures["reason"] = reasons.of(move)
    return summary
