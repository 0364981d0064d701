"""The operating point of a plant that is given by its equations. Physical units."""

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.model.equations.exact import Equations
from dampc_ros.model.operating_point import deepest, with_unit_limits
from dampc_ros.model.sets import Polytope

_OUTPUTS = 30.0  # the weight of their distance from the middle, against that of the other signals
_MOST_STEPS, _LONGEST_STEP = 60, 0.5  # of a limit
_DEEP, _INSIDE, _BALANCED = 0.02, 1e-6, 1e-11


def nearest_rest(equations: Equations, parameters: Array, lower: Array, upper: Array, mixed: Polytope) -> Array | None:
    """The (x, u) within the limits at which the plant rests with its outputs nearest their middles, or None.

    It is found by Newton's method from the middle of the limits, so a rest that is far from there may be missed.
    """
    signals, middle, half = equations.signals, (upper + lower) / 2, (upper - lower) / 2
    units = np.ones(len(half))
    units[[signals.written_names.index(name) for name in signals.outputs]] = 1 / _OUTPUTS
    units[signals.terms] = _OUTPUTS  # the middle of a term's range says little
    point = np.zeros(len(half))
    for _ in range(_MOST_STEPS):
        if not np.isfinite(balance := equations.tangent(middle + half * point, parameters)[0]).all():
            return None
        balance[signals.free] = 0.0
        limits, rows, wanted = with_unit_limits(balance, lower, upper, mixed)
        goal = units * np.linalg.lstsq(rows * units, wanted, rcond=1e-12)[0]
        if not limits.contains(goal, -_DEEP) and not np.isfinite(goal := deepest(limits, rows, wanted)).all():
            return None
        is_balanced, step = np.abs(rows @ point - wanted).max() < _BALANCED, goal - point
        if is_balanced and np.abs(step).max() < _INSIDE:
            break
        point = (point + step * min(1.0, _LONGEST_STEP / np.abs(step).max())).clip(_INSIDE - 1, 1 - _INSIDE)
    return middle + half * point if is_balanced and limits.contains(point, -2 * _INSIDE) else None
