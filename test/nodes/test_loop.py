"""The nodes together, over DDS."""

import importlib.util
import json
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import yaml
from command_line import dampc
from lab import Lab
from observed import observed
from support import plant_for
from trajectory_msgs.msg import JointTrajectory, JointTrajectoryPoint
from visualization_msgs.msg import MarkerArray

from dampc_ros.msg import Plan, State
from dampc_ros.nodes import messages
from dampc_ros.records.log import read_log
from dampc_ros.rigfile.loading import read_rig


def holds_truth(lab, rig):
    """A set is published only when it changes, and the identifier may start later than the other nodes."""
    lab.until(lambda: lab.sets and lab.sets[-1].samples)
    truth, last = plant_for(read_rig(rig)).parameters, lab.sets[-1]
    return ((last.lower <= truth) & (truth <= last.upper)).all()


def test_three_processes_close_the_loop_on_the_wall_clock(lab):
    plans, markers = lab.listen(Plan, "plan", 1), lab.listen(MarkerArray, "markers", 1)
    for name in ("identifier", "controller", "plant"):
        lab.start(name, "three_mass")
    steps = lab.more_steps(45)
    lab.assert_safe("three_mass")
    assert holds_truth(lab, "three_mass")
    assert steps[-1].upper[0] - steps[-1].lower[0] < 0.5
    assert np.mean([np.abs(np.array(step.state[0::2]) - step.reference).max() for step in steps]) < 0.2
    assert len(plans[-1].centers) == 7 * 6
    assert {marker.ns: len(marker.points) for marker in markers[-1].markers} == {
        "masses": 3,
        "reference": 3,
        "limits": 12,
        "tube": 42,
    }
    figures = lab.status()
    assert all(
        float(figures[key]) > 0
        for key in ("sample rate (Hz)", "latency median (ms)", "margin to the limits", "set size")
    )


def test_two_rigs_at_once_each_in_its_namespace(lab, tmp_path):
    with Lab(tmp_path) as other:
        lab.start_all("cart", speed=1)
        other.start_all("two_state")
        for each, rig in ((lab, "cart"), (other, "two_state")):
            each.more_steps(100)
            each.assert_safe(rig)
            assert holds_truth(each, rig)


def test_a_heater_is_held_at_its_setpoint_from_the_thermometer_on_its_plate(lab):
    reference = {"points": [{"time": 0, "value": [45]}], "duration": 400}
    rig = str(lab.folder / "heater.yaml")
    document = observed("heater", reference=reference, simulation={"true_parameters": [0.0083]}).document
    (lab.folder / "heater.yaml").write_text(yaml.safe_dump(document, sort_keys=False))
    readings = lab.listen(State, "state", messages.STATES)
    lab.start_all(rig, speed=200)
    steps = lab.more_steps(120)
    assert {tuple(reading.names) for reading in readings} == {("plate",)}
    assert all(step.guaranteed for step in steps)
    assert steps[-1].state[1] == pytest.approx(45, rel=0.03)
    assert holds_truth(lab, rig)


def test_a_whole_sample_delay_is_modelled(lab):
    lab.start_all("cart", {"input_delay": 1}, plant={"input_delay": 1}, speed=1)
    steps = lab.more_steps(120)
    assert [step.acting for step in steps[-20:]] == [step.input for step in steps[-21:-1]]
    lab.assert_safe("cart")
    assert holds_truth(lab, "cart")
    lab.until(lambda: lab.sets[-1].samples > 20)


def test_a_reference_replaces_the_files_and_a_malformed_one_is_rejected(lab):
    lab.start_all("three_mass")
    publisher = lab.node.create_publisher(JointTrajectory, "reference", 1)

    def send(names, positions):
        return lambda: publisher.publish(
            JointTrajectory(joint_names=names, points=[JointTrajectoryPoint(positions=positions)])
        )

    lab.until(
        lambda: lab.steps and list(lab.steps[-1].reference) == [0.3, 0.2, 0.1],
        send(["m3", "m2", "m1"], [0.1, 0.2, 0.3]),
    )
    lab.until_says("NaN", send([], [np.nan, 0.0, 0.0]))
    lab.until_says("not an output", send(["a", "b", "c"], [0.0] * 3))
    steps = lab.more_steps(30)
    assert list(steps[-1].reference) == [0.3, 0.2, 0.1]
    assert np.mean([step.state[0::2] for step in steps[10:]], axis=0) == pytest.approx([0.3, 0.2, 0.1], abs=0.08)


