"""The things that widen a tube, taken away one at a time, so that each can be given its share."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.design import changes
from dampc_ros.design.base import Design
from dampc_ros.design.reachable import ReachableDesign, WholeLoopDesign
from dampc_ros.model.sets import Polytope
from dampc_ros.rigfile.rig import Rig

SENSOR, NONLINEAR = "sensor", "nonlinear terms"


def name_of_forces(rig: Rig) -> str:
    return "disturbance" if rig.force_bound is None else "friction and other forces"


def own_entries(rig: Rig, design: Design) -> Array:
    """(p, entries of θ): 1 where an entry stands for a parameter. One that varies also owns the hidden entries."""
    count = len(rig.varies)
    return np.hstack([np.eye(count), np.outer(rig.varies, np.ones(design.system.parameters - count))])


def _with_known_state(design: Design, noise: Array, margins: Array) -> Design:
    """The same feedback, with this disturbance on the user's states, and these margins on the limits."""
    system = design.system
    noise = np.pad(noise, (0, system.states - len(noise)))
    limits = system.limits * ((1 - system.margins) / (1 - margins))[:, None]
    system = replace(
        system, disturbance=Polytope.box(-noise, noise), limits=limits, margins=margins, remainder=None, hull=None
    )
    is_whole_loop = isinstance(design, WholeLoopDesign)
    return ReachableDesign(system, design.gain) if is_whole_loop else replace(design, system=system)


def without_disturbances(rig: Rig, design: Design, delay: int) -> Iterator[tuple[str, Design]]:
    """Each cause but the parameters, and `design` with that cause and all those before it gone."""
    parts, system, none = rig.discretization, design.system, np.zeros(rig.states)
    margins = system.margins
    if isinstance(design, WholeLoopDesign):
        yield name_of_forces(rig), design.moved_to(changes.with_forces(rig, 0.0), delay)
        if rig.physics.equations:
            yield SENSOR, design.moved_to(replace(rig.shrunk(disturbance=0.0), prior=rig.prior), delay)
        yield NONLINEAR if rig.physics.equations else SENSOR, _with_known_state(design, none, margins)
    else:
        if rig.sensor:
            by_sensor = np.abs(system.limits[:, : rig.states]) @ parts.state_error * (1 - margins)
            margins = np.maximum(margins - by_sensor, 0.0)
            noise = np.maximum(parts.plant.noise[: rig.states] - parts.remainder, 0.0)
            yield SENSOR, _with_known_state(design, noise, margins)
        yield name_of_forces(rig), _with_known_state(design, none, margins)
    if margins.any():
        yield "motion between samples", _with_known_state(design, none, 0 * margins)
