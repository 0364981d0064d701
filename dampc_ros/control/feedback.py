"""The inputs that need no solver: from a checked plan, or, with none left, the bounded recovery."""

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.control.problem import Certifier, CheckedPlan, Request, Tuning
from dampc_ros.design.base import Design
from dampc_ros.model.regulator import lqr

_CHANGE_AS_INPUT = 10.0  # the regulator has no price on a change of the input, so it prices the input the more


class Feedback:
    """Answers a state at once."""

    def __init__(self, design: Design, certifier: Certifier, tuning: Tuning) -> None:
        self._design, self._certifier = design, certifier
        system, n = design.system, design.system.states
        # The tube's gain is built to contract. A regulator with the cost's own weights tracks better.
        tracked = tuning.output_weight @ (system.output / system.output_scale[:, None])
        weights = (
            tracked.T @ tracked + 1e-6 * np.eye(n),
            tuning.input_weight.T @ tuning.input_weight
            + _CHANGE_AS_INPUT * tuning.change_weight.T @ tuning.change_weight,
        )
        try:
            gain = lqr(system.dynamics[0], weights[0], weights[1] + 1e-4 * np.eye(system.inputs))
        except (np.linalg.LinAlgError, ValueError):
            gain = design.gain
        self._correction = system.scale[n:, None] * (gain - design.gain) / system.scale[:n]

    def follow(self, checked: CheckedPlan, section: int, request: Request) -> Array:
        """The plan's input, moved towards the request's preferred one or else the regulator's, as far as is safe."""
        plan, state, preferred = checked.plan, request.state, request.preferred_input
        own = plan.policy(state, section)
        change = self._correction.dot(state - plan.nominal[section]) if preferred is None else preferred - own
        return own + change * self._certifier.safe_share(checked, section, request, np.array([own, own + change]))

    def recover(self, state: Array, limits: Array) -> Array:
        """u = K x, scaled down until it is within the input limits. It carries no guarantee."""
        system, n = self._design.system, self._design.system.states
        scaled = np.clip(state / system.scale[:n], -1e12, 1e12)
        return self.within_limits(state, self._design.gain @ scaled * system.scale[n:], limits)

    def within_limits(self, state: Array, wanted: Array, limits: Array) -> Array:
        """The input `wanted`, scaled down as far as `limits` require."""
        system, n = self._design.system, self._design.system.states
        scaled, command = np.clip(state / system.scale[:n], -1e12, 1e12), wanted / system.scale[n:]
        # A mixed limit can be kept only while the state alone keeps it.
        room, use = limits - system.limits[:, :n] @ scaled, system.limits[:, n:] @ command
        binding = (use > room) & (room >= 0)
        return command * (room[binding] / use[binding]).min(initial=1.0) * (1 - 1e-12) * system.scale[n:]
