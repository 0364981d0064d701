"""The example on the real manager. Every verdict on the rig is by the simulated hardware's own true state."""

import os
import re
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from controller_manager_msgs.srv import SwitchController

from benchmarks.managed import COMMAND, EXAMPLE, POSITION, TIME, VELOCITY, Managed
from dampc_ros.records.log import read_log

TRAVEL = 0.03
# Of a rig that is sound, only its timing may be blamed, and what that leads to.
TRUE_CAUSES = re.compile(
    r"^$|no command in time|no state|the state left the tube|not yet known well|held up|no new plan|guarantee begins"
    r"|the reference is held back"
)


def at_rest(bench, seconds=0.3):
    return np.ptp(bench.truth.since(time.time() - seconds)[:, POSITION]) < 0.02 * TRAVEL


def in_full_flight(bench, share, start=-0.7):
    """Returns as the cart passes that share of its travel, on its way to a target beyond the limit."""
    bench.hold(start * TRAVEL)
    bench.aim(3 * TRAVEL)
    truth, end = bench.truth, time.monotonic() + 10
    while truth.newest[POSITION] < share * TRAVEL:
        assert time.monotonic() < end
        time.sleep(0.001)
    assert truth.newest[VELOCITY] > 0.03


def switch(bench, **controllers):
    client = bench.node.create_client(SwitchController, "controller_manager/switch_controller")
    bench.until(client.service_is_ready)
    answer = client.call_async(SwitchController.Request(strictness=2, **controllers))
    bench.until(answer.done)
    assert answer.result().ok


def test_the_whole_way_from_a_rough_file_to_tracking_at_a_kilohertz(tmp_path):
    rough, calibrated = EXAMPLE / "rough_cart.yaml", tmp_path / "mine.yaml"
    with Managed(tmp_path, rough) as bench:
        assert bench.launch(record="run.jsonl").wait(120) == 0, bench.output.read_text()
        assert (bench.limit_use <= 1, bench.truth.newest[COMMAND]) == (True, 0)
    subprocess.run(["dampc", "calibrate", rough, "run.jsonl", "--out", calibrated], cwd=tmp_path, check=True)
    with Managed(tmp_path, calibrated) as bench:
        launch = bench.launch({"log_file": "control.jsonl"})
        bench.until_says("tracking", guarantee="holds")
        bench.hold(0.5 * TRAVEL)
        bench.aim(3 * TRAVEL)
        bench.spin(3)
        assert bench.truth.newest[POSITION] > 0.8 * TRAVEL
        bench.hold(-0.5 * TRAVEL)
        os.killpg(launch.pid, signal.SIGINT)
        assert (launch.wait(30), bench.limit_use <= 1) == (0, True)
    run = read_log(tmp_path / "control.jsonl")
    assert np.median(np.diff(run.column("time"))) == pytest.approx(0.001, rel=0.05)
    assert run.column("guaranteed").mean() > 0.5


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGSTOP], ids=["killed", "paused"])
def test_the_plug_in_holds_the_rig_for_a_lost_controller_which_then_picks_up(running, number):
    for share in (-0.6, -0.1, 0.5):
        controller = running.process("controller")
        in_full_flight(running, share)
        os.kill(controller, number)
        running.spin(2)
        assert (at_rest(running), running.truth.newest[POSITION] > share * TRAVEL) == (True, True)
        held = running.truth.newest[POSITION]
        if number == signal.SIGSTOP:
            os.kill(controller, signal.SIGCONT)
            running.until_says("braking", "the controller was held up", guarantee="holds")
        else:
            running.until_says("tracking", guarantee="holds")
        assert running.truth.newest[POSITION] == pytest.approx(held, abs=0.1 * TRAVEL)
    running.hold(0.0)
    assert running.limit_use <= 1


def test_a_minute_of_moves_beside_a_busy_loop_on_each_core(running):
    for _ in os.sched_getaffinity(0):
        running.start(sys.executable, "-c", "while True: pass")
    first, ends = len(running.said), []
    for target in np.resize([3, -0.5, 0.6, -3], 30):
        running.aim(target * TRAVEL)
        running.spin(2)
        ends.append(running.truth.newest[POSITION] / TRAVEL * np.sign(target))
    assert (running.limit_use <= 1, np.median(ends) > 0.45) == (True, True)
    assert {each["cause"] for each in running.said[first:] if not TRUE_CAUSES.search(each["cause"])} == set()
    assert "fault" not in {each["mode"] for each in running.said[first:]}


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM], ids=["Ctrl-C", "SIGTERM to the launch"])
def test_the_rig_is_parked_before_the_manager_ends(tmp_path, number):
    """Let go from near its upper limit, the cart would swing far past the lower one."""
    rig_file, lowest = tmp_path / "one_sided.yaml", -0.2 * TRAVEL
    limits = f"state: {{lower: [{lowest}, -0.4], upper: [{TRAVEL}, 0.4]}}"
    rig_file.write_text((EXAMPLE / "cart.yaml").read_text().replace("state: [0.03, 0.4]", limits))
    with Managed(tmp_path, rig_file) as bench:
        launch = bench.launch()
        bench.until_says("tracking", guarantee="holds")
        manager = bench.process("ros2_control")
        in_full_flight(bench, 0.4, start=0.0)
        (os.killpg if number == signal.SIGINT else os.kill)(launch.pid, number)
        signalled = time.time()
        bench.until(lambda: not os.path.exists(f"/proc/{manager}"), 30)
        rows = bench.truth.since(signalled)
        assert (bench.limit_use <= 1, rows[:, POSITION].min() >= lowest) == (True, True)
        assert not rows[-300:, COMMAND].any()
        if number == signal.SIGINT:  # a launch that is gone passes on no output
            assert "parking before a stop" in bench.output.read_text()


