"""Readings that the rig cannot have made, and the real pushes that they must be told from."""

import math

import numpy as np
import pytest
from mishaps import STABLE, UNSTABLE, Scene

from benchmarks.internals import inside
from dampc_ros import DampcError, Loop
from dampc_ros.rigfile.loading import read_rig

SPRUNG = [("slow_cart", None), ("slow_cart", 4), ("cart", None), ("cart", 10), ("bench", None)]
CHAINS = [*SPRUNG, ("three_mass", None)]  # which has no wall, so it coasts on under the safe command
EVERY = [*CHAINS, ("pendulum", None), ("pendulum", 4), ("balancer", None)]


def wrapped(state):
    return np.concatenate([[state[0] % math.tau], state[1:]])


@pytest.mark.parametrize("readings", [None, 4])
def test_a_wrap_is_never_acted_on(readings):
    scene = Scene("slow_cart", readings=readings).hold(0.2)
    scene.alter = wrapped
    scene.aim(-0.05)
    states, _ = scene.run(60)
    assert states[:, 0].min() > -0.15
    assert (scene.loop.mode, scene.command.tolist()) == ("fault", [0])
    assert "wraps" in scene.loop.cause
    assert "continuous_joints" in scene.loop.cause


@pytest.mark.parametrize("simulation", [{}, {"encoders_only": True}], ids=["velocities", "encoders"])
def test_a_continuous_joint_is_unwrapped(simulation):
    scene = Scene("slow_cart", readings=10, simulation=simulation, continuous_joints=["cart"])
    scene.alter = wrapped
    for target in (-0.05, 0.4, -0.4):
        scene.hold(target)
        assert scene.output == pytest.approx(target, abs=0.01)
    assert inside(scene.loop).authority.counts["losses"] == 0


def test_a_continuous_joint_must_be_one_of_the_rigs():
    with pytest.raises(DampcError, match=r"continuous_joints.*did you mean 'cart'"):
        Loop(read_rig("cart"), continuous_joints=["crat"])


@pytest.mark.parametrize("name", UNSTABLE)
@pytest.mark.parametrize("kind", ["wrap", "offset"])
def test_an_unstable_rig_is_kept_up_through_a_jump_of_its_encoder(name, kind):
    scene = Scene(name).hold(0.2)
    scene.alter = wrapped if kind == "wrap" else scene.shifted(0.6)
    scene.aim(-0.2)
    states, _ = scene.run(100)
    assert abs(states[:, 0]).max() < 0.4
    assert scene.output == pytest.approx(-0.2, abs=0.1)
    assert (scene.loop.mode, scene.loop.guaranteed) == ("recovering", False)
    assert kind in scene.loop.cause


@pytest.mark.parametrize(("name", "readings"), EVERY)
@pytest.mark.parametrize("share", [1, 0.3])
def test_a_second_source_of_zeros_is_named_and_not_acted_on(name, readings, share):
    scene = Scene(name, readings=readings).hold(0.4)
    zeros = scene.middle[: scene.rig.states]
    scene.other = lambda: zeros if scene.random.random() < share else None
    states, _ = scene.run(80)
    assert abs(states[:, 0] - 0.4).max() < 0.08
    assert (scene.loop.mode, "second source" in scene.loop.cause) == ("recovering", True)
    scene.mend()
    scene.run(3 / scene.rig.sample_time + 40)
    assert scene.loop.guaranteed
    assert scene.loop.estimate.contains(scene.plant.parameters)


@pytest.mark.parametrize(("name", "readings"), CHAINS)
@pytest.mark.parametrize("start", [0, 0.4])
def test_a_second_source_that_agrees_with_the_rig_for_a_time_does_no_harm(name, readings, start):
    scene = Scene(name, readings=readings).hold(start)
    scene.other = lambda: scene.middle[: scene.rig.states]
    scene.run(10)
    scene.aim(-0.5)
    assert abs(scene.run(100)[0][:, 0]).max() < 0.7
    assert "second source" in scene.causes


