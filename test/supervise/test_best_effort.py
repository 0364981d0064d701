"""`without_design: best_effort`: a rig with no design is controlled all the same, and nothing claims a guarantee."""

import itertools
import json

import numpy as np
import pytest
import yaml
from bench import Driver, bench_data
from command_line import dampc
from support import plant_for, variant

from benchmarks.field import best_effort
from benchmarks.internals import inside, planner_of
from dampc_ros import DesignError, Loop, Mode, SettingError
from dampc_ros.records.log import whole_lines
from dampc_ros.rigfile.loading import read_rig, rig_from_data
from dampc_ros.supervise.health import WARN, Health

TOO_MUCH_FORCE = bench_data(
    disturbance={"bound": None, "force": 28}, reference={"points": [{"time": 0, "value": 0.16}], "duration": 1}
)


@pytest.fixture
def driver():
    rig = rig_from_data(TOO_MUCH_FORCE)
    return Driver(Loop(rig, without_design="best_effort"), plant_for(rig))


def test_the_default_is_a_refusal_that_names_the_way_on():
    with pytest.raises(DesignError, match="without_design: best_effort"):
        Loop(rig_from_data(TOO_MUCH_FORCE))


def test_a_rig_that_has_a_design_keeps_its_guarantee():
    loop = Loop(read_rig("two_state"), without_design="best_effort")
    for tick in range(5):
        loop.update(tick * inside(loop).rig.sample_time, [0, 0])
    assert (loop.guaranteed, loop.coverage) == (True, "")


def test_ipopt_has_no_soft_limits():
    with pytest.raises(SettingError, match="without_design"):
        Loop(read_rig("two_state"), without_design="best_effort", solver="ipopt")


def test_a_calibrated_rig_with_twice_its_motors_force_as_its_bound_settles_and_reaches_far(tmp_path):
    score = best_effort.score("tilted_cart", tmp_path)
    assert (score.settled <= 0.005, score.reach >= 0.7, score.use <= 1) == (True, True, True), score


@pytest.mark.parametrize(
    ("speed", "shown"),
    [
        pytest.param(0.25, lambda sample: "no plan keeps every limit" in sample.cause, id="a soft plan"),
        pytest.param(0.45, lambda sample: sample.status == "recovery", id="the feedback alone"),
    ],
)
def test_a_push_beyond_what_is_covered_passes_a_soft_limit_and_the_rig_comes_back(driver, speed, shown):
    driver.run(1.5, [0.25])
    driver.plant.state[1] += speed
    if speed > 0.4:  # there is a soft plan even for that, so the solver is made to fail for a while
        solver, calls = planner_of(driver.loop).solver, itertools.count()
        real = solver.solve
        solver.solve = lambda *arguments: real(*arguments) if next(calls) >= 12 else None
    outputs, samples = driver.run(1.5)
    assert outputs.max() > 0.19 > outputs[-1, 0] > 0.18
    assert any(map(shown, samples))
    assert {sample.mode for sample in samples} == {"tracking"}


def test_its_safety_filter_keeps_the_limits_too(driver):
    command = np.zeros(1)
    for tick in range(1000):
        answer = driver.loop.update(tick * driver.period, *driver.plant.reading(), proposal=[14 if tick < 500 else -14])
        command = command if answer is None else answer
        driver.plant.advance(command, driver.period)
    assert 0.7 < driver.plant.limit_use <= 1
    assert driver.plant.state[0] < 0.13


def test_ranges_are_cut_if_they_are_the_cause_and_contradictions_are_no_fault():
    parameters = read_rig("two_state").document["parameters"]
    rig = variant("two_state", parameters={name: {"range": [-12, 12]} for name in parameters})
    loop, plant = (
        Loop(rig, without_design="best_effort"),
        plant_for(rig, true_parameters=[0.5, -0.3], disturbance="none"),
    )
    assert "of the parameter ranges" in loop.coverage
    loop.set_reference([0.5, 0.2])
    command, bound = np.zeros(rig.inputs), rig.disturbance.sizes
    for tick in range(200):
        answer = loop.update(tick * rig.sample_time, plant.state)
        command = command if answer is None else answer
        plant.advance(command, rig.sample_time)
        plant.state += 1.5 * bound * (-1) ** (tick // 3) * (tick > 20)
    assert (
        inside(loop).authority.counts["samples beyond what is covered"]
        > inside(loop).authority.rules.settings.max_recovery_losses
    )
    assert loop.mode is Mode.TRACKING


def test_the_diagnostics_say_what_is_covered(driver):
    driver.run(0.3)
    level, message, figures = Health().report(inside(driver.loop).supervisor, 0.0)
    assert "% of the disturbance" in driver.loop.coverage
    assert (level, message) == (WARN, f"tracking: {driver.loop.coverage}")
    assert figures["guarantee"] == f"none; {driver.loop.coverage}"


def test_so_do_the_log_the_summary_and_the_report(driver, tmp_path):
    (tmp_path / "rig.yaml").write_text(yaml.safe_dump(TOO_MUCH_FORCE, sort_keys=False))
    done = dampc(
        "simulate", "rig.yaml", "-s", "without_design=best_effort", "--log", "run.jsonl", "--json", cwd=tmp_path
    )
    assert done.returncode == 0, done.stderr
    summary, covered = json.loads(done.stdout), driver.loop.coverage
    assert (summary["guaranteed"], summary["covered"]) == (False, covered)
    *_, (_, last) = whole_lines(tmp_path / "run.jsonl")[1]
    assert (last["guaranteed"], last["cause"]) == (False, covered)
    assert dampc("report", "run.jsonl", cwd=tmp_path).returncode == 0
    assert f"Nothing was guaranteed, as this run was {covered}" in (tmp_path / "run.html").read_text()
