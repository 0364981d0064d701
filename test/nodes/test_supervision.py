"""The lifecycle, faults and live tuning, over DDS."""

import json
import os
import signal
import subprocess

import numpy as np
import pytest
import yaml
from lab import PATIENT, Driver
from rcl_interfaces.msg import ParameterType
from rcl_interfaces.srv import DescribeParameters, ListParameters
from std_srvs.srv import Trigger

from dampc_ros.msg import Plan
from dampc_ros.rigfile.loading import read_rig

SAFE = [0.1, 0.0, -0.1]


def test_without_autostart_it_waits_and_deactivation_sends_the_safe_command(lab):
    lab.start("controller", "three_mass", autostart=False, safe_command=SAFE, **PATIENT)
    driver = Driver(lab)
    lab.until_says("inactive", driver.publish)
    assert not lab.transition("activate")
    assert lab.transition("configure")
    lab.until(lambda: lab.status()["horizon"] == "6", driver.publish)
    assert not lab.commands
    assert lab.transition("activate")
    driver.connect()
    assert lab.transition("deactivate")

    def follow_the_safe_command():
        driver.publish()
        driver.plant.advance(np.array(SAFE), driver.rig.sample_time)

    lab.until_says("deactivated", follow_the_safe_command)
    assert (list(lab.commands[-1].data), lab.steps[-1].mode) == (SAFE, "inactive")
    assert lab.transition("activate")
    lab.until(lambda: lab.steps[-1].mode == "tracking", follow_the_safe_command)
    assert lab.steps[-1].guaranteed


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_the_last_message_on_a_signal_is_the_safe_command(lab, number):
    controller, _, _ = lab.start_all("three_mass", {"safe_command": SAFE})
    lab.more_steps(20)
    controller.send_signal(number)
    lab.until(lambda: controller.poll() is not None)
    lab.spin(0.3)
    assert (controller.returncode, list(lab.commands[-1].data), lab.steps[-1].cause) == (0, SAFE, number.name)


def test_injected_faults_stop_the_rig_and_services_bring_it_back(lab):
    lab.start_all("three_mass", {"on_guarantee_lost": "stop", "safe_command": SAFE})
    lab.more_steps(40)
    lab.set("plant", drop_states=1)
    lab.until_says("stale")
    lab.until(lambda: list(lab.commands[-1].data) == SAFE)  # the two topics are in no order
    lab.set("plant", drop_states=0)
    lab.until(lambda: lab.steps[-1].mode == "tracking")
    lab.more_steps(5)
    lab.set("plant", kick=0.3)
    lab.until_says("fault: the data contradict")
    assert (lab.status()["guarantee"], lab.status()["level"], lab.steps[-1].guaranteed) == ("lost", 2, False)
    assert list(lab.commands[-1].data) == SAFE
    assert lab.call(Trigger, "identifier/reset").success
    lab.until(lambda: list(lab.sets[-1].lower) == read_rig("three_mass").prior.lower.tolist())
    assert lab.call(Trigger, "controller/clear_fault").success
    lab.until(lambda: lab.steps[-1].guaranteed)


def test_the_brake_service_holds_the_rig_under_the_guarantee_until_resume(lab):
    lab.start_all("three_mass")
    lab.more_steps(10)
    assert lab.call(Trigger, "controller/brake").success
    lab.until(lambda: lab.steps[-1].mode == "braking")
    held = lab.more_steps(40)[-10:]
    assert all(step.guaranteed and step.mode == "braking" for step in held)
    assert len({tuple(step.reference) for step in held}) == 1
    assert lab.call(Trigger, "controller/resume").message == "the brake is released"
    lab.until(lambda: lab.steps[-1].mode == "tracking")


