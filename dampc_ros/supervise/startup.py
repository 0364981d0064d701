"""Before control begins: whether it may, and what the rig is sent meanwhile."""

from collections.abc import Callable

import numpy as np

from dampc_ros.feedback.flags import Flag
from dampc_ros.supervise.authority import Authority
from dampc_ros.supervise.control import Control
from dampc_ros.supervise.measurement import Measurement
from dampc_ros.supervise.monitor import causes
from dampc_ros.supervise.standby import AS_IDLE, LOOKING

_VAIN_STARTS = 5  # samples with no feasible start
_TOO_LATE = "states arrive too long after their stamps to start from; see max_state_age and use_stamps"


class Startup:
    """A start takes a fresh state that `may_start`, a first policy, and no objection of the monitor."""

    def __init__(self, authority: Authority) -> None:
        self._authority, self._vain_starts = authority, 0
        self.is_simulated: Callable[[], bool] = lambda: False  # for a caller that can tell our plant node from a rig

    def may_start(self, control: Control, measurement: Measurement, now: float) -> bool:
        """Whether to look for a first policy at this sample. If not, the cause says why."""
        authority, (tick, state, *_) = self._authority, measurement.sampled
        guidance, rules, estimator = authority.guidance, authority.rules, authority.sensing.estimator
        entry, standby, design = guidance.entry, guidance.standby, control.planner.design
        if standby.cause and authority.safe.fixed is None and not measurement.refusal:
            self._make_safe(measurement, now)  # it may have been moved while its driver was gone
        cause = measurement.refusal or authority.port.obstacle() or (entry.obstacle(state, rules) if entry else "")
        is_late = now - tick.measured > estimator.runtime.max_age / 4  # as in the backlog that follows a hold-up
        if cause or is_late:
            authority.modes.explain(cause or _TOO_LATE, now)
            return False
        # With nothing to keep safe, new limits hold at once.
        control.feedback.require(
            entry.begin(state, tick.index, rules, design.system) if entry else rules.limits(design)
        )
        if not standby.has_reference and rules.settings.hold_still is None:
            standby.has_reference = self.is_simulated()
        if guidance.stands_by and not entry and not standby.has_seen(state, *estimator.input):
            authority.modes.explain(LOOKING, now)
            return False
        if not authority.output.used:
            control.feedback.history.assume(estimator.input[0])
        guidance.begin(measurement.sampled, rules.rejoin_rate if authority.last else None)
        return True

    def begun(self) -> None:
        self._vain_starts = 0

    def wait_for_a_policy(self, measurement: Measurement, cause: str, now: float) -> None:
        """An unknown input may keep the observer's bound too wide for ever. Once we have sent one, it is known."""
        authority, rig, safe = self._authority, self._authority.rig, self._authority.safe
        state, is_rough = measurement.sampled.state, measurement.sampled.flags & Flag.ROUGH
        authority.modes.explain(causes.no_start(rig, state, causes.ROUGH_ESTIMATE if is_rough else cause), now)
        self._vain_starts += 1
        if authority.output.used or safe.presumed is not None or not rig.observed:
            return
        is_due = rig.load(np.append(state, rig.idle_input)) <= 1 and (is_rough or self._vain_starts >= _VAIN_STARTS)
        may_move = not authority.guidance.stands_by or self._is_idle()
        is_harmless = may_move and safe.holds_by_itself(state) and not safe.would_overrun(state)
        if is_due and (is_harmless or (safe.is_stated and self._has_the_safe_command())):
            self._make_safe(measurement, now)

    def hold_off(self, measurement: Measurement, now: float) -> None:
        """There is a policy, but the rig has yet to show that it does what its model says."""
        authority = self._authority
        authority.modes.explain(measurement.objection, now)
        if measurement.objection != causes.UNWATCHED and not (authority.output.used or authority.guidance.stands_by):
            self._make_safe(measurement, now)  # its driver may have been holding an old command

    def _is_idle(self) -> bool:
        """Whether the rig is found with no input, so that the safe command would not move it."""
        return self._has_the_safe_command() or self._authority.guidance.standby.proposal is not None

    def _has_the_safe_command(self) -> bool:
        """Once a move is asked for, it is enough that the readings cannot tell the input from that."""
        authority, rig, fixed = self._authority, self._authority.rig, self._authority.safe.fixed
        found, deviation = authority.sensing.estimator.input
        near = AS_IDLE * rig.scale[rig.states :] + deviation / 2 * (not authority.guidance.stands_by)
        return fixed is not None and bool((np.abs(found - fixed) < near).all())

    def _make_safe(self, measurement: Measurement, now: float) -> None:
        if not self._authority.is_piloted:
            self._authority.send_safe(self._authority.safe.at(measurement.sampled.state), now)
