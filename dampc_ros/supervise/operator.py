"""What an operator can ask of a supervisor."""

from dampc_ros.model.reference import Reference
from dampc_ros.supervise.authority import Authority
from dampc_ros.supervise.braking import Brake
from dampc_ros.supervise.entry import Entry
from dampc_ros.supervise.job import Job
from dampc_ros.supervise.modes import HALTED, Event, Mode
from dampc_ros.supervise.proposals import Handover
from dampc_ros.supervise.trajectory import Trajectory


class Operator:
    """Each request takes effect at the next sample.

    In `ahead` timing, that sample's command comes from the last one's policy. A request may then return a job which
    makes that policy again. Run it as one of `Supervisor.on_state`.
    """

    def __init__(self, authority: Authority) -> None:
        self._authority, self._guidance, self._stopping = authority, authority.guidance, authority.stopping

    def activate(self, now: float) -> None:
        """If the rig is still being parked for a deactivation, that is called off."""
        authority = self._authority
        self._stopping.brake, self._guidance.standby.cause = None, ""
        if not authority.in_control:
            self.start(now)
        elif self._stopping.cancel(Event.DEACTIVATED):
            self._rejoin(now)

    def start(self, now: float) -> None:
        """Wait for a solver if there is none, and then for a state."""
        authority = self._authority
        authority.recovery.forget()
        authority.sensing.forget()
        if authority.control:
            authority.modes.fire(Event.STARTED, "no state yet", now)
        else:
            authority.modes.fire(Event.STARTED_WITHOUT_SOLVER, "building the solver", now)

    def clear_fault(self, now: float) -> bool:
        """Returns whether there was a fault."""
        authority = self._authority
        authority.recovery.last_loss = ""
        if faulted := authority.mode is Mode.FAULT:
            self.activate(now)
        elif not authority.in_control:
            authority.sensing.forget()
        return faulted

    def bring_inside(self) -> bool:
        """Start even if the rig rests just outside its limits. Returns whether control was waiting to start."""
        authority = self._authority
        if is_waiting := not authority.in_control and authority.mode not in HALTED:
            self._guidance.entry = Entry(authority.rig)
        return is_waiting

    def brake(self, now: float) -> Job | None:
        """Come to rest, and hold there until `release`."""
        authority = self._authority
        control, last = authority.control, authority.last
        if self._stopping.brake or authority.mode in HALTED:
            return None
        brake = self._stopping.brake = Brake(authority.rig)
        self._plan_soon()
        if not (authority.in_control and control and last) or self._stopping.parking:
            return None
        authority.show_control(now)
        window = brake.reference(last.state, last.index, control.planner.horizon)
        return control.replan(lambda _: window)

    def release(self, now: float) -> bool:
        """Rejoin the reference gently. Returns whether the rig was being held: by the brake, or after a long gap."""
        was_held = bool(self._stopping.brake or self._guidance.standby.cause)
        self._stopping.brake, self._guidance.standby.cause = None, ""
        if was_held and self._authority.in_control:
            self._rejoin(now)
        return was_held

    def follow_proposals(self, fades_in: bool) -> None:
        """Filter the commands that the guidance is given. Unless it `fades_in`, the first may pass as it is."""
        guidance = self._guidance
        if not guidance.proposals.are_followed:
            guidance.proposals.are_followed, guidance.handover = True, self._from_last_command() if fades_in else None
            if control := self._authority.control:
                control.attend()

    def follow_reference(self, now: float) -> None:
        """Leave the proposals, and rejoin the reference gently."""
        guidance = self._guidance
        if guidance.proposals.are_followed:
            guidance.proposals.are_followed, guidance.proposals.problem = False, ""
            guidance.handover = self._from_last_command()
            self._plan_soon()
            if self._authority.in_control:
                self._rejoin(now)

    def set_reference(self, reference: Reference, waiting: Trajectory | None = None, wait: int = 0) -> Job | None:
        """Its sample 0 is the next sample, or so many later. Until then, the old one goes on."""
        guidance, control = self._guidance, self._authority.control
        guidance.switch_to(reference, self._authority.last, waiting, wait)
        self._plan_soon()
        if control is None or self._stopping.cause or guidance.entry or guidance.proposals.are_followed:
            return None
        return control.replan(lambda index: guidance.playback.window(index, control.planner.horizon + 1))

    def set_trajectory(self, trajectory: Trajectory, now: float) -> Job | None:
        """While control waits, it is put in place again once the rig's position is known."""
        authority, period = self._authority, self._authority.rig.sample_time
        wait = trajectory.samples_to_wait(now, period)
        reference = trajectory.reference(now + wait * period, self._guidance.motion(authority.last, wait), period)
        return self.set_reference(reference, None if authority.in_control else trajectory, wait)

    def halt(self) -> None:
        """Drop the reference: come to rest, and stay there until another comes."""
        standby = self._guidance.standby
        standby.hold(standby.cause)
        standby.has_reference = False
        self._plan_soon()

    def _plan_soon(self) -> None:
        if self._authority.control:
            self._authority.control.plan_soon()

    def _from_last_command(self) -> Handover | None:
        last = self._authority.last
        return Handover(last.input, last.index) if last and self._authority.in_control else None

    def _rejoin(self, now: float) -> None:
        authority = self._authority
        if last := authority.last:
            self._guidance.go_on_from(last.state, last.index + 1, authority.rules.rejoin_rate)
        authority.show_control(now)