def test_a_lasting_change_resets_the_set_and_the_new_truth_is_learned(lab):
    lab.start_all("two_state", plant={"true_parameters": [0.8, 0.8]})
    lab.more_steps(1)
    lab.until(lambda: lab.sets and lab.sets[-1].lower[0] > 0.5 and lab.sets[-1].lower[1] > 0.5)
    lab.set("plant", true_parameters=[-0.5, -0.5])
    lab.until(lambda: lab.steps[-1].mode == "recovering")
    lab.until(lambda: lab.steps[-1].guaranteed and max(lab.steps[-1].upper) < 0)
    assert max(lab.steps[-1].lower) <= -0.5 <= min(lab.steps[-1].upper)
    assert np.abs([step.input for step in lab.steps]).max() <= 2


def test_the_learned_set_is_saved_and_resumed_but_not_on_another_rig(lab):
    _, identifier, plant = lab.start_all("three_mass", identifier={"set_file": "set.json"})
    lab.until(lambda: lab.sets and lab.sets[-1].samples > 30)
    for process in (plant, identifier):
        process.terminate()
        process.wait()
    saved = (lab.folder / "set.json").read_text()
    lab.spin(0.2)
    lab.sets.clear()
    lab.start("identifier", "three_mass", set_file="set.json")
    assert list(lab.until(lambda: lab.sets)[0].upper) == pytest.approx(json.loads(saved)["upper"])
    assert lab.sets[0].upper[0] - lab.sets[0].lower[0] < 0.5
    other = lab.start("identifier", "cart", set_file="set.json")
    assert other.wait(60) == 2
    assert "another rig" in other.output.read_text()
    assert json.loads((lab.folder / "set.json").read_text())["rig"] == "three_mass"


def test_weights_act_at_the_next_sample_and_a_refusal_changes_nothing(lab):
    lab.start("controller", "three_mass", check_readings=False, **PATIENT)  # as the plant is put back by hand
    driver = Driver(lab)
    driver.connect()

    def effort():
        driver.plant.state = np.array([1.0, 0, 1, 0, 1, 0])
        return np.abs(driver.run(1, lambda: 2)[0].input).max()

    assert effort() > 0.5
    assert all(
        result.successful
        for result in lab.set("controller", input_weight=500, caution=1, lookahead=2, cost_to_go_rate=0)
    )
    assert effort() < 0.05
    refusals = lab.set(
        "controller",
        caution=1.5,
        output_weight=[1.0, 2.0],
        lookahead=7,
        solver="ipopt",
        input_upper=0.05,
        horizon="long",
        cuation=1,
    )
    words = (
        "less than or equal to 1",
        "diagonal of 3",
        "longer than the horizon",
        "read-only",
        "no room",
        "a number",
        "'caution'",
    )
    assert [word in result.reason and not result.successful for word, result in zip(words, refusals, strict=True)] == [
        True
    ] * 7
    assert lab.get("controller", "caution", "input_weight", "lookahead", "solver", "horizon") == [
        1.0,
        500.0,
        2,
        "acados",
        6,
    ]


def test_a_new_horizon_and_tighter_limits_take_over_with_no_missed_command(lab):
    plans = lab.listen(Plan, "plan", 1)
    lab.start_all("three_mass", speed=3)
    lab.more_steps(25)
    assert lab.set("controller", horizon=20)[0].successful
    lab.until(lambda: len(plans[-1].sizes) == 21)
    assert all(result.successful for result in lab.set("controller", horizon=3, input_upper=3))
    lab.until(
        lambda: len(plans[-1].sizes) == 4 and lab.status()["horizon"] == "3" and lab.status()["limits"] == "as set"
    )
    assert np.max([step.input for step in lab.more_steps(20)]) <= 3
    steps = lab.steps[10:]
    assert set(np.diff([step.index for step in steps])) == {1}
    assert (np.diff([step.upper for step in steps], axis=0) <= 0).all()
    assert all(step.guaranteed for step in steps)
    assert lab.get("controller", "lookahead") == [3]