def test_a_deactivation_leaves_the_safe_command_and_the_old_setpoint_is_not_gone_back_to(running):
    running.hold(0.5 * TRAVEL)
    switch(running, deactivate_controllers=["pilot"])
    running.until_says("stale", "is inactive")
    running.until(lambda: at_rest(running))
    assert running.truth.newest[COMMAND] == 0
    switch(running, activate_controllers=["pilot"])
    running.until_says("braking", "so the rig is held", guarantee="holds")
    running.spin(1)
    assert abs(running.truth.newest[POSITION]) < 0.15 * TRAVEL
    running.hold(-0.3 * TRAVEL)
    assert running.limit_use <= 1


def test_nor_is_it_after_a_restart_of_the_manager(bench):
    def new_manager():
        bench.new_hardware()
        settings = {"rig": bench.rig_file, "urdf_file": bench.urdf, "controllers_file": EXAMPLE / "controllers.yaml"}
        words = [word for key, value in settings.items() for word in ("-p", f"{key}:={value}")]
        return bench.start(
            "ros2", "run", "dampc_ros", "manager_node", "--ros-args", "-r", f"__ns:={bench.namespace}", *words
        )

    manager = new_manager()
    bench.start(
        "ros2",
        "launch",
        "dampc_ros",
        "hardware.launch.py",
        f"rig:={bench.rig_file}",
        "plug_in:=pilot",
        f"namespace:={bench.namespace}",
    )
    bench.until_says("tracking", guarantee="holds")
    bench.hold(0.5 * TRAVEL)
    os.killpg(manager.pid, signal.SIGKILL)
    bench.until_says("stale", "plug-in")
    new_manager()
    bench.until_says("braking", "so the rig is held", guarantee="holds")
    bench.spin(1)
    assert np.abs(bench.truth.since()[:, POSITION]).max() < 0.05 * TRAVEL
    bench.hold(0.3 * TRAVEL)


@pytest.mark.parametrize("seconds", [0.004, 0.03])
def test_missed_cycles_are_given_as_the_cause(running, seconds):
    manager = running.process("ros2_control")
    in_full_flight(running, -0.3)
    began, first = time.time(), len(running.said)
    os.kill(manager, signal.SIGSTOP)
    time.sleep(seconds)
    os.kill(manager, signal.SIGCONT)
    running.until_says("recovering", "no command in time")
    running.until_says("tracking", guarantee="holds")
    assert np.diff(running.truth.since(began - 0.1)[:, TIME]).max() >= 0.9 * seconds
    assert all(TRUE_CAUSES.search(each["cause"]) for each in running.said[first:])
    assert running.limit_use <= 1


def test_nan_on_an_interface_ends_in_the_safe_command_and_is_named(running):
    in_full_flight(running, -0.3)
    running.truth.spoil(np.nan)
    running.until_says("stale", "the interface cart/position reads nan")
    running.until(lambda: at_rest(running))
    assert running.truth.newest[COMMAND] == 0
    running.truth.spoil(0.0)
    running.until(lambda: running.said[-1]["guarantee"] == "holds")
    running.hold(0.0)
    assert running.limit_use <= 1


def test_limits_beyond_the_urdfs_are_refused(tmp_path, built):
    with Managed(tmp_path, edits={'upper="0.035"': 'upper="0.02"'}) as bench:
        bench.launch()
        bench.until_says("waiting", "but the URDF only from -0.035 to 0.02")
        assert not bench.truth.since()[:, COMMAND].any()


