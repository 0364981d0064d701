"""The safety filter as a Gymnasium wrapper."""

import contextlib
import copy
import itertools
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, SupportsFloat

import gymnasium
import numpy as np
from numpy.typing import ArrayLike

from dampc_ros.api.loop import Loop
from dampc_ros.api.rig import Rig, load_rig
from dampc_ros.arrays import Array
from dampc_ros.errors import InputError, RunError
from dampc_ros.gym.environment import RigEnv
from dampc_ros.model.description import described

_PATIENCE = 50  # samples in which the observer must have settled, before the first step
_MOST_DRAWS = 2000  # of an episode's first state
_ON_TIME = 0.01  # of a sample
_Reading = tuple[float, ArrayLike, ArrayLike | None]  # the arguments of `Loop.update`


class SafetyFilter(gymnasium.Wrapper[Any, Any, Any, Any], gymnasium.utils.RecordConstructorArgs):
    """Passes each action on if it is safe, and otherwise the nearest safe one. A step must last one sample.

    `info` gains the `command` that was applied, the limit that it was `limited_by`, and whether that is `guaranteed`.
    Each episode has a new `loop`, and so learns afresh. A copy of the wrapper gets its own by replaying the episode.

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
        self.rig = load_rig(given) if isinstance(given, str | Path) else given
        self._rig = described(self.rig)
        if not isinstance(env.action_space, gymnasium.spaces.Box) or env.action_space.shape != (self._rig.inputs,):
            raise InputError(
                f"the actions must be a Box of the rig's {self._rig.inputs} inputs, got {env.action_space}"
            )
        self._read, self._has_readings = read, own is not None and read is None
        self._settings: dict[str, Any] = {"check_readings": False, "command_latency": 0} | settings
        self._newest: _Reading | None = None
        self._told: list[tuple[_Reading, Array | None]] = []  # all that the loop has been given in this episode
        self.loop: Loop | None = None

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"loop": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        if self._newest is not None:
            self.loop = Loop(self.rig, **self._settings)
            for reading, proposal in self._told:
                self.loop.update(*reading, proposal=proposal)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        """An environment that starts at random is reset until it starts where some plan is safe."""
        self._steps, before = 0, np.zeros(0)
        for draw in range(_MOST_DRAWS):
            observation, info = self.env.reset(seed=None if draw else seed, options=options)
            self._start = 0.0  # of the episode, on the loop's clock
            self._newest = self._readings(observation, info)[-1]
            _, positions, velocities = self._newest
            state = self._rig.signals.placed(np.ravel(positions), None if velocities is None else np.ravel(velocities))
            is_fixed = self._has_readings or np.array_equal(state, before, equal_nan=True)
            if is_fixed or self._can_start(self._newest, state):
                break
            before = state
        self.loop, self._told = Loop(self.rig, **self._settings), []
        return observation, info

    def _can_start(self, reading: _Reading, state: Array) -> bool:
        rig = self._rig
        if ((state <= rig.lower[: rig.states]) | (state >= rig.upper[: rig.states])).any():
            return False
        return self._first_command(Loop(self.rig, **self._settings), reading, rig.idle_input) is not None

    def step(self, action: Any) -> tuple[Any, SupportsFloat, bool, bool, dict[str, Any]]:
        """Raises `RunError` if the episode starts in a state from which no plan is safe."""
        if (loop := self.loop) is None or self._newest is None:
            raise gymnasium.error.ResetNeeded("call reset before step")
        command = (
            self._tell(loop, self._newest, action) if self._steps else self._first_command(loop, self._newest, action)
        )
        if command is not None:
            self._command = command
        elif not self._steps:
            raise RunError(f"the episode cannot be guarded from its first state: {loop.cause}")
        assert loop.sample is not None
        outcome = {"command": self._command, "limited_by": loop.sample.limited_by, "guaranteed": loop.guaranteed}
        with self._for_one_sample():
            observation, reward, terminated, truncated, info = self.env.step(
                self._command.astype(self.action_space.dtype)
            )
        self._steps += 1
        *between, self._newest = self._readings(observation, info)
        for reading in between:
            self._tell(loop, reading, None)
        return observation, reward, terminated, truncated, info | outcome

    def _tell(self, loop: Loop, reading: _Reading, proposal: Any) -> Array | None:
        self._told.append(copy.deepcopy((reading, proposal)))
        return loop.update(*reading, proposal=proposal)

    @contextlib.contextmanager
    def _for_one_sample(self) -> Iterator[None]:
        """Stops the innermost environment before it runs on beyond a sample. Its step lasts `dt`, or else a sample."""
        inner, period = self.env.unwrapped, self._rig.sample_time
        step, ends = inner.step, itertools.count(dt := getattr(inner, "dt", period), dt)

        def counted(action: Any) -> Any:
            if (end := next(ends)) > (1 + _ON_TIME) * period:
                raise InputError(
                    f"a step lasts {end:g} s or more, and the rig's sample_time is {period:g} s. Put any wrapper that "
                    "skips frames or repeats actions outside the SafetyFilter"
                )
            return step(action)

        vars(inner)["step"] = counted
        try:
            yield
        finally:
            del vars(inner)["step"]

    def _readings(self, observation: Any, info: dict[str, Any]) -> list[_Reading]:
        if self._has_readings:
            return [(time + self._start, *values) for time, *values in info["readings"]]
        values = self._read(observation) if self._read else observation
        positions, velocities = values if isinstance(values, tuple) else (values, None)
        return [(self._start + self._steps * self._rig.sample_time, positions, velocities)]

    def _first_command(self, loop: Loop, reading: _Reading, action: Any) -> Array | None:
        """An observer needs a past, and is told that the rig has rested where it is."""
        period = self._rig.reading_period if self._has_readings and self._rig.observed else self._rig.sample_time
        for count in range(round(_PATIENCE * self._rig.sample_time / period)):
            self._start = count * period
            if (command := self._tell(loop, (self._start, *reading[1:]), action)) is not None and loop.sample:
                return command
        return None
