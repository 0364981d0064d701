"""States with no limit, such as the angle of a wheel. No plan knows where they are, so no force may rest on that."""

import casadi as ca
import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.errors import SettingError
from dampc_ros.model.equations.exact import Equations
from dampc_ros.model.equations.intervals import Interval, bounds
from dampc_ros.model.equations.terms import multiplied_out
from dampc_ros.model.parameter_set import Estimate
from dampc_ros.rigfile.scope import FAR, Scope

_SAMPLES, _SECONDS = 10, 0.1  # the longer of these at full speed is the unit of such a state


def without_periodic_terms(scope: Scope, residual: ca.SX, free: list[str]) -> tuple[ca.SX, Array]:
    """The (forced,) `residual` less all that depends on the `free` states, and a bound on that in each equation."""
    kept, sizes = ca.SX(residual), np.zeros(residual.numel())
    for row in range(residual.numel()):
        if not (names := scope.names_in(residual[row], free)):
            continue
        terms = [term.value for term in multiplied_out(residual[row], scope.symbols.signals)]
        periodic = sum(term for term in terms if scope.names_in(term, free))
        kept[row] = sum(term for term in terms if not scope.names_in(term, free))
        key, sizes[row] = ("limits", "state", names[0]), scope.bounds(periodic).size
        if held := scope.names_in(periodic, scope.highest):
            raise SettingError(key, f"needs a limit, as the factor of {held[0]} depends on it")
        if not sizes[row] <= 1.01 * scope.bounds(periodic, np.sqrt(FAR)).size:
            raise SettingError(key, "needs a limit, as the equations depend on it, and not just periodically")
    return kept, sizes


def unit_of(equations: Equations, place: int, limits: Interval, prior: Estimate, sample_time: float) -> float:
    """What stands for the limit of the free state at that `place`, wherever signals are scaled by theirs."""
    _, *symbols = equations.symbols()
    ends = np.hstack([np.clip(limits, -FAR, FAR), [prior.lower, prior.upper]])
    speed = bounds(equations.rates(*symbols, 0)[place], ca.vertcat(*symbols), *ends).size
    return float(speed * max(_SAMPLES * sample_time, _SECONDS)) if 0 < speed < FAR else 1.0
