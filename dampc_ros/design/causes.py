"""The things that widen a tube, taken away one at a time, so that each can be given its share."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.design import changes
from dampc_ros.design.changes import shrunk
from dampc_ros.estimate.estimation import estimation_of
from dampc_ros.model.description import Description
from dampc_ros.model.sets import Polytope
from dampc_ros.tubes.design import Design
from dampc_ros.tubes.path.design import PathDesign

SENSOR = "sensor"


def name_of_forces(rig: Description) -> str:
    return "friction and other forces" if rig.force_bound is not None and rig.friction.any() else "disturbance"


def own_entries(rig: Description, design: Design) -> Array:
    """(p, entries of θ): 1 where an entry stands for a parameter. One that varies also owns the hidden entries."""
    count = len(rig.varies)
    return np.hstack([np.eye(count), np.outer(rig.varies, np.ones(design.system.parameters - count))])


def _with_known_state(design: Design, noise: Array, margins: Array) -> Design:
    """The same feedback, with this disturbance on the user's states, and these margins on the limits."""
    system = design.system
    noise = np.pad(noise, (0, system.states - len(noise)))
    limits = system.limits * ((1 - system.margins) / (1 - margins))[:, None]
    system = replace(system, disturbance=Polytope.box(-noise, noise), limits=limits, margins=margins, remainder=None)
    return replace(design, system=system)


def without_disturbances(rig: Description, design: Design, delay: int) -> Iterator[tuple[str, Design]]:
    """Each cause but the parameters, and `design` with that cause and all those before it gone."""
    parts, system, none = rig.discretization, design.system, np.zeros(rig.states)
    margins = system.margins
    if isinstance(design, PathDesign):
        yield name_of_forces(rig), design.moved_to(changes.with_forces(rig, 0.0), delay)
        yield SENSOR, design.moved_to(replace(shrunk(rig, disturbance=0.0), prior=rig.prior), delay)
        return
    if rig.sensor:
        by_sensor = np.abs(system.limits[:, : rig.states]) @ estimation_of(rig).state_error * (1 - margins)
        margins = np.maximum(margins - by_sensor, 0.0)
        noise = np.maximum(parts.plant.noise[: rig.states] - parts.remainder, 0.0)
        yield SENSOR, _with_known_state(design, noise, margins)
    yield name_of_forces(rig), _with_known_state(design, none, margins)
    if margins.any():
        yield "motion between samples", _with_known_state(design, none, 0 * margins)
