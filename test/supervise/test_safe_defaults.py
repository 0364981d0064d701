"""With default settings, a stop hurts no rig, and nothing moves until it is asked to."""

import numpy as np
import pytest
from bench import changed
from exact_plants import ARM, HEATER, HOT_END, LIFT, STAGE

from dampc_ros import Exciter, Loop, SettingError
from dampc_ros.feedback.safe_command import SafeCommand
from dampc_ros.rigfile.loading import read_rig, rig_from_data

HELD = {"stage": (STAGE, 0.3, 0.3, 0.45), "lift": (LIFT, 0, 19.6, 0.1)}  # the start, its input, and a target


def following(loop, plant):
    return lambda time, state: loop.update(time, plant.read(state))


@pytest.mark.parametrize("name", HELD)
@pytest.mark.parametrize("how", ["park", "stop", "gap"])
def test_a_rig_that_zero_would_slam_or_drop_is_held_where_it_stops(name, how):
    plant, start, held, target = HELD[name]
    loop = Loop(plant.rig())
    loop.set_reference([target])

    def ask(time, state):
        if time >= 2.5 and how == "gap":
            return loop.wait(time)
        if time >= 2.5 and loop.mode == "tracking":
            return getattr(loop, how)()
        return loop.update(time, plant.read(state))

    states = plant.run(ask, [start, 0], [held], 6)
    assert plant.use(states) <= 1
    assert loop.mode == ("stale" if how == "gap" else "inactive")
    assert np.abs(states[round(2.4 / plant.period) :, 0] - target).max() < 0.02 * np.ptp(plant.limits[0])


@pytest.mark.parametrize("name", HELD)
@pytest.mark.parametrize("how", ["park", "gap"])
def test_so_is_one_that_is_stopped_in_mid_move(name, how):
    plant, start, held, _ = HELD[name]
    loop = Loop(plant.rig())
    loop.set_reference([1.0])

    def ask(time, state):
        if time >= 0.4 and how == "gap":
            return loop.wait(time)
        parked = loop.park() if time >= 0.4 else None
        return parked if (command := loop.update(time, plant.read(state))) is None else command

    states = plant.run(ask, [start, 0], [held], 10)
    assert plant.use(states) <= 1
    assert np.abs(states[:, 1]).max() > 0.2 > 20 * abs(states[-1, 1])


def test_zero_stays_the_safe_command_of_a_rig_that_rests_under_it():
    assert [SafeCommand(read_rig(name)).fixed.tolist() for name in ("cart", "heater")] == [[0], [0]]
    assert SafeCommand(LIFT.rig()).fixed is None


def test_a_rig_file_may_state_its_own_and_a_setting_overrides_that():
    rig = rig_from_data(changed(LIFT.rig().document, safe_command=[19]))
    for settings, expected in (({}, 19), ({"safe_command": [0]}, 0)):
        loop = Loop(rig, **settings)
        LIFT.run(following(loop, LIFT), [0, 0], [19.6], 0.5)
        assert loop.stop().tolist() == [expected]
    with pytest.raises(SettingError, match="outside the input limits"):
        rig_from_data(changed(LIFT.rig().document, safe_command=[41]))


@pytest.mark.parametrize(
    ("plant", "start", "held", "seconds"),
    [
        (STAGE, [0.45, 0], 0.45, 1.5),
        (LIFT, [0.1, 0], 19.6, 1.5),
        (HOT_END, [22, 22], 0, 900),
        (HOT_END, [100, 100], 19.5, 300),
        (HEATER, [21, 21], 0, 900),
        (ARM, [1, 0, 2.358], 2.358, 1.5),
    ],
)
def test_a_rig_that_nobody_has_asked_for_anything_stays_where_it_is(plant, start, held, seconds):
    loop = Loop(plant.rig())
    states = plant.run(following(loop, plant), start, [held], seconds)
    assert np.abs(states[:, 0] - start[0]).max() <= 0.02 * np.ptp(plant.limits[0])
    assert loop.guaranteed, loop.cause


