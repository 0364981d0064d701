"""The controller as a library: one call a sample."""

import enum
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dampc_ros.arrays import Array, finite_array, finite_vector
from dampc_ros.control.plan import Plan
from dampc_ros.control.planner import Engine, Outcome, Planner
from dampc_ros.control.problem import Knowledge, Request
from dampc_ros.design.certified import Design, certify
from dampc_ros.design.designer import Progress, design_for, quiet
from dampc_ros.errors import InputError, SettingError
from dampc_ros.model.estimate import Estimate
from dampc_ros.model.rig import Rig
from dampc_ros.model.settings import is_live


class Status(str, enum.Enum):
    """Where an input came from."""

    OPTIMAL = "optimal"  # the newest solve, checked
    FALLBACK = "fallback"  # an earlier checked plan; the guarantee holds
    RECOVERY = "recovery"  # no plan covers the state; the guarantee is lost
    STOPPED = "stopped"  # a node sent its safe command

    def __str__(self) -> str:
        return str(self.value)


@dataclass(frozen=True, eq=False)
class Step:
    """The answer to one sample."""

    input: Array
    status: Status
    plan: Plan | None  # the newest checked plan; None in recovery
    cause: str  # why the status is not optimal
    outcome: Outcome  # this sample's solve, with its timings


class Controller:
    """Dual adaptive MPC for `rig`. Any controller setting overrides the rig file's.

    `design` is one loaded from a file; `progress` is told of the slow steps of a first start.
    """

    def __init__(self, rig: Rig, *, design: Design | None = None, progress: Progress = quiet, **settings: Any) -> None:
        if not isinstance(rig, Rig):
            raise InputError(f"expected a Rig from load_rig, got {rig!r:.60}")
        self.rig = rig
        self.settings = rig.controller_settings(settings)
        if design is None:
            self.design = design_for(rig, self.settings, progress)
        else:
            self.design = certify(rig.system.delayed(self.settings.input_delay), design.gain, design.tube.normals)
        self._engine = Engine(rig, Planner(self.design, self.settings, progress), self.settings)
        self._limits = np.ones(len(self.design.system.limits))
        self._knowledge = Knowledge(rig, self.design, rig.prior)
        self.reset()

    @property
    def planner(self) -> Planner:
        return self._engine.planner

    def tune(self, **settings: Any) -> None:
        """Change weights, caution, lookahead, cost-to-go or horizon from the next step on."""
        changed = self.rig.controller_settings(settings, self.settings)
        for key in settings:
            if not is_live(changed, key) and getattr(changed, key) != getattr(self.settings, key):
                raise SettingError((key,), "cannot change in a running controller")
        planner = self.planner if changed.horizon == self.planner.horizon else Planner(self.design, changed)
        self.settings, self._engine = changed, Engine(self.rig, planner, changed)

    def reset(self) -> None:
        """Forget the last plan, before a new run."""
        self._plan: Plan | None = None
        self.plan_age = 0
        self._cause = ""
        self._waiting = np.zeros(self.settings.input_delay * self.rig.inputs)

    def step(self, state: ArrayLike, reference: ArrayLike, estimate: Estimate, steps_left: int | None = None) -> Step:
        """The input for `state`.

        `reference` is (rows, outputs) from this sample on, and its last row holds. `steps_left` is T − k.
        """
        request = self._request(state, reference, estimate, steps_left)
        ahead = self.settings.timing == "ahead"
        request.held = self._follow(request) if ahead else None
        outcome, old = self._engine.plan(request), self._plan
        cause = outcome.cause
        if request.held is not None:
            command, cause = request.held, self._cause
            status = Status.FALLBACK if cause else Status.OPTIMAL
        elif outcome.plan:
            command, status = outcome.plan.policy(request.state, 0), Status.OPTIMAL
        elif (followed := self._follow(request)) is not None:
            command, status = followed, Status.FALLBACK
        else:
            command, status, old = self._engine.feedback.recover(request.state, self._limits), Status.RECOVERY, None
            cause = f"no checked plan covers the state, and {cause}"
        self._plan, self.plan_age = (outcome.plan, 0) if outcome.plan else (old, request.age)
        self._cause = outcome.cause
        if len(self._waiting):
            self._waiting = np.concatenate([self._waiting[len(command) :], command])
        return Step(command, status, self._plan, cause, outcome)

    def _follow(self, request: Request) -> Array | None:
        """The last plan's input, if that plan covers the state."""
        plan = request.previous
        if plan is None or (section := plan.covering(request.state, request.age)) is None:
            return None
        return self._engine.feedback.follow(plan, section, request.state, request.knowledge, self._limits)

    def _request(self, state: ArrayLike, reference: ArrayLike, estimate: Estimate, steps_left: int | None) -> Request:
        rig = self.rig
        state = finite_vector(state, rig.states, "state")
        rows = finite_array(reference, "reference")
        if rows.ndim < 2 and (rows.size == rig.outputs or rig.outputs == 1):
            rows = rows.reshape(-1, rig.outputs)
        if rows.ndim != 2 or rows.shape[1] != rig.outputs or not len(rows):
            raise InputError(f"reference must have at least one row of {rig.outputs} outputs, got shape {rows.shape}")
        if steps_left is not None and not (isinstance(steps_left, int | np.integer) and steps_left >= 0):
            raise InputError(f"steps_left must be None or a whole number from 0 up, got {steps_left!r:.60}")
        if estimate is not self._knowledge.source:
            self._knowledge = Knowledge(rig, self.design, estimate)
        if len(self._waiting):
            state = np.concatenate([state, self._waiting])
        left = math.inf if steps_left is None else steps_left
        return Request(state, rows, self._knowledge, left, self._limits, self._plan, self.plan_age + 1)
