"""Which setpoints a polytopic tube can hold for ever: one linear program for each end of each output."""

from typing import TYPE_CHECKING

import numpy as np

from dampc_ros.arrays import Array

if TYPE_CHECKING:
    from dampc_ros.tubes.polytope.design import PolytopeDesign


def invariant_setpoints(design: "PolytopeDesign", radii: Array, rates: Array, noise: Array) -> Array:
    """As `Design.setpoint_ranges`, with each facet's contraction and disturbance for parameters within `radii`."""
    from scipy import sparse
    from scipy.optimize import linprog

    system, normals = design.system, design.tube.normals
    n, p, facets = system.states, system.parameters, len(normals)
    size = n + system.inputs
    slopes = (radii[:, None, None] * normals @ system.dynamics[1:]).reshape(p * facets, size)
    slack = sparse.eye(p * facets)
    # The variables are (z, u), α, and a slack for each |H_i D_p|.
    rows = sparse.bmat(
        [
            [slopes, np.zeros((p * facets, 1)), -slack],
            [-slopes, None, -slack],
            [np.zeros((facets, size)), (rates - 1)[:, None], sparse.csr_matrix(np.tile(np.eye(facets), p))],
            [system.limits, design.limit_use[:, None], None],
        ]
    )
    constants = (radii[:, None] * system.constants[1:] @ normals.T).ravel()
    offsets = np.concatenate([-constants, constants, -noise, np.ones(len(system.limits))])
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
    return np.array(ranges)
