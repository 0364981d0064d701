"""Readings, and the commands that a `Loop` gave for them. Run this file to record them again, after a wanted change."""

import json
import sys
from pathlib import Path

import numpy as np
from support import plant_for, variant

from dampc_ros import Controller, Loop
from dampc_ros.design.saving import load_design, save_design
from dampc_ros.sim.wiring import Wiring

HERE = Path(__file__).parent
SAMPLES = 40
# Each with its settings, and its two setpoints.
RIGS = {
    "two_state": ({"caution": 1}, [[1.0, 0.5], [-4.0, 0.0]]),
    "three_mass": ({"timing": "ahead"}, [[1.0, -1.0, 0.5], [9.0, 0.0, 0.0]]),
    "cart": ({"input_delay": 1}, [[0.01], [-0.04]]),
    "two_carts": ({}, [[0.012], [-0.005]]),
    "arm": ({}, [[0.8], [-0.3]]),
    "tanks": ({}, [[13.0], [10.0]]),
    "heater": ({}, [[40.0], [30.0]]),
}


def _rig(name):
    return variant(name, controller=RIGS[name][0])


def _loop(name):
    return Loop(rig := _rig(name), design=load_design(rig, HERE / f"{name}_design.json"))


def replayed(name):
    """(commands, inputs): those that were recorded and those that are given now, as shares of the inputs' limits."""
    rig, loop, pairs = _rig(name), _loop(name), []
    for reference, time, positions, velocities, recorded in json.loads((HERE / f"{name}.json").read_text()):
        loop.set_reference(reference)
        command = loop.update(time, positions, velocities)
        assert (command is None) == (recorded is None), time
        pairs += [] if command is None else [(recorded, command)]
    assert loop.guaranteed
    return np.swapaxes(pairs, 0, 1) / rig.scale[rig.states :]


def record(name):
    rig, rows = _rig(name), []
    save_design(rig, Controller(rig).design, HERE / f"{name}_design.json")
    loop, plant = _loop(name), plant_for(rig, seed=1)
    count, command = plant.readings_per_sample, plant.resting_input
    wiring = Wiring(rig, plant, rig.controller.input_delay)
    for tick in range(SAMPLES * count):
        reference, time = RIGS[name][1][2 * tick >= SAMPLES * count], round(tick * rig.sample_time / count, 9)
        reading = [None if each is None else each.round(12).tolist() for each in plant.reading()]
        loop.set_reference(reference)
        answer = loop.update(time, *reading)
        rows.append(json.dumps([reference, time, *reading, None if answer is None else answer.tolist()]))
        wiring.advance(command := command if answer is None else answer)
    (HERE / f"{name}.json").write_text("[" + ",\n".join(rows) + "]\n")


if __name__ == "__main__":
    for name in sys.argv[1:] or RIGS:
        record(name)