@pytest.mark.parametrize("name", ["controller", "identifier", "plant", "watchdog"])
def test_every_parameter_is_described_and_a_dump_loads_again(lab, name):
    first = lab.start(name, "two_state_idle_input")
    lab.until(lambda: len(lab.call(ListParameters, f"{name}/list_parameters").result.names) > 6)
    names = lab.call(ListParameters, f"{name}/list_parameters").result.names
    for descriptor in lab.call(DescribeParameters, f"{name}/describe_parameters", names=names).descriptors:
        assert descriptor.description, descriptor.name
        has_range = descriptor.integer_range or descriptor.floating_point_range
        assert descriptor.read_only or has_range or descriptor.type == ParameterType.PARAMETER_BOOL, descriptor.name
    values = dict(zip(names, lab.get(name, *names), strict=True))
    assert all(result.successful for result in lab.set(name, **values))
    first.terminate()
    first.wait()
    (lab.folder / "dump.yaml").write_text(yaml.safe_dump({f"{lab.namespace}/again": {"ros__parameters": values}}))
    lab.start(name, None, "--params-file", "dump.yaml", "-r", "__node:=again")
    assert lab.get("again", *names) == list(values.values())


def test_a_parameter_file_as_people_write_it(lab):
    lines = ["caution: 1", "output_weight: [1, 2.5]", "deadline: 1e-2", "window: 5", "horizn: 3"]
    text = "\n    ".join(["/**:\n  ros__parameters:", *lines])
    (lab.folder / "mine.yaml").write_bytes(text.replace("\n", "\r\n").encode("utf-16"))
    lab.start("controller", "two_state", "--params-file", "mine.yaml")
    lab.until_says("unknown parameter 'horizn' is ignored; did you mean 'horizon'?")
    assert "window" not in lab.status()["message"]
    assert lab.get("controller", "caution", "output_weight", "deadline") == [1.0, [1.0, 2.5], 0.01]


@pytest.mark.parametrize(
    ("name", "rig", "parameters", "words"),
    [
        ("plant", None, {}, "rig is required"),
        ("identifier", "nothing", {}, "neither a file nor a shipped rig"),
        ("controller", "two_state", {"caution": 3}, "caution"),
        ("controller", "two_state", {"design_file": "none.json"}, "none.json"),
    ],
)
def test_a_node_that_cannot_start_says_why(lab, name, rig, parameters, words):
    process = lab.start(name, rig, **parameters)
    assert process.wait(60) == 2
    assert words in process.output.read_text()
    assert "Traceback" not in process.output.read_text()


def test_affinity_is_applied_or_warned_of(lab):
    processor = min(os.sched_getaffinity(0))
    own_names = ("-r", "__node:=pinned", "-r", "commands:=other_commands")  # on one topic, one would stand back
    pinned = lab.start("controller", "two_state", *own_names, cpu_affinity=[processor])
    lab.start("controller", "two_state", cpu_affinity=[999])
    lab.until_says("cpu_affinity [999] was denied")
    lab.until_says("waiting", node="pinned")
    assert os.sched_getaffinity(pinned.pid) == {processor}


def test_only_the_control_path_and_the_watchdog_get_the_realtime_priority(lab):
    if subprocess.run(["chrt", "--fifo", "11", "true"], check=False).returncode:
        pytest.skip("needs the right to real-time scheduling")
    controller = lab.start("controller", "three_mass", realtime_priority=10, log_file="run.jsonl", **PATIENT)
    watchdog = lab.start("watchdog", "three_mass", realtime_priority=10)
    lab.until_says("waiting")
    lab.until_says("no command yet", node="watchdog")
    threads = list(map(int, os.listdir(f"/proc/{controller.pid}/task")))
    assert {os.sched_getparam(thread).sched_priority for thread in threads} == {0, 9, 10}
    assert os.sched_getscheduler(controller.pid) == os.SCHED_FIFO | os.SCHED_RESET_ON_FORK
    assert os.sched_getparam(watchdog.pid).sched_priority == 11
