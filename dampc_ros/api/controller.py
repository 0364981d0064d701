"""The controller as a library: one call a sample."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dampc_ros.api.rig import Rig
from dampc_ros.arrays import Array, finite_array, finite_vector
from dampc_ros.design.commissioning import planner_for
from dampc_ros.errors import InputError
from dampc_ros.feedback.plan import Plan
from dampc_ros.model.description import described
from dampc_ros.model.parameter_set import Estimate
from dampc_ros.progress import Progress, quiet
from dampc_ros.supervise.modes import Status
from dampc_ros.supervise.unsupervised import Unsupervised
from dampc_ros.tubes.design import Design


@dataclass(frozen=True, eq=False)
class Step:
    """What `Controller.step` returns for one sample.

    Attributes:
        input: (inputs,), the command to send, in the units of the rig file.
        status: which plan the command came from, and so whether the guarantee holds. In best effort it never does.
        plan: the newest checked plan, or None in recovery.
        cause: why the status is not `optimal`, in words; otherwise empty.
    """

    input: Array
    status: Status
    plan: Plan | None
    cause: str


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
        self._inner = Unsupervised(
            planner_for(described(rig), design=design, bundle=bundle, progress=progress, **settings)
        )

    @property
    def design(self) -> Design:
        """The certified design, as `save_design` takes it."""
        return self._inner.planner.design

    def tune(self, **settings: Any) -> None:
        """Change live settings, such as the weights, `caution` or `horizon`, from the next step on.

        Raises `SettingError`, and changes nothing, if a value is wrong or cannot change while the controller runs.
        """
        self._inner.tune(self._inner.planner.tuned(settings))

    def reset(self) -> None:
        """Forget the last plan, the past commands and the disturbance estimate, before a new run."""
        self._inner = Unsupervised(self._inner.planner)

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
        rig = self._inner.planner.rig
        state = finite_vector(state, rig.states, "state")
        rows = finite_array(reference, "reference")
        if rows.ndim < 2 and (rows.size == rig.outputs or rig.outputs == 1):
            rows = rows.reshape(-1, rig.outputs)
        if rows.ndim != 2 or rows.shape[1] != rig.outputs or not len(rows):
            raise InputError(f"reference must have at least one row of {rig.outputs} outputs, got shape {rows.shape}")
        if steps_left is not None and not (isinstance(steps_left, int | np.integer) and steps_left >= 0):
            raise InputError(f"steps_left must be None or a whole number from 0 up, got {steps_left!r:.60}")
        left = math.inf if steps_left is None else steps_left
        answered, control = self._inner.step(state, rows.clip(*rig.setpoint_range), estimate, left), self._inner.control
        plan = control.shown(newest) if control and (newest := control.feedback.newest) else None
        lost = "no checked plan covers the state, and " * (answered.status is Status.RECOVERY)
        return Step(answered.command, answered.status, plan, lost + answered.cause)
