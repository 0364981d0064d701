"""What the rig is to follow: a reference, somebody else's proposals, or nothing at all."""

import math

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.feedback.estimator import Sampled
from dampc_ros.feedback.safe_command import SafeCommand
from dampc_ros.model.description import Description
from dampc_ros.model.reference import Reference
from dampc_ros.records.sample import Sample
from dampc_ros.supervise.entry import Entry
from dampc_ros.supervise.playback import Playback
from dampc_ros.supervise.proposals import Handover, Proposals
from dampc_ros.supervise.standby import Standby
from dampc_ros.supervise.trajectory import Trajectory


def _at_rest(outputs: Array) -> Array:
    """(3, outputs): a value, with its two derivatives."""
    return np.outer([1.0, 0.0, 0.0], outputs)


class Guidance:
    """If it `plays_the_file`, the rig file's reference is followed until another comes. Otherwise the rig is held."""

    def __init__(self, rig: Description, safe: SafeCommand, plays_the_file: bool) -> None:
        self._rig, self._safe, self._plays_the_file = rig, safe, plays_the_file
        self.proposals = Proposals(rig)
        self.handover: Handover | None = None  # since the last switch between proposals and the reference
        self.entry: Entry | None = None  # if an operator has asked for it
        self.ramp_seconds = 0.0  # the setting `setpoint_ramp`, once there is a solver
        self.switches = 0  # how often another reference has come
        self.forget()

    def forget(self) -> None:
        """Go back to how it began."""
        self.playback = Playback(self._rig.reference, self._ramp, self._rig.setpoint_range)
        self.standby = Standby(self._rig, self._safe, has_reference=self._plays_the_file)
        self._trajectory: Trajectory | None = None  # one that waits for control to begin

    def _ramp(self) -> float:
        """In samples."""
        return self.ramp_seconds and max(self.ramp_seconds / self._rig.sample_time, 1.0)

    @property
    def stands_by(self) -> bool:
        """Whether the rig is held still, as nothing has been asked of it."""
        return bool(self.standby.cause) or not (self.standby.has_reference or self.proposals.are_followed)

    @property
    def is_clipped(self) -> bool:
        """Whether the reference is followed, but held back by the travel that was recorded."""
        return self.playback.is_clipped and not (self.stands_by or self.proposals.are_followed)

    def motion(self, last: Sample | None, wait: int = 0) -> Array:
        """(3, outputs): the reference `wait` samples after the next, and its two derivatives by the sample."""
        if self.stands_by and last:
            return _at_rest(self._rig.output @ last.state if self.standby.outputs is None else self.standby.outputs)
        index = last.index + 1 if last else 0
        return self.playback.asked(index, wait) if wait else self.playback.motion(index)

    def switch_to(
        self, reference: Reference, last: Sample | None, waiting: Trajectory | None = None, wait: int = 0
    ) -> None:
        """Play `reference` `wait` samples after the next. A `waiting` trajectory takes its place as control begins."""
        self.switches += 1
        if self.stands_by:
            self.playback = Playback(Reference.constant(self.motion(last)[0]), self._ramp, self._rig.setpoint_range)
        self.standby.has_reference, self.standby.cause, self._trajectory = True, "", waiting
        self.playback.switch(reference, last.index + 1 if last else 0, wait)

    def begin(self, sampled: Sampled, rate: Array | None) -> None:
        """Control may begin at this sample. From there the reference moves at no more than `rate` a sample, if any."""
        if self._trajectory:
            present = _at_rest(self._rig.output @ sampled.state)
            self.playback.play(self._trajectory.reference(sampled.tick.measured, present, self._rig.sample_time))
        self.go_on_from(sampled.state, sampled.tick.index, rate)

    def go_on_from(self, state: Array, index: int, rate: Array | None) -> None:
        """From sample `index` on, hold the rig at `state`, or lead it from there to the reference at this `rate`."""
        self.standby.hold_at(self._rig.output @ state)
        self.playback.stand_by(self._rig.output @ state, index, rate)

    def window(self, state: Array, index: int, horizon: int) -> Array:
        """(horizon + 1, outputs): the reference from sample `index` on."""
        if self.entry:
            return self.entry.reference(index, horizon)
        if self.stands_by:
            return self.standby.reference(state, index, horizon)
        if self.proposals.are_followed:
            return self.proposals.reference(state, index, horizon)
        return self.playback.window(index, horizon + 1)

    def steps_left(self, index: int) -> float:
        return math.inf if self.stands_by else self.playback.steps_left(index)

    def filtered(self, due: Array | None, index: int) -> tuple[Array | None, Handover | None]:
        """For sample `index`, at which the proposal `due` is in force: as a `Goal` has these two."""
        if self.handover and self.handover.is_over(index):
            self.handover = None
        proposal = self.standby.proposal if self.stands_by else due
        if self.handover is None or self.standby.cause:
            return proposal, None
        if not self.proposals.are_followed:
            return None, self.handover
        return None if proposal is None else self.handover.blended(proposal, index), None

    def answered(self, state: Array, index: int, is_recovering: bool) -> None:
        self._trajectory = None
        if not self.stands_by:
            self.playback.answered(index, self._rig.output.dot(state))
        if not is_recovering:
            self.playback.speed_up()
            self.proposals.are_held_off = False
