"""What an operator can ask of a supervisor."""

import math
from dataclasses import replace

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.control.core import Core
from dampc_ros.control.planner import Engine
from dampc_ros.loop.authority import Authority
from dampc_ros.loop.braking import Brake
from dampc_ros.loop.entry import Entry
from dampc_ros.loop.job import Job
from dampc_ros.loop.modes import HALTED, Event, Mode
from dampc_ros.loop.playback import Playback
from dampc_ros.loop.proposals import Handover
from dampc_ros.loop.trajectory import Trajectory
from dampc_ros.model.reference import Reference


class OperatorPanel(Authority):
    """Each request takes effect at the next sample."""

    def install(self, engine: Engine, now: float) -> None:
        """Use `engine` from the next sample on. Plans and the parameter set carry over."""
        if self.core is None:
            if engine.rig is not self.rig:  # the design has an observer of its own
                self._sense(engine.rig)
            self.core = Core(self.rig, engine, self.policy.limits(engine.planner.design), self.rig.idle_input)
        self.core.engine = engine
        if self.mode is Mode.STARTING:
            self._start(now)

    def brake(self, now: float) -> Job | None:
        """Come to rest, and hold there until `release`. Run the job that this returns, as that of `set_reference`."""
        if self.stopping.brake or self.mode in HALTED:
            return None
        brake = self.stopping.brake = Brake(self.rig)
        self._planned = -math.inf
        if not (self.in_control and self.core and self.last) or self.stopping.parking:
            return None
        self._show_control(now)
        return self._replan(brake.reference(self.last.state, self.core.engine.planner.horizon))

    def release(self, now: float) -> bool:
        """Rejoin the reference gently. Returns whether the rig was being held: by the brake, or after a long gap."""
        was_held = bool(self.stopping.brake or self.standby.cause)
        self.stopping.brake, self.standby.cause = None, ""
        if was_held and self.in_control:
            self._rejoin(now)
        return was_held

    def follow_proposals(self, fades_in: bool) -> None:
        """Filter the commands that `proposals` is given. Unless it `fades_in`, the first may pass as it is."""
        if not self.proposals.are_followed:
            self.proposals.are_followed = True
            self._handover = self._from_last_command() if fades_in else None

    def follow_reference(self, now: float) -> None:
        """Leave the proposals, and rejoin the reference gently."""
        if self.proposals.are_followed:
            self.proposals.are_followed, self.proposals.problem = False, ""
            self._handover, self._planned = self._from_last_command(), -math.inf
            if self.in_control:
                self._rejoin(now)

    def _from_last_command(self) -> Handover | None:
        return Handover(self.last.input, self.last.index) if self.last and self.in_control else None

    def bring_inside(self) -> bool:
        """Start even if the rig rests just outside its limits. Returns whether control was waiting to start."""
        if is_waiting := not self.in_control and self.mode not in HALTED:
            self._entry = Entry(self.rig)
        return is_waiting

    def _rejoin(self, now: float) -> None:
        if self.last:
            self._go_on_from(self.last.state, self.last.index + 1, self.policy.rejoin_rate)
        self._show_control(now)

    def activate(self, now: float) -> None:
        """If the rig is still being parked for a deactivation, that is called off."""
        self.stopping.brake, self.standby.cause = None, ""
        if not self.in_control:
            self._start(now)
        elif self.stopping.cancel(Event.DEACTIVATED):
            self._rejoin(now)

    def _start(self, now: float) -> None:
        self.recovery.forget()
        self.sensing.forget()
        if self.core:
            self.modes.fire(Event.STARTED, "no state yet", now)
        else:
            self.modes.fire(Event.STARTED_WITHOUT_SOLVER, "building the solver", now)

    def clear_fault(self, now: float) -> bool:
        """Returns whether there was a fault."""
        self.recovery.last_loss = ""
        if faulted := self.mode is Mode.FAULT:
            self.activate(now)
        elif not self.in_control:
            self.sensing.forget()
        return faulted

    def set_reference(self, reference: Reference) -> Job | None:
        """Its sample 0 is the next sample. Run the job that this returns, if any, as one of `on_state`.

        In `ahead` timing the next command comes from the last sample's plan, so that is made again, once a sample.
        """
        if self.stands_by:
            held = Reference.constant(self.reference_motion()[0])
            self.playback = Playback(held, self._setpoint_ramp, self.rig.setpoint_range)
        self.standby.has_reference, self.standby.cause, self._trajectory = True, "", None
        self.playback.switch(reference, self.last.index + 1 if self.last else 0)
        self._planned = -math.inf
        is_overruled = self.stopping.cause or self._entry or self.proposals.are_followed
        if is_overruled or self._replannable is None or self.core is None:
            return None
        index = self._replannable.request.index
        return self._replan(self.playback.window(index + 1, self.core.engine.planner.horizon + 1))

    def set_trajectory(self, trajectory: Trajectory, now: float) -> Job | None:
        """As `set_reference`. While control waits, it is put in place only once the rig's position is known."""
        job = self.set_reference(trajectory.reference(now, self.reference_motion(), self.rig.sample_time))
        self._trajectory = None if self.in_control else trajectory
        return job

    def _replan(self, window: Array) -> Job | None:
        last, self._replannable = self._replannable, None
        if last is None or self.core is None:
            return None
        job = replace(last, engine=self.core.engine, request=self.core.redirected(last.request, window))
        self.start_job(job)
        return job

    def reference_motion(self) -> Array:
        """(3, outputs): the reference at the next sample, and its two derivatives by the sample."""
        if self.stands_by and self.last:
            held = self.standby.outputs
            return np.outer([1.0, 0.0, 0.0], self.rig.output @ self.last.state if held is None else held)
        return self.playback.motion(self.last.index + 1 if self.last else 0)
