"""Named terms, free joints, disturbances, dead times and slow sensors, in closed loop."""

import json

import numpy as np
import pytest
import yaml
from command_line import dampc
from piloted import Remote
from worked import MOVES, WORKED, Bench, hook, rough_data, worked, worked_data

from dampc_ros import Loop
from dampc_ros.settings.driver import DriverSettings
from dampc_ros.supervise.readings import ReadingArguments

LATE = {"controller": {"input_delay": 10}}


@pytest.mark.parametrize("turns", [0, 1e6])
def test_a_speed_is_held_as_well_after_a_million_turns(turns):
    bench, loop = Bench("wheel"), Loop(worked("wheel"))
    bench.state[0] = 2 * np.pi * turns
    assert abs(bench.hold(loop, -70, 2)[-100:, 1] + 70).max() < 0.5
    speeds = bench.hold(loop, 200, 3)[:, 1]
    assert 110 < speeds[-1] <= speeds.max() <= 120
    loop.brake()
    assert abs(bench.run(2, loop.update)[-1, 1]) < 2


def test_a_wheel_may_wrap_and_cog():
    text = rough_data("wheel")["model"]["equations"][0] + " - 1e-3 * sin(6 * angle)"
    bench, loop = Bench("wheel"), Loop(worked("wheel", model={"equations": [text]}), continuous_joints=["angle"])
    bench.read = lambda state, _: state[:1] % (2 * np.pi)
    bench.rates = lambda state, *rest: np.add(WORKED["wheel"].rates(state, *rest), [0, -np.sin(6 * state[0]) / 0.06])
    speeds = bench.hold(loop, 200, 3)[:, 1]
    assert 105 < speeds[-1] <= speeds.max() <= 120


@pytest.mark.parametrize("camera", [False, True])
def test_a_hook_is_steered_and_stays_short_of_its_wall(camera):
    bench = Bench("crane")
    if camera:
        bench.read = lambda state, _: [state[0], hook(state)]
    loop = Loop(worked("crane", model={"measured": ["x", "hook" if camera else "swing"]}))
    assert hook(bench.hold(loop, -0.3, 5))[-1] == pytest.approx(-0.3, abs=0.005)
    places = hook(bench.hold(loop, 0.45, 6))
    assert 0.27 < places[-1] <= places.max() <= 0.3


def test_the_safety_filter_keeps_a_terms_limit_and_names_it():
    bench, loop = Bench("crane"), Loop(worked("crane"))
    places = hook(bench.run(6, lambda time, readings: loop.update(time, readings, proposal=[4.0])))
    assert 0.25 < places.max() <= 0.3
    assert (loop.guaranteed, "hook" in loop.sample.limited_by) == (True, True)


def test_a_linear_term_may_hold_the_input():
    bench, loop = Bench("drive", command=0.1), Loop(worked("drive"))
    places = bench.hold(loop, 0.35, 2)[:, 0]
    assert places[-1] == pytest.approx(0.35, abs=0.001)
    assert 0.02 < abs(np.array(bench.rows)[1:, -1] - places[:-1]).max() <= 0.03


def test_a_disturbance_is_fed_forward_if_it_is_measured():
    worst = []
    for measured in (["outlet"], ["outlet", "inlet"]):
        bench, loop = Bench("pipe"), Loop(worked("pipe", model={"measured": measured}))
        bench.read = lambda state, time, names=measured: WORKED["pipe"].read(state, time)[: len(names)]
        worst.append(abs(bench.hold(loop, 40, 900)[690:] - 40).max())
        assert 60 < bench.hold(loop, 90, 800).max() <= 70
    assert worst[1] < 0.7 * worst[0]


def test_one_that_leaves_its_range_takes_the_guarantee():
    bench, loop = Bench("pipe", late=40), Loop(worked("pipe", **LATE))
    bench.hold(loop, 40, 300)
    bench.read = lambda state, _: [state[0], 26]
    bench.run(8, loop.update)
    assert (loop.guaranteed, "inlet has left its range" in loop.cause) == (False, True)


def reactor_in_control():
    bench, loop = Bench("reactor", command=18), Loop(worked("reactor"))
    assert bench.hold(loop, 8, 80)[-20:, 1] == pytest.approx(8, abs=0.05)
    return bench, loop


def test_a_slow_sensor_may_lose_one_reading_but_not_two():
    (bench, loop), read = reactor_in_control(), WORKED["reactor"].read
    bench.read = lambda state, time: [state[0], np.nan] if 87 < time < 89 or time > 180 else read(state, time)
    products = bench.hold(loop, 15, 100)[:, 1]
    assert 10 < products[-1] <= products.max() <= 11
    assert bench.run(15, loop.update)[:, 1].max() <= 11
    assert (loop.guaranteed, "no new reading of product" in loop.cause) == (False, True), loop.cause


