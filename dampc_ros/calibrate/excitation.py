"""A bounded experiment that makes a recording to calibrate from. It needs no design, and has no guarantee."""

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.design.starts import lqr
from dampc_ros.errors import InputError
from dampc_ros.model.delay import DelayLine
from dampc_ros.model.fields import Number, Section, Whole
from dampc_ros.model.reference import nearest_sample
from dampc_ros.model.rig import Rig
from dampc_ros.model.settings import setting
from dampc_ros.records.sample import Sample

_FORESIGHT = 25  # samples over which the nominal model is asked where a push leads


class ExcitationSettings(Section):
    duration: Number = setting(30.0, "Seconds that the experiment lasts.", gt=0, le=86_400)
    amplitude: Number = setting(0.4, "The largest input, as a share of its limit.", gt=0, le=1)
    stop_at: Number = setting(0.8, "The share of any limit at which the experiment stops.", gt=0, le=1)
    seed: Whole = setting(0, "Seed of the input sequence.", ge=0, le=2**53)


class Excitation:
    """Random pushes of random length, which grow slowly from nothing and give way as a limit comes near."""

    def __init__(self, rig: Rig, settings: ExcitationSettings) -> None:
        self._rig, self._settings, self._random = rig, settings, np.random.default_rng([settings.seed, 2])
        self.steps = max(nearest_sample(settings.duration, rig.sample_time), 1)
        self.stopped = ""  # why it ended early
        system = rig.system.delayed(rig.controller.input_delay)
        n, nominal = system.states, system.dynamics[0]
        self._gain = np.zeros((rig.inputs, n))
        if np.abs(np.linalg.eigvals(nominal[:, :n])).max() > 0.999:  # a plant that drifts needs some feedback
            try:
                self._gain = lqr(nominal, np.eye(n), np.eye(rig.inputs))
            except (np.linalg.LinAlgError, ValueError):
                raise InputError("no gain stabilises the nominal model, so it cannot be excited safely") from None
        loop = system.closed_loop(self._gain)[0]
        state_rows = system.limits[~system.limits[:, n:].any(axis=1) & system.limits[:, : rig.states].any(axis=1), :n]
        # From (x, u) to the share of each state limit over the coming samples, if no push follows.
        self._outlook = np.vstack([state_rows @ np.linalg.matrix_power(loop, k) @ nominal for k in range(_FORESIGHT)])
        self._next, self._scale = state_rows @ nominal, system.scale
        self._largest = settings.amplitude * np.minimum(rig.upper, -rig.lower)[rig.states :] / system.scale[n:]
        self._push, self._level = np.zeros(rig.inputs), 0.02
        self._delay, self._waiting = DelayLine(rig.controller.input_delay, rig.inputs), np.zeros(n - rig.states)

    def answer(self, index: int, time: float, state: Array, consecutive: bool = True) -> Sample:
        """The sample, whose input is zero once `stopped`."""
        rig, stop_at = self._rig, self._settings.stop_at
        scaled = np.concatenate([state, self._waiting]) / self._scale[: -rig.inputs]
        change = self._random.random(rig.inputs) < (0.05, 0.15, 0.5)[index // 50 % 3]
        self._push = np.where(change, self._random.uniform(-1, 1, rig.inputs), self._push)
        self._level = min(1.0, self._level * 1.05)

        def candidate(push: Array) -> Array:
            return np.append(scaled, np.clip(self._gain @ scaled + push * self._largest, -self._largest, self._largest))

        point = candidate(self._level * self._push)
        if (self._outlook @ point).max() > 0.7 * stop_at:
            point = min(
                point,
                candidate(0 * self._push),
                candidate(-self._level * self._push),
                key=lambda p: (self._outlook @ p).max(),
            )
            self._level *= 0.97
        command = (point * self._scale)[-rig.inputs :]
        load = max(rig.load(np.append(state, 0 * command)), (self._next @ point).max())
        if not self.stopped and (load > stop_at or rig.load(np.append(state, command)) > 1):
            self.stopped = f"the state is at, or about to reach, {load:.0%} of a limit"
        command = 0 * command if self.stopped else command
        self._waiting = np.append(self._waiting, command)[rig.inputs :]
        prior = rig.prior
        return Sample(
            index, time, state, command, self._delay(command), np.zeros(rig.outputs), "excitation", self.stopped, False,
            prior.lower, prior.upper, prior.center, state, state, "exciting", consecutive,
        )  # fmt: skip
