"""Which node keys stop the start, and which launch arguments belong to which include."""

import pytest
import yaml

from dampc_ros import DampcError
from dampc_ros.nodes.launch_arguments import launch_arguments, switch, take_arguments
from dampc_ros.nodes.parameter_files import dropped_settings, node_sections

OURS = {"autostart": False, "input_upper": 2}


def judged(tmp_path, sections, namespace="/", name="controller", kind="controller"):
    data = {
        key: value if "ros__parameters" in str(value) else {"ros__parameters": value} for key, value in sections.items()
    }
    (file := tmp_path / "params.yaml").write_text(yaml.safe_dump(data))
    return dropped_settings(node_sections(["--params-file", str(file)]), kind, namespace, name)


@pytest.mark.parametrize(
    ("sections", "place", "key"),
    [
        ({"controler": OURS}, {}, "controler"),
        ({"Controller": {"autostart": False}}, {}, "Controller"),
        ({"/**/contorller": {"horizon": 5}, "controller": OURS}, {}, "contorller"),
        ({"identifer": {"window": 5}}, {}, "identifer"),
        ({"controller": OURS}, {"namespace": "/left"}, "controller"),
        ({"controller": OURS, "/**/controller": {"caution": 1}}, {"namespace": "/left"}, "controller"),
        ({"identifier": {"facets": 12}}, {"namespace": "/left"}, "identifier"),
        ({"/left/controller": OURS}, {}, "/left/controller"),
        ({"left": {"controller": {"ros__parameters": OURS}}}, {"namespace": "/right"}, "left/controller"),
        ({"/*/controller": OURS}, {}, "/controller"),
        ({"dampc": OURS, "/**": {"rig": "cart"}}, {}, "dampc"),
        ({"controller_node": {"horizon": 5}}, {}, "controller_node"),
        ({"controller": OURS}, {"name": "mpc"}, "controller"),
    ],
)
def test_our_settings_under_a_key_that_matches_nothing_stop_the_start(tmp_path, sections, place, key):
    with pytest.raises(DampcError, match=f"{key}' matches none of our nodes"):
        judged(tmp_path, sections, **place)


@pytest.mark.parametrize(
    ("sections", "place"),
    [
        ({"controller": OURS, "/identifier": {"window": 5}, "plant": {"seed": 1}}, {}),
        ({"/**": OURS, "/**/controller": OURS, "/left/*": OURS}, {"namespace": "/left"}),
        ({"left": {"controller": {"ros__parameters": OURS}}}, {"namespace": "/left"}),
        ({"/left/controller": OURS, "/right/controller": OURS, "/right/plant": {"kick": 1}}, {"namespace": "/left"}),
        ({"forward_controller": {"joints": ["a"], "interface_name": "effort"}, "my_controller": {"joints": ["a"]}}, {}),
        ({"lifecycle_manager": {"autostart": True}, "logger": {"log_file": "a", "use_sim_time": True}}, {}),
        ({"/arm/controller": {"joints": ["a"], "gains": 1, "mode": "x"}, "planner": {"horizon": 20, "dt": 1}}, {}),
        ({"mpc": OURS, "learner": {"facets": 12}}, {"name": "mpc"}),
    ],
)
def test_a_file_that_serves_other_nodes_or_other_rigs_loads_with_no_word(tmp_path, sections, place):
    assert judged(tmp_path, sections, **place) == {}


def test_what_may_or_may_not_be_a_slip_is_a_warning(tmp_path):
    assert "'spare' matches none" in judged(tmp_path, {"controller": OURS, "spare": OURS})["spare"]
    assert "parameter of the identifier" in judged(tmp_path, {"controller": {"facets": 12}})["facets"]


def test_a_parameter_on_the_command_line_is_judged_too():
    with pytest.raises(DampcError, match="'controler'"):
        dropped_settings(node_sections(["-p", "controler:input_upper:=2"]), "controller", "/", "controller")


def include(configurations, command_line=(), simulated=True, **given):
    """As launch does it: set what is given, then the default of whatever is still unset."""
    arguments, said = launch_arguments(simulated), []
    configurations |= given
    for argument in arguments:
        configurations.setdefault(argument.name, argument.default)
    return take_arguments(configurations, arguments, command_line, said.append), said


def test_an_include_inherits_nothing_from_the_one_before_but_the_clock():
    shared = {}
    include(shared, params_file="a.yaml", command_topic="drive", rig="cart", use_sim_time="true")
    values, said = include(shared, rig="cart")
    assert (values["command_topic"], values["rig"], values["use_sim_time"]) == ("commands", "cart", "true")
    assert values["params_file"].endswith("config/params.yaml")
    assert len(said) == 2
    assert shared["command_topic"] == "drive"  # the file that includes us may be using it
    with pytest.raises(DampcError, match="rig: is required"):
        include(shared, simulated=False)


def test_what_is_typed_on_the_command_line_holds_for_every_include():
    shared = {"rig": "cart"}
    assert [include(shared, ["rig:=cart"])[0]["rig"] for _ in range(2)] == ["cart", "cart"]


def test_a_switch_is_true_or_false():
    assert (switch({"a": "True"}, "a"), switch({"a": "off"}, "a")) == (True, False)
    with pytest.raises(DampcError, match="expected true or false"):
        switch({"a": "ture"}, "a")
