"""The safety filter: somebody else's command, the *proposal*, as the first input of a plan.

It is the same program with another cost. The first input pays for its distance from the proposal, and the rest of
the plan brakes. docs/method/safety-filter.md has the equations.
"""

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.feedback.policy import Anchor, Policy, Proposal
from dampc_ros.model.description import Description
from dampc_ros.model.limit_names import limit_name
from dampc_ros.model.system import System

_MET = 0.01  # of a limit: a plan that leaves less of it is held back by it


class ProposalFilter:
    """For each sample, make the `proposal` for its request, and then say what was `sent`. User's coordinates."""

    def __init__(self, rig: Description, system: System) -> None:
        self._rig, self._system, self._inputs = rig, system, slice(system.states, None)
        self._bounds: tuple[Array, Array, Array] | None = None  # for these levels of the limits: lower, upper
        self._refused: tuple[Array, Array] | None = None  # the last command, and the way from it to its proposal

    def forget(self) -> None:
        self._refused = None

    def _input_limits(self, levels: Array) -> tuple[Array, Array]:
        """The input limits in force. Unless they are tightened they are the rig file's, to the last bit."""
        if self._bounds is None or self._bounds[0] is not levels:
            rig, size = self._rig, len(self._system.scale)
            shares = levels[: 2 * size].reshape(2, size)[::-1, self._inputs]
            widest, center = np.array([rig.lower, rig.upper])[:, rig.states :], rig.center[rig.states :]
            lower, upper = np.where(shares == 1, widest, center + shares * (widest - center))
            self._bounds = levels, lower, upper
        return self._bounds[1:]

    def proposal(self, given: Array, levels: Array) -> Proposal:
        """`levels` are those of the limits in force."""
        system, (lower, upper) = self._system, self._input_limits(levels)
        command, center = given.clip(lower, upper), system.center[self._inputs]
        persists = self._refused is not None and (
            ((command - self._refused[0]) / system.scale[self._inputs]).dot(self._refused[1]) > 0
        )
        return Proposal(given, command, command - center, bool(persists))

    def sent(self, proposal: Proposal | None, command: Array, policy: Policy | None, anchor: Anchor | None) -> str:
        """Returns the name of the limit that changed the `proposal`, or nothing if none did."""
        self._refused = None
        if proposal is None or command.tobytes() == proposal.given.tobytes() or policy is None or anchor is None:
            return ""
        system, scale = self._system, self._system.scale[self._inputs]
        if command is proposal.command:
            beyond = (proposal.given - command) / scale
            entry = int(np.abs(beyond).argmax())
            row = system.states + entry + len(system.scale) * int(beyond[entry] < 0)
        else:
            spare = policy.tube.spare(anchor, anchor.index - policy.index)
            row = self._limit_met(spare)
            is_met = spare.min() < _MET or policy.plan.is_damped
            if is_met or not proposal.persists:  # once no limit is met, the next proposal starts afresh
                self._refused = command, (proposal.command - command) / scale
        return limit_name(self._rig, system, row)[0]

    def _limit_met(self, spare: Array) -> int:
        """Braking at full force meets the input's limit too, but it is a state's that called for that."""
        of_states = np.where(self._system.on_states, spare, np.inf)
        return int((of_states if of_states.min() < _MET else spare).argmin())
