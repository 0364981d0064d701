"""A stated latency is part of the model and of the tube."""

import numpy as np
import pytest
from attack import attacked
from bench import bench
from scipy.linalg import expm
from support import plant_for

from benchmarks.internals import inside
from dampc_ros import Loop
from dampc_ros.errors import SettingError
from dampc_ros.estimate.estimation import estimation_of
from dampc_ros.feedback.history import CommandHistory
from dampc_ros.model.timing import Timing
from dampc_ros.rigfile.loading import read_rig

LATENCY = (0.014, 0.023)  # across the end of a sample


def test_the_limits_and_the_truth_are_kept_whenever_each_command_acts():
    loop = Loop(bench(driver={"latency": list(LATENCY)}), timing="ahead")
    plant, _ = attacked(loop, 0, latency=LATENCY)
    assert plant.use > 0.7


@pytest.mark.parametrize("late", [0, 15], ids=["at once", "as late as stated"])
def test_no_sound_reading_is_held_back_within_a_wide_spread(late):
    sensor = {"resolution": 1.8e-5, "rate": 1000}
    loop = Loop(rig := bench(sample_time=0.01, sensor=sensor, driver={"latency": 0.015}, model={"lag": None}))
    plant, sent, held_back = plant_for(rig), [np.zeros(1)] * (late + 1), 0
    for count in range(5000):
        loop.set_reference([0.15 + 0.02 * (-1) ** (count // 170)])
        command = loop.update(count / 1000, plant.reading()[0])
        sent.append(sent[-1] if command is None else command)
        plant.advance(sent[-1 - late], 0.001)
        held_back += bool(inside(loop).authority.sensing.watch.held_back)
    assert (held_back, loop.guaranteed, np.ptp(sent) > 10) == (0, True, True)


def test_the_same_latency_breaks_the_guarantee_of_a_file_that_does_not_state_it():
    with pytest.raises(AssertionError):
        attacked(Loop(bench(), timing="ahead"), 0, samples=150, latency=LATENCY)


@pytest.mark.parametrize(("delay", "latency"), [(0, 0.007), (1, 0.012), (0, 0.031)])
def test_the_model_and_the_history_follow_a_plant_whose_commands_come_so_late(delay, latency):
    rig, random = bench(driver={"latency": [latency, latency]}), np.random.default_rng(0)
    system, rates, plant = estimation_of(rig).controlled(delay), rig.discretization.rates[0], rig.discretization.plant
    tick = expm(np.pad(rates, ((0, 2), (0, 0))) * 1e-3)[:3]
    history, state = CommandHistory(rig, delay, rig.center[2:]), np.zeros(3)
    commands, expected = [0.0] * round(20 * delay + 1e3 * latency), np.zeros(system.states)
    for index, command in enumerate(random.uniform(-1, 1, 12)):
        whole = history.extend(index, (plant.center[:3] + plant.scale[:3] * state)[:2])
        assert (whole - system.center[:-1]) / system.scale[:-1] == pytest.approx(expected, abs=1e-9)
        history.sent(index, system.center[-1:] + system.scale[-1:] * command)
        expected, commands = system.dynamics[0] @ np.append(expected, command), commands + [command] * 20
        for _ in range(20):
            state = tick @ np.append(state, [commands.pop(0), 1])


@pytest.mark.parametrize(
    ("sections", "words"),
    [
        ({"driver": {"latency": [0.01, 0.002]}}, "driver.latency: must run from zero or more upwards"),
        ({"driver": {"latency": [0, 1, 2]}}, r"expected the most that it can be, or \[least, most\]"),
        ({"driver": {"latency": 5}}, "it is in seconds, and whole samples belong in controller.input_delay"),
        ({"driver": {"jitter": 2}}, "driver.jitter: 2 is over 3 samples"),
        ({"driver": {"latency": 0.004}, "sensor": {"rate": None}}, "needs a continuous model with sensor.rate"),
        ({"driver": {"latency": 0.004}, "controller": {"tube_shape": "polytope"}}, "cannot hold driver.latency"),
    ],
)
def test_a_timing_that_cannot_be_held_is_refused(sections, words):
    with pytest.raises(SettingError, match=words):
        bench(**sections)


def test_a_released_file_states_no_timing():
    assert read_rig("cart").timing == Timing(read_rig("cart").sample_time)
