"""What a mass says of the parameters while it slides. Scaled units.

Its friction then has a known direction and an unknown size. Between two force windows that size cancels, and what is
left is bounded by `disturbance.sliding`, which is far less than the friction.
"""

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.estimate.force_windows import STEPS
from dampc_ros.model import zoh
from dampc_ros.model.between_samples import responses
from dampc_ros.rigfile.rig import Rig

_MEMORY = 5.0  # seconds for which the size of a friction is taken to stay the same
_MOST_KEPT = 600  # windows of each mass
_SLICES = 16  # of a sample, in each of which a mass is known to slide one way, or not
_LEAST_SLIDING = 0.5  # of a window's weight


class _Kept:
    """The newest windows of one mass, each as balance (1, θ) = friction · exposure ± slack."""

    def __init__(self, size: int, terms: int) -> None:
        self.balances, self.exposures, self.slacks = np.zeros((size, terms)), np.zeros(size), np.zeros(size)
        self.steps, self._next = np.full(size, -np.inf), 0

    def add(self, balance: Array, exposure: float, slack: float, step: int) -> None:
        place, self._next = self._next, (self._next + 1) % len(self.steps)
        self.balances[place], self.exposures[place], self.slacks[place], self.steps[place] = (
            balance,
            exposure,
            slack,
            step,
        )


class SlidingPairs:
    """`observe` every step; then ask for the `rows` that its full windows give."""

    def __init__(self, rig: Rig) -> None:
        assert rig.sliding_bound is not None
        parts, n = rig.discretization, rig.states
        self._windows, self._velocities = parts.force_windows, rig.signals.velocities
        self._memory = _MEMORY / rig.sample_time
        self._kept = [_Kept(_MOST_KEPT, 1 + len(rig.middle)) for _ in rig.signals.joints]
        # From (x, u, 1) to the velocities at the edges of the slices, and how far off those can be.
        self._edges = np.linspace(0, 1, _SLICES + 1)
        paths = [zoh.discretize(parts.rates[0], edge * rig.sample_time)[self._velocities] for edge in self._edges]
        # The path is bent to end at the next state. A force that reverses halfway then leaves the largest error.
        self._paths = np.array(paths)
        self._doubt = (parts.state_error + parts.pushes[:n] * rig.sample_time / 2)[self._velocities]
        # (windows, STEPS, slices): what a unit push on the window's mass, throughout a slice, adds to its balance.
        remaining = responses(parts.rates[0], rig.sample_time)[1][:, :n, self._velocities]
        own = np.einsum("wkn,qnw->wkq", self._windows.weights, remaining[:, :, self._windows.masses])
        self._effects = own.reshape(*own.shape[:2], _SLICES, -1).mean(axis=3) * rig.sample_time / _SLICES
        lightest = rig.masses_at(rig.prior.lower) * rig.scale[self._velocities]
        self._spared = np.maximum(parts.pushes[self._velocities] - rig.sliding_bound / lightest, 0.0)
        self._directions, self._step = np.zeros((len(rig.signals.joints), STEPS, _SLICES)), 0

    def forget(self) -> None:
        """Time has passed, and nobody knows how much."""
        self._step += round(self._memory) + 1

    def observe(self, point: Array, next_state: Array) -> None:
        """Take in a step from `point`, which is (x, motors, u, 1)."""
        speeds = self._paths.dot(point)
        miss = next_state[self._velocities] - speeds[-1]
        speeds += np.outer(self._edges, miss)
        ways = np.sign(speeds) * (np.abs(speeds) > self._doubt + np.abs(miss) / 4)
        self._directions[:, :-1], self._directions[:, -1] = (
            self._directions[:, 1:],
            (ways[1:] * (ways[1:] == ways[:-1])).T,
        )
        self._step += 1

    def rows(self, full: np.ndarray, balances: Array, allowed: Array, center: Array) -> tuple[Array, Array]:
        """(terms, bounds), with terms (1, θ) <= bounds. `balances` and `allowed` are those of the `full` windows.

        Each window is paired with the two earlier ones that cut closest to `center`, one from either side.
        """
        if not self._directions.any():
            return balances[:0], allowed[:0]
        masses, effects = self._windows.masses[full], self._effects[full]
        signed = effects * self._directions[masses]
        exposures, known = signed.sum(axis=(1, 2)), np.abs(signed).sum(axis=(1, 2))
        slacks, point = allowed - known * self._spared[masses], np.append(1.0, center)
        terms, bounds = [], []
        for window in np.flatnonzero(known > _LEAST_SLIDING * np.abs(effects).sum(axis=(1, 2))):
            kept, balance, exposure = self._kept[masses[window]], balances[window], exposures[window]
            recent = np.flatnonzero(kept.steps > self._step - self._memory)
            kept.add(balance, exposure, slacks[window], self._step)
            if not len(recent):
                continue
            pairs = np.outer(kept.exposures[recent], balance) - exposure * kept.balances[recent]
            room = np.abs(kept.exposures[recent]) * slacks[window] + abs(exposure) * kept.slacks[recent]
            lengths = np.abs(pairs[:, 1:]).sum(axis=1) + 1e-300
            for side in (1, -1):
                closest = ((room - side * pairs.dot(point)) / lengths).argmin()
                terms.append(side * pairs[closest])
                bounds.append(room[closest])
        return np.reshape(terms, (-1, balances.shape[1])), np.array(bounds)
