"""`Loop.update(proposal=)`: safe commands pass as they are, and no others break a limit."""

import numpy as np
import pytest
from mishaps import Scene, rig_named
from support import corner

from benchmarks.internals import inside
from dampc_ros import Mode
from dampc_ros.model.regulator import lqr


def filtering(name, **settings):
    """A scene that holds the middle, and keeps its samples."""
    scene = Scene(name, **settings).hold(0, samples=30)
    scene.samples = []
    inside(scene.loop).on_sample = scene.samples.append
    return scene


def regulator(scene, share):
    """A gentle LQR on the true state, towards that `share` of the first position's limit."""
    rig, n = scene.rig, scene.rig.states
    model = rig.discrete(scene.plant.parameters)[:, : n + rig.inputs] * scene.travel / scene.travel[:n, None]
    gain = lqr(model, np.eye(n), 3 * np.eye(rig.inputs))
    resting = np.vstack([model - np.eye(*model.shape), np.eye(1, len(model.T))])
    rest = np.linalg.lstsq(resting, np.append(np.zeros(n), share), rcond=None)[0]

    def propose():
        state = (scene.plant.state - scene.middle[:n]) / scene.travel[:n]
        return (rest[n:] + gain @ (state - rest[:n])) * scene.travel[n:]

    return propose


def full_force(scene, share=1.0):
    return share * scene.rig.upper[scene.rig.states :]


@pytest.mark.parametrize("timing", ["immediate", "ahead"])
@pytest.mark.parametrize("name", ["cart", "three_mass", "bench", "crane", "balancer"])
def test_a_gentle_regulator_gets_its_very_commands_in_the_same_sample(name, timing):
    scene = filtering(name, timing=timing)
    scene.propose = regulator(scene, 0.2)
    scene.run(50)
    assert len(scene.samples) == 50
    assert all(sample.input.tobytes() == sample.proposal.tobytes() for sample in scene.samples)
    assert len({sample.input.tobytes() for sample in scene.samples}) > 10
    assert {(sample.limited_by, sample.guaranteed, sample.mode) for sample in scene.samples} == {("", True, "tracking")}


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        *((name, {}) for name in ("two_state", "cart", "three_mass", "bench", "arm", "crane", "pendulum", "balancer")),
        ("cart", {"timing": "ahead", "plan_every": 4}),
        ("cart", {"input_delay": 1}),
        ("two_state", {"solver": "ipopt", "horizon": 4}),
    ],
)
def test_full_force_at_random_breaks_no_limit_with_the_worst_plant(name, settings):
    worst = {"true_parameters": corner(rig_named(name), 1).tolist(), "disturbance": "bounds"}
    scene = filtering(name, simulation=worst, **settings)
    scene.delay = settings.get("input_delay", 0) * scene.readings
    for length in (1, 2, 30, 5, 30, 1, 12):
        force = full_force(scene, scene.random.choice([-1, 1], scene.rig.inputs))
        scene.propose = force.copy
        scene.run(length)
    assert np.abs(scene.states).max() <= 1
    assert np.abs(scene.states).max() > 0.5
    assert all(sample.guaranteed for sample in scene.samples)
    assert all(bool(sample.limited_by) == (sample.input != sample.proposal).any() for sample in scene.samples)
    assert scene.loop.estimate.contains(scene.plant.parameters)


@pytest.mark.parametrize("timing", ["immediate", "ahead"])
@pytest.mark.parametrize("name", ["cart", "two_carts", "bench"])
def test_an_unsafe_proposal_becomes_the_nearest_safe_one(name, timing):
    """Along a path, the tube is that of the last iterate, so the edge is only found to within 2% of the limit."""

    def answer(last_proposal, samples):
        scene = filtering(name, timing=timing)
        scene.propose = lambda: full_force(scene, 0.95)
        while len(scene.samples) < samples and not any(sample.limited_by for sample in scene.samples):
            scene.run(1)
        if last_proposal is not None:
            scene.propose = lambda: last_proposal
            scene.run(1)
        return scene.samples, 0.01 * full_force(scene)

    samples, step = answer(None, 100)
    nearest, before = samples[-1].input, len(samples) - 1
    assert nearest < samples[-1].proposal - 2 * step
    assert answer(nearest - step, before)[0][-1].input == nearest - step
    beyond, within = (4 * step, 2 * step[0]) if rig_named(name).observed else (step, 0.2 * step[0])
    assert answer(nearest + beyond, before)[0][-1].input == pytest.approx(nearest, abs=within)


