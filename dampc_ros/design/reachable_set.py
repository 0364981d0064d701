"""All that the disturbance and the parameters can do to the plant under u = K x + c. Scaled units.

With Φ = A + B K at the middle of the parameter box, a deviation from the plan follows e⁺ = Φ e + w + Σ l_g d_g. Here
l_g is the push of a channel, and |d_g| is at most its parameter's radius times its signal. While every signal stays
within an *envelope*, the largest value of a row after k samples is therefore a sum of k absolute impulse responses.
"""

from functools import cached_property

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.design.channels import channels_of
from dampc_ros.model.local import LocalModel
from dampc_ros.model.system import System

FORGOTTEN = 1e-7  # the most that any row still shows of a unit deviation, once the responses have ended
_LONGEST_RESPONSE = 4096  # samples
_LARGEST_LOOP_GAIN = 0.999
_LEAST_MOTION = 0.02  # of a signal's range: a move may drive any signal somewhat


class UnboundedError(Exception):
    """There is no such set. `growth` is 1 or more, and says how far the gain is from having one."""

    def __init__(self, cause: str, growth: float) -> None:
        super().__init__(cause)
        self.growth = growth


class ReachableSet:
    """The *watched* rows act on (x, u, 1). They are the system's limits, and then the channels' signals."""

    def __init__(self, system: System, gain: Array, model: LocalModel, forgotten: float = FORGOTTEN) -> None:
        self.system, self.gain, self.model = system, gain, model
        self.channels = channels = channels_of(system)
        self.limits = len(system.limits)  # the number of watched rows that are limits
        self.watched = np.vstack([np.column_stack([system.limits, np.zeros(self.limits)]), channels.signals])
        self.other_side = np.repeat([1.0, -1.0], [self.limits, len(channels.signals)])  # a signal has two
        self.feedback = np.vstack([np.eye(system.states), gain])
        self.loop = model.nominal[:, :-1] @ self.feedback
        self._noise = model.noise + model.spread.sum(axis=1) + model.radius @ channels.faint
        self._pushes = channels.pushes * model.radius[channels.owners]
        seen = self.watched[:, :-1] @ self.feedback
        self.powers, self._tail = _powers(self.loop, forgotten / np.abs(seen).sum(axis=1).max())
        self.responses = seen @ self.powers  # (samples, watched, n): of each row, to a deviation so long before
        self._noise_steps = self._noise_support(self.responses)
        self.by_noise, self.by_signal = self._totals(self.responses, self._noise_steps)
        self.loop_gain = float(np.abs(np.linalg.eigvals(self.by_signal[self.limits :])).max(initial=0.0))
        if not self.loop_gain < _LARGEST_LOOP_GAIN:
            cause = f"the parameters' errors come back {self.loop_gain:.4g} times as large, not smaller"
            raise UnboundedError(cause, self.loop_gain / _LARGEST_LOOP_GAIN)

    def _noise_support(self, responses: Array) -> Array:
        """(samples, rows): the most that one sample's disturbance adds to a row, so long after."""
        hull, support = self.system.hull, np.abs(responses) @ self._noise
        return support - hull.saving(responses) if hull else support

    def _totals(self, responses: Array, noise_steps: Array) -> tuple[Array, Array]:
        """For ever: (rows,) by the disturbance, and (rows, channels) by a unit of each signal."""
        later = self._tail * np.abs(responses).sum(axis=(0, 2))  # by a unit push, after the responses have ended
        by_signal = np.abs(responses @ self._pushes).sum(axis=0) + np.outer(later, np.abs(self._pushes).max(axis=0))
        return noise_steps.sum(axis=0) + later * self._noise.max(), by_signal

    def totals(self, directions: Array) -> tuple[Array, Array]:
        """`by_noise` and `by_signal` for (rows, n) other `directions` on the deviation."""
        responses = directions @ self.powers
        return self._totals(responses, self._noise_support(responses))

    def next_box(self, point: Array) -> Array:
        """(2, n): the least and the most that each state can be, a sample after `point`, which is (x, u, 1)."""
        spread = self._noise + np.abs(self._pushes).dot(np.abs(self.channels.signals.dot(point)))
        middle = self.model.nominal.dot(point)
        return np.array([middle - spread, middle + spread])

    @cached_property
    def settling(self) -> Array:
        """(I − Φ)⁻¹: from a steady push to the state at which it ends."""
        return np.linalg.inv(np.eye(len(self.loop)) - self.loop).astype(float)

    @cached_property
    def growing(self) -> tuple[Array, Array]:
        """`by_noise` and `by_signal` after 0, 1, 2 ... samples, along a first axis. The last entry holds for ever."""
        steps = self._noise_steps, np.abs(self.responses @ self._pushes)
        by_noise, by_signal = (
            np.concatenate([np.zeros((1, *total.shape)), np.cumsum(step[:-1], axis=0), total[None]])
            for step, total in zip(steps, (self.by_noise, self.by_signal), strict=True)
        )
        return by_noise, by_signal

    @cached_property
    def equilibria(self) -> Array:
        """(n + m + 1, outputs + 1): the (x, u, 1) at which the plant rests with the scaled outputs y, from (y, 1)."""
        system, nominal = self.system, self.model.nominal
        n, outputs = system.states, system.outputs
        balance = np.zeros((n + outputs + 1, nominal.shape[1]))
        balance[:n] = nominal - np.eye(*nominal.shape)
        balance[n:-1, :n], balance[-1, -1] = system.output / system.output_scale[:, None], 1.0
        return np.linalg.lstsq(balance, np.eye(len(balance))[:, n:], rcond=1e-9)[0].astype(float)

    def envelope_for(self, planned: Array) -> Array:
        """The least envelope of a plan whose own signals reach (channels, ...) `planned`, with no disturbance."""
        return np.linalg.solve(np.eye(len(planned)) - self.by_signal[self.limits :], planned).astype(float)

    @cached_property
    def resting_envelopes(self) -> Array:
        """(channels, 2): the envelope at rest at the origin, and what each unit of distance from there adds."""
        at_rest = np.abs(self.channels.signals @ self.equilibria)
        own = at_rest[:, -1] + self.by_noise[self.limits :]
        return self.envelope_for(np.column_stack([own, at_rest[:, :-1].sum(axis=1)]))

    @cached_property
    def envelopes(self) -> Array:
        """(channels, 3): `resting_envelopes`, and what a unit of motion adds. A plan's envelope is a sum of these."""
        n, rests = self.system.states, self.equilibria[:-1, :-1]
        # The feedback's own way home from each setpoint, less the equilibria that it passes.
        states = self.powers @ rests[:n]
        moves = self.feedback @ states - rests @ (self.system.output / self.system.output_scale[:, None]) @ states
        motion = np.abs(self.channels.signals[:, :-1] @ moves).max(axis=(0, 2))
        motion = motion / max(motion.max(initial=0.0), 1e-9) + _LEAST_MOTION
        return np.column_stack([self.resting_envelopes, self.envelope_for(motion)])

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
    while radius < 1 and len(powers) <= _LONGEST_RESPONSE:
        left = float(np.abs(following).sum(axis=1).max())
        if left < 0.5 and left * np.abs(powers).sum(axis=2).max() <= forgotten:
            return powers, left / (1 - left)
        powers, following = np.concatenate([powers, powers @ following]), following @ following
    raise UnboundedError(f"the closed loop does not contract: its slowest pole has size {radius:.4g}", 10 * radius)
