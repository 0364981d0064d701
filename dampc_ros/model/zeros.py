"""The transmission zeros that make a rig start the wrong way."""

import numpy as np
import scipy.linalg

from dampc_ros.arrays import Array
from dampc_ros.model.description import Description

_LEAST_GROWTH = 1e-3  # in a sample, of a zero that counts as unstable


def unstable_zeros(rig: Description) -> Array:
    """The real part of each zero in the right half plane, times the sample time. A sample hides any that is quicker.

    While the outputs are held still, the rest of the state runs away at these rates.
    """
    if rig.inputs != rig.outputs:
        return np.zeros(0)
    pencil = np.vstack([rig.balance(rig.matrices(rig.prior.center)), np.pad(rig.output, ((0, 0), (0, rig.inputs)))])
    zeros = scipy.linalg.eigvals(pencil, np.diag(1.0 * (np.arange(len(pencil)) < rig.states)))
    per_sample = zeros[np.isfinite(zeros)] * rig.step_size
    return np.asarray(per_sample.real[(per_sample.real > _LEAST_GROWTH) & (np.abs(per_sample) < 1)])
