"""All that the disturbance and the parameters can do to the plant under u = K x + c. Scaled units.

A deviation from the plan follows one stable linear system, which is pushed in each sample. The push of a wrong
parameter is at most its radius times a signal. While every signal stays within an *envelope* ε, the largest value of
a row after k samples is therefore a sum of k absolute impulse responses, and is linear in (1, ε).
"""

from functools import cached_property

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.design.closed_loop import OpenLoop

FORGOTTEN = 1e-7  # the most that any row still shows of a unit deviation, once the responses have ended
_LONGEST_RESPONSE = 4096  # samples
_LARGEST_LOOP_GAIN = 0.999
_MOST_ROUNDS, _SETTLED = 100, 1e-5  # of an iteration, and the change at which it ends
_LEAST_MOTION = 0.02  # of a signal's range: a move may drive any signal somewhat
_GENEROSITY = 0.1  # of what a move adds to the tube: so much more is spent on letting its cheap signals be larger


class UnboundedError(Exception):
    """There is no such set. `growth` is 1 or more, and says how far the gain is from having one."""

    def __init__(self, cause: str, growth: float) -> None:
        super().__init__(cause)
        self.growth = growth


class ReachableSet:
    """The *watched* rows act on the true (x, u, 1). They are the system's limits, and then the channels' signals."""

    def __init__(self, plant: OpenLoop, gain: Array, forgotten: float = FORGOTTEN) -> None:
        if not np.isfinite(plant.sources.sizes).all():
            raise UnboundedError("the parameters' errors grow within a single sample", 1e3)
        system, n = plant.system, plant.system.states
        self.plant, self.system, self.gain = plant, system, gain
        self.nominal, self.signals = plant.nominal, plant.signals
        self.limits = len(system.limits)  # the number of watched rows that are limits
        self.watched = np.vstack([np.column_stack([system.limits, np.zeros(self.limits)]), self.signals])
        self.other_side = np.repeat([1.0, -1.0], [self.limits, len(self.signals)])  # a signal has two
        transition, readout = plant.closed(gain)
        self.feedback, self.loop = readout[:, :n], transition[:n, :n]  # of a path with no disturbance
        seen = self.watched[:, :-1] @ readout
        self._powers, self._tail = _powers(transition, forgotten / np.abs(seen).sum(axis=1).max())
        self._responses = seen @ self._powers
        # (samples, watched, 1 + channels): the most that one sample's pushes add to a row, so long after.
        self.steps = self._steps(self._responses)
        self.by_noise, self.by_signal = self._totals(self._responses, self.steps)
        self.loop_gain = float(np.abs(np.linalg.eigvals(self.by_signal[self.limits :])).max(initial=0.0))
        if not self.loop_gain < _LARGEST_LOOP_GAIN:
            cause = f"the parameters' errors come back {self.loop_gain:.4g} times as large, not smaller"
            raise UnboundedError(cause, self.loop_gain / _LARGEST_LOOP_GAIN)

    @property
    def size(self) -> int:
        """How many numbers it took to work out."""
        return self._powers.size + self.steps.size

    @cached_property
    def watched_by_schedule(self) -> Array:
        """(watched, held): what a schedule adds to each row."""
        scheduling = self.plant.scheduling
        return np.pad(scheduling.on_signals, ((self.limits, 0), (0, 0))) if scheduling else self.watched[:, :0]

    @cached_property
    def scheduled(self) -> tuple[Array, Array]:
        """`nominal` and `signals`, for a point (x, u, 1) that the scheduled entries follow."""
        if (scheduling := self.plant.scheduling) is None:
            return self.nominal, self.signals
        return np.hstack([self.nominal, scheduling.on_state]), np.hstack([self.signals, scheduling.on_signals])

    def with_own_schedule(self, point: Array) -> Array:
        """`point`, which is (x, u, 1), and then the entries of a schedule that expects the plant just there."""
        scheduling = self.plant.scheduling
        return np.concatenate([point, scheduling.curves.held(point[scheduling.places])]) if scheduling else point

    @cached_property
    def powers(self) -> Array:
        """(samples, n, n): those of `loop`."""
        return self._powers[:, : len(self.loop), : len(self.loop)].copy()

    @cached_property
    def responses(self) -> Array:
        """(samples, watched, n): of each row, to a change of the path's state so long before."""
        return self._responses[..., : len(self.loop)].copy()

    def _steps(self, responses: Array) -> Array:
        steps, hull = self.plant.sources.support(responses), self.system.hull
        if hull and not self.plant.past:
            steps[..., 0] -= hull.saving(responses)
        return steps

    def _totals(self, responses: Array, steps: Array) -> tuple[Array, Array]:
        """For ever: (rows,) by the disturbance, and (rows, channels) by a unit of each signal."""
        sources = self.plant.sources
        later = self._tail * np.abs(responses).sum(axis=(0, 2))  # by a unit push, after the responses have ended
        total = steps.sum(axis=0) + np.outer(later, (np.abs(sources.generators) @ sources.sizes).max(axis=0))
        return total[:, 0], total[:, 1:]

    def _responses_of(self, directions: Array) -> Array:
        return directions @ self._powers[:, : directions.shape[1]]

    def totals(self, directions: Array) -> tuple[Array, Array]:
        """`by_noise` and `by_signal` for (rows, n) other `directions` on the true state's deviation."""
        responses = self._responses_of(directions)
        return self._totals(responses, self._steps(responses))

    def by_parameter(self, direction: Array) -> Array:
        """(p, channels): each parameter's part of `by_signal`, for one such direction."""
        sizes = np.abs(self._responses_of(direction[None])[:, 0] @ self.plant.sources.generators).sum(axis=0)
        return sizes @ self.plant.sizes_by_parameter

    @cached_property
    def past(self) -> Array:
        """As `steps`: what the observer's error, as a plan starts from the estimate, can add so much later."""
        assert self.plant.past is not None
        return self.plant.past().support(self._responses)

    def of_error(self, generators: Array, samples: int | None = None) -> Array:
        """(samples, watched): what an observer's error within this zonotope adds to each row, so much later.

        `generators` are (errors, any), and the plan starts from the estimate.
        """
        return np.abs(self._responses[:samples] @ np.vstack([self.plant.reported @ generators, generators])).sum(axis=2)

    def true_signals(self, point: Array, before: Array) -> Array:
        """(channels,): a bound on them, from an estimated `point` with its schedule, and the envelope `before` it."""
        errors = self.past[0, self.limits :].dot(np.append(1.0, before))
        return np.minimum(np.abs(self.scheduled[1].dot(point)) + errors, 1.0)  # within the limits, none is larger

    def lasting_signals(self, point: Array, least: Array | float = 0.0) -> Array:
        """The same had the estimate always been at `point`, (x, u, 1). Its errors depend on the result in turn."""
        point = self.with_own_schedule(point)
        envelope = np.maximum(np.abs(self.scheduled[1].dot(point)), least)
        for _ in range(_MOST_ROUNDS):
            envelope, before = np.maximum(envelope, self.true_signals(point, envelope)), envelope
            if (envelope - before).max(initial=0.0) < _SETTLED:
                break
        return envelope

    @cached_property
    def starting_use(self) -> Array:
        """(limits,): how much of each the observer's error can take in a first plan, from rest at the origin."""
        before = self.lasting_signals(np.append(np.zeros(len(self.system.scale)), 1.0))
        return (self.past[:, : self.limits] @ np.append(1.0, before)).max(axis=0)

    @cached_property
    def settling(self) -> Array:
        """(I − Φ)⁻¹: from a steady push to the state at which it ends."""
        return np.linalg.inv(np.eye(len(self.loop)) - self.loop).astype(float)

    @cached_property
    def growing(self) -> tuple[Array, Array]:
        """`by_noise` and `by_signal` after 0, 1, 2 ... samples, along a first axis. The last entry holds for ever."""
        by_noise, by_signal = (
            np.concatenate([np.zeros((1, *total.shape)), np.cumsum(step[:-1], axis=0), total[None]])
            for step, total in ((self.steps[..., 0], self.by_noise), (self.steps[..., 1:], self.by_signal))
        )
        return by_noise, by_signal

    def next_box(self, point: Array) -> Array:
        """(2, n): the least and the most that each state can be, a sample after the true `point`, (x, u, 1)."""
        sources, n, (nominal, signals), point = (
            self.plant.sources,
            len(self.loop),
            self.scheduled,
            self.with_own_schedule(point),
        )
        spread = np.abs(sources.generators[:n]).dot(sources.sizes.dot(np.append(1.0, np.abs(signals.dot(point)))))
        middle = nominal.dot(point)
        return np.array([middle - spread, middle + spread])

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
        """The same from (−d, y, 1), under a steady push d."""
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
        """(channels, any): `resting_envelopes`, what a unit of motion adds, and more. A plan's is a sum of these."""
        n, rests = self.system.states, self.equilibria[:-1, :-1]
        # The feedback's own way home from each setpoint, less the equilibria that it passes.
        states = self.powers @ rests[:n]
        moves = self.feedback @ states - rests @ (self.system.output / self.system.output_scale[:, None]) @ states
        motion = np.abs(self.signals[:, :-1] @ moves).max(axis=(0, 2))
        motion = motion / max(motion.max(initial=0.0), 1e-9) + _LEAST_MOTION
        by_motion = self.envelope_for(self._generous(motion))
        return np.column_stack([self.resting_envelopes, by_motion, *self.further_envelopes(motion)])

    def _generous(self, motion: Array) -> Array:
        """`motion`, with more of the signals that hardly widen the tube: those should not be what slows a move."""
        prices = self.by_signal[: self.limits] @ self.envelope_for(np.eye(len(motion)))
        allowance = _GENEROSITY * (prices @ motion).max(initial=0.0) / max(len(motion), 1)
        return np.maximum(motion, np.minimum(motion + allowance / (prices.max(axis=0) + 1e-300), 1.0))

    def further_envelopes(self, motion: Array) -> list[Array]:
        return []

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
        if left < 0.5 and left * (sizes := np.abs(powers).sum(axis=2).max(axis=1)).max() <= forgotten:
            sizes = np.append(sizes, left)
            # Every sample reads all of a plan's responses, so those end as early as they may.
            count = int((sizes * sizes.max() <= forgotten).argmax()) if forgotten <= FORGOTTEN else len(powers)
            return powers[:count], float(sizes[count] / (1 - sizes[count]))
        later = powers.reshape(-1, len(loop)).dot(following).reshape(powers.shape)  # as one product, which is faster
        powers, following = np.concatenate([powers, later]), following @ following
    raise UnboundedError(f"the closed loop does not contract: its slowest pole has size {radius:.4g}", 10 * radius)
