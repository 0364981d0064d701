"""A solver and the check behind it: a frozen request goes in, and only a checked policy comes out."""

import ctypes
import time
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from dampc_ros.arrays import Array, same_bits
from dampc_ros.errors import SettingError
from dampc_ros.feedback.plan import Plan
from dampc_ros.feedback.policy import InformationState, Policy
from dampc_ros.model.description import Description
from dampc_ros.plan.cost import Tuning
from dampc_ros.plan.request import Request
from dampc_ros.progress import Progress, quiet
from dampc_ros.rigfile.checks import controller_settings
from dampc_ros.settings.sections import ControllerSettings, is_live
from dampc_ros.tubes.design import Design

Libraries = Mapping[str, ctypes.CDLL]  # compiled solvers, by the key of their structure
UNFINISHED = "its iteration has yet to come to a plan that fits"


class Solver(Protocol):
    """Proposes plans. Nothing trusts them."""

    seconds: float  # what the last solve spent inside acados or IPOPT
    failure: str  # why the last solve gave nothing
    excess: float  # by how much the last plan passes the soft limits

    def solve(self, request: Request, tuning: Tuning) -> Plan | None: ...


@dataclass(frozen=True, slots=True)
class Outcome:
    """A policy, or the cause of there being none; and the seconds that it took."""

    policy: Policy | None
    cause: str = ""
    solve: float = 0.0
    solver: float = 0.0  # the part of `solve` inside acados or IPOPT
    check: float = 0.0

    @property
    def is_unfinished(self) -> bool:
        """Whether the solver would go on from where it is, at the next request."""
        return self.cause.endswith(UNFINISHED)


@dataclass(frozen=True, eq=False)
class Planner:
    """For one set of settings, so that a solve never sees a mix. It remembers nothing that safety depends on."""

    rig: Description
    design: Design
    tuning: Tuning
    solver: Solver
    built_for: ControllerSettings  # the solver's
    libraries: Libraries | None = None  # a bundle's

    @classmethod
    def of(
        cls,
        rig: Description,
        design: Design,
        settings: ControllerSettings,
        progress: Progress = quiet,
        libraries: Libraries | None = None,
    ) -> "Planner":
        """With the `libraries` of a bundle, nothing is compiled."""
        solver: Solver
        if settings.solver == "ipopt":
            solver = design.reference_solver(settings)
        else:
            from dampc_ros.plan.realtime.acados import solver_library
            from dampc_ros.plan.realtime.solver import RealTimeSolver

            program = design.program(settings)
            library = libraries[program.structure.key] if libraries else solver_library(program.structure, progress)
            solver = RealTimeSolver(program, settings, library)
        return cls(rig, design, Tuning(rig, design, settings), solver, settings, libraries)

    @property
    def settings(self) -> ControllerSettings:
        return self.tuning.settings

    @property
    def horizon(self) -> int:
        return self.built_for.horizon

    @property
    def stride(self) -> int:
        """The samples in each step of a plan."""
        return self.design.stride_for(self.horizon)

    def serves(self, settings: ControllerSettings) -> bool:
        """Whether its solver can take on these live settings, or a new one must be built."""
        return settings.horizon == self.horizon and settings.prices_changes <= self.built_for.prices_changes

    def with_cost(self, settings: ControllerSettings) -> "Planner":
        """With the same solver, and the cost of `settings`."""
        return replace(self, tuning=Tuning(self.rig, self.design, settings))

    def tuned(self, changes: dict[str, Any]) -> "Planner":
        """With these `changes` to its live settings, and a new solver if they need one."""
        changed = controller_settings(self.rig, changes, self.settings)
        for key in changes:
            if not is_live(changed, key) and getattr(changed, key) != getattr(self.settings, key):
                raise SettingError((key,), "cannot change in a running controller")
        if self.serves(changed):
            return self.with_cost(changed)
        return Planner.of(self.rig, self.design, changed, libraries=self.libraries)

    def warm_up(self) -> None:
        """Solve once at rest, so that whatever is made on first use is made before a sample waits for it."""
        rig, design, system = self.rig, self.design, self.design.system
        state, command = np.zeros(system.states), np.zeros(system.inputs)
        now = InformationState(0, state, command)
        box, held = design.parameter_box(rig, rig.prior), command if self.settings.timing == "ahead" else None
        self.plan(Request(now, np.zeros((1, rig.outputs)), box, np.ones(len(system.limits)), held=held))

    def plan(self, request: Request, wanted_limits: Array | None = None) -> Outcome:
        """Try for any `wanted_limits` first; failing that, keep to the request's."""
        if wanted_limits is not None and not same_bits(wanted_limits, request.limits):
            outcome = self.plan(replace(request, limits=wanted_limits))
            if outcome.policy:
                return outcome
        outcome, last = self._solve(request, Outcome(None)), request.previous
        if not outcome.policy and last and not last.is_soft and (second := self.design.continuing(request)):
            outcome = self._solve(second, outcome)
        if not outcome.policy and self.design.coverage:
            outcome = self._solve(replace(request, is_soft=True, proposal=None), outcome)
        return outcome

    def _solve(self, request: Request, before: Outcome) -> Outcome:
        """Its seconds include those of the tries `before`."""
        start, solver = time.perf_counter(), self.solver
        try:
            plan = solver.solve(request, self.tuning)
            cause = "" if plan else f"the solver failed: {solver.failure}"
        except Exception as error:  # whatever goes wrong in a solver, the last policy is still good
            plan, cause = None, f"the solver raised {error!r}"
        solved, policy = time.perf_counter(), None
        if plan is not None and isinstance(checked := self.check(plan, request, solver.excess), str):
            cause = f"the check rejected the plan: {checked}"
        elif plan is not None and isinstance(checked, Policy):
            policy = checked
        seconds = solved - start + before.solve, solver.seconds + before.solver
        return Outcome(policy, cause, *seconds, time.perf_counter() - solved + before.check)

    def check(self, plan: Plan, request: Request, excess: float = 0.0) -> Policy | str:
        """The policy of `plan` if that is safe, and otherwise its flaw. Soft limits may be passed by `excess`."""
        if not plan.invariant and not (self.settings.shrink_horizon and len(plan.sizes) > request.steps_left):
            return "it ends before the task does"
        if isinstance(checked := self.design.check(plan, request.with_excess(excess)), str):
            return checked
        (tube, anchor), correction = checked, self.tuning.correction
        return Policy(
            request.now.index, plan, tube, anchor, request.parameters, request.limits, correction, request.is_soft
        )
