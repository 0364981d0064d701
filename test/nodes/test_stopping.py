"""Stops and starts that must not let the rig pass a limit, with the real processes."""

import signal
import time

import pytest
import yaml
from bench import changed
from mishaps import rig_named
from rig_driver import CALM, RIG, RigDriver
from sensor_msgs.msg import JointState
from std_srvs.srv import Trigger

from dampc_ros.nodes import messages

# Let go from 0.66, the cart swings to -0.33.
ONE_SIDED = changed(rig_named("slow_cart").document, limits={"state": {"lower": [-0.25, -3], "upper": [1, 3]}})


def raised(lab, watched=False):
    (path := lab.folder / "one_sided.yaml").write_text(yaml.safe_dump(ONE_SIDED))
    watchdog = lab.start("watchdog", str(path), command_timeout=0.5) if watched else None
    controller, driver = lab.start("controller", str(path), needs_watchdog=watched, **CALM), RigDriver(lab, rig=path)
    driver.hold(0.66)
    driver.plant.limit_use = 0.0
    return controller, driver, watchdog


def press_ctrl_c(*processes):
    """As under `ros2 launch`: the terminal signals each node, and the launch does so again."""
    for _ in range(2):
        for process in processes:
            process.send_signal(signal.SIGINT)
        time.sleep(0.02)


def test_ctrl_c_parks_the_rig_first_and_the_watchdog_stays_for_that(lab):
    controller, driver, watchdog = raised(lab, watched=True)
    press_ctrl_c(controller, watchdog)
    lab.until_says("braking: parking before a stop: SIGINT")
    lab.spin(1.0)
    assert watchdog.poll() is None
    lab.until(lambda: None not in (controller.poll(), watchdog.poll()) and driver.rests_at(0))
    assert (controller.returncode, watchdog.returncode, driver.force) == (0, 0, 0)
    assert driver.plant.limit_use <= 1


def test_a_second_ctrl_c_is_immediate(lab):
    controller, driver, _ = raised(lab)
    press_ctrl_c(controller)
    lab.until_says("parking")
    lab.spin(0.2)
    press_ctrl_c(controller)
    lab.until(lambda: driver.force == 0)
    assert driver.plant.state[0] > 0.3
    lab.until(lambda: controller.poll() is not None)
    assert controller.returncode == 0


def test_a_deactivation_parks_the_rig_first(lab):
    _, driver, _ = raised(lab)
    assert lab.transition("deactivate")
    lab.until_says("parking")
    lab.until_says("inactive")
    lab.until(lambda: driver.force == 0 and driver.rests_at(0))
    assert driver.plant.limit_use <= 1


@pytest.mark.parametrize("watched", [True, False])
def test_a_killed_controller_leaves_the_watchdog_a_plan_that_keeps_the_limits(lab, watched):
    controller, driver, _ = raised(lab, watched)
    controller.kill()
    if watched:
        lab.until_says("braking by the controller's last plan", node="watchdog")
    else:
        lab.spin(0.3)
        driver.force = 0.0  # as a driver's own timeout would
    lab.until(lambda: driver.force == 0 and (driver.rests_at(0) or driver.plant.limit_use > 1))
    assert (driver.plant.limit_use <= 1) == watched


def test_every_node_ends_with_zero_when_it_is_signalled_twice(lab):
    processes = lab.start_all("two_state")
    lab.more_steps(5)
    lab.until(lambda: lab.sets)
    press_ctrl_c(*processes)
    lab.until(lambda: None not in [each.poll() for each in processes])
    assert [each.returncode for each in processes] == [0, 0, 0]


def test_a_joint_on_an_end_stop_is_brought_inside_by_the_service(lab):
    lab.start("controller", RIG, **CALM)
    driver = RigDriver(lab)
    driver.plant.state[0], driver.held = 1.03, True
    lab.until_says("call bring_inside")
    assert lab.call(Trigger, "controller/bring_inside").success
    lab.until(lambda: driver.force)
    driver.held = False
    lab.until(lambda: lab.steps and lab.steps[-1].guaranteed)
    assert driver.plant.state[0] < 1
    assert not lab.call(Trigger, "controller/bring_inside").success


def test_a_cause_whose_number_keeps_changing_is_logged_once(lab):
    controller, ages = lab.start("controller", RIG), set()
    publisher = lab.node.create_publisher(JointState, "joint_states", 10)
    message = JointState(name=["cart"], position=[0.0], velocity=[0.0])
    message.header.stamp = messages.stamp_at(time.time() - 5)

    def has_changed_often():
        ages.update([said] if "after their stamps" in (said := lab.status()["message"]) else [])
        return len(ages) >= 4

    lab.until(has_changed_often, lambda: publisher.publish(message))
    assert controller.output.read_text().count("after their stamps") == 1
