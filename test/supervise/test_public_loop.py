import numpy as np
import pytest
from bench import Driver, bench
from support import plant_for, variant

from benchmarks.internals import inside, planner_of, simulate
from dampc_ros import Controller, DampcError, Identifier, Loop, Mode
from dampc_ros.rigfile.loading import read_rig
from dampc_ros.supervise.modes import TRANSITIONS, Event, Modes

RIG = bench()


def driver(rig=RIG, simulation=None, **settings):
    return Driver(Loop(rig, **settings), plant_for(rig, **simulation or {}))


@pytest.mark.parametrize("timing", ["immediate", "ahead"])
def test_it_tracks_from_encoders_alone_with_one_command_a_sample(timing):
    rig = driver(timing=timing)
    assert (rig.loop.mode, rig.loop.guaranteed, rig.loop.sample) == ("waiting", False, None)
    outputs, samples = rig.run(1, [0.13])
    assert abs(outputs[-1, 0] - 0.13) < 1e-4
    assert samples[0].time < 0.06
    assert np.diff([sample.time for sample in samples]) == pytest.approx(0.02)
    assert (rig.loop.mode, rig.loop.guaranteed, rig.loop.cause) == (Mode.TRACKING, True, "")
    rig.assert_sound()


def test_the_same_readings_give_the_same_commands():
    first, second = ([sample.input for sample in driver(timing="ahead").run(0.6, [0.18])[1]] for _ in range(2))
    assert np.array_equal(first, second)
    assert np.ptp(first) > 5


@pytest.mark.parametrize("name", ["two_state", "cart"])
def test_the_controller_and_the_simulation_take_the_same_road(name):
    rig = variant(name, controller={"timing": "immediate"})
    simulated = simulate(Controller(rig), Identifier(rig), plant_for(rig, seed=2))
    controller, identifier, before = Controller(rig), Identifier(rig), None
    for k, sample in enumerate(simulated.samples):
        if before:
            identifier.update(before.state, before.input, sample.state)
        window = rig.reference.window(k, rig.controller.horizon + 1)
        step = controller.step(sample.state, window, identifier.estimate, rig.reference.steps - k)
        assert step.input == pytest.approx(sample.input, abs=1e-4)
        before = sample


def test_in_ahead_timing_a_new_reference_shows_in_the_very_next_command():
    rig = driver(timing="ahead")
    resting = rig.run(0.5, [0.15])[1][-1].input
    assert rig.run(0.02, [0.18])[1][0].input > resting + 5


def test_a_released_rig_runs_with_or_without_velocities_and_a_state_space_rig_on_its_state():
    cart = variant("cart", disturbance={"bound": [2e-4, 1.6e-2]})
    for encoders_only in (False, True):
        rig = driver(cart, {"encoders_only": encoders_only})
        assert abs(rig.run(2, [0.008])[0][-1, 0] - 0.008) < 1e-4
        rig.assert_sound()
    rig = driver(read_rig("two_state"))
    assert rig.run(3, [1, 0.5])[0][-10:].mean(axis=0) == pytest.approx([1, 0.5], abs=0.1)


@pytest.mark.parametrize("silence", ["nothing", "nan"])
def test_without_readings_the_safe_command_follows_and_control_resumes(silence):
    rig = driver(safe_command=0.25)
    rig.run(0.5, [0.14])
    if silence == "nan":
        real, rig.plant.reading = rig.plant.reading, lambda: ([np.nan], None)
        rig.run(0.2)
        rig.plant.reading = real
        assert "no position for joint 'cart'" in rig.loop.cause
    else:
        rig.run(0.2, heard=lambda: False)
    assert (rig.loop.mode, rig.command.tolist()) == (Mode.STALE, [0.25])
    assert abs(rig.run(1)[0][-1, 0] - 0.14) < 1e-4
    assert (rig.loop.guaranteed, inside(rig.loop).authority.counts["losses"]) == (True, 0)


def test_lost_readings_raise_no_alarm_and_cut_no_truth():
    rig, random = driver(), np.random.default_rng(0)
    for target in (0.12, 0.2, 0.13, 0.17):
        rig.run(0.7, [target], heard=lambda: random.random() > 0.15)
    rig.assert_sound()


