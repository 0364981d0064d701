"""The mishaps that only real DDS can show: other publishers and subscribers, lost commands, and a killed controller."""

import signal
import time

import numpy as np
import pytest
import rclpy
from rig_driver import CALM, RIG, RigDriver
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray
from std_srvs.srv import Trigger

from dampc_ros.nodes import messages


def holding(lab, position=0.4, **parameters):
    controller, driver = lab.start("controller", RIG, **CALM | parameters), RigDriver(lab)
    driver.hold(position)
    return controller, driver


def test_a_second_publisher_of_zeros_is_named_and_the_rig_stays(lab):
    _, driver = holding(lab)
    zeros = lab.node.create_publisher(JointState, "joint_states", 10)
    message = JointState(name=["cart"], position=[0.0], velocity=[0.0])
    lab.node.create_timer(0.03, lambda: zeros.publish(message))
    lab.until_says("second source")
    lab.more_steps(20)
    assert driver.extremes[0] < 0.5
    assert driver.plant.state[0] == pytest.approx(0.4, abs=0.06)


@pytest.mark.parametrize("together", [False, True], ids=["later", "at once"])
def test_the_second_of_two_controllers_does_not_command_and_says_why(lab, together):
    first = lab.start("controller", RIG, **CALM) if together else None
    if together:
        second, driver = lab.start("controller", RIG, **CALM), RigDriver(lab)
    else:
        first, driver = holding(lab)
        second = lab.start("controller", RIG, safe_command=-7, **CALM)

    def refused():
        return [each for each in (first, second) if "already commands" in each.output.read_text()]

    (loser,) = lab.until(refused)
    driver.hold(0.3)
    assert together or loser is second
    assert len({step.run for step in lab.steps}) == 1
    loser.terminate()
    lab.until(lambda: loser.poll() is not None)
    lab.more_steps(5)
    assert driver.rests_at(0.3)
    assert all(message.data[0] != -7 for message in driver.heard)


def test_a_stopped_controller_leaves_the_rig_to_another_and_does_not_take_it_back(lab):
    _, driver = holding(lab, safe_command=-0.5)
    assert lab.transition("deactivate")
    lab.start("controller", RIG, "-r", "__node:=spare", **CALM)
    lab.until_says("tracking", node="spare")
    lab.spin(0.3)
    driver.heard.clear()
    assert lab.transition("activate")
    lab.until_says("fault: another controller")
    driver.hold(0.2)
    assert all(message.data[0] != -0.5 for message in driver.heard)


def test_commands_from_a_stranger_hold_off_the_start_and_end_control(lab):
    stranger, running = lab.node.create_publisher(Float64MultiArray, "commands", 1), [True]
    lab.node.create_timer(0.05, lambda: running and stranger.publish(Float64MultiArray(data=[0.125])))
    lab.start("controller", RIG, **CALM)
    driver = RigDriver(lab)
    lab.until_says(f"waiting: another controller, {lab.namespace}/test,")
    assert {message.data[0] for message in driver.heard} == {0.125}
    running.clear()
    driver.hold(0.1)
    running.append(True)
    lab.until(lambda: lab.status()["mode"] == "fault")
    lab.spin(1.0)
    driver.heard.clear()
    lab.until(lambda: len(driver.heard) > 10)
    assert {message.data[0] for message in driver.heard} == {0.125}


@pytest.mark.parametrize("how", ["outage", "deactivation", "exit"])
def test_the_safe_command_is_repeated_so_that_a_lost_one_leaves_no_force_on(lab, how):
    controller, driver = holding(lab, safe_command=0.25)
    driver.deaf, driver.silent = True, how == "outage"
    if how == "deactivation":
        assert lab.transition("deactivate")
    if how == "exit":
        controller.send_signal(signal.SIGINT)
    lab.until(lambda: sum(message.data[0] == 0.25 for message in driver.heard) >= 2)
    driver.deaf = False
    lab.until(lambda: driver.force == 0.25)


@pytest.mark.parametrize("ended_too", [False, True], ids=["running on", "ended with it"])
def test_the_watchdog_takes_the_force_off_when_the_controller_is_killed(lab, ended_too):
    watchdog = lab.start("watchdog", RIG, command_timeout=1)
    lab.until_says("no command yet", node="watchdog")
    controller, driver = holding(lab, safe_command=0.25, needs_watchdog=True)
    assert all(message.data[0] != 0.25 for message in driver.heard[1:])
    controller.send_signal(signal.SIGKILL)
    if ended_too:
        watchdog.send_signal(signal.SIGINT)
    lab.until(lambda: driver.force == 0.25)
    if not ended_too:
        lab.until_says("no command for 1 s", node="watchdog")
        lab.start("controller", RIG, **CALM)
        driver.hold(0.2)
        lab.until_says("watching", node="watchdog")


def test_a_controller_that_needs_a_watchdog_waits_for_one(lab):
    lab.start("controller", RIG, needs_watchdog=True, **CALM)
    driver = RigDriver(lab)
    lab.until_says("needs_watchdog is set")
    assert not driver.heard
    watchdog = lab.start("watchdog", RIG)
    lab.until_says("tracking")
    watchdog.kill()
    lab.until_says("the watchdog has gone")


def test_a_watchdog_that_is_ended_beside_a_healthy_controller_sends_nothing(lab):
    watchdog = lab.start("watchdog", RIG, command_timeout=1)
    _, driver = holding(lab, safe_command=0.25)
    lab.until_says("watching", node="watchdog")
    watchdog.terminate()
    lab.until(lambda: watchdog.poll() is not None)
    lab.more_steps(3)
    assert all(message.data[0] != 0.25 for message in driver.heard[1:])


