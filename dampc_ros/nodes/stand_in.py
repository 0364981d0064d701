"""How the controller's braking plan reaches the watchdog, and how that plays it in the controller's place."""

from collections.abc import Callable

import numpy as np

from dampc_ros.arrays import Array, finite_array, finite_vector
from dampc_ros.errors import InputError
from dampc_ros.feedback.blind import BlindRun
from dampc_ros.feedback.safe_command import SafeCommand
from dampc_ros.msg import BrakingPlan
from dampc_ros.nodes.messages import floats
from dampc_ros.nodes.parameters import RigNode


def _topic(commands: str) -> str:
    """It is hidden, so no recorder replays it."""
    return f"{commands}/_braking"


class BrakingPublisher:
    """The controller's end."""

    def __init__(self, node: RigNode, commands: str) -> None:
        self._states, self._publisher = node.rig.states, node.create_publisher(BrakingPlan, _topic(commands), 1)

    @property
    def is_heard(self) -> bool:
        return bool(self._publisher.get_subscription_count())

    def publish(
        self, safe: SafeCommand, state: Array | None, course: tuple[Array, Array] | None = None, parking: bool = False
    ) -> None:
        """With no `course`, a rig that has to be held gets the command that holds it at `state`, if that is known."""
        message = BrakingPlan(parameters=floats(safe.parameters), parking=parking)
        if course is None and state is not None and safe.fixed is None:
            course = state[None], safe.at(state)[None]
        if course:
            message.states, message.commands = floats(course[0][:, : self._states]), floats(course[1])
        self._publisher.publish(message)


class StandIn:
    """The watchdog's end."""

    def __init__(self, node: RigNode, commands: str, safe: SafeCommand, clock: Callable[[], float]) -> None:
        self._node, self._rig, self._safe, self._clock = node, node.rig, safe, clock
        self.controller_parks = False
        self._run: BlindRun | None = None
        self._began = 0.0  # that run
        self._plans = 0
        node.create_subscription(BrakingPlan, _topic(commands), self._hear, 1)

    def forget(self) -> None:
        self._run, self.controller_parks = None, False

    def command(self, acting: Array) -> Array | None:
        """The plan's for now, if there is a plan. `acting` is the newest that was sent."""
        return self._run.advance((self._clock() - self._began) / self._rig.sample_time, acting) if self._run else None

    @property
    def is_needed(self) -> bool:
        """Whether the safe command would let the rig pass a limit, as of the last `command`."""
        return self._run is not None and self._run.is_needed()

    def safe_command(self, acting: Array) -> Array:
        """For a rig that is let go now. `acting` is the newest command that was sent."""
        return self._run.safe_command if self._run else self._safe.after(acting)

    def _hear(self, message: BrakingPlan) -> None:
        rig = self._rig
        self.forget()
        try:
            states, commands = finite_array(message.states, "states"), finite_array(message.commands, "commands")
            parameters = finite_vector(message.parameters, len(rig.parameter_names), "parameters")
            rows = len(states) // rig.states
            if (len(states), len(commands)) != (rows * rig.states, rows * rig.inputs):
                raise InputError(f"it must have rows of {rig.states} states and of {rig.inputs} commands")
        except InputError as error:
            self._node.warn("braking", f"a braking plan was rejected: {error}")
            return
        self._safe.parameters = np.clip(parameters, rig.prior.lower, rig.prior.upper)
        self._began, self.controller_parks = self._clock(), message.parking
        if rows:
            self._run = BlindRun(rig, states.reshape(rows, -1), commands.reshape(rows, -1), self._safe)
            self._safe.note(self._plans, self._run.states[:1], self._run.commands[:1])
        self._plans += 1
