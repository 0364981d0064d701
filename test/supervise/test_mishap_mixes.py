"""Seeded mixes of every mishap, and long healthy runs that must raise no alarm."""

import math

import numpy as np
import pytest
from mishaps import STABLE, UNSTABLE, Scene
from support import WHOLE

from benchmarks.internals import inside

RIGS = [(name, None) for name in (*STABLE, *UNSTABLE)] + [("slow_cart", 4), ("cart", 10), ("pendulum", 4)]


def signed(random, least, most):
    return random.choice([-1, 1]) * random.uniform(least, most)


def wrap(scene):
    at = scene.plant.state[0] + scene.random.uniform(0.05, 0.3) * scene.travel[0]
    scene.alter = lambda state: np.concatenate([[(state[0] - at) % math.tau + at], state[1:]])


def second_source(scene):
    false, share = scene.shifted(scene.random.choice([0, 0.9]))(scene.middle[: scene.rig.states]), scene.random.random()
    scene.other = lambda: false if scene.random.random() < 0.2 + share else None


def offset(scene):
    scene.alter = scene.shifted(signed(scene.random, 0.3, 3))


def glitch(scene):
    scene.once(scene.shifted(signed(scene.random, 0.3, 100)))


def garbage(scene):
    scene.alter = lambda state: state + 5 * scene.random.normal(size=len(state)) * scene.travel[: len(state)]


def frozen(scene):
    state = scene.plant.measure()
    scene.alter = lambda _: state


def outage(scene):
    silence = scene.random.choice([None, np.nan])
    scene.alter = lambda state: None if silence is None else state * silence


def dead_amplifier(scene):
    scene.gain = 0


def reversed_motor(scene):
    scene.gain = -1


def push(scene):
    scene.push = signed(scene.random, 0.1, 0.4)


def kick(scene):
    scene.kick(signed(scene.random, 0.1, 0.4))
    scene.mishaps += 1


def lost_commands(scene):
    scene.loses = lambda: scene.random.random() < 0.3


def deactivation(scene):
    command = scene.loop.park()
    scene.command = scene.command if command is None else command
    scene.mishaps += scene.loop.mode in ("braking", "inactive")


def stale_reference(scene):
    scene.loop.set_trajectory([], [])
    scene.mishaps += 1


FALSE_READINGS = (wrap, second_source, offset, glitch, garbage, frozen, outage, deactivation, stale_reference)
ALL = (*FALSE_READINGS, dead_amplifier, reversed_motor, push, kick, lost_commands)


def move(scene):
    """At a pace from which the safe command itself does no harm."""
    outputs, n = np.abs(scene.rig.output), scene.rig.states
    target = outputs @ (scene.middle + scene.random.uniform(-0.45, 0.45) * scene.travel)[:n]
    scene.loop.set_trajectory([40 * scene.rig.sample_time], [target])


def take_control(scene):
    """An operator does what it takes: at worst, the rig is put back in the middle."""
    for attempt in range(12):
        if scene.loop.mode in ("tracking", "recovering"):
            return
        if scene.loop.mode != "braking" and (attempt > 3 or abs(scene.states[-1]).max() > 1):
            scene.plant.state = scene.middle[: scene.rig.states].copy()
        scene.loop.resume()
        scene.run(5 * (1 + attempt))
    pytest.fail(f"control does not come back: {scene.loop.cause}")


def play(scene, mishaps):
    """Each of them strikes under control, at any moment of a move, and half the time another comes on top."""
    random = scene.random
    scene.run(10)
    for mishap in random.permutation(mishaps):
        take_control(scene)
        move(scene)
        scene.run(random.integers(0, 45))
        take_control(scene)
        before = scene.mishaps
        mishap(scene)
        for _ in range(60):
            scene.run(1)
            if scene.mishaps > before:
                break
        else:
            pytest.fail(f"{mishap.__name__} never happened")
        scene.run(random.integers(0, 7))
        if random.random() < 0.5:
            random.choice(mishaps)(scene)
        move(scene)
        scene.run(random.integers(4, 25))
        scene.mend()
        scene.run(random.integers(0, 15))