@pytest.mark.parametrize(("gap", "release"), [(0.3, None), (3, "resume"), (3, "reference")])
def test_after_a_long_gap_the_rig_is_held_until_an_operator_acts(gap, release):
    loop = Loop(STAGE.rig())
    loop.set_reference([0.45])
    STAGE.run(following(loop, STAGE), [0.45, 0], [0.45], 1)
    for time in np.arange(1, 1 + gap, STAGE.period):
        loop.wait(time)

    start, released = 0.3 if release else 0.45, []  # a driver that was restarted has the stage elsewhere

    def ask(time, state):
        if release and time >= 2 and not released:
            released.append(loop.cause)
            loop.resume() if release == "resume" else loop.set_reference([0.45])
        return loop.update(1 + gap + time, state[:1])

    positions = STAGE.run(ask, [start, 0], [start], 8)[:, 0]
    assert np.abs(positions[:500] - start).max() < 0.001
    assert all("resume, or send a reference" in cause for cause in released)
    assert positions[-1] == pytest.approx(0.45, abs=0.004)
    assert (loop.mode, loop.guaranteed) == ("tracking", True)


@pytest.mark.parametrize(
    ("plant", "start", "held"), [(STAGE, 0.3, 0.3), (STAGE, 0.47, 0.47), (LIFT, 0, 19.6), (LIFT, -0.15, 19.6)]
)
def test_the_exciter_pushes_about_the_input_that_holds_the_rig_and_leaves_that_on(plant, start, held):
    exciter = Exciter(plant.rig(), duration=3)
    states = plant.run(following(exciter, plant), [start, 0], [held], 10)
    assert (exciter.finished, exciter.cause) == (True, "")
    assert plant.use(states) <= 1
    assert np.ptp(states[:, 0]) > 0.01 * np.ptp(plant.limits[0]) > 10 * np.ptp(states[-500:, 0])


@pytest.mark.parametrize("name", HELD)
@pytest.mark.parametrize(
    "clock",
    [lambda time: time + 1.8e9, lambda time: time - 4295, lambda time: 0.3],
    ids=["is set", "wraps", "sticks"],
)
def test_a_clock_that_fails_in_mid_move_ends_at_rest(name, clock):
    plant, start, held, target = HELD[name]
    loop, answered = Loop(plant.rig()), []
    loop.set_reference([target])

    def ask(time, state):
        command = loop.update(time if time < 0.3 else clock(time), plant.read(state))
        answered.append(command is not None and time > 0.4)
        return command

    states = plant.run(ask, [start, 0], [held], 3)
    assert plant.use(states) <= 1
    assert any(answered)
    assert (loop.mode != "tracking", "clock" in loop.cause) == (True, True), loop.cause
    assert abs(states[-1, 1]) < 0.01


@pytest.mark.parametrize("clock", [lambda time: time + 1.8e9, lambda time: 2.0], ids=["is set", "sticks"])
def test_so_does_an_experiment(clock):
    exciter = Exciter(LIFT.rig())
    states = LIFT.run(
        lambda time, state: exciter.update(time if time < 2 else clock(time), state[:1]), [0, 0], [19.6], 6
    )
    assert (exciter.finished, bool(exciter.cause)) == (True, True)
    assert (LIFT.use(states) <= 1, abs(states[-1, 1]) < 0.01) == (True, True)


@pytest.mark.parametrize(("plant", "target", "wait"), [(HOT_END, 200, 10), (HEATER, 50, 30)])
def test_a_heater_starts_soon_and_keeps_what_it_knew_through_a_gap(plant, target, wait):
    loop, guaranteed = Loop(plant.rig()), []
    loop.set_reference([target])

    def ask(time, state):
        command = loop.wait(time) if 300 < time < 312 else loop.update(time, plant.read(state))
        guaranteed.extend([time] * loop.guaranteed)
        return command

    assert plant.use(plant.run(ask, [22, 22], [0], 380)) <= 1
    assert guaranteed[0] <= wait
    assert min(time for time in guaranteed if time > 312) <= 312 + 3 * plant.rig().sample_time
