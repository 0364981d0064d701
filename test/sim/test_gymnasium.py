"""The environment of a rig file, and the wrapper that guards any environment."""

import numpy as np
import pytest
from bench import bench
from support import plant_for

from benchmarks.internals import inside
from dampc_ros import InputError, RunError
from dampc_ros.rigfile.loading import read_rig

gymnasium = pytest.importorskip("gymnasium")
from gymnasium.utils.env_checker import check_env  # noqa: E402

from dampc_ros.gym import RigEnv, SafetyFilter  # noqa: E402

UPRIGHT = {"x_init": 0.1, "y_init": 0.2}


def angle_and_speed(observation):
    return [np.arctan2(observation[1], observation[0]), observation[2]]


def play(env, steps, hold=8, **reset):
    """A random policy that holds each action. Returns what each step gave, until the episode is terminated."""
    env.reset(**reset)
    env.action_space.seed(reset["seed"])
    results = []
    for action in np.repeat([env.action_space.sample() for _ in range(steps // hold)], hold, axis=0):
        results.append(env.step(action))
        if results[-1][2]:
            break
    return results


@pytest.mark.filterwarnings("ignore:.*(symmetric and normalized|different from the unwrapped)")
@pytest.mark.parametrize("name", ["two_state", "cart", "heater"])
def test_both_pass_gymnasiums_own_check(name):
    check_env(RigEnv(name), skip_render_check=True)
    check_env(SafetyFilter(RigEnv(name)), skip_render_check=True)


def test_an_episode_plays_the_reference_and_rewards_tracking():
    env = RigEnv("cart", disturbance="none")
    rig, (observation, _), truncated, steps = inside(env.rig), env.reset(seed=0), False, 0
    while not truncated:
        observation, reward, terminated, truncated, info = env.step(np.zeros(1))
        steps += 1
        assert observation[-1] == rig.reference.window(steps, 1)[0, 0]
        assert reward == pytest.approx(-abs(rig.controller.output_weight * (info["state"][0] - observation[-1])))
    assert (steps, terminated) == (rig.reference.steps, False)


@pytest.mark.parametrize("rig", ["three_mass", "crane", bench()], ids=["three_mass", "crane", "bench"])
def test_a_random_policy_breaks_a_limit_unless_it_is_guarded(rig):
    assert play(RigEnv(rig), 400, hold=25, seed=1)[-1][2]
    infos = [result[4] for result in play(SafetyFilter(RigEnv(rig)), 150, hold=25, seed=1)]
    assert len(infos) == 150
    assert 0.6 < infos[-1]["limit_use"] <= 1
    assert all(info["guaranteed"] for info in infos)
    assert {bool(info["limited_by"]) for info in infos} == {False, True}


def test_the_pendulums_equations_hold_gymnasiums_steps_within_their_bound():
    rig, env, random = read_rig("gym_pendulum"), gymnasium.make("Pendulum-v1").unwrapped, np.random.default_rng(0)
    plant = plant_for(rig, true_parameters=[15, 3], disturbance="none")
    for *state, torque in random.choice([-1, -0.5, 0, 0.5, 1], (200, 3)) * rig.upper:
        env.state, plant.state = np.array(state), np.array(state)
        env.step([torque])
        plant.advance(np.array([torque]), rig.sample_time)
        # What a force at its bound does in a step is at least this, in the worse of its directions.
        assert (np.abs(env.state - plant.state) <= 0.8 * rig.force_bound * rig.sample_time).all()


def test_a_random_policy_keeps_gymnasiums_pendulum_upright():
    env = SafetyFilter(gymnasium.make("Pendulum-v1"), "gym_pendulum", read=angle_and_speed)
    results = play(env, 200, seed=0, options=UPRIGHT)
    shares = np.abs([angle_and_speed(result[0]) for result in results]).max(axis=0) / inside(env.rig).upper[:2]
    assert ((shares > 0.7) & (shares <= 1)).all()
    assert all(result[4]["guaranteed"] for result in results)


def test_what_cannot_be_guarded_is_refused_with_its_cause():
    with pytest.raises(InputError, match="rig: is required"):
        SafetyFilter(gymnasium.make("Pendulum-v1"))
    with pytest.raises(InputError, match="must be a Box"):
        SafetyFilter(gymnasium.make("CartPole-v1"), "gym_pendulum")
    env = SafetyFilter(gymnasium.make("Pendulum-v1"), "gym_pendulum", read=lambda _: [1.0, 0.0])
    env.reset(seed=0)
    with pytest.raises(RunError, match="angle"):
        env.step(np.zeros(1))
