"""Designs for a state that is measured, whose tube is the closed loop's own reachable set."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.estimate.estimation import estimation_of
from dampc_ros.feedback.plan import Plan
from dampc_ros.feedback.policy import Anchor, Tube
from dampc_ros.model.description import Description
from dampc_ros.model.local import Box
from dampc_ros.plan.request import Request
from dampc_ros.settings.sections import ControllerSettings
from dampc_ros.tubes.design import UnboundedError
from dampc_ros.tubes.reachable.check import ReachablePlan, ReachableTube, checked_tube
from dampc_ros.tubes.reachable.open_loop import OpenLoop
from dampc_ros.tubes.reachable.reachable_set import ReachableSet
from dampc_ros.tubes.shapeless import ShapelessDesign

if TYPE_CHECKING:
    from dampc_ros.plan.realtime.program import Program


@dataclass(frozen=True, eq=False)
class ReachableDesign(ShapelessDesign):
    """A gain, with the tables of what the plant can do under it."""

    @cached_property
    def reachable_set(self) -> Callable[[Box], ReachableSet]:
        """For a box of parameters. The last few are kept."""
        return functools.lru_cache(maxsize=8)(lambda box: ReachableSet(OpenLoop.of(self.system, box), self.gain))

    def centered_set(self, radius: Array) -> ReachableSet:
        """For parameters within `radius` of their middles."""
        return self.reachable_set(((0.0,) * len(radius), tuple(radius.tolist())))

    @cached_property
    def _initial(self) -> ReachableSet | UnboundedError:
        try:
            return self.centered_set(np.ones(self.system.parameters))
        except UnboundedError as error:
            return error

    @property
    def loop_gain(self) -> float:
        """How large the parameters' errors come back through the feedback. The set exists below 1."""
        return np.inf if isinstance(self._initial, UnboundedError) else self._initial.loop_gain

    def resting_extent(self, directions: Array) -> Array:
        if isinstance(initial := self._initial, UnboundedError):
            return np.full(len(directions), np.inf)
        by_noise, by_signal = initial.totals(directions)
        return by_noise + by_signal @ initial.resting_envelopes[:, 0]

    @cached_property
    def resting_use(self) -> Array:
        initial = self._initial
        return np.full(len(self.system.limits), np.inf) if isinstance(initial, UnboundedError) else initial.resting_use

    def use_at_rest(self, radius: Array) -> Array:
        try:
            return self.centered_set(radius).resting_use
        except UnboundedError:
            return np.full(len(self.system.limits), np.inf)

    def setpoint_ranges(self, radius: Array) -> Array:
        return self.centered_set(radius).setpoint_ranges()

    def moved_to(self, rig: Description, delay: int) -> "ReachableDesign":
        return ReachableDesign(estimation_of(rig).controlled(delay), self.gain)

    def program(self, settings: ControllerSettings) -> "Program":
        from dampc_ros.tubes.reachable.program import ReachableProgram  # CasADi is slow to import

        return ReachableProgram(self, settings)

    def check(self, plan: Plan, request: Request) -> tuple[Tube, Anchor] | str:
        if not (isinstance(plan, ReachablePlan) and self.has_feedback_of(plan)):
            return "it has another gain or tube than the design"
        return checked_tube(self.reachable_set(request.parameters.rounded), plan, request)

    def continuing(self, request: Request) -> Request | None:
        """The solver's last stage has the whole tube, though a part of it has already happened and is in the state."""
        assert request.previous is not None
        assert isinstance(request.previous.tube, ReachableTube)
        return replace(request, deviation=request.previous.tube.deviation(request.now.state, request.shift))
