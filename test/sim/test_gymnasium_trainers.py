"""What trainers do with an environment: they make it by its id, reset it with no options, render it and copy it."""

import copy
import pickle

import gymnasium
import numpy as np
import pytest

from dampc_ros import InputError
from dampc_ros.gym import RigEnv, SafetyFilter


def read(observation):
    return [np.arctan2(observation[1], observation[0]), observation[2]]


def pendulum(inside=lambda env: env):
    return SafetyFilter(inside(gymnasium.make("Pendulum-v1")), "gym_pendulum", read)


class Repeated(gymnasium.Wrapper):
    def step(self, action):
        return [self.env.step(action) for _ in range(4)][-1]


def test_the_pendulum_is_guarded_after_a_reset_with_no_options():
    env = pendulum()
    env.action_space.seed(0)
    for episode in range(10):
        env.reset(seed=None if episode else 0)
        steps = [env.step(env.action_space.sample()) for _ in range(40)]
        assert (np.abs([read(step[0]) for step in steps]).max(axis=0) < [0.3, 1]).all()
        assert all(step[4]["guaranteed"] for step in steps)
    assert np.array_equal(env.reset(seed=3)[0], env.reset(seed=3)[0])


@pytest.mark.parametrize("name", ["Rig", "SafeRig"])
def test_it_is_made_by_its_id_and_rendered(name):
    env = gymnasium.make(f"dampc_ros.gym:dampc_ros/{name}-v0", rig="two_state", render_mode="rgb_array")
    env = gymnasium.make(env.spec)
    env.reset(seed=0)
    before = env.render()
    assert ("guaranteed" in env.step(env.action_space.high)[4]) == (name == "SafeRig")
    assert (before.dtype, before.shape[2]) == (np.uint8, 3)
    assert (env.render() != before).any()


def test_an_unknown_render_mode_is_named():
    with pytest.raises(InputError, match="render_mode"):
        RigEnv("cart", render_mode="human")


@pytest.mark.parametrize("copied", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))], ids=["copy", "pickle"])
@pytest.mark.parametrize("make", [pendulum, lambda: SafetyFilter(RigEnv("cart")), lambda: SafetyFilter(RigEnv("arm"))])
def test_a_copy_goes_on_as_the_original_does(make, copied):
    env = copied(make())
    env.reset(seed=1)
    for _ in range(8):
        env.step(env.action_space.high)
    first, second = ([each.step(each.action_space.low)[0] for _ in range(8)] for each in (copied(env), env))
    np.testing.assert_allclose(first, second, atol=1e-6)


@pytest.mark.parametrize("make", [lambda: pendulum(Repeated), lambda: SafetyFilter(Repeated(RigEnv("cart")))])
def test_frames_that_are_skipped_inside_the_filter_are_refused(make):
    env = make()
    env.reset(seed=0)
    with pytest.raises(InputError, match="outside the SafetyFilter"):
        env.step(env.action_space.high)


def test_frames_may_be_skipped_outside_it():
    env = Repeated(SafetyFilter(RigEnv("cart")))
    env.reset(seed=0)
    assert max(env.step(env.action_space.high)[4]["limit_use"] for _ in range(15)) <= 1
