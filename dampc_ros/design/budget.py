"""Why a design cannot hold the whole travel, and what would help most. Results are in the outputs' own units.

Every figure keeps the design's gain and shape, so a design made after a change can only do better.
"""

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.design import changes
from dampc_ros.design.causes import own_entries, without_disturbances
from dampc_ros.errors import DesignError
from dampc_ros.model.description import Description
from dampc_ros.tubes.design import Design

_USEFUL = 0.1  # of the travel
_WORTH_SAYING = 0.01  # of the travel


@dataclass(frozen=True)
class Budget:
    """Each array is (outputs,). A span is the length of the range of setpoints that can be held for ever."""

    travel: Array  # the span within the state limits
    before: Array  # the span before anything is learned
    taken: dict[str, Array]  # by each cause; together, travel − before
    advice: str

    def warnings(self, rig: Description) -> list[str]:
        return [
            f"the design is safe, but holds only {span / travel:.1%} of the travel of {name}"
            for name, span, travel in zip(rig.output_names, self.before, self.travel, strict=True)
            if span < _USEFUL * travel
        ]


def _span(design: Design, radius: Array | float) -> Array:
    """For parameters within `radius` of their middles."""
    radius = radius * np.ones(design.system.parameters)
    if not design.use_at_rest(radius).max() < 1:
        return np.zeros(design.system.outputs)
    return np.ptp(design.setpoint_ranges(radius), axis=1) * design.system.output_scale


def taken_by(
    rig: Description, design: Design, delay: int, extent: Callable[[Design, Array], Array], radius: Array
) -> dict[str, Array]:
    """What each cause takes of the `extent` of a design, whose parameters are within `radius` of their middles."""
    before = extent(design, radius)
    reached = np.maximum(extent(design, 0 * radius), before)
    # The parameters share what knowing them all would gain, in proportion to what each alone would take.
    alone = [np.maximum(reached - extent(design, own * radius), 0.0) for own in own_entries(rig, design)]
    taken = {
        f"range of {name}": (reached - before) * loss / np.maximum(sum(alone), 1e-300)
        for name, loss in zip(rig.parameter_names, alone, strict=True)
    }
    for cause, ideal in without_disturbances(rig, design, delay):
        taken[cause] = np.maximum(extent(ideal, np.zeros(ideal.system.parameters)) - reached, 0.0)
        reached = reached + taken[cause]
    return taken


def _better_rigs(rig: Description) -> Iterator[tuple[str, Description]]:
    """Each is better by a factor of two in one thing."""
    yield f"halve the {'friction' if rig.friction.any() else 'disturbance'}", changes.with_forces(rig, 0.5)
    if rig.observed:
        has_steps = rig.signals.reads_position.all()
        yield f"halve the sensor's {'resolution step' if has_steps else 'error'}", changes.with_sensor_errors(rig, 0.5)


def _advice(rig: Description, design: Design, delay: int, travel: Array, before: Array) -> str:
    system, spans = design.system, {}
    for change, better in _better_rigs(rig):
        with contextlib.suppress(DesignError):  # this design's observer may not suit the other rig
            spans[change] = _span(design.moved_to(better, delay), 1.0)
    for name, own in zip(rig.parameter_names, own_entries(rig, design), strict=True):
        spans[f"halve the range of {name}"] = _span(design, 1 - own / 2)
    on_inputs = ~system.limits[:, : rig.states].any(axis=1)
    stronger = replace(system, limits=system.limits * np.where(on_inputs, 0.5, 1.0)[:, None])
    spans["double the limits of the input"] = _span(replace(design, system=stronger), 1.0)
    change, span = max(spans.items(), key=lambda entry: (entry[1] / travel).sum())
    output = int(((span - before) / travel).argmax())
    if span[output] - before[output] < _WORTH_SAYING * travel[output]:
        return "none gains more than 1% of the travel"
    return f"{change}: the span of {rig.output_names[output]} grows from {before[output]:.4g} to {span[output]:.4g}"


def budget_of(rig: Description, design: Design, delay: int) -> Budget:
    """Of a safe `design`, for `rig` with this input delay."""
    travel = 2 * rig.output_radius
    before = _span(design, 1.0)
    taken = taken_by(rig, design, delay, _span, np.ones(design.system.parameters))
    taken["other limits"] = np.maximum(travel - before - sum(taken.values()), 0.0)
    return Budget(travel, before, taken, _advice(rig, design, delay, travel, before))
