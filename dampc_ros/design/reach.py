"""Which setpoints a design can hold for ever."""

import numpy as np
import scipy.sparse as sparse
from scipy.optimize import linprog

from dampc_ros.arrays import Array
from dampc_ros.design.certified import Design


def reachable_setpoints(design: Design, radius: float) -> Array:
    """(outputs, 2): each output's range, with the others at rest, over which an invariant tube fits the limits.

    The parameters are within `radius` half-ranges of their middles: 1 before learning, 0 once they are known.
    Those that vary are never known.
    """
    system, normals = design.system, design.tube.normals
    n, p, facets = system.states, system.parameters, len(normals)
    size = n + system.inputs
    radii = np.where(system.varies, 1.0, radius)
    slopes = (radii[:, None, None] * normals @ system.dynamics[1:]).reshape(p * facets, size)
    slack = sparse.eye(p * facets)
    rates = design.contraction(np.zeros(p), radii)
    # The variables are (z, u), α, and a slack for each |H_i D_p|.
    rows = sparse.bmat(
        [
            [slopes, np.zeros((p * facets, 1)), -slack],
            [-slopes, None, -slack],
            [np.zeros((facets, size)), (rates - 1)[:, None], sparse.csr_matrix(np.tile(np.eye(facets), p))],
            [system.limits, design.reach[:, None], None],
        ]
    )
    constants = (radii[:, None] * system.constants[1:] @ normals.T).ravel()
    offsets = np.concatenate([-constants, constants, -design.noise, np.ones(len(system.limits))])
    padding = ((0, 0), (0, rows.shape[1] - n))
    outputs = np.pad(system.output / system.output_scale[:, None], padding)
    resting = np.pad(system.dynamics[0] - np.eye(n, size), ((0, 0), (0, rows.shape[1] - size)))
    ranges = []
    for index, output in enumerate(outputs):
        fixed = np.vstack([resting, np.delete(outputs, index, axis=0)])
        ends = (
            linprog(sign * output, rows, offsets, fixed, np.zeros(len(fixed)), bounds=(None, None)) for sign in (1, -1)
        )
        ranges.append([output @ end.x if end.status == 0 else 0.0 for end in ends])
    return np.array(ranges) * system.output_scale[:, None] + system.output_center[:, None]
