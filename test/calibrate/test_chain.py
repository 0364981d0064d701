"""From a rough file of a chain to one that runs."""

import json

import numpy as np
import pytest
import yaml
from bench import TRUTH, bench_data
from command_line import dampc
from recorded import from_rows
from support import plant_for

from dampc_ros import DampcError
from dampc_ros.calibrate.calibration import calibrate
from dampc_ros.calibrate.tracks import Track
from dampc_ros.calibrate.writing import calibrated_document
from dampc_ros.excite.excitation import ExcitationSettings
from dampc_ros.rigfile.loading import read_rig, rig_from_data
from dampc_ros.sim.experiment import excite

REAL = {"friction": 0.4, "load": 2, "lag": 0.006, "position_resolution": 1e-5, "encoders_only": True}
RANGES = {"mass": [2, 20], "spring": [20, 200], "damper": [1, 10]}


def rough(model=None, ranges=RANGES, **sections):
    unknown = dict.fromkeys(("load", "friction", "lag"))
    data = bench_data(model=unknown | (model or {}), sensor=None, disturbance=None, controller=None, **sections)
    parameters = {name: each if isinstance(each, dict) else {"range": each} for name, each in ranges.items()}
    return data | {"parameters": parameters, "simulation": {}}


def record(rig, seconds=12, truth=TRUTH, **simulation):
    plant = plant_for(rig, true_parameters=truth, **REAL | simulation)
    readings = excite(rig, plant, ExcitationSettings(duration=seconds)).readings
    return np.array([[each.time, *each.positions, *each.input] for each in readings])


@pytest.fixture(scope="module")
def rows():
    return record(rig_from_data(rough()))


def calibrated(data, rows, notes=None):
    rig, states = rig_from_data(data), np.column_stack([rows[:, 1], np.full(len(rows), np.nan)])
    result = calibrate(rig, [Track(rows[:, 0], states, rows[:, 2:])], [] if notes is None else notes)
    return result, calibrated_document(rig, result)


def assert_holds(result, truth, share=0.03):
    assert ((result.lower <= truth) & (truth <= result.upper)).all()
    assert ((result.upper - result.lower)[:2] < share * np.array(truth[:2])).all()


def test_the_commands_go_from_a_rough_file_to_a_run(tmp_path):
    data = rough() | {
        "simulation": REAL | {"true_parameters": TRUTH},
        "reference": {"duration": 1, "points": [{"time": 0, "value": 0.13}]},
    }
    (tmp_path / "rough.yaml").write_text(yaml.safe_dump(data, sort_keys=False))
    assert dampc("excite", "rough.yaml", "--duration", 15, cwd=tmp_path).returncode == 0
    found = json.loads(
        dampc("calibrate", "rough.yaml", "excitation.jsonl", "-o", "rig.yaml", "--json", cwd=tmp_path).stdout
    )
    assert [found[key]["cart"] for key in ("friction", "load", "lag")] == pytest.approx([0.4, 2, 0.006], rel=0.03)
    assert (found["inseparable"], found["unexcited"], found["outliers"]) == ([], [], 0)
    rig = read_rig(tmp_path / "rig.yaml")
    assert rig.parameter_names == ("mass", "spring", "damper")
    assert rig.prior.contains(np.array([2.2, 180, 3]))
    assert (rig.sensor.rate, rig.sensor.resolution, rig.force_bound) == (500, [1e-5], pytest.approx([0.5], rel=0.1))
    assert {"horizon", "output_weight", "input_weight"} < set(rig.document["controller"])
    run = json.loads(dampc("simulate", "rig.yaml", "--json", "--log", "run.jsonl", cwd=tmp_path).stdout)
    assert (run["violations"], run["truth_in_set"], run["true_limit_use"] <= 1) == (0, True, True)
    assert json.loads((tmp_path / "run.jsonl").read_text().splitlines()[-1])["state"][0] == pytest.approx(
        0.13, abs=1e-4
    )


@pytest.mark.parametrize("ranges", [{"mass": [0.25, 2.5], "spring": [170, 1700], "damper": [0, 30]}, RANGES])
def test_the_result_does_not_depend_on_where_the_rough_ranges_lie(rows, ranges):
    assert_holds(calibrated(rough(ranges=ranges), rows)[0], [2.2, 180, 3])


def test_the_bound_does_not_depend_on_the_phase_of_the_first_row(rows):
    first, second = (calibrated(rough(), rows[start:])[0] for start in (0, 3))
    assert first.bound == pytest.approx(second.bound, rel=0.02)


@pytest.mark.parametrize("every", [2, 5, 10])
def test_slower_recordings_down_to_one_row_a_sample(rows, every):
    result, document = calibrated(rough(), rows[::every])
    assert_holds(result, [2.2, 180, 3], share=0.1)
    assert document["sensor"]["rate"] == 500 / every


def test_noisy_encoders_count_as_coarser_ones(rows):
    noise = np.random.default_rng(0).normal(0, 2e-5, len(rows))
    result, document = calibrated(rough(), rows + np.outer(noise, [0, 1, 0]))
    assert_holds(result, [2.2, 180, 3])
    assert document["sensor"]["resolution"] == pytest.approx([np.sqrt(12) * 2e-5], rel=0.1)


