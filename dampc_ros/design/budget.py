"""Why a design cannot hold the whole travel, and what would help most. Results are in the outputs' own units.

Every figure keeps the design's gain and shape, so a design made after a change can only do better.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.design.base import Design
from dampc_ros.model.sets import Polytope
from dampc_ros.model.system import System
from dampc_ros.rigfile.rig import Rig

_USEFUL = 0.1  # of the travel
_WORTH_SAYING = 0.01  # of the travel


@dataclass(frozen=True)
class Budget:
    """Each array is (outputs,). A span is the length of the range of setpoints that can be held for ever."""

    travel: Array  # the span within the state limits
    before: Array  # the span before anything is learned
    taken: dict[str, Array]  # by each cause; together, travel − before
    advice: str

    def warnings(self, rig: Rig) -> list[str]:
        return [
            f"the design is safe, but holds only {span / travel:.1%} of the travel of {name}"
            for name, span, travel in zip(rig.output_names, self.before, self.travel, strict=True)
            if span < _USEFUL * travel
        ]


def _span(design: Design, radius: Array, system: System | None = None) -> Array:
    """For parameters within `radius` of their middles, in another `system` if one is given."""
    design = design if system is None else replace(design, system=system)
    if radius.any() and not design.safe:
        return np.zeros(design.system.outputs)
    return np.ptp(design.setpoint_ranges(radius), axis=1) * design.system.output_scale


def _owned(rig: Rig, system: System, index: int) -> np.ndarray:
    """The entries of θ that stand for a parameter: its own and, for one that varies, the hidden ones."""
    return (
        np.append(np.arange(len(rig.varies)) == index, [rig.varies[index]] * (system.parameters - len(rig.varies))) > 0
    )


def _with(system: System, noise: Array, margins: Array) -> System:
    """The same with this disturbance on the user's states, and these margins on its limits."""
    noise = np.pad(noise, (0, system.states - len(noise)))
    limits = system.limits * ((1 - system.margins) / (1 - margins))[:, None]
    return replace(
        system, disturbance=Polytope.box(-noise, noise), limits=limits, margins=margins, remainder=None, hull=None
    )


def _ideal_steps(rig: Rig, system: System) -> Iterator[tuple[str, System]]:
    """`system` with one cause after another taken away, once the parameters are known."""
    parts, n = rig.discretization, rig.states
    noise, margins = np.maximum(parts.plant.noise[:n] - parts.remainder, 0.0), system.margins
    if rig.sensor:
        by_sensor = np.abs(system.limits[:, :n]) @ parts.state_error * (1 - margins)
        margins = np.maximum(margins - by_sensor, 0.0)
        yield "sensor", _with(system, noise, margins)
    yield "disturbance" if rig.force_bound is None else "friction and other forces", _with(system, 0 * noise, margins)
    if margins.any():
        yield "motion between samples", _with(system, 0 * noise, 0 * margins)


def _causes(rig: Rig, design: Design, travel: Array, before: Array) -> dict[str, Array]:
    system, whole = design.system, np.ones(design.system.parameters)
    reached = np.maximum(_span(design, 0 * whole), before)
    # The parameters share what knowing them all would gain, in proportion to what each alone would take.
    alone = [reached - _span(design, 1.0 * _owned(rig, system, index)) for index in range(len(rig.varies))]
    alone = [np.maximum(loss, 0.0) for loss in alone]
    taken = {
        f"range of {name}": (reached - before) * loss / np.maximum(sum(alone), 1e-300)
        for name, loss in zip(rig.parameter_names, alone, strict=True)
    }
    for cause, ideal in _ideal_steps(rig, system):
        taken[cause] = np.maximum(_span(design, 0 * whole, ideal) - reached, 0.0)
        reached = reached + taken[cause]
    return taken | {"other limits": np.maximum(travel - reached, 0.0)}


def _changed_rigs(rig: Rig) -> Iterator[tuple[str, Rig]]:
    """Each is better by a factor of two in one thing. A new calibration would then measure a smaller bound."""
    smaller = rig.shrunk(disturbance=0.5)
    if rig.force_bound is None:
        yield "halve the disturbance", replace(smaller, sensor=rig.sensor)
    else:
        yield "halve the friction", replace(smaller, sensor=rig.sensor)
    if rig.observed:
        bound = rig.disturbance if rig.force_bound is None else smaller.disturbance
        yield "halve the sensor's resolution step", replace(rig, sensor=smaller.sensor, disturbance=bound)


def _advice(rig: Rig, design: Design, delay: int, travel: Array, before: Array) -> str:
    system, whole = design.system, np.ones(design.system.parameters)
    spans = {change: _span(design, whole, better.controlled(delay)) for change, better in _changed_rigs(rig)}
    for index, name in enumerate(rig.parameter_names):
        spans[f"halve the range of {name}"] = _span(design, whole - 0.5 * _owned(rig, system, index))
    on_inputs = ~system.limits[:, : rig.states].any(axis=1)
    stronger = replace(system, limits=system.limits * np.where(on_inputs, 0.5, 1.0)[:, None])
    spans["double the limits of the input"] = _span(design, whole, stronger)
    change, span = max(spans.items(), key=lambda entry: (entry[1] / travel).sum())
    output = int(((span - before) / travel).argmax())
    if span[output] - before[output] < _WORTH_SAYING * travel[output]:
        return "none gains more than 1% of the travel"
    return f"{change}: the span of {rig.output_names[output]} grows from {before[output]:.4g} to {span[output]:.4g}"


def budget_of(rig: Rig, design: Design, delay: int) -> Budget:
    """Of a safe `design`, for `rig` with this input delay."""
    travel = np.abs(rig.output) @ (rig.upper - rig.lower)[: rig.states]
    before = _span(design, np.ones(design.system.parameters))
    return Budget(travel, before, _causes(rig, design, travel, before), _advice(rig, design, delay, travel, before))
