"""A MuJoCo rig that follows a series of levels under any policy, such as a `Loop`."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from benchmarks.field.physics import RATE, Bench, Spec
from benchmarks.harness import guaranteed_command
from benchmarks.internals import inside
from dampc_ros import Loop
from dampc_ros.rigfile.loading import rig_from_data

HOLD = 2.0  # seconds for each level
_START, _START_UNMEASURED = 0.2, 1.0  # seconds by which control must have begun; the second with a mass unmeasured
Policy = Callable[[float, np.ndarray, float], float | None]  # (time, positions, reference) to a new command, if due


def follow(spec: Spec, policy: Policy, levels: Sequence[float], payload: float = 0.0) -> np.ndarray:
    """(3, levels, ticks): the output, the largest share of any limit, and the command. All are shares of limits.

    The levels come unannounced. A `payload` drops on in the middle of the second.
    """
    bench, command, rows = Bench(spec), 0.0, []
    for tick in range(round(len(levels) * HOLD * RATE)):
        if tick == round(1.5 * HOLD * RATE):
            bench.add_payload(payload)
        level = levels[int(tick / RATE / HOLD)]
        answer = policy(tick / RATE, bench.read(), spec.origin + level * spec.travel)
        command = command if answer is None else answer
        bench.step(command)
        position = bench.data.qpos / spec.travel
        use = max(*abs(position), *abs(bench.data.qvel) / spec.speed, abs(command) / spec.force)
        rows.append([position[spec.output], use, command / spec.force])
    return np.array(rows).T.reshape(3, len(levels), -1)


class LoopPolicy:
    """A `Loop` on the data of a rig file, as a `Policy`. It raises if the guarantee is lost."""

    def __init__(self, rig: dict[str, Any], **settings: Any) -> None:
        self.loop = Loop(rig_from_data(rig), **settings)

    def __call__(self, time: float, positions: np.ndarray, reference: float) -> float | None:
        signals = inside(self.loop).rig.signals
        since = _START_UNMEASURED if len(signals.unmeasured) else _START
        command = guaranteed_command(self.loop, time, positions[signals.measured_joints], [reference], since)
        return None if command is None else float(command[0])
