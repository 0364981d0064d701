"""What a supervisor does so that a pilot in another process can stand in for it, and how it picks up from one."""

import math

from dampc_ros.feedback import follower
from dampc_ros.feedback.blind import ending_at
from dampc_ros.feedback.orders import Served
from dampc_ros.feedback.policy import Policy
from dampc_ros.feedback.remote_pilot import RemotePilot
from dampc_ros.feedback.runtime.block import Block
from dampc_ros.supervise.control import Control
from dampc_ros.supervise.cruise import Cruise
from dampc_ros.supervise.supervisor import Supervisor

RESTARTED = "the plug-in was activated again, or its manager was restarted"
LEFT_ALONE = "the controller was held up or cut off, and the plug-in had the rig meanwhile"
_FRESH_FOR = 0.02  # seconds, for which a law to stand by with is not made again


class Relief:
    """Let it `note` each entry of the journal, and `look` after the last."""

    def __init__(self, supervisor: Supervisor, pilot: RemotePilot) -> None:
        self._timeouts, self._authority, self._pilot = supervisor.timeouts, supervisor.authority, pilot
        self._next: tuple[float, int] | None = None  # the session and the number of the entry that should come
        self._ended: Policy | None = None  # the one whose end the pilot knows
        self._stood_by = -math.inf, False  # at that sample; and whether it was to look away
        self._problem, self._skips = "", False

    def note(self, served: Served, is_old: bool, is_behind: bool) -> bool:
        """Returns whether to leave it out: from one that `is_old` on, for as long as the supervisor `is_behind`.

        That then starts again, as a new one would.
        """
        expected, self._next = self._next, (served.session, served.number + 1)
        self._pilot.patience, self._problem = self._authority.patience, ""
        skipped, self._skips = self._skips, is_old or (self._skips and is_behind)
        if expected and served.session != expected[0]:
            self._timeouts.on_break(RESTARTED, served.now)
        elif skipped != self._skips or (expected and served.number != expected[1]):
            self._timeouts.on_break(LEFT_ALONE, served.now)
        return self._skips

    def look(self, now: float) -> None:
        """At the link."""
        authority, problem = self._authority, self._pilot.problem
        if problem and not self._pilot.journal:
            if problem != self._problem:
                self._timeouts.on_break(problem, now)
            self._problem = problem
            authority.modes.explain(problem, now)

    def prepare_orders(self) -> None:
        """Each tells the pilot where the policy in force ends."""
        authority, control = self._authority, self._authority.control
        if control and (policy := control.feedback.policy) and policy is not self._ended:
            self._ended, rest = policy, control.shown(policy).nominal[-1, : authority.rig.states]
            self._pilot.ending = ending_at(authority.rig, authority.safe, rest)

    def stand_by(self, cruise: Cruise) -> None:
        """While the supervisor commands, the pilot is to wait for that, and to have a law in case it waits in vain."""
        authority, pilot, stopping = self._authority, self._pilot, self._authority.stopping
        if not (authority.in_control and authority.control and authority.last):
            return
        (index, looked_away), now = self._stood_by, (authority.last.index, stopping.looks_away)
        if not 0 <= (now[0] - index) * authority.rig.sample_time < 0.99 * _FRESH_FOR or looked_away != now[1]:
            law = cruise.runtime if cruise.is_on else _law_of(authority.control)
            if law is not None:
                self._stood_by = now
                pilot.stand_by(authority.sensing.runtime, law, stopping.looks_away)
        if not (stopping.looks_away or stopping.is_blind):
            pilot.release()


def _law_of(control: Control) -> Block | None:
    """A follower with the policy that held the last sample, as if it had given that sample's command."""
    feedback, planner = control.feedback, control.planner
    policy, anchor, system = feedback.policy, feedback.anchor, planner.design.system
    if policy is None or anchor is None or (point := feedback.point_before(anchor.index + 1)) is None:
        return None
    rows, physical = (
        policy.tube.unattended.rows(anchor, anchor.index - policy.index),
        system.center + system.scale * point[:-1],
    )
    law = follower.follower_for(planner.rig, len(rows), system, planner.design.gain)
    follower.begin(law, anchor.index, follower.input_limits(system, policy.limits), rows)
    law.fill(point=point[:-1], last_input=point[system.states : -1], state=physical[: law.states])
    law.answer(anchor.index)
    law.command[:] = physical[system.states :]
    law.overrule()
    law.sent(0.0)
    return law
