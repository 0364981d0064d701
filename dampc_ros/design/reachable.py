"""Designs whose tube is the closed loop's own reachable set. They need a gain, and no shape."""

import functools
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.design import teaching
from dampc_ros.design.base import Design
from dampc_ros.design.channels import channels_of
from dampc_ros.design.closed_loop import ObservedPlant, OpenLoop, watched_signals, with_known_state
from dampc_ros.design.reachable_set import ReachableSet, UnboundedError
from dampc_ros.design.scheduled_set import reachable_set
from dampc_ros.design.tube import Tube
from dampc_ros.errors import DesignError
from dampc_ros.estimate.error_dynamics import ErrorDynamics
from dampc_ros.model.local import Box
from dampc_ros.rigfile.rig import Rig

_THINNEST = 1e-6  # of a limit: the box around the tube is never flat


@dataclass(frozen=True, eq=False)
class ReachableDesign(Design):
    """The set is worked out again for each parameter box, and so narrows with it."""

    shape = "reachable"
    resting_size = 1.0  # of `tube`

    def open_loop(self, box: Box) -> OpenLoop:
        return with_known_state(self.system, box)

    @property
    def signals(self) -> Array:
        """(channels, n + m + 1): the rows that a plan's envelope bounds."""
        return channels_of(self.system).signals

    @property
    def is_scheduled(self) -> bool:
        """Whether its plans have a schedule for the plant's curves."""
        return False

    def reachable_set(self, box: Box) -> ReachableSet:
        return _reachable_set(self, box)

    def centered_set(self, radius: Array) -> ReachableSet:
        """For parameters within `radius` of their middles."""
        return self.reachable_set(((0.0,) * len(radius), tuple(radius.tolist())))

    @cached_property
    def _initial(self) -> ReachableSet | UnboundedError:
        try:
            return self.centered_set(np.ones(self.system.parameters))
        except UnboundedError as error:
            return error

    @cached_property
    def tube(self) -> Tube:
        """The box around the tube at rest, before anything is learned."""
        return Tube.symmetric(np.diag(1 / np.maximum(self.resting_extent(np.eye(self.system.states)), _THINNEST)))

    @cached_property
    def rate(self) -> float:
        return float(np.abs(np.linalg.eigvals(self.system.closed_loop(self.gain)[0])).max())

    @property
    def rates(self) -> Array:
        """`rate`, for each facet of `tube`."""
        return np.full(len(self.tube.normals), self.rate)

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

    def objection(self) -> DesignError:
        if isinstance(self._initial, UnboundedError):
            return DesignError("contraction", f"the tube does not contract for every parameter: {self._initial}")
        return self._no_room()

    def moved_to(self, rig: Rig, delay: int) -> "ReachableDesign":
        return ReachableDesign(rig.controlled(delay), self.gain)


@dataclass(frozen=True, eq=False)
class WholeLoopDesign(ReachableDesign):
    """A gain and an observer, with the set that the *true* state can reach under both."""

    noise_model: Array  # (2, forced): what the observer's Kalman filter takes the forces to be
    errors: ErrorDynamics

    @classmethod
    def of(cls, rig: Rig, delay: int, gain: Array, noise_model: Array, scheduled: bool = True) -> "WholeLoopDesign":
        """Unless it is `scheduled`, any curves of the plant count as bands."""
        if not rig.rests_on_forces:
            raise DesignError("observer", "it has an observer, and needs a rig with sensors and no disturbance.bound")
        try:
            observed = rig.observed_by(noise_model)
            return cls(
                observed.controlled(delay),
                gain,
                noise_model,
                observed.discretization.errors_for(noise_model, scheduled),
            )
        except np.linalg.LinAlgError:
            raise DesignError("observer", "the errors of its observer do not die away") from None

    def open_loop(self, box: Box) -> OpenLoop:
        return ObservedPlant(self.system, self.errors.moments, box).with_observer(self.errors)

    @cached_property
    def signals(self) -> Array:
        return watched_signals(self.system, self.errors.moments)

    @property
    def is_scheduled(self) -> bool:
        return self.errors.moments.pushes.curves is not None

    @property
    def teaching(self) -> Array:
        return teaching.by_forces(self.system, self.errors)

    @property
    def safe(self) -> bool:
        """The errors of the first estimate must leave room too, or control could never begin."""
        return super().safe and bool(self.centered_set(np.ones(self.system.parameters)).starting_use.max() < 1)

    def objection(self) -> DesignError:
        if super().safe:
            return DesignError("observer", "the estimate can be so far off that no first plan would be safe")
        return super().objection()

    def as_sensed(self, rig: Rig) -> Rig:
        return rig.observed_by(self.noise_model)

    def moved_to(self, rig: Rig, delay: int) -> "WholeLoopDesign":
        return WholeLoopDesign.of(rig, delay, self.gain, self.noise_model, self.is_scheduled)

    @cached_property
    def with_true_state(self) -> "WholeLoopDesign":
        """The same feedback, given the true state in place of the estimate."""
        return _TrueStateDesign(
            self.system, self.gain, self.noise_model, self.errors, self.tube, coverage=self.coverage
        )


@dataclass(frozen=True, eq=False)
class _TrueStateDesign(WholeLoopDesign):
    """It keeps the observed loop's `box`, which no proof rests on, so that one compiled solver serves both."""

    box: Tube

    @cached_property
    def tube(self) -> Tube:
        return self.box

    def open_loop(self, box: Box) -> OpenLoop:
        return ObservedPlant(self.system, self.errors.moments, box).with_observer(self.errors, is_used=False)


@functools.lru_cache(maxsize=16)
def _reachable_set(design: ReachableDesign, box: Box) -> ReachableSet:
    return reachable_set(design.open_loop(box), design.gain)
