"""The road of one sample through the controller, in stages, so that a node can solve on another thread."""

import math
from dataclasses import dataclass, replace

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.control.anchors import SignalHistory
from dampc_ros.control.compensation import approach
from dampc_ros.control.compensation.offset import OffsetEstimator
from dampc_ros.control.course import course_from
from dampc_ros.control.history import CommandHistory
from dampc_ros.control.plan import Plan
from dampc_ros.control.planner import Engine, Outcome
from dampc_ros.control.problem import CheckedPlan, ParameterBox, Request
from dampc_ros.control.reachable_plan import ReachablePlan
from dampc_ros.control.safety_filter import SafetyFilter
from dampc_ros.control.selection import PlanSelector, Status
from dampc_ros.design.reachable import WholeLoopDesign
from dampc_ros.estimate.start_error import StartError
from dampc_ros.model.parameter_set import Estimate
from dampc_ros.rigfile.rig import Rig
from dampc_ros.tolerances import INTERIOR


@dataclass(frozen=True, slots=True)
class Choice:
    """A command in the user's coordinates, and where it came from."""

    command: Array
    status: Status


def _with_schedule(point: Array, checked: CheckedPlan, index: int) -> Array:
    assert isinstance(checked.plan, ReachablePlan)
    return np.concatenate([point, checked.plan.held_at(index - checked.index)])


