"""All that the disturbance and the parameters can do to the plant under u = K x + c. Scaled units.

A deviation from the plan follows one stable linear system, which is pushed in each sample. The force of a wrong
parameter is at most its radius times a signal. While every signal stays within an *envelope* ε, the largest value of
a row after k samples is therefore a sum of k absolute impulse responses, and is linear in (1, ε).
"""

from functools import cached_property

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.tubes.design import UnboundedError, why_no_contraction
from dampc_ros.tubes.reachable.open_loop import OpenLoop

FORGOTTEN = 1e-7  # the most that any row still shows of a unit deviation, once the responses have ended
_LONGEST_MEMORY = 4000  # samples: of the slowest mode
_LARGEST_LOOP_GAIN = 0.999
_LEAST_MOTION = 0.02  # of a signal's range: a move may drive any signal somewhat
_GENEROSITY = 0.1  # of what a move adds to the tube: so much more is spent on letting its cheap signals be larger


class ReachableSet:
    """The *watched* rows act on the true (x, u, 1). They are the system's limits, and then the channels' signals."""

    def __init__(self, plant: OpenLoop, gain: Array, forgotten: float = FORGOTTEN) -> None:
        if not np.isfinite(plant.sizes).all():
            raise UnboundedError("the parameters' errors grow within a single sample", 1e3)
        system, n = plant.system, plant.system.states
        self.plant, self.system, self.gain = plant, system, gain
        self.nominal, self.signals = plant.nominal, plant.signals
        self.limits = len(system.limits)  # the number of watched rows that are limits
        self.watched = np.vstack([np.column_stack([system.limits, np.zeros(self.limits)]), self.signals])
        self.other_side = np.repeat([1.0, -1.0], [self.limits, len(self.signals)])  # a signal has two
        self.feedback = np.vstack([np.eye(n), gain])
        self.loop, seen = self.nominal[:, :-1] @ self.feedback, self.watched[:, :-1] @ self.feedback
        self.powers, self._tail = _powers(self.loop, forgotten / np.abs(seen).sum(axis=1).max())
        self.responses = seen @ self.powers  # (samples, watched, n): of each row, to a deviation so long before
        # (samples, watched, 1 + channels): the most that one sample's forces add to a row, so long after.
        self.steps = self.plant.support(self.responses)
        self.by_noise, self.by_signal = self._totals(self.responses, self.steps)
        self.loop_gain = float(np.abs(np.linalg.eigvals(self.by_signal[self.limits :])).max(initial=0.0))
        if not self.loop_gain < _LARGEST_LOOP_GAIN:
            cause = f"the parameters' errors come back {self.loop_gain:.4g} times as large, not smaller"
            raise UnboundedError(cause, self.loop_gain / _LARGEST_LOOP_GAIN)

    @property
    def size(self) -> int:
        """How many numbers it took to work out."""
        return self.powers.size + self.steps.size

    def _totals(self, responses: Array, steps: Array) -> tuple[Array, Array]:
        """For ever: (rows,) by the disturbance, and (rows, channels) by a unit of each signal."""
        plant = self.plant
        later = self._tail * np.abs(responses).sum(axis=(0, 2))  # by a unit force, after the responses have ended
        total = steps.sum(axis=0) + np.outer(later, (np.abs(plant.generators) @ plant.sizes).max(axis=0))
        return total[:, 0], total[:, 1:]

    def totals(self, directions: Array) -> tuple[Array, Array]:
        """`by_noise` and `by_signal` for (rows, n) other `directions` on the true state's deviation."""
        responses = directions @ self.powers
        return self._totals(responses, self.plant.support(responses))

    def by_parameter(self, direction: Array) -> Array:
        """(p, channels): each parameter's part of `by_signal`, for one such direction."""
        sizes = np.abs(direction @ self.powers @ self.plant.generators).sum(axis=0)
        return sizes @ self.plant.sizes_by_parameter

    @cached_property
    def settling(self) -> Array:
        """(I − Φ)⁻¹: from a steady force to the state at which it ends."""
        return np.linalg.inv(np.eye(len(self.loop)) - self.loop).astype(float)

    @cached_property
    def growing(self) -> tuple[Array, Array]:
        """`by_noise` and `by_signal` after 0, 1, 2 ... samples, along a first axis. The last entry holds for ever."""
        by_noise, by_signal = (
            np.concatenate([np.zeros((1, *total.shape)), np.cumsum(step[:-1], axis=0), total[None]])
            for step, total in ((self.steps[..., 0], self.by_noise), (self.steps[..., 1:], self.by_signal))
        )
        return by_noise, by_signal

    @cached_property
    def resting_use(self) -> Array:
        """(limits,): how much of each the tube takes at rest at the origin."""
        return (self.by_noise + self.by_signal @ self.resting_envelopes[:, 0])[: self.limits]

    @cached_property
    def equilibria(self) -> Array:
        """(n + m + 1, outputs + 1): the (x, u, 1) at which the plant rests with the scaled outputs y, from (y, 1)."""
        return self.balancing[:, self.system.states :]

    @cached_property
    def balancing(self) -> Array:
        """The (x, u, 1) at which the plant rests with the outputs y under a steady force d, from (−d, y, 1)."""
        system, nominal = self.system, self.nominal
        n, outputs = system.states, system.outputs
        balance = np.zeros((n + outputs + 1, nominal.shape[1]))
        balance[:n] = nominal - np.eye(*nominal.shape)
        balance[n:-1, :n], balance[-1, -1] = system.output / system.output_scale[:, None], 1.0
        return np.linalg.lstsq(balance, np.eye(len(balance)), rcond=1e-9)[0].astype(float)

    def envelope_for(self, planned: Array) -> Array:
        """The least envelope of a plan whose own signals reach (channels, ...) `planned`, with no disturbance."""
        return np.linalg.solve(np.eye(len(planned)) - self.by_signal[self.limits :], planned).astype(float)

    @cached_property
    def resting_envelopes(self) -> Array:
        """(channels, 2): the envelope at rest at the origin, and what each unit of distance from there adds."""
        at_rest = np.abs(self.signals @ self.equilibria)
        own = at_rest[:, -1] + self.by_noise[self.limits :]
        return self.envelope_for(np.column_stack([own, at_rest[:, :-1].sum(axis=1)]))

    @cached_property
    def envelopes(self) -> Array:
        """(channels, any): `resting_envelopes`, and what a unit of motion adds. A plan's is a sum of these."""
        n, rests = self.system.states, self.equilibria[:-1, :-1]
        # The feedback's own way home from each setpoint, less the equilibria that it passes.
        states = self.powers @ rests[:n]
        moves = self.feedback @ states - rests @ (self.system.output / self.system.output_scale[:, None]) @ states
        motion = np.abs(self.signals[:, :-1] @ moves).max(axis=(0, 2))
        motion = motion / max(motion.max(initial=0.0), 1e-9) + _LEAST_MOTION
        by_motion = self.envelope_for(self._generous(motion))
        return np.column_stack([self.resting_envelopes, by_motion])

    def _generous(self, motion: Array) -> Array:
        """`motion`, with more of the signals that hardly widen the tube: those should not be what slows a move."""
        prices = self.by_signal[: self.limits] @ self.envelope_for(np.eye(len(motion)))
        allowance = _GENEROSITY * (prices @ motion).max(initial=0.0) / max(len(motion), 1)
        return np.maximum(motion, np.minimum(motion + allowance / (prices.max(axis=0) + 1e-300), 1.0))

    def setpoint_ranges(self) -> Array:
        """(outputs, 2): as `Design.setpoint_ranges`; zero where there is no room even at the origin."""
        limits = slice(self.limits)
        at_rest, by_distance = (self.by_signal[limits] @ self.resting_envelopes).T
        use = self.watched[limits] @ self.equilibria
        room = np.maximum(1 - self.by_noise[limits] - at_rest - use[:, -1], 0.0)
        slopes = np.multiply.outer(use[:, :-1], [-1.0, 1.0]) + by_distance[:, None, None]
        return (room[:, None, None] / np.maximum(slopes, 1e-12)).min(axis=0) * [-1.0, 1.0]


def _powers(loop: Array, forgotten: float) -> tuple[Array, float]:
    """I, Φ, Φ² ... until they are `forgotten`; and how large all later ones are together, as a share of those."""
    radius = float(np.abs(np.linalg.eigvals(loop)).max())
    powers, following = np.eye(len(loop))[None], loop
    while radius < 1 - 1 / _LONGEST_MEMORY:
        left = float(np.abs(following).sum(axis=1).max())
        if left < 0.5 and left * (sizes := np.abs(powers).sum(axis=2).max(axis=1)).max() <= forgotten:
            sizes = np.append(sizes, left)
            # Every sample reads all of a plan's responses, so those end as early as they may.
            count = int((sizes * sizes.max() <= forgotten).argmax()) if forgotten <= FORGOTTEN else len(powers)
            return powers[:count], float(sizes[count] / (1 - sizes[count]))
        later = powers.reshape(-1, len(loop)).dot(following).reshape(powers.shape)  # as one product, which is faster
        powers, following = np.concatenate([powers, later]), following @ following
    raise UnboundedError(why_no_contraction(radius), 10 * radius)