@pytest.mark.parametrize(("name", "readings"), EVERY)
@pytest.mark.parametrize(("entry", "size"), [(0, 0.5), (0, -1e6), (1, 0.7)])
def test_one_bad_reading_moves_nothing_and_drops_nothing(name, readings, entry, size):
    scene = Scene(name, readings=readings).hold(0.4)
    scene.once(lambda state: state + size * scene.travel[entry] * np.eye(len(state))[entry])
    states, _ = scene.run(40)
    assert abs(states[:, 0] - 0.4).max() < 0.06
    assert scene.modes <= {"tracking", "recovering"}
    assert (scene.loop.guaranteed, inside(scene.loop).authority.resets) == (True, 0)


@pytest.mark.parametrize(("name", "readings"), EVERY)
@pytest.mark.parametrize("timing", ["immediate", "ahead"])
@pytest.mark.parametrize("push", ["kick", "steady", "slow"])
def test_a_real_push_is_recovered_from(name, readings, timing, push):
    scene = Scene(name, readings=readings, timing=timing).hold(0.0 if push == "slow" else 0.2)
    before = scene.output
    if push == "kick":
        scene.kick(-0.4)
    for k in range(0 if push == "kick" else 16):
        scene.push = -0.4 * (1 if push == "steady" else math.sin(math.pi * k / 16))
        scene.run(1)
    scene.mend()
    scene.run(80)
    assert scene.modes == {"tracking", "recovering"}
    assert scene.loop.guaranteed
    assert scene.output == pytest.approx(before, abs=0.04)


@pytest.mark.parametrize(("name", "readings"), CHAINS)
@pytest.mark.parametrize("offset", [0.2, -0.7])
def test_an_encoder_whose_zero_is_off_is_named_before_any_push(name, readings, offset):
    scene = Scene(name, readings=readings)
    scene.alter = scene.shifted(offset * (2 if name == "bench" else 1))  # a weaker spring would explain less
    _, commands = scene.run(60)
    assert not commands.any()
    assert scene.modes == {"waiting"}
    assert "encoder's zero" in scene.loop.cause


@pytest.mark.parametrize("timing", ["immediate", "ahead"])
def test_a_rig_that_is_let_go_away_from_its_rest_starts_within_two_samples(timing):
    scene = Scene("slow_cart", simulation={"initial_state": [0.6, 0]}, timing=timing)
    scene.run(2)
    assert scene.loop.guaranteed


@pytest.mark.parametrize(("name", "readings"), SPRUNG)
def test_an_encoder_that_slips_stops_a_stable_rig_until_it_is_homed(name, readings):
    scene = Scene(name, readings=readings).hold(0.5)
    scene.alter = scene.shifted(-0.4)
    states, _ = scene.run(120)
    assert states[:, 0].max() < 0.56
    assert (scene.loop.mode, scene.command.any()) == ("stale", False)
    assert "jumped by" in scene.loop.cause
    scene.mend()
    scene.loop.resume()
    scene.run(150)
    assert scene.loop.guaranteed
    assert scene.output == pytest.approx(0.5, abs=0.04)


@pytest.mark.parametrize(("name", "readings"), CHAINS)
def test_readings_that_make_no_sense_stop_the_rig_until_they_do(name, readings):
    scene = Scene(name, readings=readings).hold(0.4)
    scene.alter = lambda state: state + scene.random.normal(size=len(state)) * scene.travel[: len(state)] * 3
    assert scene.run(40)[0][:, 0].max() < 0.5
    assert (scene.loop.mode, scene.command.any()) == ("stale", False)
    scene.mend()
    scene.run(120)
    assert scene.loop.guaranteed


@pytest.mark.parametrize(("name", "readings"), CHAINS)
@pytest.mark.parametrize("start", [0, 0.45])
def test_a_dead_amplifier_gets_the_safe_command_within_a_few_samples(name, readings, start):
    scene = Scene(name, readings=readings).hold(start)
    scene.gain = 0
    scene.aim(0.5)
    scene.run(6)
    assert not scene.run(60)[1].any()
    assert "amplifier" in scene.loop.cause
    scene.mend()
    assert not scene.run(20)[1].any()
    scene.loop.resume()
    scene.run(100)
    assert scene.output == pytest.approx(0.5, abs=0.04)


