"""The one interface to both kinds of tube: what the designer, the planner and the reports may ask of a design."""

import abc
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.errors import DesignError, SettingError
from dampc_ros.estimate.estimation import Estimation, estimation_of
from dampc_ros.feedback.plan import Plan
from dampc_ros.feedback.policy import Anchor, Tube
from dampc_ros.model.description import Description
from dampc_ros.model.parameter_box import ParameterBox
from dampc_ros.model.parameter_set import Estimate
from dampc_ros.model.system import System
from dampc_ros.settings.sections import ControllerSettings
from dampc_ros.tubes import information
from dampc_ros.tubes.coverage import Coverage
from dampc_ros.tubes.shape import Shape

if TYPE_CHECKING:
    from dampc_ros.plan.planner import Solver
    from dampc_ros.plan.realtime.program import Program
    from dampc_ros.plan.request import Request

LARGEST_SHARE = 0.999  # the rest is room for the solver's margins


@dataclass(frozen=True, eq=False)
class Design(abc.ABC):
    """The feedback u = K x + c for `system`, and a tube that holds what the plant does under it. Scaled units."""

    system: System
    gain: Array
    coverage: Coverage | None = field(default=None, kw_only=True)  # unless it is certified for the whole rig

    shape: ClassVar[str]  # as the setting `tube_shape` names it
    if TYPE_CHECKING:

        @property
        def tube(self) -> Shape:
            """A polytope that is the tube's shape, or else a box around it."""

    @cached_property
    def feedback(self) -> Array:
        """[I; K]: from a deviation of the state to that of (x, u)."""
        return np.vstack([np.eye(self.system.states), self.gain])

    @cached_property
    def physical_gain(self) -> Array:
        n = self.system.states
        return self.system.scale[n:, None] * self.gain / self.system.scale[:n]

    @cached_property
    def physical_tube(self) -> Array:
        return self.tube.normals / self.system.scale[: self.system.states]

    @cached_property
    def noise(self) -> Array:
        """w̄: how far the disturbance pushes through each facet."""
        return self.system.disturbance.support(self.tube.normals)

    @property
    def information(self) -> Array:
        """(p, any, n + m + 1): rows on (x, u, 1). Where one reaches 1, a sample tells as much as the range does."""
        return information.by_steps(self.system)

    @cached_property
    def limit_use(self) -> Array:
        """f̄: how much of each limit the tube takes at size 1."""
        return self.tube.support(self.system.limits @ self.feedback)

    @property
    @abc.abstractmethod
    def rate(self) -> float:
        """The factor by which a deviation shrinks in a sample, in the long run."""

    @abc.abstractmethod
    def resting_extent(self, directions: Array) -> Array:
        """The largest value of each of (rows, n) `directions` over the smallest invariant tube at the origin."""

    @abc.abstractmethod
    def use_at_rest(self, radius: Array) -> Array:
        """`resting_use` for parameters within (p,) `radius` of their middles. Infinite if there is no such tube."""

    @abc.abstractmethod
    def setpoint_ranges(self, radius: Array) -> Array:
        """(outputs, 2): each scaled output's range, with the others at rest, over which the tube fits the limits.

        The parameters are within (p,) `radius` of their middles.
        """

    @abc.abstractmethod
    def objection(self) -> DesignError:
        """Why a design is not `safe`."""

    @abc.abstractmethod
    def moved_to(self, rig: Description, delay: int) -> "Design":
        """The same feedback and shape for `rig` with this input delay, safe or not."""

    def certified(self) -> "Design":
        """Itself, if it passes the exact check. Otherwise it raises."""
        if not self.safe:
            raise self.objection()
        return self

    def estimation_for(self, rig: Description) -> Estimation:
        """`rig` as it is seen through the observer that this design counts on."""
        return estimation_of(rig)

    @cached_property
    def resting_use(self) -> Array:
        """(limits,): how much of each the smallest invariant tube at the origin takes."""
        return self.resting_extent(self.system.limits @ self.feedback)

    @property
    def share(self) -> float:
        """How much of the nearest limit that tube takes. The design is safe below 1."""
        return float(self.resting_use.max())

    @property
    def safe(self) -> bool:
        return self.share <= LARGEST_SHARE

    def _no_room(self) -> DesignError:
        return DesignError(
            "room", f"the disturbance needs an invariant tube that takes {self.share:.0%} of the nearest limit"
        )

    @property
    def largest_size(self) -> float:
        """Of an invariant tube at the origin, as a multiple of the smallest."""
        return 1.0

    @cached_property
    def extent(self) -> Array:
        """(2, n), physical: the box around `tube` at size 1."""
        axes = np.diag(self.system.scale[: self.system.states])
        return np.array([-self.tube.support(-axes), self.tube.support(axes)])

    # For the planner and the feedback.

    def parameter_box(self, rig: Description, estimate: Estimate) -> ParameterBox:
        """`estimate` in the units of `system`, whose ranges in best effort are narrower than the rig's."""
        return ParameterBox(rig, self.system, estimate, self.coverage.shares.ranges if self.coverage else 1.0)

    @abc.abstractmethod
    def program(self, settings: ControllerSettings) -> "Program":
        """The real-time program whose solutions are plans with this tube."""

    @staticmethod
    def stride_for(horizon: int) -> int:
        """The samples in each step of a plan that looks so many samples ahead."""
        return 1

    def unserved(self, settings: ControllerSettings) -> str:
        """The name of a setting that this tube cannot serve, or nothing."""
        return settings.needs_polytope

    def reference_solver(self, settings: ControllerSettings) -> "Solver":
        """The paper's program, solved to convergence."""
        raise SettingError(("solver",), "ipopt needs a polytopic tube: see tube_shape")

    @abc.abstractmethod
    def check(self, plan: Plan, request: "Request") -> tuple[Tube, Anchor] | str:
        """The tube of `plan` and its first anchor, if it keeps the request's limits for ever; otherwise its flaw."""

    def continuing(self, request: "Request") -> "Request | None":
        """`request` in a form that the rest of its previous policy solves; None if it has that form already."""
        return None

    @property
    def with_true_state(self) -> "Design":
        """The same feedback, given the true state in place of any estimate. It may not be `safe`."""
        return self

    def has_feedback_of(self, plan: Plan) -> bool:
        """Whether `plan` has this design's gain and shape."""
        pairs = (plan.gain, self.physical_gain), (plan.normals, self.physical_tube)
        return all(given is own or np.array_equal(given, own) for given, own in pairs)


def why_no_contraction(rate: float) -> str:
    """For a loop whose slowest mode shrinks by the factor `rate` in a sample, and which gets no tube."""
    if rate < 1:
        return f"the closed loop is too slow for its sample time: its slowest mode takes {1 / (1 - rate):.2g} samples"
    return f"the closed loop does not contract: its slowest pole has size {rate:.4g}"


class UnboundedError(Exception):
    """There is no such tube. `growth` is 1 or more, and says how far the loop is from having one."""

    def __init__(self, cause: str, growth: float) -> None:
        super().__init__(cause)
        self.growth = growth
