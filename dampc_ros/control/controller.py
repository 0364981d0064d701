"""The controller as a library: one call a sample."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dampc_ros.arrays import Array, finite_array, finite_vector
from dampc_ros.control.core import Core
from dampc_ros.control.plan import Plan
from dampc_ros.control.planner import Engine, Outcome, Planner
from dampc_ros.control.selection import Status
from dampc_ros.design.base import Design
from dampc_ros.design.designer import design_for
from dampc_ros.errors import InputError, SettingError
from dampc_ros.model.estimate import Estimate
from dampc_ros.model.rig import Rig
from dampc_ros.model.settings import is_live
from dampc_ros.progress import Progress, quiet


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

    def __init__(
        self,
        rig: Rig,
        *,
        design: Design | None = None,
        bundle: Path | str | None = None,
        progress: Progress = quiet,
        **settings: Any,
    ) -> None:
        if not isinstance(rig, Rig):
            raise InputError(f"expected a Rig from load_rig, got {rig!r:.60}")
        self.rig = rig
        self.settings = rig.controller_settings(settings)
        self._bundle = None
        if bundle is None:
            self.design = self._certified(design, progress)
        elif design is None:
            from dampc_ros.control.realtime.bundle import load_bundle

            self._bundle = load_bundle(rig, bundle, self.settings)
            self.design = self._bundle.design
        else:
            raise InputError("a bundle holds its own design: give one or the other")
        self.engine = Engine(rig, Planner(self.design, self.settings, progress, self._bundle), self.settings)
        self.reset()

    def _certified(self, given: Design | None, progress: Progress) -> Design:
        if given and given.shape != "polytope" and (setting := self.settings.needs_polytope):
            progress(f"{setting} needs a polytopic tube, so the given design is not used")
            given = None
        if given is None:
            return design_for(self.rig, self.settings, progress)
        return given.certified_for(self.rig.controlled(self.settings.input_delay))

    @property
    def planner(self) -> Planner:
        return self.engine.planner

    def tune(self, **settings: Any) -> None:
        """Change weights, caution, lookahead, cost-to-go or horizon from the next step on."""
        changed = self.rig.controller_settings(settings, self.settings)
        for key in settings:
            if not is_live(changed, key) and getattr(changed, key) != getattr(self.settings, key):
                raise SettingError((key,), "cannot change in a running controller")
        planner = self.planner if self.planner.serves(changed) else Planner(self.design, changed, bundle=self._bundle)
        self.settings, self.engine = changed, Engine(self.rig, planner, changed)
        self._core.engine = self.engine

    def reset(self) -> None:
        """Forget the last plan, the past commands and the disturbance estimate, before a new run."""
        self._core = Core(self.rig, self.engine, np.ones(len(self.design.system.limits)), np.zeros(self.rig.inputs))
        self._plan: Plan | None = None
        self.plan_age = self._index = 0
        self._cause = ""

    def step(self, state: ArrayLike, reference: ArrayLike, estimate: Estimate, steps_left: int | None = None) -> Step:
        """The input for `state`.

        `reference` is (rows, outputs) from this sample on, and its last row holds. `steps_left` is T − k.
        """
        core, (state, rows) = self._core, self._checked(state, reference, steps_left)
        request = core.request(self._index, state, rows, estimate, math.inf if steps_left is None else steps_left)
        core.inform(request, estimate, sound=True)
        early = self.settings.timing == "ahead" and request.previous is not None
        if early:
            choice, cause = core.choose(request, before_solving=True), self._cause
            core.hold(request, choice.command)
        outcome = self.engine.plan(request)
        core.accept(request, outcome)
        if not early:
            choice, cause = core.choose(request), outcome.cause
        if choice.status is Status.RECOVERY:
            cause = f"no checked plan covers the state, and {cause}"
        core.sent(request, choice.command)
        newest = core.plans.candidate or core.plans.current
        self._plan = core.public(newest) if newest else None
        self.plan_age = 0 if outcome.plan else self.plan_age + 1
        self._index, self._cause = self._index + 1, outcome.cause
        return Step(choice.command, choice.status, self._plan, cause, outcome)

    def _checked(self, state: ArrayLike, reference: ArrayLike, steps_left: int | None) -> tuple[Array, Array]:
        """The state, and the reference as rows."""
        rig = self.rig
        state = finite_vector(state, rig.states, "state")
        rows = finite_array(reference, "reference")
        if rows.ndim < 2 and (rows.size == rig.outputs or rig.outputs == 1):
            rows = rows.reshape(-1, rig.outputs)
        if rows.ndim != 2 or rows.shape[1] != rig.outputs or not len(rows):
            raise InputError(f"reference must have at least one row of {rig.outputs} outputs, got shape {rows.shape}")
        if steps_left is not None and not (isinstance(steps_left, int | np.integer) and steps_left >= 0):
            raise InputError(f"steps_left must be None or a whole number from 0 up, got {steps_left!r:.60}")
        return state, rows
