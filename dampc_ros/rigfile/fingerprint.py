"""The name of a rig's model, by which saved and published parameter sets are matched to it."""

import numpy as np

from dampc_ros.model.description import Description
from dampc_ros.storage.digests import digest


def fingerprint(rig: Description) -> str:
    """Names what a learned parameter set depends on: the model, the ranges and the disturbance."""
    physics = rig.physics
    arrays = [rig.terms, rig.prior.lower, rig.prior.upper, rig.disturbance.normals, rig.disturbance.offsets]
    # Part of the format of a saved set: these are left out where all are zero.
    optional = [physics.constants, physics.divides, physics.lag, rig.friction, rig.varies]
    optional += [] if rig.force_bound is None else [rig.force_bound]
    optional += [] if rig.sliding_bound is None else [rig.sliding_bound]
    optional += [rig.sensor.resolution] if rig.sensor else []
    optional += [rig.sensor.error] if rig.sensor and (rig.sensor.error > rig.sensor.resolution / 2).any() else []
    optional += [rig.sensor.periods] if rig.sensor and rig.sensor.periods.any() else []
    optional += [] if np.array_equal(rig.signals.measured, rig.signals.primary) else [1.0 + rig.signals.measured]
    arrays += optional if any(array.any() for array in optional) else []
    if physics.text:  # the matrices follow from its text, and from the limits, which a set does not rest on
        arrays = [array for array in arrays if array is not rig.terms and array is not physics.constants]
    rounded = [[f"{value:.10g}" for value in array.ravel() + 0.0] for array in arrays]
    rounded += [[*physics.text, *rig.state_names]] if physics.text else []
    return digest(rig.name, rig.parameter_names, rig.continuous, f"{rig.sample_time:.10g}", rounded)
