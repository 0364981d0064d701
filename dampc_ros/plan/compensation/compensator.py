"""Offset-free tracking behind one interface: a bias for the prediction, and an input for the last part of a move."""

from dampc_ros.arrays import Array
from dampc_ros.feedback.policy import InformationState
from dampc_ros.model.description import Description
from dampc_ros.model.parameter_box import ParameterBox
from dampc_ros.model.system import System
from dampc_ros.plan.compensation import approach
from dampc_ros.plan.compensation.offset import OffsetEstimator
from dampc_ros.plan.request import Request
from dampc_ros.settings.sections import ControllerSettings


class Compensator:
    """At each sample: ask for the `preferred_input` and the `bias`, and then say what was `sent`.

    Neither can affect safety. `gain` is the setting `offset_gain`, and a `reference` is (rows, outputs).
    """

    def __init__(self, rig: Description, system: System, settings: ControllerSettings, stride: int) -> None:
        """A step of a plan has `stride` samples."""
        self._stride = stride
        self._rig, self._system, self._scale = rig, system, system.scale[: system.states]
        self._offset = OffsetEstimator(rig, system, stride)
        approaches = approach.suits(rig) and settings.solver == "acados"
        self._approach = approach.Approach(rig, system, settings.input_delay) if approaches else None

    @property
    def has_approach(self) -> bool:
        return self._approach is not None

    def interrupt(self) -> None:
        """Control has stopped."""
        self._offset = OffsetEstimator(self._rig, self._system, self._stride)
        self.give_way()

    def give_way(self) -> None:
        """Somebody else chooses the input at this sample."""
        if self._approach:
            self._approach.forget()

    def preferred_input(
        self, now: InformationState, reference: Array, parameters: ParameterBox, limits: Array, gain: float | None
    ) -> Array | None:
        """(m,): an input to move towards from the plan's, as far as that is safe."""
        if gain == 0:
            self.give_way()
        if self._approach is None:
            return None
        return self._approach.preferred_input(now.state, reference, [*parameters.radius, *limits])

    def bias(self, before: Array | None, state: Array, reference: Array, theta: Array, gain: float | None) -> Array:
        """(n,), scaled: the disturbance to expect at each step, for the scaled parameters `theta`.

        `before` is the last sample's scaled (x, u, 1), or None if the step from there to `state` is no data.
        """
        steers = self._approach and self._approach.steers  # friction is then not where the mean expects it
        self._offset.update(None if steers else before, state / self._scale, reference, theta, gain)
        return self._offset.bias(theta)

    def mean_bias(self, points: Array, reference: Array, theta: Array, gain: float | None) -> Array:
        """`bias` after many samples, from their scaled (samples, n + m) `points`."""
        self._offset.update_by_means(points, reference, theta, gain)
        return self._offset.bias(theta)

    def redirected_bias(self, state: Array, reference: Array, theta: Array, gain: float | None) -> Array:
        """`bias` again for the same sample, whose reference has changed."""
        self._offset.redirect(state / self._scale, reference, gain)
        return self._offset.bias(theta)

    def sent(self, request: Request, point: Array) -> None:
        """`point` is the scaled (x, u, 1) that answered `request`."""
        if self._approach and not request.proposal:
            self._approach.sent(request, point[:-1])
