"""What the forces that a fit leaves say about the rig, or about its recording."""

import numpy as np
from numpy.polynomial.legendre import legvander

from dampc_ros.arrays import Array

# A rig is taken for nonlinear if a curve in its position and input explains this share of the variance that is left,
_CURVED_SHARE = 0.25
_CURVED_SIZE = 0.05  # and that curve is as large as this share of what drives the mass
_FEWEST = 40  # rows, to tell a curve from chance
_LOOSE = 0.1  # of a parameter's old range: a standard error
ENTANGLED = 0.98  # a correlation


def curved_share(positions: Array, inputs: Array, left: Array, drives: Array) -> float:
    """How much of what is `left` a stiffening spring, a dead zone or the like explains, if that matters.

    `positions` and `left` are (rows, equations), with NaN in `left` where a row says nothing.
    """
    shares = [0.0]
    for position, errors, drive in zip(positions.T, left.T, drives, strict=True):
        if (known := ~np.isnan(errors)).sum() < _FEWEST:
            continue
        causes, errors = np.column_stack([position, inputs])[known], errors[known]
        causes = (causes - causes.mean(axis=0)) / np.maximum(np.ptp(causes, axis=0), 1e-100)
        curves = legvander(2 * causes, 4).reshape(len(causes), -1)
        explained = (curves @ np.linalg.lstsq(curves, errors, rcond=1e-6)[0]).std()
        if explained > max(np.sqrt(_CURVED_SHARE) * errors.std(), _CURVED_SIZE * drive):
            shares.append((explained / errors.std()) ** 2)
    return max(shares)


def slides_one_way(directions: Array, sliding: np.ndarray) -> np.ndarray:
    """(joints,) of bool, from the (rows, joints) sign of each velocity, and whether that joint clearly slides."""
    return np.asarray(np.abs((directions * sliding).sum(axis=0)) > 0.98 * np.maximum(sliding.sum(axis=0), 1))


def entangled(correlations: Array, errors: Array, widths: Array) -> tuple[list[int], ...]:
    """Groups of parameters that can move far together, by their standard `errors` and their old ranges' `widths`."""
    groups: list[list[int]] = []
    for loose in np.flatnonzero(errors > _LOOSE * widths):
        group = np.flatnonzero(np.abs(correlations[loose]) > ENTANGLED).tolist()
        if len(group) > 1 and not any(loose in each for each in groups):
            groups.append(group)
    return tuple(groups)
