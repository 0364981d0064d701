"""The interfaces of a plug-in are matched to a rig by their names."""

import pytest

from dampc_ros.errors import InputError
from dampc_ros.nodes.interfaces import check_commands, check_limits, places_of
from dampc_ros.rigfile.loading import read_rig

CHAIN, JOINTS = read_rig("three_mass"), ["a", "b", "c"]
POSITIONS = ["c/position", "other/position", "a/position", "b/position"]


def test_joints_are_found_in_any_order_and_among_others():
    assert places_of(CHAIN, JOINTS, POSITIONS, True, False).tolist() == [2, -1, 3, -1, 0, -1]
    assert places_of(CHAIN, JOINTS, [*POSITIONS, "b/velocity"], False, True).tolist() == [2, -1, 3, 4, 0, -1]
    with pytest.raises(InputError, match="a/velocity"):
        places_of(CHAIN, JOINTS, POSITIONS, False, False)


def test_another_signal_goes_by_either_half_of_a_name_unless_that_is_ambiguous():
    rig = read_rig("heater")
    (state,) = rig.signals.measured
    name = rig.signals.states[state]
    for interface in (f"probe/{name}", f"{name}/temperature"):
        assert places_of(rig, [], ["fan/speed", interface], True, False)[state] == 1
    with pytest.raises(InputError, match="just one"):
        places_of(rig, [], [f"left/{name}", f"right/{name}"], True, False)


@pytest.mark.parametrize("owners", ["ab", "acb", "abx"])
def test_commands_that_would_reach_the_wrong_joints_are_refused(owners):
    check_commands(CHAIN, JOINTS, [f"{joint}/effort" for joint in JOINTS])
    with pytest.raises(InputError, match="a, b, c, in that order"):
        check_commands(CHAIN, JOINTS, [f"{joint}/effort" for joint in owners])


@pytest.mark.parametrize("name", ["rail/position", "rail/velocity", "rail/effort"])
def test_each_limit_must_be_within_the_urdfs(name):
    rig, limits = read_rig("cart"), {"rail/position": (-0.03, 0.03), "rail/velocity": (-1, 1), "rail/effort": (-10, 10)}
    check_limits(rig, ["rail"], ["rail/effort"], limits)
    with pytest.raises(InputError, match=name):
        check_limits(rig, ["rail"], ["rail/effort"], limits | {name: (-0.01, 99)})
