"""What happens between samples: readings that stop, a clock that leaps, and a parking that takes too long."""

import math

from dampc_ros.supervise.authority import Authority
from dampc_ros.supervise.modes import Event, Mode
from dampc_ros.supervise.monitor.causes import Remedy


class Timeouts:
    """Call `on_timer` about once a sample, and set `heard` at each reading."""

    def __init__(self, authority: Authority) -> None:
        self._authority = authority
        self.input_problem = ""  # why messages give no state; set by whoever reads them
        self.clock_problem = ""  # what is wrong with the time; set by whoever keeps it
        self.heard = math.inf  # when a reading last came, unless the gap since has been acted on
        self.has_queue = True  # readings may be waiting to be read, so that a short silence says nothing
        self._timed = math.nan  # when `on_timer` was last called

    @property
    def next_blind_command(self) -> float:
        authority, heard = self._authority, math.inf if self.has_queue else self.heard
        due = authority.stopping.next_blind_command(authority.rules, heard) if authority.in_control else math.inf
        is_seen_to = (authority.is_piloted or authority.has_stand_in) and not authority.stopping.looks_away
        return max(due, self.outage_begins) if is_seen_to else due

    @property
    def outage_begins(self) -> float:
        """Unless a fresh state comes first."""
        return float(self._authority.sensing.runtime.last_fresh) + self._authority.rules.timeout

    def on_timer(self, now: float, is_past: bool = False) -> None:
        """If that time `is_past`, a pilot has seen to any want of readings then."""
        authority = self._authority
        rig, rules, stopping, control = authority.rig, authority.rules, authority.stopping, authority.control
        step, self._timed = now - self._timed, now
        if step < -rig.sample_time - rig.timing.jitter or step > rules.longest_gap:
            self._on_leap(step, now)
        elif now - self.heard > rules.longest_gap:
            self._hold_after(f"no state came for over {rules.longest_gap:g} s, as when the driver is restarted")
        if not is_past and now >= self.next_blind_command and control and authority.last and not control.pending:
            control.attend()
            command = stopping.blind_command(control.feedback, authority.last, rules, now)
            if command is not None and not authority.has_stand_in:  # which does the same, and in time
                authority.send(command, now)
        parking = stopping.parking
        if parking and (now >= parking.deadline or (stopping.looks_away and stopping.can_let_go(rules))):
            authority.stop(*parking.stops[0], now)
        elif now - authority.sensing.runtime.last_fresh > rules.timeout and not (stopping.looks_away or is_past):
            self._on_outage(now)

    def on_break(self, cause: str, now: float) -> None:
        """A pilot that is safe alone has gone on without us, or is gone. The rig is left to it until a new start."""
        authority, presumed = self._authority, self._authority.safe.presumed
        self._hold_after(cause)
        if authority.in_control:
            authority.output.fall_silent()
            authority.stop(Event.STATES_STOPPED, cause, now)
        authority.modes.explain(cause, now)
        authority.sensing.postpone(0.0)
        self._timed = math.nan
        if presumed is None:
            authority.sensing.estimator.forget_input()
        else:
            authority.sensing.commanded(presumed)

    def _hold_after(self, event: str) -> None:
        """Whatever was asked before the `event` may no longer be meant."""
        authority, guidance = self._authority, self._authority.guidance
        was_asked = guidance.standby.has_reference or guidance.proposals.are_followed
        if was_asked and authority.last and (authority.in_control or authority.mode is Mode.STALE):
            guidance.standby.hold(f"{event}, so the rig is held: resume, or send a reference")
        if authority.safe.is_a_place and not authority.in_control:
            authority.output.fall_silent()
            authority.sensing.estimator.forget_input()
        self.heard = math.inf

    def _on_leap(self, seconds: float, now: float) -> None:
        """The time that has passed is unknown. A rig that cannot be let go follows its last policy meanwhile."""
        authority, rules = self._authority, self._authority.rules
        authority.stopping.postpone(seconds)
        authority.sensing.postpone(seconds)
        authority.data.interrupt()
        leap = "the clock jumped back" if seconds < 0 else "the clock was set, or the controller was held up"
        self._hold_after(cause := self.clock_problem or leap)
        if not authority.in_control:
            return
        if authority.last and not authority.must_park:
            authority.stop(Event.STATES_STOPPED, cause, now)
        elif authority.recovery.lose(cause, rules.settings, counts=False):
            authority.park(Event.STATES_STOPPED, cause, now, Remedy.GO_BLIND)
        else:
            authority.recovery.outage = cause
            authority.show_control(now)

    def _on_outage(self, now: float) -> None:
        authority, rules, recovery = self._authority, self._authority.rules, self._authority.recovery
        problem = self.clock_problem or self.input_problem or authority.sensing.problem
        cause = problem or f"no state for {rules.timeout:g} s"
        if not recovery.cause:
            recovery.outage = cause
        if authority.stopping.can_let_go(rules):
            authority.stop(Event.STATES_STOPPED, cause, now)
        elif recovery.lose(recovery.cause or cause, rules.settings, counts=False):  # the rules allow no recovery
            authority.park(Event.STATES_STOPPED, cause, now, Remedy.GO_BLIND)
        elif authority.stopping.cause:
            authority.show_control(now)
        else:
            authority.modes.fire(Event.BRAKES, cause, now)
        if problem:
            authority.modes.explain(problem, now)
