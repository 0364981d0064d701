"""What goes wrong in a lab's recording is mended or named. Nothing wrong comes out as a tidy file."""

import json
import re

import numpy as np
import pytest
import scipy.signal
import yaml
from command_line import dampc
from recorded import RIG, assert_holds, from_rows, pushed, tracks_of
from scipy.signal import lfilter
from support import plant_for, variant

from benchmarks.calibration import writers
from benchmarks.calibration.synthetic import SPRING, Cart, rough_file
from dampc_ros import DampcError
from dampc_ros.calibrate.calibration import calibrate
from dampc_ros.calibrate.tracks import Track
from dampc_ros.calibrate.writing import calibrated_document
from dampc_ros.design.designer import design_for
from dampc_ros.design.setpoints import reachable_setpoints
from dampc_ros.excite.excitation import ExcitationSettings
from dampc_ros.rigfile.loading import read_rig, rig_from_data
from dampc_ros.sim.experiment import excite

UNKNOWN_MASS = rough_file("mass", {"mass": [0.5, 5], "spring": [100, 900], "damper": [2, 20]}, [0.03, 0.5], 5)


def late(rows, by):
    return np.column_stack([rows[:, :-1], np.roll(rows[:, -1], by)])


def said(result):
    return " ".join(result.warnings)


def test_a_clean_recording_gives_no_warning_and_a_bound_that_ignores_the_first_rows_phase():
    clean, one_row_less = from_rows(pushed(1500)), from_rows(pushed(1500)[1:])
    assert_holds(clean)
    assert (clean.warnings, clean.shift) == ([], 0)
    assert one_row_less.bound == pytest.approx(clean.bound, rel=0.05)


def test_friction_load_and_lag_are_all_found_and_leave_reach():
    result = from_rows(pushed(dry=0.4, load=-0.4, lag=0.005))
    assert [result.model[key]["cart"] for key in ("friction", "load", "lag")] == pytest.approx([0.4, -0.4, 0.005], 0.05)
    assert result.warnings == []
    assert np.abs(reachable_setpoints(design_for(rig_from_data(calibrated_document(RIG, result))), 1.0)).min() > 0.006


@pytest.mark.parametrize(("by", "lag"), [(20, 1e-9), (1, 1e-9), (130, 0.01), (-20, 1e-9), (-9, 0.01)])
def test_a_shift_is_found_named_and_removed(by, lag):
    result = from_rows(late(pushed(dry=0.4, lag=lag), by))
    assert_holds(result)
    assert result.shift == pytest.approx(0.005 * by)
    assert result.model["lag"].get("cart", 0) == pytest.approx(lag, abs=1e-3)
    assert f"{abs(by) * 0.005:g} s late" in said(result)
    written = rig_from_data(calibrated_document(RIG, result))
    delay = written.controller.input_delay * written.sample_time + written.timing.least_latency
    assert delay == pytest.approx(0.005 * max(-by, 0))


@pytest.mark.parametrize("lag", [0.002, 0.013, 0.04, 0.11])
def test_a_lag_is_no_shift(lag):
    result = from_rows(pushed(lag=lag))
    assert (result.shift, result.model["lag"]["cart"]) == (0, pytest.approx(lag, rel=0.05))


def test_a_periodic_input_is_not_shifted_by_its_period():
    rows = Cart(dry=0.2).run(lambda row, _: scipy.signal.square(row / 14) + np.sin(row / 7), 2000)
    assert [from_rows(late(rows, by)).shift for by in (0, 6)] == pytest.approx([0, 0.03])