@pytest.mark.parametrize(("name", "readings"), SPRUNG)
@pytest.mark.parametrize("part", ["motor", "encoder"])
def test_a_reversed_sign_is_named_before_a_limit_is_reached(name, readings, part):
    scene = Scene(name, readings=readings)
    if part == "motor":
        scene.gain = -1
    else:
        scene.alter = lambda state: 2 * scene.rig.origin - state
    scene.aim(0.3)
    assert abs(scene.run(60)[0][:, 0::2]).max() < 1
    assert not scene.command.any()
    assert "sign" in scene.loop.cause or "zero" in scene.loop.cause


@pytest.mark.parametrize("readings", [None, 10])
def test_a_velocity_with_the_wrong_sign_is_named(readings):
    scene = Scene("slow_cart", readings=readings)
    scene.alter = lambda state: state * [1, -1]
    scene.aim(0.3)
    assert abs(scene.run(60)[0][:, 0]).max() < 0.7
    assert "sign" in scene.causes


def test_one_dead_motor_of_several_is_named():
    scene = Scene("three_mass").hold(0)
    scene.gain = np.array([1, 0, 1])
    scene.aim(0.4)
    scene.run(12)
    assert (scene.loop.mode, "no effect on 'm2'" in scene.loop.cause) == ("fault", True)


@pytest.mark.parametrize(("name", "readings"), SPRUNG)
def test_a_frozen_sensor_stops_the_rig_until_it_thaws(name, readings):
    scene = Scene(name, readings=readings).hold(0)
    scene.aim(0.5)
    scene.run(1.5)
    frozen = scene.plant.measure()
    scene.alter = lambda _: frozen
    assert scene.run(60)[0][:, 0].max() < 1
    assert (scene.loop.mode, scene.command.any(), "frozen" in scene.loop.cause) == ("stale", False, True)
    scene.mend()
    scene.run(100)
    assert scene.output == pytest.approx(0.5, abs=0.04)


@pytest.mark.parametrize("name", ["two_carts", "three_mass"])
@pytest.mark.parametrize("joint", [0, 1])
def test_one_frozen_encoder_of_several_is_named(name, joint):
    scene = Scene(name).hold(-0.2)
    scene.aim(0.6)
    scene.run(3)
    frozen, is_its_own = scene.plant.measure(), np.arange(scene.rig.states) // 2 == joint
    scene.alter = lambda state: np.where(is_its_own, frozen, state)
    assert abs(scene.run(40)[0]).max() < 1
    scene.run(120)
    assert (scene.loop.mode, scene.command.any()) == ("stale", False)
    assert f"the readings of {scene.rig.state_names[2 * joint]} stand still" in scene.loop.cause


@pytest.mark.parametrize("name", ["bench", "three_mass"])
@pytest.mark.parametrize("fault", ["frozen", "offset"])
@pytest.mark.parametrize("samples", [1, 2, 3])
def test_a_lightly_damped_rig_whose_sensor_fails_at_speed_is_slowed_before_it_is_let_go(name, fault, samples):
    scene = Scene(name).hold(-0.2)
    scene.aim(0.6)
    scene.run(samples)
    frozen = scene.plant.measure()
    scene.alter = (lambda _: frozen) if fault == "frozen" else scene.shifted(0.5)
    assert scene.run(40)[0][:, 0].max() < 1
    scene.run(120)  # the plan's last command eases off
    assert (scene.loop.mode, scene.command.any()) == ("stale", False)


@pytest.mark.parametrize("name", STABLE)
def test_the_checks_can_be_turned_off(name):
    scene = Scene(name, check_readings=False)
    scene.alter = scene.shifted(0.2)
    assert scene.run(10)[1].any()
