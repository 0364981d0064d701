"""What a sample costs in the safety filter, over what it costs in tracking. An untouched one must cost no more.

    python -m benchmarks.filter_time [RIG...]

Three loops take turns, reading by reading, on copies of one simulated plant. The first tracks a gentle reference. The
second is given its commands as proposals, so both see the same states. The third filters full force at random.
"""

import sys
import time
from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.internals import inside
from benchmarks.timing import Steal, hardware
from dampc_ros import Loop
from dampc_ros.arrays import Array
from dampc_ros.model.description import Description
from dampc_ros.records.sample import Sample
from dampc_ros.rigfile.loading import read_rig
from dampc_ros.sim.plants import make_plant
from dampc_ros.sim.wiring import Wiring

_RIGS = ("two_state", "cart", "three_mass", "two_carts", "arm", "crane", "heater", "tanks")
_SAMPLES, _GENTLE = 300, 0.4  # and the share of the file's reference that is asked for


class _Timed:
    """A loop on a plant of its own. Each sample gets the seconds of all the calls until the next."""

    def __init__(self, rig: Description) -> None:
        self.plant = make_plant(rig, rig.simulation)
        self.loop = Loop(rig, safe_command=self.plant.resting_input.tolist(), check_readings=False)
        self.wiring, self.command = Wiring(rig, self.plant, rig.controller.input_delay), self.plant.resting_input
        self.seconds: list[float] = []
        self.changed: list[bool] = []
        inside(self.loop).on_sample = self._count

    def _count(self, sample: Sample) -> None:
        self.seconds.append(0.0)
        self.changed.append(bool(sample.limited_by))

    def step(self, count: int, proposal: Array | None = None) -> None:
        now, reading = count * self.wiring.period, self.plant.reading()
        start = time.thread_time()
        command = self.loop.update(now, *reading, proposal=proposal)
        self.loop.wait(now)  # any solve that follows the command
        if self.seconds:
            self.seconds[-1] += time.thread_time() - start
            self.command = self.command if command is None else command
            self.wiring.advance(self.command)

    def times(self, changed: bool) -> Array:
        return np.array(self.seconds)[np.equal(self.changed, changed)]


def _row(name: str) -> float:
    """Prints a line, and returns the ratio of the means."""
    rig, random = read_rig(name), np.random.default_rng(0)
    tracking, gentle, wild = _Timed(rig), _Timed(rig), _Timed(rig)
    middle, given = rig.output @ rig.center[: rig.states], rig.reference
    inside(tracking.loop).supervisor.operator.set_reference(
        replace(given, values=middle + _GENTLE * (given.values - middle))
    )
    ends, readings = np.array([rig.lower, rig.upper])[:, rig.states :], tracking.plant.readings_per_sample
    for count in range(_SAMPLES * readings):
        if count % (20 * readings) == 0:
            force = random.choice(ends)
        tracking.step(count)
        gentle.step(count, tracking.command)
        wild.step(count, force)
    own, untouched, changed = tracking.times(False), gentle.times(False), wild.times(True)
    ratios = [measure(each) / measure(own) for each in (untouched, changed) for measure in (np.median, np.mean)]
    cells = " | ".join(f"{ratio:.2f}" for ratio in ratios)
    print(f"| {name} | {1e3 * np.median(own):.2f} | {len(untouched) / len(own):.0%} | {cells} |", flush=True)
    return float(ratios[1])


def main(names: list[str]) -> None:
    print(f"{hardware()}\n| rig | tracking (ms) | untouched: share | median | mean | changed: median | mean |")
    steal = Steal()
    dearest = max([_row(name) for name in names])
    print(f"time stolen by the host: {steal}")
    sys.exit(bool(dearest > 1))


if __name__ == "__main__":
    with threadpool_limits(1):
        main(sys.argv[1:] or list(_RIGS))
