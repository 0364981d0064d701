"""A solver and the check behind it: requests go in, and only checked plans come out."""

import time
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from dampc_ros.control.certificate import PolytopeCertifier
from dampc_ros.control.feedback import Feedback
from dampc_ros.control.plan import Plan
from dampc_ros.control.problem import Certifier, CheckedPlan, ParameterBox, Request, Solver, Tuning
from dampc_ros.control.reachable_plan import ReachableCertifier, ReachablePlan
from dampc_ros.design.base import Design
from dampc_ros.design.polytope import PolytopeDesign
from dampc_ros.design.reachable import ReachableDesign
from dampc_ros.progress import Progress, quiet
from dampc_ros.rigfile.rig import Rig
from dampc_ros.rigfile.settings import ControllerSettings

if TYPE_CHECKING:
    from dampc_ros.control.realtime.bundle import Bundle


@dataclass(slots=True)
class Outcome:
    """A checked plan, or the cause of there being none; and the seconds that it took."""

    plan: Plan | None
    cause: str = ""
    solve: float = 0.0
    solver: float = 0.0  # the part of `solve` inside acados or IPOPT
    check: float = 0.0
    parameter_box: ParameterBox | None = None  # that the plan is for, if that is not the request's
    is_soft: bool = False  # as a `CheckedPlan`


def _solver(design: Design, settings: ControllerSettings, progress: Progress, bundle: "Bundle | None") -> Solver:
    if settings.solver == "ipopt":
        from dampc_ros.control.paper.solver import IpoptSolver

        assert isinstance(design, PolytopeDesign)
        return IpoptSolver(design, settings)
    from dampc_ros.control.realtime.acados import solver_library
    from dampc_ros.control.realtime.generation import Form
    from dampc_ros.control.realtime.solver import RealTimeSolver

    form = Form.of(design, settings)
    return RealTimeSolver(design, settings, bundle.solvers[form] if bundle else solver_library(design, form, progress))


def _certifier(design: Design) -> Certifier:
    if isinstance(design, ReachableDesign):
        return ReachableCertifier(design)
    assert isinstance(design, PolytopeDesign)
    return PolytopeCertifier(design)


class Planner:
    """Plans for one horizon. It remembers nothing that safety depends on."""

    def __init__(
        self, design: Design, settings: ControllerSettings, progress: Progress = quiet, bundle: "Bundle | None" = None
    ) -> None:
        """With a `bundle`, whose design this must be, nothing is compiled."""
        self.design, self.horizon = design, settings.horizon
        self._prices_changes = settings.prices_changes
        self.solver = _solver(design, settings, progress, bundle)
        self.certifier = _certifier(design)

    def serves(self, settings: ControllerSettings) -> bool:
        """Whether it can take on these live settings, or a new one must be built."""
        return settings.horizon == self.horizon and (self._prices_changes or not settings.prices_changes)

    def plan(self, request: Request, tuning: Tuning) -> Outcome:
        start = time.perf_counter()
        try:
            plan = self.solver.solve(request, tuning)
            cause = "" if plan else f"the solver failed: {self.solver.failure}"
        except Exception as error:  # whatever goes wrong in a solver, the last plan is still good
            plan, cause = None, f"the solver raised {error!r}"
        solved = time.perf_counter()
        if plan is not None:
            flaw = self.certifier.flaw(plan, request.with_excess(self.solver.excess, self.design.system))
            if not plan.invariant and not (tuning.settings.shrink_horizon and len(plan.sizes) > request.steps_left):
                flaw = "it ends before the task does"
            if flaw:
                plan, cause = None, f"the check rejected the plan: {flaw}"
        return Outcome(plan, cause, solved - start, self.solver.seconds, time.perf_counter() - solved)


class Engine:
    """A planner with one set of cost settings. New settings make a new engine, so a solve never sees a mix."""

    def __init__(self, rig: Rig, planner: Planner, settings: ControllerSettings) -> None:
        self.planner = planner
        self.rig = planner.design.as_sensed(rig)
        self.tuning = Tuning(rig, planner.design, settings)
        self.feedback = Feedback(planner.design, planner.certifier, self.tuning)

    def plan(self, request: Request) -> Outcome:
        outcome, last = self.planner.plan(request, self.tuning), request.covered_by
        if not outcome.plan and last and not last.is_soft and (second := _as_the_last_plan(request, last)):
            outcome = self._again(second, outcome)
        if not outcome.plan and self.planner.design.coverage:
            outcome = self._again(replace(request, is_soft=True, proposal=None), outcome)
        return outcome

    def _again(self, request: Request, failed: Outcome) -> Outcome:
        again = self.planner.plan(request, self.tuning)
        seconds = {name: getattr(again, name) + getattr(failed, name) for name in ("solve", "solver", "check")}
        return replace(again, parameter_box=request.parameter_box, is_soft=request.is_soft, **seconds)


def _as_the_last_plan(request: Request, last: CheckedPlan) -> Request | None:
    """`request` in a form that the rest of the `last` plan solves; None if it has that form already."""
    if last.anchor:
        # No anchor is carried into a new box. The last one holds the truth too, and its plan can always go on.
        is_new = last.anchor.reachable is not request.parameter_box.reachable
        can_go_back = is_new and last.parameter_box.holds(request.parameter_box)
        return replace(request, parameter_box=last.parameter_box) if can_go_back else None
    if not isinstance(last.plan, ReachablePlan):
        return None
    # The solver's last stage has the whole tube, though a part of it has already happened and is in the state.
    return replace(request, deviation=last.plan.deviation(request.state, request.age))
