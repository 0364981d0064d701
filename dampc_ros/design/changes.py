"""What if one thing about a rig were better? Each function gives the rig with that thing multiplied by a factor."""

from dataclasses import replace

import numpy as np

from dampc_ros.model.description import Description
from dampc_ros.model.parameter_set import Estimate
from dampc_ros.model.sets import Polytope


def shrunk(rig: Description, disturbance: float = 1.0, ranges: float = 1.0) -> Description:
    """The same rig with all its disturbances, and its ranges about their middles, multiplied."""
    ends = (rig.coordinates.physical(np.full(len(rig.middle), side * ranges)) for side in (-1, 1))
    smaller = Polytope(rig.disturbance.normals, disturbance * rig.disturbance.offsets)
    prior = Estimate.box(next(ends), next(ends), rig.middle)
    force, sliding = (None if bound is None else disturbance * bound for bound in (rig.force_bound, rig.sliding_bound))
    sensor = rig.sensor and replace(
        rig.sensor, resolution=disturbance * rig.sensor.resolution, error=disturbance * rig.sensor.error
    )
    friction = disturbance * rig.friction
    return replace(
        rig,
        prior=prior,
        disturbance=smaller,
        friction=friction,
        force_bound=force,
        sliding_bound=sliding,
        sensor=sensor,
    )


def with_forces(rig: Description, factor: float) -> Description:
    """Friction, the other unknown forces, and any `disturbance.bound`."""
    return replace(shrunk(rig, disturbance=factor), prior=rig.prior, sensor=rig.sensor)


def with_sensor_errors(rig: Description, factor: float) -> Description:
    """A `disturbance.bound` beside a force was measured through the sensors, so it shrinks with their errors."""
    smaller = shrunk(rig, disturbance=factor)
    bound = rig.disturbance if rig.force_bound is None else smaller.disturbance
    return replace(rig, sensor=smaller.sensor, disturbance=bound)


def with_ranges(rig: Description, factor: float, only: int | None = None) -> Description:
    """The ranges about their middles: all of them, or `only` that of one parameter."""
    radius = np.array([factor if only in (None, index) else 1.0 for index in range(len(rig.middle))])
    lower, upper = (rig.coordinates.physical(side * radius) for side in (-1, 1))
    return replace(rig, prior=Estimate.box(lower, upper, rig.middle))


def with_limits(rig: Description, factor: float, entries: list[int]) -> Description:
    """The limits on some `entries` of (x, u), about the operating point."""
    factors = np.where(np.isin(np.arange(len(rig.center)), entries), factor, 1.0)
    lower, upper = (rig.center + factors * (end - rig.center) for end in (rig.lower, rig.upper))
    return replace(rig, lower=lower, upper=upper)