DRIVES = {
    "velocity": ("100 * (wanted - cart')", 100, 0.45),
    "position": ("2000 * (wanted - cart) - 100 * cart'", 2000, 0.034),
}
DRIVEN_RIG = """
format: 1
name: driven
sample_time: 0.01
model: {{type: equations, equations: ["mass * cart'' = {force}"], inputs: [wanted], outputs: [cart]}}
parameters: {{mass: {{range: [1.7, 1.8]}}}}
sensor: {{resolution: 1.8e-5, rate: 1000}}
disturbance: {{force: 0.5}}
limits: {{state: {{cart: 0.03, cart': 0.4}}, input: {limit}}}
"""


@pytest.mark.parametrize("interface", DRIVES)
def test_a_drive_that_takes_velocities_or_positions(tmp_path, interface):
    (force, gain, limit), rig_file, controllers = DRIVES[interface], tmp_path / "rig.yaml", tmp_path / "mine.yaml"
    rig_file.write_text(DRIVEN_RIG.format(force=force, limit=limit))
    controllers.write_text((EXAMPLE / "controllers.yaml").read_text().replace("cart/effort", f"cart/{interface}"))
    edits = {'name="effort"': f'name="{interface}"', '"gain">1<': f'"gain">{gain}<', '"stiffness">290': '"stiffness">0'}
    edits['"damping">7'] = f'"damping">{100 * (interface == "position")}'
    with Managed(tmp_path, rig_file, edits) as bench:
        launch = bench.launch(controllers_file=controllers)
        bench.until_says("tracking", guarantee="holds")
        in_full_flight(bench, 0.0)
        bench.spin(2)
        assert bench.truth.newest[POSITION] > 0.8 * TRAVEL
        bench.hold(0.5 * TRAVEL)
        os.killpg(launch.pid, signal.SIGINT)
        assert (launch.wait(30), bench.limit_use <= 1) == (0, True)
        assert bench.truth.newest[POSITION] == pytest.approx(0.5 * TRAVEL, abs=0.05 * TRAVEL)


OF_EQUATIONS = """
format: 1
name: written
sample_time: 0.01
model: {{type: equations, equations: {equations}, inputs: [force], outputs: [{output}]}}
parameters: {{mass: {{range: [1.7, 1.8]}}}}
sensor: {{resolution: 1.8e-5, rate: 1000}}
disturbance: {{force: 0.5}}
limits: {{state: {limits}, input: 14}}
"""


def test_the_speed_of_a_joint_that_runs_free(tmp_path):
    rig_file, equations = tmp_path / "rig.yaml", ["mass * cart'' = force - 7 * cart'"]
    rig_file.write_text(OF_EQUATIONS.format(equations=equations, output="cart'", limits="{cart: .inf, cart': 0.4}"))
    edits = {'"stiffness">290': '"stiffness">0', '"prismatic"': '"continuous"', 'lower="-0.035" upper="0.035" ': ""}
    with Managed(tmp_path, rig_file, edits) as bench:
        bench.launch()
        bench.until_says("tracking", guarantee="holds")
        for target, least, most in ((-0.2, -0.21, -0.19), (1.0, 0.33, 0.4)):
            bench.aim(target)
            bench.spin(4)
            assert least < np.median(bench.truth.since(time.time() - 0.5)[:, VELOCITY]) < most
        assert np.abs(bench.truth.since()[:, VELOCITY]).max() <= 0.4


def test_a_named_term_is_steered_and_keeps_its_limit(tmp_path):
    rig_file, equations = (
        tmp_path / "rig.yaml",
        ["mass * cart'' = force - 290 * cart - 7 * cart'", "tip = sin(20 * cart)"],
    )
    limits = "{cart: 0.03, cart': 0.4, tip: [-0.5, 0.3]}"
    rig_file.write_text(OF_EQUATIONS.format(equations=equations, output="tip", limits=limits))
    with Managed(tmp_path, rig_file) as bench:
        bench.launch()
        bench.until_says("tracking", guarantee="holds")
        for target, least, most in ((-0.3, -0.33, -0.27), (0.5, 0.22, 0.3)):
            bench.aim(target)
            bench.spin(4)
            assert least < np.sin(20 * bench.truth.newest[POSITION]) < most
        assert np.sin(20 * bench.truth.since()[:, POSITION]).max() <= 0.3


def test_update_takes_and_frees_no_memory(bench, tmp_path, monkeypatch):
    library = tmp_path / "allocations.so"
    subprocess.run(["cc", "-shared", "-fPIC", Path(__file__).with_name("allocations.c"), "-o", library], check=True)
    monkeypatch.setenv("LD_PRELOAD", str(library))
    bench.launch()
    bench.until_says("tracking", guarantee="holds")
    os.kill(bench.process("ros2_control"), signal.SIGUSR1)
    for share in (0.5, -0.5):
        bench.hold(share * TRAVEL)
    callers = set(re.findall(r"memory under _ZN9dampc_ros\d+(\w+)", bench.output.read_text()))
    assert any(name.startswith("Link4hear") for name in callers)
    assert not [name for name in callers if name.startswith("PilotController")]