@pytest.mark.parametrize("timing", ["ahead", "immediate"])
def test_plans_may_come_less_often_than_samples_under_the_same_guarantee(timing):
    rig, solves = driver(plan_every=3, timing=timing), []
    inside(rig.loop).supervisor.start_job = solves.append
    for target in (0.12, 0.3, 0.17):
        outputs, _ = rig.run(0.9, [target])
    rig.assert_sound()
    assert outputs[-1] == pytest.approx([0.17], abs=3e-4)
    assert len(solves) == pytest.approx(len(rig.samples) / 3, abs=6)
    assert {sample.status for sample in rig.samples} == {"optimal"}


def test_a_driver_too_slow_for_the_files_bound_is_named_and_never_commanded():
    rig, counter = driver(), iter(range(10**6))
    rig.run(1, heard=lambda: next(counter) % 10 == 0)
    assert (rig.loop.mode, rig.samples) == (Mode.WAITING, [])
    assert "sensor.rate" in rig.loop.cause


def test_a_push_beyond_the_bound_follows_the_policy_and_resume_clears_the_fault():
    rig = driver(on_guarantee_lost="stop")
    rig.run(0.5, [0.15])
    rig.plant.state[1] += 0.2
    rig.run(0.1)
    assert (rig.loop.mode, rig.command.tolist()) == (Mode.FAULT, [0])
    rig.loop.resume()
    assert abs(rig.run(1)[0][-1, 0] - 0.15) < 1e-4
    assert rig.loop.stop().tolist() == [0]
    assert (rig.run(0.1)[1], rig.command.tolist()) == ([], [0])
    rig.loop.resume()
    assert rig.run(0.2)[1][-1].guaranteed


def test_an_internal_error_is_a_fault_with_the_safe_command():
    rig = driver()
    rig.run(0.3, [0.12])
    inside(rig.loop).identifier.learn = None
    rig.run(0.05)
    assert (rig.loop.mode, rig.command.tolist()) == (Mode.FAULT, [0])
    assert "internal error" in rig.loop.cause


def test_live_settings_change_and_a_refusal_changes_nothing():
    rig = driver(input_change_weight=0)
    rig.run(0.3, [0.15])
    rig.loop.tune(state_upper=[0.17, 0.5], horizon=10, window=5, input_change_weight=0.01)
    assert 0.165 < rig.run(1, [0.19])[0].max() <= 0.17
    for wrong, words in (({"facets": 12}, "cannot change"), ({"state_upper": 1}, "wider"), ({"horzon": 3}, "horizon")):
        with pytest.raises(DampcError, match=words):
            rig.loop.tune(caution=1, **wrong)
    assert planner_of(rig.loop).settings.caution == 0.1
    rig.assert_sound()


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda loop: loop.update(0, [1, 2]), "positions must have 1 entries"),
        (lambda loop: loop.update(0, [1], [1, 2]), "velocities must have 1 entries"),
        (lambda loop: loop.update(np.nan, [1]), "time holds NaN"),
        (lambda loop: loop.update(0, "here"), "numbers"),
        (lambda loop: loop.set_reference([np.inf]), "reference"),
        (lambda _: Loop(RIG, cuation=1), "did you mean 'caution'"),
        (lambda _: Loop(RIG, shrink_horizon=True), "no end"),
        (lambda _: Loop(RIG, input_upper=-5), "input_upper"),
        (lambda _: Loop("cart"), "load_rig"),
        (lambda _: Loop(bench(disturbance=None)), "dampc calibrate"),
        (lambda _: Loop(read_rig("two_state")).update(0, [0, 0], [0, 0]), "no velocities"),
    ],
)
def test_bad_arguments_are_named(call, words):
    with pytest.raises(DampcError, match=words):
        call(Loop(RIG))


def test_only_an_operator_leaves_a_fault_and_every_mode_can_be_reached():
    assert {after for _, after in TRANSITIONS.values()} == set(Mode)
    leaving = set()
    for event in Event:
        modes = Modes(lambda *_: None)
        modes.mode = Mode.FAULT
        modes.fire(event, "", 0.0)
        leaving |= {event} if modes.mode is not Mode.FAULT else set()
    assert leaving == {Event.STARTED, Event.STARTED_WITHOUT_SOLVER, Event.DEACTIVATED}