class Core:
    """For each sample: `request`; `inform` it; `accept` what `engine` makes of it; `choose`; and say what was `sent`.

    In `ahead` timing, `choose` comes first, and the request is told to `hold` that input.
    Arguments and results are in the user's coordinates. Requests and the plans within are measured from the
    system's centre.
    """

    def __init__(self, rig: Rig, engine: Engine, limits: Array, resting: Array) -> None:
        """`limits` are the levels of the system's limits, and `resting` is the command that the plant has now."""
        design = engine.planner.design
        self.rig, self.engine, self._system = rig, engine, design.system
        self._signals = SignalHistory(design) if isinstance(design, WholeLoopDesign) else None
        self.plans = PlanSelector(limits, self._signals)
        self.history = CommandHistory(rig, engine.tuning.settings.input_delay, resting)
        self._parameter_box = ParameterBox(rig, design, rig.prior)
        self._state_center, self._input_center = np.split(self._system.center, [self._system.states])
        self._point_scale, self._is_centered = np.append(self._system.scale, 1.0), not self._system.center.any()
        axes = np.diag(self._system.scale[: self._system.states])
        self.tube_extent = np.array([-design.tube.support(-axes), design.tube.support(axes)])  # its box at size 1
        self._compensated = design.coverage.as_expected(rig) if design.coverage else rig
        self._offset = OffsetEstimator(self._compensated, self._system)
        settings = engine.tuning.settings
        approaches = approach.suits(rig) and settings.solver == "acados"
        self._approach = (
            approach.Approach(self._compensated, self._system, settings.input_delay) if approaches else None
        )
        self._filter = SafetyFilter(rig, self._system)
        self.limited_by = ""  # the limit that changed the last sample's proposal, if one did
        self._last: tuple[int, Array] | None = None  # the last sample's index, and its scaled (x, u, 1)

    def public(self, checked: CheckedPlan) -> Plan:
        """The plan in the user's coordinates."""
        return checked.plan if self._is_centered else checked.plan.moved(self._system.center)

    def interrupt(self) -> None:
        """Control has stopped."""
        self.plans.clear()
        self._filter.forget()
        if self._signals:
            self._signals.forget()
        self._offset, self._last = OffsetEstimator(self._compensated, self._system), None
        if self._approach:
            self._approach.forget()

    def expected(self, index: int) -> Array | None:
        """The state that the plan of the sample before expects at `index`, if there is such a plan."""
        newest = self.plans.candidate or self.plans.current
        if newest is None or newest.index != index - 1 or (section := newest.plan.section(1)) is None:
            return None
        return (self._state_center + newest.plan.nominal[section])[: self.rig.states]

    def course(self) -> tuple[Array, Array] | None:
        """The states and the commands from the last sample on to rest, by the newest plan, if there is one."""
        newest = self.plans.candidate or self.plans.current
        if newest is None or self._last is None:
            return None
        index, point = self._last
        return course_from(point, newest, index, self.engine.planner.design)

    def request(
        self,
        index: int,
        state: Array,
        reference: Array,
        estimate: Estimate,
        steps_left: float = math.inf,
        start_error: StartError | None = None,
    ) -> Request:
        """The problem of sample `index`. Its `previous` is the plan that covers `state`, if one does."""
        whole = self.history.extend(index, state) - self._state_center
        request = Request(
            state=whole,
            reference=reference - self._system.output_center,
            parameter_box=self._know(estimate),
            steps_left=steps_left,
            limits=self.plans.limits,
            index=index,
            start_error=start_error,
            last_input=self.history.commands[-1] - self._input_center,
        )
        if self._signals:
            point = np.concatenate([whole, np.broadcast_to(request.last_input, self.rig.inputs), (1.0,)])
            request.past_signals = self._signals.envelope(index, point / self._point_scale)
        self.plans.cover(request)
        if current := self.plans.current:
            request.previous, request.age, request.covered_by = current.plan, index - current.index, current
        if self._approach and self.engine.tuning.settings.offset_gain == 0:
            self._approach.forget()
        request.preferred_input = self._approach.preferred_input(request) if self._approach else None
        return request

    def _know(self, estimate: Estimate) -> ParameterBox:
        if estimate is not self._parameter_box.source:
            self._parameter_box = ParameterBox(self.rig, self.engine.planner.design, estimate)
        return self._parameter_box

    def inform(self, request: Request, estimate: Estimate, sound: bool) -> None:
        """Before the solve: take the newest `estimate`, and learn the disturbance if the last step is `sound` data."""
        request.parameter_box = self._know(estimate)
        theta, gain = request.parameter_box.point, self.engine.tuning.settings.offset_gain
        sound = sound and not (self._approach and self._approach.steers)  # friction is not where the mean expects it
        follows = sound and request.previous and self._last and self._last[0] + 1 == request.index
        state = request.state / self._system.scale[: self._system.states]
        self._offset.update(self._last[1] if follows and self._last else None, state, request.reference, theta, gain)
        request.bias = self._offset.bias(theta)

    def redirected(self, request: Request, reference: Array) -> Request:
        """`request` again, with a new `reference` from its next sample on."""
        rows = reference - self._system.output_center
        state = request.state / self._system.scale[: self._system.states]
        self._offset.redirect(state, rows, self.engine.tuning.settings.offset_gain)
        bias = self._offset.bias(request.parameter_box.point)
        reference = np.vstack([request.reference[0], rows])
        return replace(request, reference=reference, bias=bias, limits=self.plans.limits, proposal=None, may_probe=True)

    def propose(self, request: Request, command: Array) -> None:
        """Give `request` the safety filter's cost."""
        request.proposal = self._filter.proposal(command, self.plans.limits)
        request.preferred_input = request.proposal.centered
        if self._approach:
            self._approach.forget()

    def planned_command(self, request: Request) -> Array | None:
        """That of the last plan, if it covers the state."""
        plan = request.previous
        if plan is None or (section := plan.section(request.age)) is None:
            return None
        return plan.policy(request.state, section) + self._input_center

    def hold(self, request: Request, command: Array) -> None:
        """Make `command` the first input of the plan for `request`."""
        request.held = command - self._input_center
        if request.proposal:  # it may be at an input's limit, and no plan passes its check there
            request.held = self.engine.feedback.within_limits(request.state, request.held, request.limits - INTERIOR)

    def accept(self, request: Request, outcome: Outcome) -> None:
        if (plan := outcome.plan) is None:
            return
        box = outcome.parameter_box or request.parameter_box
        anchor = None
        if self._signals and isinstance(plan, ReachablePlan):
            anchor = replace(request, parameter_box=box).anchor_at(plan.carry)
        self.plans.candidate = CheckedPlan(
            plan, request.index, box, request.limits, anchor, request.index, outcome.is_soft
        )

    def choose(self, request: Request, before_solving: bool = False, every: int = 1) -> Choice:
        """The command from the best plan there is, or the recovery's. A plan is due once in `every` so many samples."""
        newest = request.index - before_solving - (every - 1)
        change, status = self.plans.choose(request, self.engine.feedback, newest)
        if request.proposal and change is request.proposal.centered:
            return Choice(request.proposal.command, status)
        command = change + self._input_center
        return Choice(self._within_reach(command) if status is Status.RECOVERY else command, status)

    def unplanned(self, request: Request, command: Array, safe_command: Array) -> Choice:
        """`command`, as far as the limits allow. One that the limit on changes forbids goes by way of the safe one."""
        change = self.engine.feedback.within_limits(request.state, command - self._input_center, self.plans.limits)
        wanted = change + self._input_center
        command = self._within_reach(wanted)
        if np.abs(command - wanted).sum() > np.abs(safe_command - wanted).sum():
            command = safe_command
        return Choice(command, Status.RECOVERY)

    def blind(self, index: int, state: Array, command: Array) -> Array:
        """The answer to sample `index` with no reading: `command`, within the limits at the `state` expected."""
        within = self.engine.feedback.within_limits
        change = within(state - self._state_center, command - self._input_center, self.plans.limits)
        command = self._within_reach(change + self._input_center)
        self.history.missed(index, command)
        return command

    def _within_reach(self, command: Array) -> Array:
        """Of the last command, by the limit on its change."""
        if self.rig.input_change is None:
            return command
        before, largest = self.history.newest, self.rig.input_change * (1 - 1e-9)
        return command.clip(before - largest, before + largest)

    def sent(self, request: Request, command: Array) -> Array:
        """Note the answer to `request`. Returns the command that acts until the next sample."""
        point = np.concatenate([request.state, command - self._input_center, (1.0,)]) / self._point_scale
        self._last = request.index, point
        if self._signals and request.past_signals is not None:
            current = self.plans.current
            anchor = current.anchor if current and current.anchored == request.index else None
            scheduled = _with_schedule(point, current, request.index) if current and anchor else point
            self._signals.add(request.index, scheduled, request.past_signals, anchor, request.start_error)
        if self._approach and not request.proposal:
            self._approach.sent(request, point[:-1])
        self.limited_by = self._filter.sent(request, command, self.plans.current, self.engine.planner.certifier)
        return self.history.sent(request.index, command)

    def planned_boxes(self, index: int) -> Array | None:
        """(samples, 2, states): a box around each section of the current plan, from that of the sample `index` on."""
        if (current := self.plans.current) is None or (first := current.plan.section(index - current.index)) is None:
            return None
        plan = current.plan
        boxes = (self._state_center + plan.centers)[:, None] + plan.sizes[:, None, None] * self.tube_extent
        return boxes[first:, :, : self.rig.states]

    def next_bounds(self, index: int, state: Array) -> Array:
        """(2, states): the box in which the current plan expects the sample after `index`; else just `state`."""
        current = self.plans.current
        section = current.plan.section(index - current.index + 1) if current else None
        if current is None or section is None:
            return np.array([state, state])
        plan, n = current.plan, self._system.states
        if isinstance(plan, ReachablePlan) and self._last:
            point = self._last[1]
            box = (
                current.anchor.next_box(_with_schedule(point, current, index))
                if current.anchor
                else plan.reachable.next_box(point)
            )
            return (self._state_center + box * self._system.scale[:n])[:, : len(state)]
        size = (plan.sizes if index == current.index else plan.room)[section]  # an older plan may use its room
        return (self._state_center + plan.centers[section] + size * self.tube_extent)[:, : len(state)]
