"""A forecast of how a plan widens its own tube through the parameters whose ranges are wide. Scaled units."""

from typing import NamedTuple

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.tubes.channels import channels_of
from dampc_ros.tubes.path.design import PathDesign

_WIDE, _MOST_CHANNELS = 0.08, 4  # the share of a limit that a channel must be able to take
_LONGEST_RESPONSE, _FORGOTTEN = 4096, 1e-3


class Loads(NamedTuple):
    """Each channel's load follows load⁺ = `fading` load + (1 − `fading`) |`signals` (x, u, 1)| from step to step."""

    signals: Array  # (channels, n + m + 1)
    fading: Array  # (channels,)
    effects: Array  # (limits, channels): of a unit load, with the whole range of its parameter
    owners: np.ndarray  # (channels,): that parameter

    @classmethod
    def of(cls, design: PathDesign, stride: int) -> "Loads":
        """From the responses of the loop at its operating point, for steps of `stride` samples."""
        system, channels = design.system, channels_of(design.system)
        loop, states = system.closed_loop(design.gain)[0], [channels.directions]
        while len(states) < _LONGEST_RESPONSE and np.abs(states[-1]).sum() > _FORGOTTEN * np.abs(states[0]).sum():
            states.append(loop @ states[-1])
        responses = np.abs(system.limits @ design.feedback @ np.array(states))
        effects, by_age = responses.sum(axis=0), responses.max(axis=1)
        largest = effects.max(axis=0) * (channels.owners < len(design.rig.middle))
        kept = [each for each in np.argsort(-largest, kind="stable")[:_MOST_CHANNELS].tolist() if largest[each] > _WIDE]
        ages = np.arange(len(states)) @ by_age[:, kept] / by_age[:, kept].sum(axis=0) / stride
        return cls(channels.signals[kept], ages / (1 + ages), effects[:, kept], channels.owners[kept])

    def along(self, points: Array) -> Array:
        """(stages, channels), for the (stages, n + m) `points`. The last holds for ever."""
        sizes = np.abs(points @ self.signals[:, :-1].T + self.signals[:, -1])
        loads = np.zeros_like(sizes)
        for stage in range(1, len(sizes) if sizes.size else 0):
            loads[stage] = self.fading * loads[stage - 1] + (1 - self.fading) * sizes[stage - 1]
        loads[-1] = np.maximum(loads[-1], sizes[-1])
        return loads
