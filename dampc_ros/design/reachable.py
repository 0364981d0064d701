"""First guesses that are fitted around the closed loop's reachable set, for plants with lightly damped modes.

Such a mode turns the tube round, so a parallelotope fits it badly, and facets added one by one rarely mend that.
"""

from collections.abc import Iterator

import numpy as np
from scipy.optimize import minimize

from dampc_ros.arrays import Array
from dampc_ros.design.certified import Design
from dampc_ros.design.tube import Tube
from dampc_ros.model.regulator import lqr
from dampc_ros.model.system import System

_DOUBLINGS = 8  # of the number of samples over which the disturbance adds up
_CANDIDATE_SAMPLES = 60
_UNUSABLE = 100.0  # the share of a gain that has no reachable set, times how far it is from having one


class _ReachableSet:
    """All that the disturbance can reach under u = K x. The parameters' effect counts as more disturbance."""

    def __init__(self, system: System, gain: Array) -> None:
        n, loop = system.states, system.closed_loop(gain)
        self.feedback, self.powers = np.vstack([np.eye(n), gain]), np.eye(n)[None]
        self.excess = 10 * np.abs(np.linalg.eigvals(loop[0])).max()  # above 0 if there is no such set
        if self.excess > 9.95:
            return
        for _ in range(_DOUBLINGS):
            self.powers = np.concatenate([self.powers, self.powers @ (self.powers[-1] @ loop[0])])
        returned = np.abs(loop[1:, None] @ self.powers).sum(axis=(0, 1))  # of a disturbance, through the parameters
        loop_gain = np.abs(np.linalg.eigvals(returned)).max()
        self.excess = loop_gain if loop_gain > 0.95 else 0.0
        if not self.excess:
            self._noise = np.linalg.solve(np.eye(n) - returned, system.noise)

    def support(self, directions: Array) -> Array:
        return np.abs(directions @ self.powers).sum(axis=0) @ self._noise


def _best_gain(system: System) -> Array | None:
    """The gain whose reachable set takes least of the limits; None if none was found that has one."""
    n, m = system.states, system.inputs

    def share(entries: Array) -> float:
        reached = _ReachableSet(system, entries.reshape(m, n))
        if reached.excess:
            return _UNUSABLE * reached.excess
        return float(reached.support(system.limits @ reached.feedback).max())

    try:
        firsts = [lqr(system.dynamics[0], np.eye(n), price * np.eye(m)) for price in (10.0, 1.0, 0.1)]
    except (np.linalg.LinAlgError, ValueError):
        return None
    results = (
        minimize(share, first.ravel(), method="Nelder-Mead", options={"maxfev": 100 * n * m}) for first in firsts
    )
    gain = min(results, key=lambda result: result.fun).x.reshape(m, n)
    return None if _ReachableSet(system, gain).excess else gain


def fitted_designs(system: System, pair_counts: list[int]) -> Iterator[Design]:
    """A design with each of these rising numbers of opposite facets, all of which touch the reachable set.

    A facet is a limit as it looks some samples earlier. Each new one is the one that cuts deepest.
    """
    if (gain := _best_gain(system)) is None:
        return
    reached = _ReachableSet(system, gain)
    candidates = (reached.feedback @ reached.powers[:_CANDIDATE_SAMPLES]).reshape(-1, system.states)
    candidates = candidates[np.abs(candidates).sum(axis=1) > 1e-9]
    candidates /= reached.support(candidates)[:, None]
    rows = candidates[: len(reached.feedback)]
    for count in pair_counts:
        while len(rows) < count:
            rows = np.vstack([rows, candidates[Tube.symmetric(rows).support(candidates).argmax()]])
        yield Design(system, gain, Tube.symmetric(rows))
