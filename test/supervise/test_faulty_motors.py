"""The check of the motor on rigs of equations, whose observer is misled by the very fault."""

import numpy as np
import pytest
from mishaps import OF_EQUATIONS, Scene


@pytest.mark.parametrize("name", OF_EQUATIONS)
@pytest.mark.parametrize(("gain", "words"), [(0, "have no effect"), (-1, "moves against its commands")])
@pytest.mark.parametrize("into_the_move", [0, 3])
def test_it_is_named_within_a_few_samples(name, gain, words, into_the_move):
    scene = Scene(name).hold(-0.3, 40)
    scene.aim(0.4)
    scene.run(into_the_move)
    scene.gain = gain
    states, _ = scene.run(14)
    assert (scene.loop.mode, words in scene.loop.cause) == ("fault", True), scene.causes
    assert np.abs(states[:, 0]).max() < 1


@pytest.mark.parametrize("name", OF_EQUATIONS)
def test_a_push_is_not_taken_for_it(name):
    scene = Scene(name, 1).hold(0, 40)
    for push, samples in ((0.1, 12), (-0.2, 6), (0.3, 2), (-0.06, 17)):
        scene.aim(scene.random.uniform(-0.3, 0.3))
        scene.push = push
        scene.run(samples)
        scene.mend()
        scene.run(50)
    assert scene.modes == {"tracking", "recovering"}, scene.causes
