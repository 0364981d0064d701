"""The inputs that need no solver: from a checked plan, or, with none left, the bounded recovery."""

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.control.problem import Certifier, CheckedPlan, Proposal, Request, Tuning
from dampc_ros.design.base import Design
from dampc_ros.model.regulator import lqr

_AS_PROPOSED = 1e-3  # of an input's limit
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
        """The plan's input, moved towards the request's preferred one or else the regulator's, as far as is safe.

        A preferred input that is safe is returned as the very same array.
        """
        plan, state, wanted = checked.plan, request.state, request.preferred_input
        own = plan.policy(state, section)
        if checked.is_soft or (request.proposal and self._holds_back(request.proposal, own)):
            return own
        if wanted is None:
            wanted = own + self._correction.dot(state - plan.nominal[section])
        share = self._certifier.safe_share(checked, section, request, np.array([own, wanted]))
        return wanted if share == 1 else own + share * (wanted - own)

    def _holds_back(self, proposal: Proposal, own: Array) -> bool:
        """A proposal that persists passes only once a plan begins with it. One safe sample of it would be chatter."""
        scale = self._design.system.scale[-len(own) :]
        return proposal.persists and bool(np.abs((proposal.centered - own) / scale).max() > _AS_PROPOSED)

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