def assert_orderly(scene):
    assert abs(np.array(scene.commands)).max() <= 1
    assert all(cause for mode, cause in scene.said if mode != "tracking")
    assert "internal error" not in scene.causes
    assert scene.modes & {"braking", "stale", "fault"}


@pytest.mark.parametrize(("name", "readings"), RIGS)
@pytest.mark.parametrize("seed", range(2 if WHOLE else 1))
def test_whatever_happens_no_command_passes_its_limit_and_every_stop_names_a_cause(name, readings, seed):
    scene = Scene(name, seed, readings, timing=["ahead", "immediate"][seed % 2])
    play(scene, ALL)
    assert_orderly(scene)


@pytest.mark.parametrize(("name", "readings"), [each for each in RIGS if each[0] in STABLE and each[0] != "three_mass"])
@pytest.mark.parametrize("seed", range(3) if WHOLE else [1])
def test_no_false_reading_drives_a_stable_rig_past_a_limit(name, readings, seed):
    scene = Scene(name, seed, readings, timing=["ahead", "immediate"][seed % 2])
    play(scene, FALSE_READINGS)
    assert_orderly(scene)
    assert abs(np.array(scene.states)[:, 0::2]).max() <= 1
    scene.run(10)
    scene.loop.resume()
    scene.aim(0.3)
    scene.run(3 / scene.rig.sample_time + 150)
    assert scene.loop.guaranteed, scene.loop.cause


@pytest.mark.parametrize("seed", range(5 if WHOLE else 1))
def test_a_rig_with_no_wall_passes_a_limit_only_by_drifting_slowly_under_the_safe_command(seed):
    scene = Scene("three_mass", seed, timing=["ahead", "immediate"][seed % 2])
    play(scene, FALSE_READINGS)
    assert_orderly(scene)
    states = abs(np.array(scene.states))
    is_outside = states[:, 0::2].max(axis=1) > 1
    leaves = is_outside[1:] & ~is_outside[:-1]
    assert not np.array(scene.commands)[1:][leaves].any()
    assert (states[1:, 1::2][leaves] < 0.25).all()


def test_without_the_checks_the_same_readings_do_drive_it_past():
    scene = Scene("slow_cart", check_readings=False)
    play(scene, FALSE_READINGS)
    assert abs(np.array(scene.states)[:, 0]).max() > 1


@pytest.mark.parametrize(("name", "readings"), RIGS)
@pytest.mark.parametrize("timing", ["immediate", "ahead"])
def test_a_long_healthy_run_with_noise_jitter_and_dropped_states_raises_no_alarm(name, readings, timing):
    scene = Scene(name, 7, readings, {"disturbance": "bounds"}, timing=timing, state_timeout=1)
    scene.jitter = 0.02 if scene.rig.observed else 0.1
    scene.alter = lambda state: None if scene.random.random() < 0.03 else state
    for _ in range(40 if WHOLE else 8):
        scene.aim(scene.random.uniform(-0.7, 0.7))
        scene.run(scene.random.integers(5, 50))
    assert scene.modes <= {"waiting", "tracking", "recovering"}
    # A sample that is dropped leaves the last command on for too long, and the guarantee does not cover that.
    assert {cause for mode, cause in scene.said if mode == "recovering"} <= {"the state left the tube"}
    assert inside(scene.loop).authority.sensing.watch.screen.false_readings == inside(scene.loop).authority.resets == 0
    assert scene.loop.estimate.contains(scene.plant.parameters)


@pytest.mark.parametrize(("name", "readings"), [each for each in RIGS if each[0] != "three_mass"])
def test_no_push_of_any_shape_is_taken_for_a_fault(name, readings):
    scene = Scene(name, 1, readings)
    for shape in [np.ones_like, np.sin, lambda angles: angles / math.pi] * (8 if WHOLE else 2):
        scene.aim(scene.random.uniform(-0.3, 0.3) * scene.random.integers(2))
        scene.run(scene.random.integers(3, 30))
        samples = scene.random.integers(1, 18)
        for force in signed(scene.random, 0.05, 0.45) * shape(math.pi * (np.arange(samples) + 0.5) / samples):
            scene.push = force
            scene.run(1)
        scene.mend()
        scene.run(35)
    assert scene.modes - {"waiting"} == {"tracking", "recovering"}
