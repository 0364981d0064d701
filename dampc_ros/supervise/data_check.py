"""Says whether two samples, with the command between them, are sound data, and whether they fit the model."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm

from dampc_ros.arrays import Array, same_bits
from dampc_ros.estimate.estimation import Estimation
from dampc_ros.feedback.flags import Flag
from dampc_ros.identify.evidence import Evidence
from dampc_ros.identify.lateness import Lateness
from dampc_ros.model.description import Description
from dampc_ros.model.parameter_set import Estimate
from dampc_ros.model.timing import JITTER_MARGIN, MOST_JITTER
from dampc_ros.supervise.measurement import Measurement
from dampc_ros.supervise.settings import Rules

_MOMENTS = np.linspace(0, 1, 9)  # of a sample


@dataclass(frozen=True, slots=True)
class Transition:
    """One step of the plant that was sampled and commanded on time."""

    state: Array
    acting: Array
    next_state: Array
    slack: Array  # what timing errors may have added to its disturbance
    lateness: Lateness | None  # how that came about, where the identifier has use for it
    contradicts: bool  # no parameter of the set could have made it
    is_informative: bool  # it is fit to shrink the set
    suspects: frozenset[str] = frozenset()  # if it contradicts: the parameters whose change would each explain it


class _SampleResponse(NamedTuple):
    """What the plant does in a sample. Physical, with each lagging motor taken as if it followed at once."""

    center: Array  # of (x, u)
    change: Array  # (n, n + m): of the state, from (x, u) less that centre
    authority: Array  # (n, m): the most that a unit of each input adds, per share of the sample that it acts


class _Commanded(NamedTuple):
    before: Array
    after: Array
    older: Array  # the command before the acting one
    acting: Array
    newer: Array  # the one after it, if that has been sent


def timing_slack(response: _SampleResponse, step: _Commanded, jitter: float, late: float, uneven: float) -> Array:
    """What errors of timing may add to a step's disturbance. All three are shares of a sample.

    Sampled off time by `jitter`, the state is off by its rate of change. While a command is `late`, the older one acts
    on. Samples that were `uneven` since it was sent move both its start and its end.
    """
    onward = response.change.dot(np.concatenate([step.after, step.acting]) - response.center)
    motion = np.maximum(np.abs(step.after - step.before), np.abs(onward))
    misplaced = (late + uneven) * np.abs(step.acting - step.older) + uneven * np.abs(step.newer - step.acting)
    return JITTER_MARGIN * jitter * motion + response.authority.dot(misplaced)


def _authority(rig: Description, terms: Array) -> Array:
    """`_Response.authority`, for the physical `terms` in θ of [A B]."""
    n = rig.states
    if not (rig.observed and rig.continuous):
        return 2 * np.abs(terms).sum(axis=0)[:, n:]  # the start of a command moves a position twice as far as its mean
    models = [rig.matrices(parameters) for parameters in (rig.prior.lower, rig.prior.upper)]
    impulses = [expm(model[:, :n] * early * rig.sample_time) @ model[:, n:] for model in models for early in _MOMENTS]
    return np.abs(impulses).max(axis=0) * rig.sample_time


class DataCheck:
    """Remembers the last sample, and how late the commands in flight were."""

    def __init__(self, estimation: Estimation, delay: int, trusts_first_command: bool) -> None:
        """Over a link that may still be coming up, the first command is not to be trusted to have acted."""
        self._rig, self._delay, self._evidence = (rig := estimation.rig), delay, Evidence(estimation)
        system, n = estimation.system, rig.states
        merged = system.dynamics[:, :n] @ (system.sources[:, None] == np.arange(n + rig.inputs))
        merged[:, :, n + rig.physics.lagging] += system.dynamics[:, :n, n : system.states]
        physical = rig.scale[:n, None] * merged / rig.scale
        change = physical[0] - np.eye(*physical[0].shape)
        self._response = _SampleResponse(rig.center, change, authority=_authority(rig, physical))
        self._latencies = [0.0] * (delay + 1)
        self._jitters = [0.0] * (delay + 1)
        self._first = 0 if trusts_first_command else -1
        self._regular = self._first  # samples in a row that were answered on time
        self._last: Measurement | None = None

    def interrupt(self) -> None:
        """A command went out between samples, or a sample was not examined."""
        self._regular, self._last = self._first, None

    def overtaken(self) -> None:
        """The next sample was there before the last command went out."""
        self._regular = min(self._regular, 0)

    def examine(
        self, now: Measurement, commands: list[Array], estimate: Estimate, rules: Rules, judges: bool = True
    ) -> Transition | None:
        """The step that ended `now`, or None if it is no data. `commands` are the history's.

        Unless it `judges`, a contradiction is left to later steps and to the identifier.
        """
        if self._last is None:
            self._evidence.interrupt()
            return None
        tick, state, last, before = *now.sampled[:2], *self._last.sampled[:2]
        period, accurate = self._rig.sample_time, now.is_accurate and self._last.is_accurate
        jitter = (abs(tick.interval - period) + tick.skew + last.skew) / period
        self._jitters = [*self._jitters[1:], min(jitter, 1.0)]
        if not jitter <= MOST_JITTER or tick.index != last.index + 1:
            self._regular = 0
        *older, acting = commands[: len(commands) - self._delay]
        saturated = any(
            abs(value) > most for value, most in zip(acting.tolist(), rules.saturation.tolist(), strict=True)
        )
        if self._regular <= self._delay or not accurate or saturated:
            self._evidence.interrupt()
            return None
        late = (self._latencies[0] + rules.settings.command_latency) / period if self._rig.continuous else 0.0
        late = max(late, self._rig.timing.most_latency / period)
        farthest = older[0] if len(older) == 1 else acting + np.abs(np.array(older) - acting).max(axis=0)
        step = _Commanded(before, state, farthest, acting, newer=commands[-self._delay] if self._delay else acting)
        uneven = sum(self._jitters) if self._delay else 0.0
        slack, lateness = timing_slack(self._response, step, jitter, late, uneven), None
        if self._rig.observed and 0 < late <= 1:
            lateness = Lateness(late * period, timing_slack(self._response, step, jitter, 0.0, uneven))
        self._evidence.add(before, acting, state, slack)
        is_rough = bool(self._last.sampled.flags & Flag.ROUGH)
        contradicts = judges and self._evidence.contradicts(*(rows := self._evidence.rows(is_rough=is_rough)), estimate)
        suspects = self._evidence.suspects(*rows) if contradicts else frozenset()
        # A measured state that has not changed by a single bit may come from a frozen driver.
        is_informative = self._rig.observed or not same_bits(before, state)
        return Transition(before, acting, state, slack, lateness, contradicts, is_informative, suspects)

    def sent(self, measurement: Measurement, now: float) -> None:
        """Note that the sample has been answered."""
        latency = max(now - measurement.sampled.tick.measured, 0.0)
        usual = (0.5 if self._rig.continuous else 0.9) * self._rig.sample_time
        on_time = latency < usual or latency <= self._rig.timing.most_latency
        self._latencies = [*self._latencies[1:], latency]
        self._regular = self._regular + 1 if on_time else 0
        self._last = measurement
