"""The identifier as a library: one call a sample."""

from typing import Any

from numpy.typing import ArrayLike

from dampc_ros.api.rig import Rig
from dampc_ros.arrays import Array, finite_vector
from dampc_ros.identify.identifier import SetMembership
from dampc_ros.model.commands import CommandQueue
from dampc_ros.model.description import described
from dampc_ros.model.parameter_set import Estimate
from dampc_ros.rigfile.checks import controller_settings


class Identifier:
    """Set-membership identification: it rules out the parameter values that cannot have made the data.

    Args:
        rig: from `load_rig`. The set starts as its ranges.
        input_delay: the controller's, in whole samples; by default the rig file's. `update` takes commands as they
            are sent, and allows for the delay itself.
        **settings: any identifier setting, such as `window=50`. They override the rig file's.
    """

    def __init__(self, rig: Rig, *, input_delay: int | None = None, **settings: Any) -> None:
        self._inner = SetMembership(described(rig), **settings)
        changes = {} if input_delay is None else {"input_delay": input_delay, "gain": None, "tube": None}
        self._delay = controller_settings(self._inner.rig, changes).input_delay
        self.reset()

    @property
    def estimate(self) -> Estimate:
        """The parameter set now, in the units of the rig file."""
        return self._inner.estimate

    def reset(self, start: Estimate | None = None) -> None:
        """Forget all data, and go back to the rig's ranges or to `start`, a set within them that was learned before."""
        self._inner.reset(start)
        self._commands, self._sample = CommandQueue(self._inner.rig.idle_input, self._delay + 1), -1

    def update(self, state: ArrayLike, input: ArrayLike, next_state: ArrayLike, slack: Array | None = None) -> Estimate:  # noqa: A002
        """Learn from one sample. Every value is in the units of the rig file.

        Args:
            state: (states,), at this sample.
            input: (inputs,), the command that was sent at this sample.
            next_state: (states,), one sample later.
            slack: (states,), added to the bound on each state's disturbance for this sample alone.

        Returns:
            The new parameter set. A sample that contradicts it changes nothing, and `consistent` is then False.
        """
        rig = self._inner.rig
        state, command = finite_vector(state, rig.states, "state"), finite_vector(input, rig.inputs, "input")
        next_state = finite_vector(next_state, rig.states, "next_state")
        self._sample += 1
        self._commands.put(self._sample + self._delay, command.copy())
        if self._sample < self._delay:  # nothing is known of the command that acted
            return self.estimate
        return self._inner.learn(state, self._commands.at(self._sample), next_state, slack)
