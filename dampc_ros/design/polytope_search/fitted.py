"""First guesses for a polytopic tube, fitted around a reachable set.

A lightly damped mode turns the tube round, so a parallelotope fits it badly, and facets added one by one rarely mend
that.
"""

from collections.abc import Iterator

import numpy as np

from dampc_ros.tubes.polytope.design import PolytopeDesign
from dampc_ros.tubes.reachable.design import ReachableDesign
from dampc_ros.tubes.shape import Shape

_CANDIDATE_SAMPLES = 60


def fitted_designs(around: ReachableDesign, pair_counts: list[int]) -> Iterator[PolytopeDesign]:
    """A design with each of these rising numbers of opposite facets, all of which touch the reachable set.

    A facet is a limit as it looks some samples earlier. Each new one is the one that cuts deepest.
    """
    if not np.isfinite(around.share):
        return
    system, loop = around.system, around.system.closed_loop(around.gain)[0]
    candidates = np.vstack([around.feedback @ np.linalg.matrix_power(loop, age) for age in range(_CANDIDATE_SAMPLES)])
    candidates = candidates[np.abs(candidates).sum(axis=1) > 1e-9]
    candidates /= around.resting_extent(candidates)[:, None]
    rows = candidates[: len(around.feedback)]
    for count in pair_counts:
        while len(rows) < count:
            rows = np.vstack([rows, candidates[Shape.symmetric(rows).support(candidates).argmax()]])
        yield PolytopeDesign(system, around.gain, Shape.symmetric(rows))