def test_effects_that_are_not_there_are_not_written():
    rows = record(rig_from_data(rough()), friction=0, load=0, lag=0)
    model = calibrated(rough(), rows)[1]["model"]
    assert not model.keys() & {"friction", "load", "lag"}


def test_a_mass_and_the_motors_gain_cannot_be_separated(tmp_path, rows):
    data = rough({"actuators": {"cart": "motor"}}, RANGES | {"motor": [0.2, 2]})
    (tmp_path / "rough.yaml").write_text(yaml.safe_dump(data, sort_keys=False))
    np.savetxt(tmp_path / "log.csv", rows, delimiter=",", header="time,position,force", comments="")
    result = dampc("calibrate", "rough.yaml", "log.csv", "-o", "rig.yaml", cwd=tmp_path)
    assert "cannot separate motor from mass, spring, damper" in result.stderr
    mass, spring, _, motor = read_rig(tmp_path / "rig.yaml").prior.center
    assert [mass / motor, spring / motor] == pytest.approx([2.2, 180], rel=0.01)
    assert json.loads(dampc("design", "rig.yaml", "--json", cwd=tmp_path).stdout)["certified"]


def test_two_springs_side_by_side_cannot_be_separated_and_the_better_known_is_fixed(rows):
    links = [
        {"between": ["wall", "cart"], "stiffness": "spring", "damping": "damper"},
        {"between": ["cart", "wall"], "stiffness": "second"},
    ]
    result, _ = calibrated(rough({"links": links}, RANGES | {"second": {"range": [45, 55], "guess": 50}}), rows)
    assert result.inseparable == [["second", "spring"]]
    assert result.estimate[[1, 3]] == pytest.approx([130, 50], rel=0.01)


def test_what_the_user_gave_is_kept(rows):
    ranges = RANGES | {"mass": {"range": [2, 3], "varies": True}, "damper": [3, 3], "weight": [0, 5]}
    data = rough({"load": {"cart": "weight"}}, ranges) | {"controller": {"horizon": 7, "output_weight": 9}}
    result, document = calibrated(data, rows)
    assert document["parameters"]["mass"] == {"range": [2, 3], "varies": True, "guess": pytest.approx(2.2, rel=0.01)}
    assert (document["parameters"]["damper"]["range"], document["model"]["load"]) == ([3, 3], {"cart": "weight"})
    assert result.lower[3] < 2 < result.upper[3] < 2.1
    assert (document["controller"]["horizon"], "input_weight" in document["controller"]) == (7, False)


def test_calibrating_again_gives_the_same_rig(rows):
    first = calibrated(rough(), rows)[1]
    again = calibrated(first, rows)[1]
    assert again["model"]["load"]["cart"] == pytest.approx(first["model"]["load"]["cart"], rel=1e-3)
    assert again["disturbance"]["force"] == pytest.approx(first["disturbance"]["force"], rel=0.03)
    assert again["sensor"]["error"] == pytest.approx(first["sensor"]["error"], rel=0.03)


def test_with_no_origin_the_middle_of_the_limits_is_taken(rows):
    notes = []
    result, document = calibrated(rough({"origin": None}), rows, notes)
    assert_holds(result, [2.2, 180, 3])
    assert document["model"]["origin"] == [0.15]
    assert "no model.origin" in notes[0]


def test_a_mass_that_never_slides_is_named(rows):
    stuck = rows.copy()
    stuck[100:, 1] = stuck[100, 1] + 1e-5
    with pytest.raises(DampcError, match="'cart' hardly ever slides"):
        calibrated(rough(), stuck)


def test_the_experiment_keeps_to_a_limit_on_the_inputs_change():
    rig = rig_from_data(rough(limits={"input_change": 0.5}))
    assert 0.49 < np.abs(np.diff(record(rig, 6)[:, 2], prepend=0)).max() <= 0.5


def test_a_mass_of_an_euler_chain_is_fitted_in_kilograms():
    data = rough({"discretization": "euler", "load": 2})
    rig = rig_from_data(data | {"disturbance": {"bound": [1e-5, 1e-3]}})
    run = excite(rig, plant_for(rig, true_parameters=TRUTH), ExcitationSettings(duration=12))
    result = calibrate(rig_from_data(data), [Track(*map(run.column, ("time", "state", "input")))], [])
    assert_holds(result, [2.2, 180, 3], share=0.1)


def test_a_given_gain_goes_when_the_lag_adds_a_state(rows):
    notes = []
    document = calibrated(rough() | {"controller": {"gain": [[-700, -90]]}}, rows, notes)[1]
    assert "gain" not in document["controller"]
    assert "gain and tube" in " ".join(notes)


def test_stale_first_rows_do_not_set_the_bounds(rows):
    stale = rows.copy()
    stale[:3, 1] += 0.02
    clean, found = (calibrated(rough(), each)[0] for each in (rows, stale))
    assert found.force == pytest.approx(clean.force, rel=0.1)


def test_a_sample_that_is_too_short_for_the_encoder_to_show_an_acceleration():
    rig = rig_from_data(rough(sample_time=0.001, ranges=RANGES | {"spring": [50, 500]}))
    assert_holds(from_rows(record(rig_from_data(rough(sample_time=0.01)), lag=0), rig), list(TRUTH.values()))