def test_one_that_does_not_bear_out_the_model_takes_the_guarantee():
    bench, loop = reactor_in_control()
    bench.state[1] += 0.5
    bench.run(4, loop.update)
    assert not loop.guaranteed
    assert "product" in loop.cause


def test_a_slow_encoder_is_carried_by_an_estimated_speed():
    bench, loop = Bench("crane"), Loop(rig := worked("crane", sensor={"rate": [100, 20]}))
    bench.read = lambda state, time: [state[0], np.nan if round(100 * time) % 5 else state[2]]
    places = hook(bench.hold(loop, 0.45, 8))
    assert 0.25 < places[-1] <= places.max() <= 0.3
    assert rig.sensor.error[1] > 10 * rig.sensor.stated_error[1]


@pytest.mark.parametrize(("slow", "frozen"), [(False, [0]), (False, [1]), (True, [0]), (True, [0, 1])])
@pytest.mark.parametrize("moment", [0.3, 0.8])
def test_an_encoder_that_freezes_beside_another_stops_the_rig_until_it_thaws(slow, frozen, moment):
    bench, loop = Bench("crane"), Loop(worked("crane", sensor={"rate": [100, 20] if slow else 100}))
    bench.read = lambda state, time: [state[0], np.nan if slow and round(100 * time) % 5 else state[2]]
    bench.hold(loop, -0.2, 4)
    bench.hold(loop, 0.2, moment + 0.01)
    last = np.array(bench.rows[-1][1:3])

    def answer(time, readings):
        readings[frozen] = last[frozen] + 0 * readings[frozen]
        return loop.update(time, readings)

    assert (abs(bench.run(6, answer)) <= [0.5, 1, 0.3, 2]).all()
    assert (loop.mode, bench.command) == ("stale", 0)
    assert slow or f"readings of {('x', 'swing')[frozen[0]]}/position stand still" in loop.cause
    assert hook(bench.run(8, loop.update))[-1] == pytest.approx(0.2, abs=0.01)


def test_a_slow_reading_that_comes_alone_waits_for_the_others_but_not_for_long():
    for lost, is_used in ((0, True), (4, False)):
        arguments = ReadingArguments(worked("reactor"), DriverSettings(), observed=True)
        for time in range(1 + lost):
            assert arguments.whole(time / 2, [np.nan, np.nan if time else 6], None) is None
        assert np.isfinite(arguments.whole((1 + lost) / 2, [9, np.nan], None)[0]).tolist() == [True, is_used]
        arguments.whole(10, [np.nan, 7], None)
        assert np.isnan(arguments.whole(20, [9, np.nan], None)[0][1])


def test_a_carried_reading_is_within_its_bound_at_the_worst():
    rig, bench = worked("reactor"), Bench("reactor", command=18)
    bench.rates = lambda state, power, _: [
        0.101 * power - 0.2 * state[0] + 0.01,
        0.202 * state[0] ** 0.5 - 0.1 * state[1] + 0.002,
    ]
    loop, errors = Loop(rig), []

    def answer(time, readings):
        readings[1] = np.nan if time > 5 and time % 8 > 3 else readings[1]
        if (command := loop.update(time, readings)) is not None and loop.guaranteed:
            errors.append(abs(loop.sample.state[1] - bench.state[1]))
        return command

    loop.set_reference([10])
    bench.run(80, answer)
    assert len(errors) > 60
    assert 2 * rig.sensor.stated_error[1] < max(errors) <= rig.sensor.error[1]


@pytest.mark.parametrize("name", ["wheel", "crane", "reactor"])
def test_the_pilot_of_the_plug_in_follows_them_too(name):
    bench, loop = Bench(name, command=18 * (name == "reactor")), Loop(worked(name), timing="ahead")
    piloted = Remote(loop, lag=0.02 / WORKED[name].sample_time, solving=1, transit=0.1)
    loop.set_reference([MOVES[name]])
    state = bench.run(150 * WORKED[name].sample_time, loop.update)[-1]
    assert (hook(state) if name == "crane" else state[1]) == pytest.approx(MOVES[name], rel=0.03)
    assert (loop.guaranteed, piloted.by_pilot > 100) == (True, True)


@pytest.mark.parametrize("name", WORKED)
def test_each_is_designed_simulated_and_reported(name, tmp_path):
    reference = {"duration": 120 * WORKED[name].sample_time, "points": [{"time": 0, "value": MOVES[name]}]}
    (tmp_path / "rig.yaml").write_text(yaml.safe_dump(worked_data(name, reference=reference), sort_keys=False))
    for command in ("design rig.yaml", "simulate rig.yaml --log run.jsonl --json", "report run.jsonl"):
        done = dampc(*command.split(), cwd=tmp_path)
        assert done.returncode == 0, done.stderr
        if "--json" in command:
            figures = json.loads(done.stdout)
    assert figures["true_limit_use"] <= 1
    assert abs(figures["moves"][0]["steady_error"]) < 0.02 * MOVES[name]
    assert "The guarantee held at every sample" in (tmp_path / "run.html").read_text()
