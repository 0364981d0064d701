"""Says whether two samples, with the command between them, are sound data, and whether they fit the model."""

from dataclasses import dataclass

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.loop.sensing import Measurement
from dampc_ros.loop.settings import Policy
from dampc_ros.model.estimate import Estimate
from dampc_ros.model.evidence import Evidence
from dampc_ros.model.rig import Rig

_MOST_JITTER = 0.25  # of a sample


@dataclass(frozen=True, slots=True)
class Transition:
    """One step of the plant that was sampled and commanded on time."""

    state: Array
    acting: Array
    next_state: Array
    slack: Array  # what timing errors may have added to its disturbance
    contradicts: bool  # no parameter of the set could have made it
    teaches: bool  # it is fit to shrink the set


class DataCheck:
    """Remembers the last sample, and how late the commands in flight were."""

    def __init__(self, rig: Rig, delay: int, trusts_first_command: bool) -> None:
        """Over a link that may still be coming up, the first command is not to be trusted to have acted."""
        self._rig, self._delay, self._evidence = rig, delay, Evidence(rig)
        system, n = rig.system, rig.states
        # Physical, about the centre, and with each lagging motor taken as if it followed at once.
        merged = system.dynamics[:, :n] @ (system.sources[:, None] == np.arange(n + rig.inputs))
        merged[:, :, n + rig.physics.lagging] += system.dynamics[:, :n, n : system.states]
        self._model = rig.scale[:n, None] * merged[0] / rig.scale
        self._authority = (rig.scale[:n, None] * np.abs(merged).sum(axis=0) / rig.scale)[:, n:]
        self._latencies = [0.0] * (delay + 1)
        self._jitters = [0.0] * (delay + 1)
        self._first = 0 if trusts_first_command else -1
        self._regular = self._first  # samples in a row that were answered on time
        self._last: Measurement | None = None

    def interrupt(self) -> None:
        """A command went out between samples."""
        self._regular, self._last = self._first, None

    def overtaken(self) -> None:
        """The next sample was there before the last command went out."""
        self._regular = min(self._regular, 0)

    def examine(self, now: Measurement, commands: list[Array], estimate: Estimate, policy: Policy) -> Transition | None:
        """The step that ended `now`, or None if it is no data. `commands` are the history's."""
        if self._last is None:
            self._evidence.interrupt()
            return None
        tick, state, last, before = now.tick, now.state, self._last.tick, self._last.state
        period, accurate = self._rig.sample_time, now.accurate and self._last.accurate
        jitter = (abs(tick.interval - period) + tick.skew + last.skew) / period
        self._jitters = [*self._jitters[1:], min(jitter, 1.0)]
        if not jitter <= _MOST_JITTER:
            self._regular = 0
        acting = commands[1]
        if self._regular <= self._delay or not accurate or (np.abs(acting) > policy.saturation).any():
            self._evidence.interrupt()
            return None
        slack = self._timing_slack(before, state, commands, jitter, policy.settings.command_latency)
        contradicts = self._evidence.contradicts(*self._evidence.rows(before, acting, state, slack), estimate)
        # A measured state that has not changed by a single bit may come from a frozen driver.
        teaches = self._rig.observed or not np.array_equal(before, state)
        return Transition(before, acting, state, slack, contradicts, teaches)

    def _timing_slack(self, before: Array, state: Array, commands: list[Array], jitter: float, latency: float) -> Array:
        """Sampled early or late, the state is off by its rate of change; acting late, the old command acts on."""
        rig, (older, acting) = self._rig, commands[:2]
        point = np.concatenate([state, acting]) - rig.center
        onward = self._model.dot(point) - point[: len(state)]
        slack = 1.5 * jitter * np.maximum(np.abs(state - before), np.abs(onward))
        if rig.continuous:
            late = (self._latencies[0] + latency) / rig.sample_time
            slack += 2 * late * self._authority.dot(np.abs(acting - older))
        if self._delay:  # uneven samples since it was sent move the start and the end of the acting command
            changes = np.abs(acting - older) + np.abs(commands[2] - acting)
            slack += 2 * sum(self._jitters) * self._authority.dot(changes)
        return slack

    def sent(self, measurement: Measurement, now: float) -> None:
        """Note that the sample has been answered."""
        latency = max(now - measurement.tick.measured, 0.0)
        on_time = latency < (0.5 if self._rig.continuous else 0.9) * self._rig.sample_time
        self._latencies = [*self._latencies[1:], latency]
        self._regular = self._regular + 1 if on_time else 0
        self._last = measurement
