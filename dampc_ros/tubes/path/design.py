"""Designs whose tube is worked out along each plan. They need a gain and an observer, and no shape."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.errors import DesignError
from dampc_ros.estimate.estimation import Estimation, estimation_of
from dampc_ros.feedback.plan import Plan
from dampc_ros.feedback.policy import Anchor, Tube
from dampc_ros.model.description import Description
from dampc_ros.model.equations.intervals import Interval
from dampc_ros.model.equilibria import passes, rests_along
from dampc_ros.model.local import Box
from dampc_ros.plan.request import Request
from dampc_ros.settings.sections import ControllerSettings
from dampc_ros.settings.sizes import MOST_STEPS
from dampc_ros.tubes import information
from dampc_ros.tubes.design import UnboundedError
from dampc_ros.tubes.path.loop import Loop
from dampc_ros.tubes.path.rest import RestingTube, resting_tube
from dampc_ros.tubes.path.start import Start
from dampc_ros.tubes.path.step import ClosedLoop
from dampc_ros.tubes.path.tube import PROVEN, PathTube
from dampc_ros.tubes.shapeless import ShapelessDesign

if TYPE_CHECKING:
    from dampc_ros.plan.realtime.program import Program


@dataclass(frozen=True, eq=False, kw_only=True)
class PathPlan(Plan):
    """Its `normals`, `sizes` and `room` only give a box around each section."""

    stride: int  # the samples for which one linear model serves
    is_carried: bool = False  # its tube begins where the last plan's has come to, and not at the estimate


@dataclass(frozen=True, eq=False)
class PathDesign(ShapelessDesign):
    """A gain and an observer for `rig`, with the set that the *true* state can reach under both."""

    rig: Description
    noise_model: Array  # (2, forced): what the observer's Kalman filter takes the forces to be
    feeds_back_estimate: bool = True

    @classmethod
    def of(cls, rig: Description, delay: int, gain: Array, noise_model: Array) -> "PathDesign":
        if not rig.observed:
            raise DesignError("observer", "it has an observer, and needs a rig with a sensor.rate")
        try:
            gain = rig.discretization.on_own_states(gain)
            return cls(estimation_of(rig, noise_model).controlled(delay), gain, rig, noise_model)
        except np.linalg.LinAlgError:
            raise DesignError("observer", "the errors of its observer do not die away") from None

    @cached_property
    def closed(self) -> Callable[[int], ClosedLoop]:
        """For steps of so many samples."""
        return functools.cache(lambda stride: self._closed_with(stride, self._as_momentum))

    def _closed_with(self, stride: int, as_momentum: bool) -> ClosedLoop:
        observer = self.estimation_for(self.rig).observer
        assert observer is not None
        return ClosedLoop(
            Loop(self.rig, self.system, observer, stride, as_momentum, self.feeds_back_estimate), self.gain
        )

    @cached_property
    def _as_momentum(self) -> bool:
        """Whether that gives the narrower tube at the operating point. It does unless the observer is very quick."""

        def width(as_momentum: bool) -> float:
            closed, prior = self._closed_with(self.stride_for(self.rig.controller.horizon), as_momentum), self.rig.prior
            try:
                return float(
                    resting_tube(closed, np.zeros(len(self.system.scale)), Interval(prior.lower, prior.upper))
                    .use(closed)
                    .sum()
                )
            except UnboundedError:
                return np.inf

        return bool(self.rig.linearization.inertias.any()) and width(True) <= width(False)

    @property
    def _own(self) -> ClosedLoop:
        return self.closed(self.stride_for(self.rig.controller.horizon))

    @staticmethod
    def stride_for(horizon: int) -> int:
        return math.ceil(horizon / MOST_STEPS)

    def parameters_in(self, box: Box) -> Interval:
        """In the units of the rig file."""
        center, radius = (np.array(part[: len(self.rig.middle)]) for part in box)
        return Interval(*(self.rig.coordinates.physical(center + side * radius) for side in (-1, 1)))

    def _resting(self, radius: Array, point: Array | None = None) -> RestingTube:
        parameters = self.parameters_in(((0.0,) * len(radius), tuple(radius.tolist())))
        return resting_tube(self._own, np.zeros(len(self.system.scale)) if point is None else point, parameters)

    @cached_property
    def _initial(self) -> RestingTube | UnboundedError:
        try:
            return self._resting(np.ones(self.system.parameters))
        except UnboundedError as error:
            return error

    @property
    def information(self) -> Array:
        return information.by_forces(self.system, self.estimation_for(self.rig))

    def resting_extent(self, directions: Array) -> Array:
        if isinstance(initial := self._initial, UnboundedError):
            return np.full(len(directions), np.inf)
        return np.abs(directions) @ initial.radii[: self.system.states]

    @cached_property
    def resting_use(self) -> Array:
        initial = self._initial
        return (
            np.full(len(self.system.limits), np.inf) if isinstance(initial, UnboundedError) else initial.use(self._own)
        )

    def use_at_rest(self, radius: Array, point: Array | None = None) -> Array:
        """At the equilibrium `point`, (X, u), if one is given."""
        try:
            return self._resting(radius, point).use(self._own)
        except UnboundedError:
            return np.full(len(self.system.limits), np.inf)

    def setpoint_ranges(self, radius: Array) -> Array:
        """By bisection over the rests along each output, up to any of the `passes` at which the tube is too wide."""

        def reach(levels: Array, points: Array) -> float:
            use = functools.cache(lambda index: float(self.use_at_rest(radius, points[index]).max()))
            fits, fails = 0, next((each for each in passes(self.system, points) if not use(each) < 1), len(levels) - 1)
            if not use(fits) < 1 or use(fails) < 1:
                return float(levels[fails] if use(fits) < 1 else 0.0)
            while fails - fits > 1:
                middle = (fits + fails) // 2
                fits, fails = (middle, fails) if use(middle) < 1 else (fits, middle)
            return float(levels[fits] + (levels[fails] - levels[fits]) * (1 - use(fits)) / (use(fails) - use(fits)))

        return np.array([[reach(*side) for side in sides] for sides in rests_along(self.rig, self.system)])

    def estimation_for(self, rig: Description) -> Estimation:
        whole = estimation_of(rig, self.noise_model)
        return replace(whole, covered=estimation_of(self.rig, self.noise_model)) if self.coverage else whole

    def moved_to(self, rig: Description, delay: int) -> "PathDesign":
        return PathDesign.of(rig, delay, self.gain, self.noise_model)

    def program(self, settings: ControllerSettings) -> "Program":
        from dampc_ros.tubes.path.program import PathProgram  # CasADi is slow to import

        return PathProgram(self, settings)

    @cached_property
    def with_true_state(self) -> "PathDesign":
        return replace(self, feeds_back_estimate=False)

    def carrier(self, stride: int, request: Request) -> PathTube | None:
        """The last plan's tube, if a plan with steps of `stride` samples can go on from it at this sample."""
        previous = request.previous
        if previous is None or request.anchor is None or previous.is_soft:
            return None
        tube = previous.tube
        if not isinstance(tube, PathTube) or (request.age - tube.skipped) % stride:
            return None
        return tube if tube.closed is self.closed(stride) else None

    def start_for(self, stride: int, is_carried: bool, request: Request) -> Start:
        carrier = self.carrier(stride, request) if is_carried else None
        if carrier and request.anchor:
            return carrier.carried(request.anchor, request.age)
        return Start.fresh(self.closed(stride).loop, request.known)

    def tube_along(self, points: Array, stride: int, is_carried: bool, request: Request) -> PathTube:
        """For the law of the physical (samples, N + m) `points`. Raises `UnboundedError` if there is none.

        It begins with any lead of the request. It depends on nothing else, so the check is given the tube that the
        solver last asked for, if that is the same.
        """
        return _tube_along(self, points.tobytes(), stride, is_carried, request)

    def check(self, plan: Plan, request: Request) -> tuple[Tube, Anchor] | str:
        if not (isinstance(plan, PathPlan) and self.has_feedback_of(plan)):
            return "it has another gain or tube than the design"
        try:
            points = np.hstack([plan.centers, plan.inputs])
            if not (np.isfinite(points).all() and len(points) > plan.stride > 0 == (len(points) - 1) % plan.stride):
                return "its arrays do not fit together, or are not numbers"
            tube = self.tube_along(points, plan.stride, plan.is_carried, request)
        except UnboundedError as error:
            return str(error)
        except (ValueError, IndexError):
            return "its arrays do not fit together"
        if (is_broken := ~(tube.anchor.excess <= -PROVEN)).any():
            return f"after {plan.stride * int(is_broken.any(axis=1).argmax())} samples it breaks a limit"
        tube = tube.with_leeway(request.leeway) if request.leeway else tube
        return tube, tube.unattended.followed(tube.anchor, tube.skipped, -tube.skipped)


@functools.lru_cache(maxsize=2)
def _tube_along(design: PathDesign, points: bytes, stride: int, is_carried: bool, request: Request) -> PathTube:
    own = np.frombuffer(points).reshape(-1, len(design.system.scale))
    lead = request.lead.points if request.lead else own[:0]
    if len(lead) % stride:
        raise ValueError("the lead is no whole number of steps")
    scaled = np.vstack([lead, own]) / design.system.scale
    parameters = design.parameters_in(request.parameters.rounded)
    closed, start = design.closed(stride), design.start_for(stride, is_carried, request)
    return PathTube(closed, scaled, request.known.index, start, parameters, request.limits, len(lead))
