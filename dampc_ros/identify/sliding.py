"""What a mass says of the parameters while it slides. Scaled units.

Its friction then has a known direction and an unknown size. Between two force balances that size cancels, and what is
left is bounded by `disturbance.sliding`, which is far less than the friction.
"""

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.identify.windows import Balances, Window
from dampc_ros.model.description import Description

_MEMORY = 5.0  # seconds for which the size of a friction is taken to stay the same
_MOST_KEPT = 600  # windows of each mass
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
    """`advance` at every step; then ask for the `rows` that each of its full windows gives."""

    def __init__(self, rig: Description) -> None:
        self._memory, self._step = _MEMORY / rig.sample_time, 0
        self._kept = [_Kept(_MOST_KEPT, 1 + len(rig.middle)) for _ in rig.signals.joints]

    def forget(self) -> None:
        """Time has passed, and nobody knows how much."""
        self._step += round(self._memory) + 1

    def advance(self) -> None:
        self._step += 1

    def rows(self, window: Window, found: Balances, center: Array) -> tuple[Array, Array]:
        """(terms, bounds), with terms (1, θ) <= bounds.

        Each balance is paired with the two earlier ones that cut closest to `center`, one from either side.
        """
        terms, bounds, point = [], [], np.append(1.0, center)
        for row, joint in enumerate(window.joints if window.joints is not None and found.directions.any() else ()):
            signed = window.exposures[row] * found.directions[..., joint]
            exposure, known = signed.sum(), np.abs(signed).sum()
            if not window.frictions[row] or known <= _LEAST_SLIDING * np.abs(window.exposures[row]).sum():
                continue
            kept, balance, slack = (
                self._kept[joint],
                found.terms[row],
                found.allowed[row] - known * window.frictions[row],
            )
            recent = np.flatnonzero(kept.steps > self._step - self._memory)
            pairs = np.outer(kept.exposures[recent], balance) - exposure * kept.balances[recent]
            room = np.abs(kept.exposures[recent]) * slack + abs(exposure) * kept.slacks[recent]
            kept.add(balance, exposure, slack, self._step)
            lengths = np.abs(pairs[:, 1:]).sum(axis=1) + 1e-300
            for side in (1, -1) if len(recent) else ():
                closest = ((room - side * pairs.dot(point)) / lengths).argmin()
                terms.append(side * pairs[closest])
                bounds.append(room[closest])
        return np.reshape(terms, (-1, len(point))), np.array(bounds)
