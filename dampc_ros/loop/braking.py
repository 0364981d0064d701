"""Two ways to rest: under control when an operator asks, and by the last plan when the readings stop."""

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.control.plan import Plan
from dampc_ros.rigfile.rig import Rig

_AT_REST = 0.002  # of each output's range, as its change in a sample
_LONGEST_BRAKING = 2  # horizons
_EASING = 40  # samples from the end of a plan to the safe command


class Brake:
    """While the rig moves, its reference is wherever it is. Then it is held there."""

    def __init__(self, rig: Rig) -> None:
        self._rig, self._samples = rig, 0
        self._least_move = _AT_REST * np.abs(rig.output) @ rig.scale[: rig.states]
        self._last: Array | None = None  # the state
        self.outputs: Array | None = None  # at which it is held

    def reference(self, state: Array, horizon: int) -> Array:
        """(horizon + 1, outputs), at the next sample."""
        rig, last, self._last = self._rig, self._last, state
        outputs, self._samples = rig.output @ state, self._samples + 1
        is_still = last is not None and (np.abs(rig.output @ (state - last)) < self._least_move).all()
        if self.outputs is None and (is_still or self._samples > _LONGEST_BRAKING * horizon):
            self.outputs = outputs
        return np.tile(outputs if self.outputs is None else self.outputs, (horizon + 1, 1))


class BlindRun:
    """The inputs that a plan expects to give. It ends at rest, and from there they ease to the safe command."""

    def __init__(self, plan: Plan, age: int, safe_command: Array) -> None:
        """`plan` is in the user's coordinates, and was `age` samples old at the last sample."""
        self._plan, self._age, self._safe_command = plan, age, safe_command
        self.samples = 0  # that were answered without a reading

    @property
    def _section(self) -> int:
        return min(self._age + self.samples, len(self._plan.inputs) - 1)

    @property
    def _eased(self) -> float:
        """The share of the way from the plan's last input to the safe command."""
        return min((self.samples - max(len(self._plan.inputs) - 1 - self._age, 0)) / _EASING, 1.0)

    @property
    def is_over(self) -> bool:
        return self._eased >= 1

    @property
    def state(self) -> Array:
        """Where the plan expects the rig at the newest sample."""
        return self._plan.nominal[self._section]

    def next_command(self) -> Array:
        self.samples += 1
        command = self._plan.policy(self.state, self._section)
        return command + max(self._eased, 0.0) * (self._safe_command - command)
