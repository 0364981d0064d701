"""Remembers what was really sent and when, and says whether two samples make sound data."""

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.loop.sampler import Tick
from dampc_ros.loop.settings import Policy
from dampc_ros.model.estimate import Estimate
from dampc_ros.model.evidence import Evidence
from dampc_ros.model.rig import Rig

_MOST_JITTER = 0.25  # of a sample


class Witness:
    """The commands in flight, and the last sample."""

    def __init__(self, rig: Rig, delay: int, resting: Array) -> None:
        self._rig, self._delay, self._evidence = rig, delay, Evidence(rig)
        system, n = rig.system, rig.states
        self._model = system.scale[:n, None] * system.dynamics[0] / system.scale
        self._authority = (system.scale[:n, None] * np.abs(system.dynamics).sum(axis=0) / system.scale)[:, n:]
        # Oldest first: the command before the acting one, the acting one, then those that wait.
        self._commands = [resting] * (delay + 2)
        self._latencies = [0.0] * (delay + 1)
        self._jitters = [0.0] * (delay + 1)
        # Samples in a row that were answered on time. The first never counts: the link may still be coming up.
        self._regular = -1
        self._last: tuple[Tick, Array] | None = None

    def interrupt(self, command: Array) -> None:
        """`command` went out between samples, and stays."""
        self._commands, self._regular, self._last = [command] * len(self._commands), -1, None

    def overtaken(self) -> None:
        """The next sample was there before the last command went out."""
        self._regular = 0

    def augment(self, tick: Tick, state: Array) -> Array:
        """`state` with the commands that have not acted yet. Over a gap, the driver held the last one."""
        if not self._delay:
            return state
        missed = min(tick.index - self._last[0].index - 1, self._delay) if self._last else 0
        self._commands = self._commands[missed:] + self._commands[-1:] * missed
        return np.concatenate([state, *self._commands[2:]])

    def examine(self, tick: Tick, state: Array, estimate: Estimate, policy: Policy) -> tuple[Array | None, bool]:
        """The step that ended in `state`: its timing slack, or None if it is no data; and if it contradicts."""
        rig, period = self._rig, self._rig.sample_time
        if self._last is None:
            return None, False
        last, before = self._last
        jitter = (abs(tick.interval - period) + tick.skew + last.skew) / period
        self._jitters = [*self._jitters[1:], min(jitter, 1.0)]
        if not jitter <= _MOST_JITTER:
            self._regular = 0
        older, acting = self._commands[:2]
        if self._regular <= self._delay or (np.abs(acting) > policy.saturation).any():
            return None, False
        # Sampled early or late, the state is off by its rate of change; acting late, the old command acts on.
        onward = self._model.dot(np.concatenate([state, acting]))
        slack = 1.5 * jitter * np.maximum(np.abs(state - before), np.abs(onward - state))
        if rig.continuous:
            late = (self._latencies[0] + policy.settings.command_latency) / period
            slack += 2 * late * self._authority.dot(np.abs(acting - older))
        if self._delay:  # uneven samples since it was sent move the start and the end of the acting command
            changes = np.abs(acting - older) + np.abs(self._commands[2] - acting)
            slack += 2 * sum(self._jitters) * self._authority.dot(changes)
        contradicts = self._evidence.contradicts(*self._evidence.rows(before, acting, state, slack), estimate)
        # A state that has not changed by a single bit may come from a frozen driver.
        return None if np.array_equal(state, before) else slack, contradicts

    def sent(self, tick: Tick, state: Array, command: Array, now: float) -> Array:
        """Note the answer to a sample. Returns the command that acts until the next."""
        latency = max(now - tick.measured, 0.0)
        self._commands, self._latencies = [*self._commands[1:], command], [*self._latencies[1:], latency]
        self._regular = (
            self._regular + 1 if latency < (0.5 if self._rig.continuous else 0.9) * self._rig.sample_time else 0
        )
        self._last = tick, state
        return self._commands[1]