@pytest.mark.parametrize("victim", [0, 1, 2], ids=["controller", "identifier", "plant"])
def test_any_node_may_start_last_and_be_restarted(lab, victim):
    starts = [("controller", {"deadline": 60}), ("identifier", {}), ("plant", {})]
    for name, parameters in starts[:victim] + starts[victim + 1 :]:
        lab.start(name, "three_mass", **parameters)
    lab.until(lambda: len(lab.node.get_node_names()) >= 3)
    process = lab.start(starts[victim][0], "three_mass", **starts[victim][1])
    lab.more_steps(15)
    process.kill()
    process.wait()
    lab.spin(0.5)
    lab.start(starts[victim][0], "three_mass", **starts[victim][1])
    lab.more_steps(10)
    heard = len(lab.sets)
    lab.until(lambda: len(lab.sets) > heard and lab.steps[-1].guaranteed)
    lab.assert_safe("three_mass")
    assert holds_truth(lab, "three_mass")


def parent(pid):
    """Of a live process; otherwise None."""
    try:
        state, number = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[:2]
    except OSError:
        return None
    return None if state == "Z" else int(number)


def test_demo_runs_to_the_end(tmp_path):
    result = dampc("demo", "two_state", "--json", "--speed", 5, "-s", "deadline=5", "--log", "run.jsonl", cwd=tmp_path)
    figures = json.loads(result.stdout)
    assert (result.returncode, figures["steps"], figures["violations"], figures["truth_in_set"]) == (0, 100, 0, True)
    assert (tmp_path / "two_state_demo.png").exists()
    assert len(read_log(tmp_path / "run.jsonl").samples) == 100


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_demo_leaves_no_process(tmp_path, number):
    command = [sys.executable, "-m", "dampc_ros.cli.main", "demo", "three_mass"]
    with subprocess.Popen(
        command,
        cwd=tmp_path,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as demo:
        next(line for line in demo.stderr if line.startswith("samples"))
        nodes = [
            pid
            for pid in map(int, filter(str.isdigit, (entry.name for entry in Path("/proc").iterdir())))
            if parent(pid) == demo.pid
        ]
        demo.send_signal(number)
        assert "Traceback" not in demo.stderr.read()
    deadline = time.monotonic() + 20
    while any(map(parent, nodes)) and time.monotonic() < deadline:
        time.sleep(0.05)
    assert len(nodes) == 3
    assert not any(map(parent, nodes))


def test_exciter_records_on_a_driver_and_ends_with_zero(lab):
    lab.start("plant", "cart", publish_clock=True, speed=2)
    exciter = lab.start("exciter", "cart", use_sim_time=True, duration=6)
    lab.until(lambda: exciter.poll() is not None)
    lab.spin(0.2)
    assert (exciter.returncode, list(lab.commands[-1].data)) == (0, [0])
    figures = json.loads(
        dampc("calibrate", "cart", "excitation.jsonl", "--json", "--drop-outliers", cwd=lab.folder).stdout
    )
    lower, upper = figures["range"]["stiffness"]
    assert 220 < lower < plant_for(read_rig("cart")).parameters[0] < upper


@pytest.mark.skipif(not importlib.util.find_spec("launch_ros"), reason="launch_ros is not on PyPI")
@pytest.mark.parametrize("file", ["sim", "hardware"])
def test_launch_files(lab, file):
    path = Path(__file__).parents[2] / "launch" / f"{file}.launch.py"
    arguments = ["rig:=two_state", f"namespace:={lab.namespace}", "state_topic:=sensed", "command_topic:=drive"]
    with subprocess.Popen(
        ["ros2", "launch", path, *arguments], preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
    ) as launch:
        try:
            if file == "hardware":
                lab.start("plant", "two_state", "-r", "state:=sensed", "-r", "commands:=drive")
            lab.more_steps(15)
        finally:
            launch.send_signal(signal.SIGINT)
    assert launch.returncode == 0
    assert not lab.commands
    lab.assert_safe("two_state")
