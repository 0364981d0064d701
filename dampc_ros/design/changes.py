"""What if one thing about a rig were better? Each function gives the rig with that thing multiplied by a factor."""

from dataclasses import replace

import numpy as np

from dampc_ros.model.parameter_set import Estimate
from dampc_ros.rigfile.rig import Rig


def with_forces(rig: Rig, factor: float) -> Rig:
    """Friction, the other unknown forces, and any `disturbance.bound`."""
    return replace(rig.shrunk(disturbance=factor), prior=rig.prior, sensor=rig.sensor)


def with_sensor_errors(rig: Rig, factor: float) -> Rig:
    """A `disturbance.bound` beside a force was measured through the sensors, so it shrinks with their errors."""
    smaller = rig.shrunk(disturbance=factor)
    bound = rig.disturbance if rig.force_bound is None else smaller.disturbance
    return replace(rig, sensor=smaller.sensor, disturbance=bound)


def with_ranges(rig: Rig, factor: float, only: int | None = None) -> Rig:
    """The ranges about their middles: all of them, or `only` that of one parameter."""
    radius = np.array([factor if only in (None, index) else 1.0 for index in range(len(rig.middle))])
    lower, upper = (rig.coordinates.physical(side * radius) for side in (-1, 1))
    return replace(rig, prior=Estimate.box(lower, upper, rig.middle))


def with_limits(rig: Rig, factor: float, entries: list[int]) -> Rig:
    """The limits on some `entries` of (x, u), about the operating point."""
    factors = np.where(np.isin(np.arange(len(rig.center)), entries), factor, 1.0)
    lower, upper = (rig.center + factors * (end - rig.center) for end in (rig.lower, rig.upper))
    try:
        return replace(rig, lower=lower, upper=upper, physics=rig.physics.within(lower, upper))
    except np.linalg.LinAlgError:  # its equations fail out there
        return rig
