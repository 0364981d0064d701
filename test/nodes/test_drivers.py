"""Drivers as they come."""

import math

import numpy as np
import pytest
from builtin_interfaces.msg import Time
from lab import PATIENT, Driver
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import JointState
from support import variant

from dampc_ros import Estimate
from dampc_ros.design.changes import shrunk
from dampc_ros.msg import ParameterSet, State
from dampc_ros.nodes import messages
from dampc_ros.rigfile.loading import read_rig


def picked(message, order, names=None):
    """The joints at `order`; 3 is one that the rig does not have."""
    name, position, velocity = [*message.name, "other"], [*message.position, 9.0], [*message.velocity, math.nan]
    return JointState(
        header=message.header,
        name=names or [name[k] for k in order],
        position=[position[k] for k in order],
        velocity=[velocity[k] for k in order],
    )


def changed(**fields):
    def shape(message):
        for key, value in fields.items():
            setattr(message.header if key == "stamp" else message, key, value)
        return [message]

    return shape


@pytest.mark.parametrize(
    ("options", "parameters"),
    [
        ({"qos": messages.STATES}, {}),
        ({"shape": lambda message: [picked(message, [2, 3, 0, 1])]}, {}),
        ({"shape": lambda message: [picked(message, [1, 0, 2], ["b", "a", "c"])]}, {"joints": ["a", "b", "c"]}),
        ({"shape": lambda message: [picked(message, [1]), picked(message, [3]), picked(message, [2, 0])]}, {}),
    ],
    ids=["best effort", "reliable, shuffled and extra", "renamed", "split"],
)
def test_the_state_is_put_together(lab, options, parameters):
    lab.start("controller", "three_mass", **PATIENT, **parameters)
    driver = Driver(lab, **options)
    driver.connect()
    driver.run(20)
    state = driver.plant.measure()
    assert list(driver.run(1)[0].state) == state.tolist()
    assert lab.steps[-1].status == "optimal"
    lab.assert_safe("three_mass")


def test_missing_velocity_and_joints_are_named_and_nothing_is_commanded(lab):
    lab.start("controller", "three_mass")
    driver = Driver(lab)
    for shape, words in (
        (changed(velocity=[]), "no velocity for joint 'm1'"),
        (changed(name=["m1"]), "1 names, 3 positions"),
        (changed(velocity=[0.0, math.nan, 0.0]), "no velocity for joint 'm2'"),
    ):
        driver.shape = shape
        lab.until_says(words, driver.publish)
    assert not lab.commands


@pytest.mark.parametrize("velocity", [[], [math.nan] * 3], ids=["empty", "nan"])
def test_velocity_is_estimated_on_request(lab, velocity):
    lab.start("controller", "three_mass", estimate_velocity=True, **PATIENT)
    driver = Driver(lab, shape=changed(velocity=velocity))
    driver.connect()
    driver.plant.state[0] = 0.02
    assert driver.run(1)[0].state[1] == pytest.approx(0.2)


def test_zero_stamps_mean_arrival_and_repeated_ones_are_stale(lab):
    lab.start("controller", "three_mass", state_timeout=1)
    driver = Driver(lab, shape=changed(stamp=Time()))
    lab.until(lambda: len(lab.steps) > 5, driver.publish)
    assert lab.steps[-1].header.stamp.sec > 1e9
    driver.shape = changed(stamp=lab.node.get_clock().now().to_msg())
    lab.until(lambda: lab.steps[-1].mode == "stale", driver.publish)
    assert "stamps" in lab.steps[-1].cause


def test_backward_stamps_jitter_and_gaps_make_no_false_data(lab):
    lab.start("controller", "three_mass", **PATIENT)
    lab.start("identifier", "three_mass")
    driver, random = Driver(lab), np.random.default_rng(0)
    lab.until(lambda: lab.sets)
    driver.connect()
    steps = driver.run(25, lambda: random.uniform(0.95, 1.05))
    assert sum(step.consecutive for step in steps) > 15
    for _ in range(2):  # the plant moves on, unheard
        driver.plant.advance(np.array(lab.commands[-1].data), 0.1)
    assert not driver.run(1, lambda: 3)[0].consecutive
    driver.publish(-50)
    driver.publish()
    steps = driver.run(20)
    assert [step.consecutive for step in steps[:1]] == [False]
    assert steps[0].index < 200
    lab.until(lambda: lab.sets and lab.sets[-1].samples > 20)
    truth, last = driver.plant.parameters, lab.sets[-1]
    assert ((last.lower <= truth) & (truth <= last.upper)).all()
    assert lab.steps[-1].resets == 0


def test_simulated_time_absent_paused_and_jumping_back(lab):
    lab.start("controller", "three_mass", use_sim_time=True, deadline=60)
    clock = lab.node.create_publisher(Clock, "clock", 10)
    driver = Driver(lab)
    lab.until_says("/clock", driver.publish)
    assert not lab.commands
    driver.shape = lambda message: clock.publish(Clock(clock=message.header.stamp)) or lab.spin(0.01) or [message]
    driver.connect()
    driver.run(5)
    sent = len(lab.commands)
    lab.spin(1.0)  # paused for three times the timeout
    assert len(lab.commands) == sent
    assert driver.run(1)[0].mode == "tracking"
    driver.time = 5.0
    clock.publish(Clock(clock=Time(sec=5)))
    lab.until(lambda: lab.steps[-1].status == "stopped")
    assert "jumped back" in lab.steps[-1].cause
    lab.spin(0.1)
    assert driver.run(3)[-1].mode == "tracking"


def test_foreign_parameter_sets_are_rejected_and_a_good_one_is_used(lab):
    rig = read_rig("three_mass")
    lab.start("controller", "three_mass", **PATIENT)
    driver, publisher = Driver(lab), lab.node.create_publisher(ParameterSet, "parameter_set", messages.LATCHED)
    driver.connect()
    broken = messages.set_message(rig, rig.prior)
    broken.lower = [math.nan] * 5
    for message, words in (
        (messages.set_message(read_rig("cart"), read_rig("cart").prior), "another rig"),
        (messages.set_message(rig, shrunk(rig, ranges=2).prior), "outside the initial range"),
        (
            messages.set_message(variant("three_mass", disturbance={"bound": 0.02}), shrunk(rig, ranges=0.1).prior),
            "another rig",
        ),
        (broken, "NaN"),
    ):
        publisher.publish(message)
        lab.until_says(words)
        assert list(driver.run(1)[0].lower) == rig.prior.lower.tolist()
    publisher.publish(messages.set_message(rig, Estimate.box(*[driver.plant.parameters] * 3)))
    lab.until(lambda: list(driver.run(1)[0].lower) == driver.plant.parameters.tolist())


def test_a_state_space_rig_takes_named_values_and_survives_bad_ones(lab):
    lab.start("controller", "two_state")
    publisher = lab.node.create_publisher(State, "state", 10)
    lab.until_says("2 entries", lambda: publisher.publish(State(values=[1.0])))
    lab.until_says("NaN", lambda: publisher.publish(State(values=[1.0, math.inf])))
    lab.until(lambda: lab.steps, lambda: publisher.publish(State(names=["x2", "extra", "x1"], values=[0.2, 9.0, 0.1])))
    assert list(lab.steps[0].state) == [0.1, 0.2]
