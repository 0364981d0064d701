"""What a rig file may state in a form that nothing behind the reader knows."""

from dataclasses import replace

import numpy as np

from dampc_ros.estimate.estimation import Estimation
from dampc_ros.model.description import Description
from dampc_ros.model.sets import Polytope


def with_bound_as_forces(rig: Description) -> Description:
    """For a chain with an encoder on every mass, `disturbance.bound` is one on the step of the observer's estimate.

    The whole loop's tube rests on forces and on errors of the readings instead. With no force in the file, it is the
    steady one that moves a velocity by its bound in a sample. Forces and errors are then multiplied until they can
    make every step that the bound allows, so no less is assumed to act than the file says.
    """
    bound, signals = rig.disturbance.sizes, rig.signals
    if not (rig.sensor and rig.observed and bound.any() and rig.is_all_measured_joints):
        return rig
    steady = rig.masses_at(rig.lightest) * bound[signals.velocities] / rig.sample_time
    force = np.maximum(steady if rig.force_bound is None else rig.force_bound, rig.friction)
    moved = replace(rig, disturbance=Polytope.box(0 * bound, 0 * bound), force_bound=force)
    explained = Estimation(moved).noise_steps * rig.scale[: rig.states]
    factor = max((bound / np.maximum(explained, 1e-3 * bound + 1e-300)).max(), 1.0)
    return replace(moved, force_bound=factor * force, sensor=replace(rig.sensor, error=factor * rig.sensor.error))
