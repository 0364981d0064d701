"""A rig file's simulated plant as a Gymnasium environment."""

from pathlib import Path
from typing import Any

import gymnasium
import numpy as np

from dampc_ros.api.rig import Rig, load_rig
from dampc_ros.arrays import Array, finite_vector
from dampc_ros.errors import InputError
from dampc_ros.feedback.slopes import Slopes
from dampc_ros.model.description import described
from dampc_ros.rigfile.checks import cost_weights, simulation_settings
from dampc_ros.sim.plants import make_plant
from dampc_ros.sim.wiring import Wiring
from dampc_ros.tolerances import ABSURD

_FARTHEST = 10.0  # times a state's range: no observation lies farther beyond a limit
_WIDTH, _BAND, _MARK = 320, 16, (31, 119, 180)  # of a picture: pixels, and a colour


class RigEnv(gymnasium.Env[Array, Array]):
    """A step is one sample, and an episode plays the rig file's reference. Values are in the units of that file.

    - The action is the command, which is clipped to the input limits.
    - The observation is each state that has a sensor, with the velocity of each such joint, and then the reference.
    - The reward is minus the tracking error, by the file's `output_weight`, in the ∞-norm.
    - An episode is terminated when the true state breaks a limit, and truncated at the end of the reference.
    - `info` has the true `state`, the `limit_use` so far, and the driver's `readings` since the last step.

    Args:
        rig: from `load_rig`, or what that takes.
        render_mode: with "rgb_array", `render` draws each true state as a mark between its limits.
        **settings: any simulation setting. Unless `true_parameters` fixes them, each reset draws the parameters.
    """

    metadata = {"render_modes": ["rgb_array"]}  # noqa: RUF012

    def __init__(self, rig: Rig | Path | str, render_mode: str | None = None, **settings: Any) -> None:
        if render_mode not in (None, *self.metadata["render_modes"]):
            raise InputError(f"render_mode: must be rgb_array or None, got {render_mode!r}")
        self.rig = load_rig(rig) if isinstance(rig, str | Path) else rig
        self._rig = own = described(self.rig)
        self.render_mode, self.dt = render_mode, own.sample_time
        self.metadata = self.metadata | {"render_fps": 1 / own.sample_time}
        self._settings, self._seen = simulation_settings(own, settings), own.signals.readable
        lower, upper, n = own.lower, own.upper, own.states
        self.action_space = gymnasium.spaces.Box(lower[n:], upper[n:], dtype=np.float64)
        ends = np.hstack([np.array([lower, upper])[:, self._seen], own.output_range])
        ends[:, np.flatnonzero(np.isin(self._seen, own.signals.free))] = [[-ABSURD], [ABSURD]]
        self._ends = tuple(ends + np.outer([-_FARTHEST, _FARTHEST], np.ptp(ends, axis=0)))
        self.observation_space = gymnasium.spaces.Box(*self._ends, dtype=np.float64)
        self._weight = cost_weights(own, own.controller)[0]

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Array, dict[str, Any]]:
        """`options` are simulation settings for this episode, such as `initial_state`."""
        super().reset(seed=seed)
        rig, drawn = self._rig, {"seed": int(self.np_random.integers(2**53))}
        self._plant = make_plant(rig, simulation_settings(rig, drawn | (options or {}), self._settings))
        self._wiring, self._slopes = Wiring(rig, self._plant, rig.controller.input_delay), Slopes(rig)
        self._steps, self._count, self._limit_use = 0, 0, 0.0
        return self._observe([self._read()])

    def step(self, action: Array) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        rig, plant = self._rig, self._plant
        command = finite_vector(action, rig.inputs, "the action").clip(rig.lower[rig.states :], rig.upper[rig.states :])
        self._steps, readings = self._steps + 1, []
        while (self._count + 0.5) * self._wiring.period < self._steps * rig.sample_time:
            self._wiring.advance(command)
            self._count += 1
            readings.append(self._read())
        self._limit_use = max(self._limit_use, plant.limit_use or 0.0, float(rig.load(np.append(plant.state, command))))
        error = self._weight @ (rig.output @ plant.state - self._reference())
        observation, info = self._observe(readings)
        is_broken = not self._limit_use <= 1 + 1e-9
        return observation, -float(np.abs(error).max()), is_broken, self._steps >= rig.reference.steps, info

    def render(self) -> Any:
        """(rows, columns, 3) of bytes, with a band for each state. Its limits are the edges."""
        if self.render_mode is None:
            return None
        rig, n = self._rig, self._rig.states
        places = ((self._plant.state - rig.lower[:n]) / (rig.upper - rig.lower)[:n]).clip(0, 1) * _WIDTH
        is_marked = (np.abs(np.arange(_WIDTH) - places[:, None]) < _BAND / 4).repeat(_BAND, axis=0)
        return np.where(is_marked[..., None], _MARK, 255).astype(np.uint8)

    def _read(self) -> tuple[float, Array, Array | None]:
        """The arguments of `Loop.update`."""
        time, (positions, velocities) = self._count * self._wiring.period, self._plant.reading()
        reading = self._rig.signals.placed(positions, velocities)
        completed = self._slopes.completed(reading, time)
        self._state = np.nan_to_num(reading) if completed is None else completed
        return time, positions, velocities

    def _reference(self) -> Array:
        return self._rig.reference.window(self._steps, 1)[0]

    def _observe(self, readings: list[tuple[float, Array, Array | None]]) -> tuple[Array, dict[str, Any]]:
        observation = np.append(self._state[self._seen], self._reference()).clip(*self._ends)
        return observation, {"state": self._plant.state.copy(), "limit_use": self._limit_use, "readings": readings}