@pytest.mark.parametrize("name", ["pendulum", "bench", "crane"])
def test_it_rests_at_a_limit_without_chatter_and_lets_go_at_once(name):
    scene = filtering(name)
    scene.propose = regulator(scene, 1.3)
    scene.run(100)
    states, commands = scene.run(40)
    assert 0.7 < states[:, 0].min() <= np.abs(scene.states).max() <= 1
    assert np.diff(commands[:: scene.readings, 0]).std() < 0.02
    assert {sample.limited_by for sample in scene.samples[-40:]} == {f"the upper limit of {scene.rig.state_names[0]}"}
    scene.propose = regulator(scene, 0.5)
    scene.run(1)
    assert scene.samples[-1].limited_by == ""


def test_a_proposal_beyond_the_motor_is_clipped_and_one_at_its_limit_passes():
    scene = filtering("cart")
    for share in (-5, 1):
        scene.propose = full_force(scene, share).copy
        scene.run(1)
    clipped, passed = scene.samples
    assert (clipped.input, passed.input) == (full_force(scene, -1), full_force(scene))
    assert (clipped.limited_by, passed.limited_by) == (f"the lower limit of {scene.rig.signals.input_columns[0]}", "")


def test_an_input_limit_that_is_tightened_holds_for_proposals():
    scene = filtering("cart")
    scene.loop.tune(input_upper=(0.4 * full_force(scene)).tolist())
    scene.run(3)
    scene.propose = full_force(scene).copy
    assert 0.39 < scene.run(20)[1].max() <= 0.4 + 1e-12


@pytest.mark.parametrize(
    ("bad", "words"),
    [([np.nan], "NaN"), ([1.0, 2.0], "must have 1 entries"), ("fast", "array of numbers"), (None, "no proposal for")],
)
@pytest.mark.parametrize("name", ["cart", "pendulum"])
def test_a_bad_or_stale_proposal_brings_the_rig_to_rest_until_a_good_one_comes(name, bad, words):
    scene = filtering(name)
    scene.propose = good = regulator(scene, 0.5)
    scene.run(8)
    scene.propose = lambda: bad
    scene.run(60)
    assert (scene.loop.mode, scene.loop.guaranteed) == (Mode.BRAKING, True)
    assert words in scene.loop.cause
    assert np.ptp(scene.run(20)[0][:, 0]) < 0.03
    scene.propose = good
    scene.run(1)
    assert (scene.loop.mode, scene.samples[-1].proposal is not None) == (Mode.TRACKING, True)


@pytest.mark.parametrize("samples", range(1, 8))
def test_readings_that_stop_under_full_force_break_no_limit(samples):
    scene = filtering("crane")
    scene.propose = full_force(scene, 0.6).copy
    scene.run(samples)
    scene.alter = lambda _: None
    states, _ = scene.run(100)
    assert np.abs(states).max() <= 1
    assert abs(states[-1, 1]) < 0.05


def test_the_brake_overrules_the_proposals():
    scene = filtering("cart")
    scene.propose = regulator(scene, 0.5)
    scene.loop.brake()
    assert np.abs(scene.run(30)[0][:, 0]).max() < 0.05
    scene.loop.resume()
    assert scene.run(60)[0][-1, 0] == pytest.approx(0.5, abs=0.05)


def test_it_learns_from_the_proposals():
    scene = filtering("three_mass", caution=0)
    before = scene.rig.width(scene.loop.estimate.lower, scene.loop.estimate.upper)
    scene.propose = lambda: full_force(scene, scene.random.uniform(-1, 1, scene.rig.inputs))
    scene.run(60)
    assert scene.rig.width(scene.loop.estimate.lower, scene.loop.estimate.upper) < before / 2
    assert scene.loop.estimate.contains(scene.plant.parameters)


def test_a_reference_takes_over_from_the_proposals_without_a_jump():
    scene = filtering("bench")
    scene.propose = regulator(scene, 0.5)
    scene.run(4)  # in full flight
    scene.propose = lambda: None
    scene.aim(-0.5)
    states, commands = scene.run(150)
    assert (
        np.abs(np.diff([scene.samples[3].input / full_force(scene), *commands], axis=0)[: 5 * scene.readings]).max()
        < 0.1
    )
    assert states[-1, 0] == pytest.approx(-0.5, abs=0.02)
    assert scene.samples[-1].proposal is None


def test_no_proposal_is_followed_while_the_data_contradict_the_model():
    scene = filtering("three_mass", check_readings=False)
    scene.gain = 1.6
    scene.propose = lambda: full_force(scene, scene.random.uniform(-0.5, 0.5, 3))
    while scene.loop.guaranteed and len(scene.samples) < 50:
        scene.run(1)
    scene.mend()
    scene.run(60)
    lost = [sample for sample in scene.samples if not sample.guaranteed]
    assert "contradict" in lost[0].cause
    assert len(lost) > 10
    assert all(sample.proposal is None for sample in lost[1:-1])
    assert (scene.samples[-1].guaranteed, scene.samples[-1].proposal is not None) == (True, True)
