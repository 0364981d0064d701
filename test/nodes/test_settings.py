"""No setting is dropped in silence, and no request goes unanswered."""

import pytest
import yaml
from lifecycle_msgs.msg import State, Transition
from lifecycle_msgs.srv import ChangeState, GetState
from rclpy.parameter import get_parameter_value, parameter_dict_from_yaml_file, parameter_value_to_python
from rclpy.qos import ReliabilityPolicy
from rig_driver import CALM, RIG, RigDriver

from dampc_ros import Controller
from dampc_ros.design.saving import save_design
from dampc_ros.rigfile.loading import read_rig
from dampc_ros.storage.resources import shared_folder


def parameter_file(lab, sections):
    (lab.folder / "mine.yaml").write_text(yaml.safe_dump({key: {"ros__parameters": v} for key, v in sections.items()}))
    return "--params-file", "mine.yaml"


@pytest.mark.parametrize("key", ["controler", "controller"])
def test_a_node_key_that_matches_nothing_stops_the_start(lab, key):
    process = lab.start("controller", RIG, *parameter_file(lab, {key: {"autostart": False, "input_upper": 2}}))
    assert process.wait(60) == 2
    assert f"mine.yaml: the key '{key}' matches none of our nodes" in process.output.read_text()


def test_a_file_that_serves_other_nodes_too_loads(lab):
    sections = yaml.safe_load((shared_folder("config") / "ros2_control.yaml").read_text())
    sections = {key: value["ros__parameters"] for key, value in sections.items()}
    sections |= {"lifecycle_manager": {"autostart": True}, "/**/controller": {"input_upper": 2}}
    lab.start("controller", RIG, *parameter_file(lab, sections))
    assert lab.get("controller", "input_upper") == [2.0]


def test_invalid_lifecycle_requests_are_refused_and_control_goes_on(lab):
    lab.start("controller", RIG, **CALM)
    RigDriver(lab).hold(0.2)
    for number in (Transition.TRANSITION_CONFIGURE, Transition.TRANSITION_ACTIVATE, Transition.TRANSITION_CLEANUP, 77):
        assert not lab.call(ChangeState, "controller/change_state", transition=Transition(id=number)).success
    assert not any(map(lab.transition, ("configure", "activate", "nonsense")))
    assert {step.mode for step in lab.more_steps(5)} <= {"tracking", "recovering"}
    assert lab.call(GetState, "controller/get_state").current_state.id == State.PRIMARY_STATE_ACTIVE


def test_a_failed_configure_gives_its_cause_and_can_be_tried_again(lab):
    process = lab.start("controller", RIG, autostart=False, design_file="design.json", **CALM)
    assert not lab.transition("configure")
    lab.until_says("configure failed: design.json")
    assert lab.call(GetState, "controller/get_state").current_state.id == State.PRIMARY_STATE_UNCONFIGURED
    rig = read_rig(RIG)
    save_design(rig, Controller(rig).design, lab.folder / "design.json")
    assert all(map(lab.transition, ("configure", "activate")))
    RigDriver(lab).hold(0.2)
    assert process.poll() is None


def test_values_are_taken_as_ros2_param_passes_them_on(lab):
    lab.start("controller", "three_mass")
    typed = {"caution": "1e-1", "output_weight": "[1, 2.5, 3]", "input_weight": "[1e-1, 2e-1, 3e-1]", "horizon": "1e1"}
    values = {name: parameter_value_to_python(get_parameter_value(text)) for name, text in typed.items()}
    assert values["caution"] == "1e-1"
    assert all(result.successful for result in lab.set("controller", **values))
    assert lab.get("controller", *typed) == [0.1, [1, 2.5, 3], [0.1, 0.2, 0.3], 10]
    assert not any(result.successful for result in lab.set("controller", caution="[1", window=5))


@pytest.mark.parametrize("name", ["controller", "identifier", "plant", "watchdog"])
def test_the_shipped_parameter_file_loads_into_a_running_node(lab, name):
    lab.start(name, "two_state")
    parameters = parameter_dict_from_yaml_file(str(shared_folder("config") / "params.yaml"), True)
    values = {key: parameter_value_to_python(parameter.value) for key, parameter in parameters.items()}
    assert [result.reason for result in lab.set(name, **values) if not result.successful] == []


def test_qos_overrides_apply_and_a_wrong_one_is_named(lab):
    states, commands = (f"{lab.namespace}/{topic}" for topic in ("joint_states", "commands"))
    overrides = {
        states: {"subscription": {"reliability": "reliable", "depth": 3}},
        commands: {"publisher": {"reliability": "best_effort", "reliabilty": "reliable"}},
        "/joint_stats": {"subscription": {"depth": 3}},
    }
    lab.start("controller", RIG, *parameter_file(lab, {"/**": {"qos_overrides": overrides}}))
    lab.until_says("qos_overrides./joint_stats.subscription.depth is ignored")
    assert "reliabilty is ignored" in lab.status()["message"]
    (subscription,) = lab.until(lambda: lab.node.get_subscriptions_info_by_topic(states))
    (publisher,) = lab.until(lambda: lab.node.get_publishers_info_by_topic(commands))
    assert subscription.qos_profile.reliability == ReliabilityPolicy.RELIABLE
    assert publisher.qos_profile.reliability == ReliabilityPolicy.BEST_EFFORT
    RigDriver(lab, subscribes=False, qos=10)
    lab.until_says("cannot hear the commands")


def test_a_qos_override_with_a_wrong_value_stops_the_start(lab):
    overrides = {f"{lab.namespace}/commands": {"publisher": {"reliability": "very"}}}
    process = lab.start("controller", RIG, *parameter_file(lab, {"/**": {"qos_overrides": overrides}}))
    assert process.wait(60) == 2
    assert "very" in process.output.read_text()
    assert "Traceback" not in process.output.read_text()
