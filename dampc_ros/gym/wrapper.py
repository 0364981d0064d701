"""The safety filter as a Gymnasium wrapper."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, SupportsFloat

import gymnasium
from numpy.typing import ArrayLike

from dampc_ros.arrays import Array
from dampc_ros.errors import InputError, RunError
from dampc_ros.gym.environment import RigEnv
from dampc_ros.loop.loop import Loop
from dampc_ros.rigfile.loading import load_rig
from dampc_ros.rigfile.rig import Rig

_PATIENCE = 50  # samples in which the observer must have settled, before the first step
_Reading = tuple[float, ArrayLike, ArrayLike | None]  # the arguments of `Loop.update`


class SafetyFilter(gymnasium.Wrapper[Any, Any, Any, Any], gymnasium.utils.RecordConstructorArgs):
    """Passes each action on if it is safe, and otherwise the nearest safe one. A step must last one sample.

    `info` gains the `command` that was applied, the limit that it was `limited_by`, and whether that is `guaranteed`.
    Each episode has a new `loop`, and so learns afresh.

    Args:
        env: its actions are the rig's inputs, in the same units.
        rig: from `load_rig`, or what that takes. A `RigEnv` needs none.
        read: from an observation to the readings of the rig's sensors, as `Loop.update` takes them: an array, or a
            tuple of positions and velocities. A `RigEnv` needs none, and otherwise the default is the observation.
        **settings: as for `Loop`. `check_readings` is off by default, as a simulation has no broken sensors.
    """

    def __init__(
        self,
        env: gymnasium.Env[Any, Any],
        rig: Rig | Path | str | None = None,
        read: Callable[[Any], Any] | None = None,
        **settings: Any,
    ) -> None:
        gymnasium.utils.RecordConstructorArgs.__init__(self, rig=rig, read=read, _disable_deepcopy=True, **settings)
        gymnasium.Wrapper.__init__(self, env)
        own = env.unwrapped.rig if isinstance(env.unwrapped, RigEnv) else None
        if (given := rig or own) is None:
            raise InputError("rig: is required, unless the environment is a RigEnv")
        self.rig = given if isinstance(given, Rig) else load_rig(given)
        if not isinstance(env.action_space, gymnasium.spaces.Box) or env.action_space.shape != (self.rig.inputs,):
            raise InputError(f"the actions must be a Box of the rig's {self.rig.inputs} inputs, got {env.action_space}")
        self._read, self._has_readings = read or (lambda observation: observation), own is not None and read is None
        self._settings: dict[str, Any] = {"check_readings": False, "command_latency": 0} | settings
        self._newest: _Reading | None = None
        self.loop: Loop | None = None

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        observation, info = self.env.reset(seed=seed, options=options)
        self.loop, self._steps = Loop(self.rig, **self._settings), 0
        self._start = 0.0  # of the episode, on the loop's clock
        self._newest = self._readings(observation, info)[-1]
        return observation, info

    def step(self, action: Any) -> tuple[Any, SupportsFloat, bool, bool, dict[str, Any]]:
        """Raises `RunError` if the episode starts in a state from which no plan is safe."""
        if (loop := self.loop) is None or self._newest is None:
            raise gymnasium.error.ResetNeeded("call reset before step")
        if not self._steps:
            self._command = self._first_command(loop, self._newest, action)
        elif (command := loop.update(*self._newest, proposal=action)) is not None:
            self._command = command
        assert loop.sample is not None
        outcome = {"command": self._command, "limited_by": loop.sample.limited_by, "guaranteed": loop.guaranteed}
        observation, reward, terminated, truncated, info = self.env.step(self._command.astype(self.action_space.dtype))
        self._steps += 1
        *between, self._newest = self._readings(observation, info)
        for reading in between:
            loop.update(*reading)
        return observation, reward, terminated, truncated, info | outcome

    def _readings(self, observation: Any, info: dict[str, Any]) -> list[_Reading]:
        if self._has_readings:
            return [(time + self._start, *values) for time, *values in info["readings"]]
        values = self._read(observation)
        positions, velocities = values if isinstance(values, tuple) else (values, None)
        return [(self._start + self._steps * self.rig.sample_time, positions, velocities)]

    def _first_command(self, loop: Loop, reading: _Reading, action: Any) -> Array:
        """An observer needs a past, and is told that the rig has rested where it is."""
        period = self.rig.reading_period if self._has_readings and self.rig.observed else self.rig.sample_time
        for count in range(round(_PATIENCE * self.rig.sample_time / period)):
            self._start = count * period
            if (command := loop.update(self._start, *reading[1:], proposal=action)) is not None:
                return command
        raise RunError(f"the episode cannot be guarded from its first state: {loop.cause}")
