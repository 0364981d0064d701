"""The real nodes on a rig that zero would slam, and what they do when a driver, a controller or a launch goes."""

import os
import signal
import sys

import pytest
import yaml
from mishaps import rig_named
from rig_driver import CALM, RIG, RigDriver
from std_srvs.srv import Trigger

from dampc_ros.nodes.launch_arguments import LAUNCH_PROCESS, launch_arguments

POSITION_DRIVE = {
    "format": 1,
    "name": "slow_stage",
    "sample_time": 0.1,
    "model": {
        "type": "chain",
        "masses": {"cart": 1},
        "links": [{"between": ["wall", "cart"], "stiffness": 4, "damping": "damper"}],
        "actuators": {"cart": 4},
        "outputs": ["cart"],
    },
    "parameters": {"damper": {"range": [3.4, 3.6]}},
    "disturbance": {"bound": [4e-3, 3e-2]},
    "limits": {"state": [1, 0.45], "input": 1.5},
    "controller": {"horizon": 15, "output_weight": 10, "input_weight": 0.1},
}
# A parent that starts its arguments as a process, and waits.
LAUNCHER = [sys.executable, "-c", "import subprocess, sys; subprocess.run(sys.argv[1:])"]


def saved(lab, document):
    (path := lab.folder / "rig.yaml").write_text(yaml.safe_dump(document))
    return str(path)


def has_ended(process):
    """The child of a `LAUNCHER` is known by its command line, which holds the lab's namespace."""
    words = [os.fsencode(word) for word in process.args[len(LAUNCHER) :]]
    for entry in filter(str.isdigit, os.listdir("/proc")):
        try:
            with open(f"/proc/{entry}/cmdline", "rb") as file:
                if file.read().split(b"\0")[1:-1] == words[1:]:
                    return False
        except OSError:
            continue
    return True


@pytest.mark.parametrize("how", ["signal", "kill", "deactivate"])
def test_a_position_drive_is_left_where_it_is(lab, how):
    rig = saved(lab, POSITION_DRIVE)
    watchdog = lab.start("watchdog", rig, command_timeout=0.5)
    controller, driver = lab.start("controller", rig, needs_watchdog=True, **CALM), RigDriver(lab, rig=rig)
    driver.hold(0.6)
    if how == "deactivate":
        assert lab.transition("deactivate")
        lab.until_says("inactive")
    controller.send_signal(signal.SIGINT if how == "signal" else signal.SIGKILL)
    lab.until_says("sending the safe command", node="watchdog")
    watchdog.terminate()
    lab.until(lambda: watchdog.poll() is not None)
    lab.spin(0.3)
    assert driver.force == pytest.approx(0.6, abs=0.05)
    assert (driver.rests_at(driver.force), driver.plant.limit_use <= 1) == (True, True)


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGKILL])
def test_so_is_one_whose_exciter_ends(lab, how):
    rig = saved(lab, POSITION_DRIVE)
    lab.start("watchdog", rig, command_timeout=0.5)
    lab.until_says("no command yet", node="watchdog")
    exciter, driver = lab.start("exciter", rig, max_state_age=8), RigDriver(lab, rig=rig)
    driver.plant.state[0] = driver.force = 0.6
    lab.until(lambda: len(driver.heard) > 15)
    lab.until_says("watching", node="watchdog")  # it may discover the exciter seconds after the driver has
    exciter.send_signal(how)
    lab.until_says("sending the safe command", node="watchdog")
    assert min(message.data[0] for message in driver.heard) > 0.4
    assert driver.plant.limit_use <= 1


def test_the_files_reference_plays_only_on_our_own_plant(lab):
    moving = {"reference": {"duration": 100, "points": [{"time": 0, "value": 0.5}]}}
    rig = saved(lab, rig_named("slow_cart").document | moving)
    controller, driver = lab.start("controller", rig, **CALM), RigDriver(lab, rig=rig)
    assert abs(lab.more_steps(20)[-1].reference[0]) < 0.05
    assert driver.extremes[0] < 0.05
    lab.until_says("holding still")
    controller.terminate()
    lab.until(lambda: controller.poll() is not None)
    lab.executor.remove_node(driver.node)
    driver.node.destroy_node()
    lab.start("plant", rig)
    lab.start("controller", rig, **CALM)
    lab.until(lambda: lab.steps[-1].reference[0] == 0.5)


def test_the_hardware_launch_holds_still_and_starts_the_watchdog():
    defaults = {each.name: each.default for each in launch_arguments(simulated=False)}
    assert (defaults["hold_still"], defaults["watchdog"]) == ("true", "true")


def test_after_a_drivers_restart_the_rig_is_held_until_resume(lab):
    lab.start("controller", RIG, **CALM)
    (driver := RigDriver(lab)).hold(0.4)
    driver.silent = True
    lab.until_says("stale")
    lab.until(lambda: driver.force == 0 and driver.rests_at(0))
    lab.spin(3.0)
    driver.silent = False
    lab.until_says("resume, or send a reference")
    assert max(abs(step.state[0]) for step in lab.more_steps(20)) < 0.05
    assert lab.call(Trigger, "controller/resume").success
    lab.until(lambda: driver.rests_at(0.4))


def test_an_inactive_force_controller_is_named(lab):
    lab.start("controller", RIG, **CALM)
    driver = RigDriver(lab)
    driver.deaf = True
    lab.until_says("Only a move shows whether the commands act")
    lab.until_says("the commands have no effect", lambda: driver.send((0, 0.5)))


def test_the_nodes_park_and_end_when_their_launch_is_gone(lab):
    launches = [lab.start(name, RIG, prefix=LAUNCHER) for name in ("identifier", "watchdog")]
    launches.append(lab.start("controller", RIG, prefix=LAUNCHER, **CALM))
    (driver := RigDriver(lab)).hold(0.4)
    assert not any(map(has_ended, launches))
    for launch in launches:
        launch.kill()
    lab.until(lambda: driver.force == 0 and driver.rests_at(0))
    lab.until(lambda: all(map(has_ended, launches)))
    assert driver.plant.limit_use <= 1


def test_so_does_one_whose_launch_went_as_it_started(lab):
    gone = lab.start_module("json.tool", ["--help"])
    gone.wait()
    controller = lab.start("controller", RIG, prefix=["env", f"{LAUNCH_PROCESS}={gone.pid}"])
    lab.until(lambda: controller.poll() is not None)
    assert (controller.returncode, lab.commands) == (0, [])
