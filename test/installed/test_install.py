"""The installed package, used through its programs. `colcon test` runs these, which need only ROS and pytest."""

import json
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

rclpy = pytest.importorskip("rclpy")

PROGRAMS = Path(os.environ.get("DAMPC_INSTALL_PREFIX", sys.prefix), "lib", "dampc_ros")


def dampc(*arguments, cwd):
    command = [sys.executable, PROGRAMS / "dampc", *arguments, "--json"]
    result = subprocess.run(command, cwd=cwd, capture_output=True, text=True, timeout=300, check=False)
    assert result.returncode == 0, result.stderr
    return json.loads(result.stdout)


@pytest.fixture
def start(tmp_path):
    """Starts programs, and ends them after the test. What they printed is shown if it fails."""
    processes = []

    def start_one(*command):
        environment = os.environ | {"ROS_LOG_DIR": str(tmp_path)}
        processes.append(subprocess.Popen(command, cwd=tmp_path, env=environment))

    yield start_one
    for process in processes:
        process.send_signal(signal.SIGINT)
    assert [process.wait(30) for process in processes] == [0] * len(processes)


def first_steps(namespace, count=10):
    from dampc_ros.msg import ControlStep

    context, steps, deadline = rclpy.Context(), [], time.monotonic() + 180
    rclpy.init(args=[], context=context)
    node = rclpy.create_node("test", namespace=namespace, context=context)
    node.create_subscription(ControlStep, "control_step", lambda step: steps.append(step), 100)
    executor = rclpy.executors.SingleThreadedExecutor(context=context)
    executor.add_node(node)
    while sum(step.guaranteed for step in steps) < count and time.monotonic() < deadline:
        executor.spin_once(timeout_sec=0.1)
    node.destroy_node()
    rclpy.shutdown(context=context)
    return [step for step in steps if step.guaranteed]


def test_the_public_names_are_not_lost_under_the_generated_package(tmp_path):
    program = "import dampc_ros.msg; from dampc_ros import DampcError, __all__; assert 'Loop' in __all__"
    result = subprocess.run([sys.executable, "-c", program], cwd=tmp_path, capture_output=True, text=True, check=False)
    assert result.returncode == 0, result.stderr


def test_a_solver_is_compiled_and_controls_a_simulation(tmp_path):
    summary = dampc("simulate", "two_state", cwd=tmp_path)
    assert (summary["violations"], summary["recoveries"], summary["truth_in_set"]) == (0, 0, True)


def test_the_three_nodes_close_the_loop(start):
    namespace = f"/installed_{os.getpid()}"
    for node in ("identifier", "controller", "plant"):
        arguments = ["--ros-args", "-r", f"__ns:={namespace}", "-p", "rig:=two_state"]
        start(sys.executable, PROGRAMS / f"{node}_node", *arguments)
    assert len(first_steps(namespace)) == 10


@pytest.mark.skipif(not shutil.which("ros2"), reason="needs ros2 launch, which has no wheel")
def test_the_launch_file_closes_the_loop(start):
    namespace = f"/launched_{os.getpid()}"
    start("ros2", "launch", "dampc_ros", "sim.launch.py", "rig:=two_state", f"namespace:={namespace}")
    assert len(first_steps(namespace)) == 10


@pytest.mark.skipif(not shutil.which("ros2"), reason="needs ros2 launch, which has no wheel")
def test_the_hardware_launch_fails_when_its_controller_does(tmp_path):
    command = ["ros2", "launch", "dampc_ros", "hardware.launch.py", "rig:=two_state", "bundle_file:=missing"]
    environment = os.environ | {"ROS_LOG_DIR": str(tmp_path)}
    result = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=120, check=False)
    assert "watchdog_node" in result.stdout
    assert (result.returncode, "the controller ended with exit code 2" in result.stdout) == (1, True), result.stdout
