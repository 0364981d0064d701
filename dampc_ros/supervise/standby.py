"""Holding still while nobody has asked for anything: before the first reference, and after a long gap."""

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.feedback.safe_command import SafeCommand
from dampc_ros.model.description import Description
from dampc_ros.model.equilibria import Equilibria
from dampc_ros.supervise.braking import Brake

AS_IDLE = 0.02  # of an input's limit: a rig that needs no more to rest is taken to be switched off
_DEVIATIONS = 6  # of the input's estimate, between the two inputs that it must tell apart
_LONGEST_LOOK = 25  # samples
LOOKING = "watching whether the rig is held where it is, or left to itself"


class Standby:
    """Feedback holds the outputs where control finds them.

    Feedback needs room on both sides of an input, so it cannot leave a heater off. If the rig is found with such an
    input idle, that is the `proposal` to the safety filter instead.
    """

    def __init__(self, rig: Description, safe: SafeCommand, has_reference: bool) -> None:
        self._rig, self._brake, self._looks = rig, Brake(rig), 0
        self._can_be_off = safe.idle_state is not None and bool(rig.idles_on_a_limit.any())
        self.has_reference = has_reference
        self.cause = ""  # why the reference, or the proposals, must wait for an operator
        self.proposal: Array | None = None

    def hold(self, cause: str) -> None:
        """Come to rest, and stay there until `cause` is cleared."""
        self.cause, self._brake, self.proposal = cause, Brake(self._rig), None

    def hold_at(self, outputs: Array) -> None:
        self._brake.outputs = outputs

    def has_seen(self, state: Array, acting: Array, deviation: Array) -> bool:
        """Control is about to begin. Returns whether it is clear yet how to hold the rig.

        `acting` is the (m,) estimate of the input that the rig has now, and `deviation` its standard deviation.
        """
        rig, self.proposal = self._rig, None
        if not self._can_be_off:
            return True
        idle, scale, prior = rig.idle_input, rig.scale[rig.states :], rig.prior
        holding = [Equilibria(rig, each).with_outputs_of(state) for each in (prior.center, prior.lower, prior.upper)]
        gaps = np.abs(np.array(holding)[:, rig.states :] - idle) / scale
        is_at_idle_rest = gaps.max(axis=1).min() <= AS_IDLE
        self._looks += 1
        if (
            not is_at_idle_rest
            and _DEVIATIONS * (deviation / scale).max() > gaps[0].max()
            and self._looks < _LONGEST_LOOK
        ):
            return False
        is_off = is_at_idle_rest or (np.abs(acting - idle) / scale).max() < gaps[0].max() / 2
        self.proposal, self._looks = idle if is_off else None, 0
        return True

    def reference(self, state: Array, index: int, horizon: int) -> Array:
        """(horizon + 1, outputs), at the sample `index`."""
        if self.proposal is not None:
            self.hold_at(self._rig.output @ state)
        return self._brake.reference(state, index, horizon)

    @property
    def outputs(self) -> Array | None:
        """At which the rig is held, once it has come to rest."""
        return self._brake.outputs