def test_neither_an_echo_nor_a_recorder_nor_the_watchdog_is_a_driver(lab):
    lab.node.destroy_subscription(next(each for each in lab.node.subscriptions if each.topic == "commands"))
    for name in ("_ros2cli_4711", "rosbag2_recorder"):
        onlooker = rclpy.create_node(name, namespace=lab.namespace, context=lab.context)
        onlooker.create_subscription(Float64MultiArray, "commands", lambda _: None, 10)
        lab.executor.add_node(onlooker)
    lab.start("watchdog", RIG)
    lab.until_says("no command yet", node="watchdog")
    lab.start("controller", RIG, **CALM)
    driver = RigDriver(lab, subscribes=False)
    lab.until(lambda: lab.status()["message"].endswith("only _ros2cli_4711, rosbag2_recorder"))
    lab.spin(1.0)
    assert not lab.steps
    driver.subscribe()
    lab.until_says("tracking")


def test_commands_go_out_as_a_joint_state_and_the_watchdog_follows(lab):
    lab.node.destroy_subscription(next(each for each in lab.node.subscriptions if each.topic == "commands"))
    lab.start("watchdog", RIG, command_type="joint_state", command_timeout=1)
    controller = lab.start("controller", RIG, command_type="joint_state", **CALM)
    driver = RigDriver(lab, JointState)
    driver.hold(0.3)
    lab.until_says("watching", node="watchdog")
    assert (driver.heard[-1].name, len(driver.heard[-1].position)) == (["cart"], 0)
    controller.kill()
    lab.until(lambda: driver.force == 0)


def test_references_mean_what_they_mean_to_a_joint_trajectory_controller(lab):
    _, driver = holding(lab, 0.1)
    now = time.time()
    for stamp, words in ((now - 30, "in the past"), (12.5, "another clock"), (now + 1e5, "in the future")):
        driver.send((1, 0.5), (2, 0.6), stamp=stamp)
        lab.until_says(words)
    assert {step.reference[0] for step in lab.more_steps(3)} == {0.1}
    driver.send((20, 0.9))
    lab.until(lambda: lab.steps[-1].reference[0] > 0.12)
    steps = lab.more_steps(5)
    slopes = np.diff([step.reference[0] for step in steps]) / np.diff([step.index for step in steps])
    assert slopes == pytest.approx(0.004)
    driver.send()
    lab.until(lambda: lab.steps[-1].reference == lab.steps[-4].reference)
    assert 0.12 < lab.steps[-1].reference[0] < 0.4
    driver.send((0, -0.2), stamp=time.time() - 1)
    lab.until(lambda: lab.steps[-1].reference[0] == -0.2)
    driver.send((20, 0.8, 0.0))
    lab.until(lambda: lab.steps[-1].reference[0] > -0.199)
    steps = lab.more_steps(6)
    cubic = np.polyfit([step.index - steps[0].index for step in steps], [step.reference[0] for step in steps], 3)
    assert cubic[0] == pytest.approx(-2 / 200**3, rel=1e-3)  # from rest to rest, by 1 in 200 samples


def test_reactivation_rejoins_gently_and_cleanup_forgets_the_reference(lab):
    _, driver = holding(lab, 0.3)
    assert lab.transition("deactivate")
    lab.until(lambda: driver.rests_at(0))
    driver.extremes[:] = 0
    assert lab.transition("activate")
    lab.until(lambda: driver.rests_at(0.3))
    assert driver.extremes[1] < 0.4
    assert all(map(lab.transition, ("deactivate", "cleanup", "configure", "activate")))
    lab.until(lambda: lab.steps[-1].guaranteed and "holding still" in lab.status()["message"])


def test_a_dead_amplifier_is_a_stop_that_clear_fault_ends(lab):
    _, driver = holding(lab)
    driver.deaf, driver.force = True, 0.0
    lab.until_says("fault: the commands have no effect")
    lab.until(lambda: driver.heard[-1].data[0] == 0)
    driver.deaf = False
    assert lab.call(Trigger, "controller/clear_fault").success
    lab.until(lambda: driver.rests_at(0.4))


def test_two_simulated_clocks_are_named(lab):
    lab.start_all("two_state")
    lab.more_steps(5)
    other = lab.start("plant", "cart", "-r", "__node:=other", "-r", "commands:=elsewhere", publish_clock=True)
    lab.until_says(f"2 nodes publish {lab.namespace}/clock")
    lab.until(lambda: "2 nodes publish" in other.output.read_text())


def test_the_exciter_does_not_start_beside_a_controller(lab):
    _, driver = holding(lab)
    exciter = lab.start("exciter", RIG)
    lab.until(lambda: exciter.poll() is not None)
    assert (exciter.returncode, "another controller" in exciter.output.read_text()) == (1, True)
    assert driver.rests_at(0.4)


def test_the_plant_takes_joint_states_too(lab):
    lab.node.destroy_subscription(next(each for each in lab.node.subscriptions if each.topic == "commands"))
    heard, form = lab.listen(JointState, "commands", messages.STATES), {"command_type": "joint_state"}
    lab.start_all("three_mass", form, plant=form)
    steps = lab.more_steps(40)
    assert heard[-1].name == ["m1", "m2", "m3"]
    assert np.mean([abs(np.array(step.state[0::2]) - step.reference).max() for step in steps]) < 0.2