def test_a_square_wave_is_not_shifted_by_half_its_period_and_turned_over():
    result = from_rows(Cart(dry=0.1).run(lambda row, _: 2 * (row // 800 % 2), 4000))
    assert (result.shift, result.warnings) == (0, [])


def test_dead_time_in_a_run_log_is_the_rigs_own_and_goes_into_the_file(tmp_path):
    writers.run_log(tmp_path / "run.jsonl", late(pushed(dry=0.4), -12))
    result = calibrate(RIG, tracks_of(tmp_path / "run.jsonl"), [])
    assert_holds(result)
    delayed = rig_from_data(calibrated_document(RIG, result))
    assert delayed.controller.input_delay == 3
    assert calibrate(delayed, tracks_of(tmp_path / "run.jsonl"), []).warnings == []


def test_a_state_space_rig_is_mended_too():
    rig, random, rows = variant("two_state"), np.random.default_rng(0), []
    plant = plant_for(rig, true_parameters=[-0.7, -0.3])
    for command in random.uniform(-1, 1, (600, 2)):
        rows.append([*plant.measure(), *command])
        plant.advance(command, rig.sample_time)
    states, inputs = np.hsplit(np.array(rows), 2)
    times = rig.sample_time * np.arange(600)
    right, mended = (calibrate(rig, [Track(times, states, np.roll(inputs, by, axis=0))], []) for by in (0, 3))
    assert (right.shift, mended.shift) == (0, pytest.approx(3 * rig.sample_time))
    assert mended.bound == pytest.approx(right.bound, rel=0.02)
    assert right.prediction.scores.min() > 0.7


def test_one_reversed_input_of_an_euler_chain_is_named():
    rig = read_rig("three_mass")
    run = excite(rig, plant_for(rig), ExcitationSettings(duration=400 * rig.sample_time))
    times, states, inputs = map(run.column, ("time", "state", "input"))
    with pytest.raises(DampcError, match="m2/input has the wrong sign"):
        calibrate(rig, [Track(times, states, inputs * [1, -1, 1])], [])


def test_a_late_and_reversed_input_is_named_on_the_screen_and_in_the_file(tmp_path):
    (tmp_path / "rough.yaml").write_text(yaml.safe_dump(SPRING, sort_keys=False))
    writers.csv(tmp_path / "log.csv", late(pushed(dry=0.4, motor=-1.5), 20))
    result = dampc("calibrate", "rough.yaml", "log.csv", "-o", "rig.yaml", "--json", cwd=tmp_path)
    found = json.loads(result.stdout)
    assert (found["input_logged_late_by"], len(found["warnings"])) == (pytest.approx(0.1), 2)
    assert found["held_out_fit"]["cart/position"] > 0.95
    assert "warning: motor is -1.5, so the input has the wrong sign" in result.stderr
    assert "# Warning: motor is -1.5" in (tmp_path / "rig.yaml").read_text()
    assert read_rig(tmp_path / "rig.yaml").prior.contains(np.array([400, 5, -1.5]))


@pytest.mark.parametrize("by", [0, 20])
def test_a_wrong_sign_that_no_parameter_can_take_is_refused(by):
    with pytest.raises(DampcError, match=r"cart/input has the wrong sign.*--scale cart/input"):
        from_rows(late(pushed(dry=0.4, motor=-1), by), rig_from_data(UNKNOWN_MASS))


@pytest.mark.parametrize("size", [3e-4, 50.0])
def test_a_glitch_is_named_by_file_and_row_with_what_dropping_it_gains(tmp_path, size):
    rows, paths = pushed(), [tmp_path / "part1.csv", tmp_path / "part2.csv"]
    clean = from_rows(rows)
    rows[1500, 1] += size
    for path, part in zip(paths, np.split(rows[:, 1:], 2), strict=True):
        writers.csv(path, part, "position,force")
    notes, tracks = [], tracks_of(*paths, period=0.005)
    kept, dropped = calibrate(RIG, tracks, notes), calibrate(RIG, tracks, [], drop_outliers=True)
    (note,) = (note for note in notes if "outliers" in note)
    assert "part2.csv, row 502. " in note
    assert f"{dropped.bound[0]:.3g} instead of {kept.bound[0]:.3g}" in note
    assert dropped.bound == pytest.approx(clean.bound, rel=0.1)
    assert_holds(kept)


def test_a_stage_recorded_in_closed_loop_against_much_friction_keeps_the_truth():
    speeds = np.repeat(np.resize([0.12, 0.05, -0.12, -0.05], 23), 900)
    stage = Cart(mass=60, spring=0, damper=100, motor=25, dry=20, count=1e-7)
    rows = stage.run(lambda row, velocity: min(max(25 * (speeds[row] - velocity), -4), 4), 20_000, 0.001)
    result = from_rows(rows, rig_from_data(rough_file(60, {"damper": [20, 500], "motor": [15, 35]}, [0.2, 0.4], 10)))
    assert_holds(result, [100, 25], share=0.25)
    assert result.warnings == []


def test_an_input_that_moves_nothing_is_refused():
    rows = pushed()
    rows[:, 2] = np.random.default_rng(5).normal(size=len(rows) // 20).repeat(20)
    with pytest.raises(DampcError, match="does not explain the data: the input has next to no effect"):
        from_rows(rows)


def test_a_push_that_was_not_recorded_is_a_warning_and_shows_in_the_prediction():
    seen, unseen = np.random.default_rng(2).normal(size=(2, 100)).repeat(20, axis=1)
    rows = Cart().run(lambda row, _: seen[row] + 0.9 * unseen[row], 2000)
    rows[:, 2] = seen
    result = from_rows(rows)
    assert "does not explain the data" in said(result)
    assert result.prediction.scores < 0.5


def test_the_prediction_knows_nothing_of_the_held_out_part():
    changed = np.vstack([pushed(1500), pushed(500, spring=520) + np.array([20, 0, 0])])
    assert from_rows(changed).prediction.scores < 0.5 < 0.95 < from_rows(pushed()).prediction.scores


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        (lambda: pushed(motor=1) * [1, 1000, 1], r"far outside their old ranges.*goes \d+ times as far as its limit"),
        (lambda: pushed(motor=1) * [0.2, 1, 1], r"mass is 0.08, against 0.5 to 5.*--period"),
        (lambda: pushed(700, motor=1, damper=-0.6), r"damper is -0.6\d*, which has the wrong sign and is not physical"),
        (
            lambda: Cart(spring=0, damper=20, motor=1).run(lambda row, _: 2 + row // 30 % 2, 1500),
            "only ever moves one way",
        ),
    ],
    ids=["millimetres", "period", "negative damper", "one direction"],
)
def test_what_is_not_physical_is_said_with_its_likely_cause(rows, words):
    assert re.search(words, said(from_rows(rows(), rig_from_data(UNKNOWN_MASS))))


@pytest.mark.parametrize(
    ("acting", "words"),
    [
        (lambda u: u.clip(-1.5, 1.5), r"saturate, at a command of about 1\.[3-7]"),
        (lambda u: u - u.clip(-0.4, 0.4), "dead zone"),
    ],
)
def test_an_amplifier_that_does_not_follow_its_command_is_a_warning(acting, words):
    commands = np.random.default_rng(3).normal(0, 1.5, 100).repeat(20)
    forces = acting(commands)
    rows = Cart(motor=1, dry=0.3).run(lambda row, _: forces[row], 2000)
    rows[:, 2] = commands
    assert re.search(words, said(from_rows(rows, rig_from_data(UNKNOWN_MASS))))


def test_a_stiffening_spring_is_noted_and_the_bound_covers_it():
    notes, rig = [], rig_from_data(UNKNOWN_MASS)
    linear, curved = from_rows(pushed(motor=1), rig), from_rows(pushed(motor=1, stiffening=6e5), rig, notes)
    assert any("not quite linear" in note for note in notes)
    assert curved.estimate[0] == pytest.approx(2, rel=0.05)
    assert curved.force > 5 * linear.force


@pytest.mark.parametrize("seconds", [0, 0.025])
def test_a_filtered_velocity_is_not_used(seconds):
    rows, kept = pushed(), np.exp(-0.005 / max(seconds, 1e-9))
    states = np.column_stack([rows[:, 1], lfilter([1 - kept], [1, -kept], np.gradient(rows[:, 1], 0.005))])
    result = calibrate(RIG, [Track(rows[:, 0], states, rows[:, 2:])], [])
    assert ("as if it were filtered" in said(result), "rate" in result.sensor) == (seconds > 0, seconds > 0)


@pytest.mark.parametrize("factor", [0, -1, 57.3])
def test_a_velocity_that_is_not_the_positions_rate_is_not_used(factor):
    rows = pushed()
    states = np.column_stack([rows[:, 1], factor * np.gradient(rows[:, 1], 0.005)])
    result = calibrate(RIG, [Track(rows[:, 0], states, rows[:, 2:])], [])
    assert "times the rate of its position" in said(result)
    assert result.bound == pytest.approx(from_rows(rows).bound)


@pytest.mark.parametrize(("rows_between", "is_warned"), [(60, True), (1500, False)])
def test_a_bound_that_gaps_leave_few_samples_for_is_not_trusted(rows_between, is_warned):
    rows = pushed(6000)
    result = from_rows(rows[np.arange(len(rows)) % rows_between >= 4])
    assert (f"leave only {len(result.times)} of" in said(result)) == is_warned


@pytest.fixture(scope="module")
def two_carts():
    rig, random, rows = read_rig("two_carts"), np.random.default_rng(0), []
    plant = plant_for(rig, seed=1)
    for row, command in enumerate(random.uniform(-4, 4, (100, 1)).repeat(20, axis=0)):
        rows.append([0.005 * row, *plant.measure()[0::2], *command])
        plant.advance(command, 0.005)
    return rig, np.array(rows)


@pytest.mark.parametrize(
    ("mistake", "words"),
    [(lambda rows: rows[:, [0, 2, 1, 3]], "are swapped"), (lambda rows: rows * [1, 1, -1, 1], "counts against")],
)
def test_mixed_up_encoders_of_two_carts_are_named(two_carts, mistake, words):
    rig, rows = two_carts
    assert from_rows(rows, rig).warnings == []
    with pytest.raises(DampcError, match=words):
        from_rows(mistake(rows), rig)


@pytest.mark.parametrize(("wavering", "room"), [(0, 0), (1e-4, 0.005)])
def test_a_driver_whose_stamps_waver_is_left_room_for_a_missed_cycle(wavering, room):
    rows = pushed(3000, dry=0.4).copy()
    rows[:, 0] += np.random.default_rng(0).uniform(0, wavering, len(rows))
    timing = rig_from_data(calibrated_document(RIG, from_rows(rows))).timing
    assert (timing.least_latency, timing.most_latency) == pytest.approx((0, room), abs=1e-4)
