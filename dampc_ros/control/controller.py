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
from dampc_ros.design.best_effort import design_to_control
from dampc_ros.design.reachable import WholeLoopDesign
from dampc_ros.errors import InputError, SettingError
from dampc_ros.model.parameter_set import Estimate
from dampc_ros.progress import Progress, quiet
from dampc_ros.rigfile.rig import Rig, require_rig
from dampc_ros.rigfile.settings import is_live


@dataclass(frozen=True, eq=False)
class Step:
    """What `Controller.step` returns for one sample.

    Attributes:
        input: (inputs,), the command to send, in the units of the rig file.
        status: which plan the command came from, and so whether the guarantee holds. In best effort it never does.
        plan: the newest checked plan, or None in recovery.
        cause: why the status is not `optimal`, in words; otherwise empty.
        outcome: this sample's solve, with the seconds that its `solve` and its `check` took.
    """

    input: Array
    status: Status
    plan: Plan | None
    cause: str
    outcome: Outcome


class Controller:
    """Dual adaptive MPC alone: it takes the whole state once a sample, and supervises nothing. For a rig, use `Loop`.

    Where the design has an observer, only a `Loop` runs that. `step` then takes the true state.

    Args:
        rig: from `load_rig`.
        design: a design from `load_design`. By default, one is found or taken from the cache.
        bundle: the path of a file from `dampc bundle`, in place of `design`. It holds code, so it must be trusted.
        progress: is called with a line of text at each slow step of a first start.
        **settings: any controller setting, such as `horizon=12`. They override the rig file's.

    Raises:
        InputError: a setting or the bundle is wrong. It is a `DesignError` if the rig cannot be made safe.
        BuildError: the solver could not be compiled.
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
        self.rig = require_rig(rig)
        self.settings = rig.controller_settings(settings)
        self._bundle = None
        self._with_true_state: Engine | None = None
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
            return design_to_control(self.rig, self.settings, progress)
        return given.moved_to(self.rig, self.settings.input_delay).certified()

    @property
    def planner(self) -> Planner:
        """The solver in use, with the check of its plans."""
        return self.engine.planner

    def tune(self, **settings: Any) -> None:
        """Change live settings, such as the weights, `caution` or `horizon`, from the next step on.

        Raises `SettingError`, and changes nothing, if a value is wrong or cannot change while the controller runs.
        """
        changed = self.rig.controller_settings(settings, self.settings)
        for key in settings:
            if not is_live(changed, key) and getattr(changed, key) != getattr(self.settings, key):
                raise SettingError((key,), "cannot change in a running controller")
        planner = self.planner if self.planner.serves(changed) else Planner(self.design, changed, bundle=self._bundle)
        self.settings, self.engine = changed, Engine(self.rig, planner, changed)
        self._with_true_state = None

    def reset(self) -> None:
        """Forget the last plan, the past commands and the disturbance estimate, before a new run."""
        self._core: Core | None = None  # made by the first step
        self._plan: Plan | None = None
        self.plan_age = self._index = 0
        self._cause = ""

    def _engine_for_step(self) -> Engine:
        """A whole loop's tube counts on its observer's errors, which partly offset the forces that cause them."""
        if not isinstance(self.design, WholeLoopDesign):
            return self.engine
        if self._with_true_state is None:
            planner = Planner(self.design.with_true_state.certified(), self.settings, bundle=self._bundle)
            self._with_true_state = Engine(self.rig, planner, self.settings)
        return self._with_true_state

    def step(self, state: ArrayLike, reference: ArrayLike, estimate: Estimate, steps_left: int | None = None) -> Step:
        """Plan from one sample's state. Every value is in the units of the rig file.

        Args:
            state: (states,). For a chain, the position and then the velocity of each mass.
            reference: (rows, outputs), with a row for each sample from this one on. The last row holds for ever.
            estimate: the parameter set, from `Identifier.estimate` or `rig.prior`.
            steps_left: the samples until the task ends, or None if it has no end.

        Returns:
            A `Step`, whose `input` is the (inputs,) command. A solver that fails gives a fallback, not an error.

        Raises:
            InputError: an argument has the wrong shape, or is not finite.
        """
        if self._core is None:
            limits = np.ones(len(self.design.system.limits))
            self._core = Core(self.rig, self._engine_for_step(), limits, self.rig.idle_input)
        self._core.engine = self._engine_for_step()
        core, (state, rows) = self._core, self._checked(state, reference, steps_left)
        rows = rows.clip(*self.rig.setpoint_range)
        request = core.request(self._index, state, rows, estimate, math.inf if steps_left is None else steps_left)
        core.inform(request, estimate, sound=True)
        early = self.settings.timing == "ahead" and request.previous is not None
        if early:
            choice, cause = core.choose(request, before_solving=True), self._cause
            core.hold(request, choice.command)
        outcome = core.engine.plan(request)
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
