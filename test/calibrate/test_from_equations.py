"""Calibrating a rig that is given by its equations, from recordings whose truth is known."""

import bags
import numpy as np
import pytest
from bench import changed
from nonlinear import ARM, MOTOR, TANKS, true_rates
from recorded import tracks_of
from scipy.integrate import odeint

from benchmarks.lab.cases import CASES
from benchmarks.lab.trial import record
from dampc_ros import DampcError
from dampc_ros.calibrate.calibration import calibrate
from dampc_ros.calibrate.ranges import fitted_ranges, least_widths
from dampc_ros.calibrate.shift import rows_late
from dampc_ros.calibrate.tracks import Source, Track, timeline
from dampc_ros.calibrate.unknowns import Fit, Values
from dampc_ros.model.zeros import unstable_zeros
from dampc_ros.records.bags.topics import COMMAND, JOINTS, STATE
from dampc_ros.rigfile.loading import read_rig, rig_from_data
from dampc_ros.rigfile.tuning import short_horizon, suggested_settings

ARM_RANGES = {"inertia": [0.05, 0.5], "weight": [1, 10], "drag": [0.02, 0.2]}
ARM_EQUATION = "inertia * q'' + weight * sin(q) = torque - drag * q'"
ARM_TRUTH = [0.19, 3.78, 0.08]


def rough(data, ranges, equations=None, **sections):
    data = changed(data, sensor=None, disturbance=None, controller=None, **sections)
    data["model"]["equations"] = equations or data["model"]["equations"]
    parameters = {name: each if isinstance(each, dict) else {"range": each} for name, each in ranges.items()}
    return rig_from_data(data | {"parameters": parameters})


def recording(rates, start, commands, period, steps):
    """`steps` are the sensors', for each state. NaN stands for no sensor."""
    states = [np.array(start, dtype=float)]
    for command in commands[:-1]:
        states.append(odeint(lambda state, _, held: rates(state, held), states[-1], [0, period], (command,))[-1])
    return Track(period * np.arange(len(commands)), np.round(np.divide(states, steps)) * steps, commands[:, None])


def random_steps(size, rows=1500, seed=0):
    return np.repeat(np.random.default_rng(seed).uniform(-size, size, rows // 25), 25)


def arm(payload=0.2, commands=None):
    def rates(state, torque):
        return true_rates("arm", state, [torque], [payload, 0.08], [0])

    return recording(rates, [0, 0], random_steps(3) if commands is None else commands, 0.005, [1e-4, np.nan])


def assert_holds(result, truth, share=0.05):
    assert ((result.lower <= truth) & (truth <= result.upper)).all()
    assert (result.upper - result.lower <= share * np.abs(truth)).all()
    assert result.warnings == []


def test_nonlinear_terms_are_fitted_from_ranges_of_a_factor_of_ten():
    assert_holds(calibrate(rough(ARM, ARM_RANGES, [ARM_EQUATION]), [arm()], []), ARM_TRUTH)


def test_a_single_step_is_enough():
    step = arm(commands=np.repeat([0.0, 2.5], [100, 900]))
    assert_holds(calibrate(rough(ARM, ARM_RANGES, [ARM_EQUATION]), [step], []), ARM_TRUTH)


def test_a_rig_that_must_be_balanced_may_be_recorded_as_it_hangs():
    upright = rough(ARM, ARM_RANGES, [ARM_EQUATION], limits={"state": {"q": [2.84, 3.44], "q'": 6}})
    assert_holds(calibrate(upright, [arm()], notes := []), ARM_TRUTH)
    assert any("assumed to hold within the limits too" in note for note in notes)


def test_parameters_that_only_act_together_are_named():
    rig = rough(ARM, ARM_RANGES | {"gain": [0.3, 3]}, [ARM_EQUATION.replace("torque", "gain * torque")])
    result = calibrate(rig, [arm()], notes := [])
    assert [sorted(group) for group in result.inseparable] == [["drag", "gain", "inertia", "weight"]]
    assert result.estimate[:3] / result.estimate[3] == pytest.approx(ARM_TRUTH, rel=0.01)
    assert any("cannot separate" in note for note in notes)


def test_recordings_with_different_payloads_widen_the_range_of_one_that_varies():
    rig = rough(ARM, {"payload": {"range": [0, 0.3], "varies": True}, "drag": [0.02, 0.2]})
    tracks = [Track(**vars(arm(load)) | {"source": Source(f"{load}.csv")}) for load in (0.1, 0.4)]
    result = calibrate(rig, tracks, [])
    assert result.by_recording["payload"] == pytest.approx({"0.1.csv": 0.1, "0.4.csv": 0.4}, abs=0.005)
    assert result.lower[0] == 0
    assert 0.4 <= result.upper[0] < 0.45
    assert result.force < 0.05


def test_a_level_that_is_not_measured_is_fitted_through_its_root():
    def rates(state, volts):
        return true_rates("tanks", state, [volts], [0.21, 0.49], [0, 0])

    track = recording(rates, [12, 10], np.repeat(8 + random_steps(3, 500), 3), 1.0, [np.nan, 0.01])
    assert_holds(calibrate(rough(TANKS, {"pump": [0.05, 0.5], "drain": [0.1, 1]}), [track], []), [0.21, 0.49], 0.1)


def test_a_hidden_tank_that_runs_empty_does_not_spoil_the_bounds():
    def rates(state, volts):
        return true_rates("tanks", np.maximum(state, 0), [volts], [0.21, 0.49], [0, 0])

    commands = np.repeat(8 + random_steps(3, 500), 3)
    emptied = np.where(np.abs(np.arange(len(commands)) - 700) < 10, 0.0, commands)
    rig = rough(TANKS, {"pump": [0.05, 0.5], "drain": [0.1, 1]})
    usual, found = (
        calibrate(rig, [recording(rates, [12, 10], each, 1.0, [np.nan, 0.01])], []) for each in (commands, emptied)
    )
    assert ((found.lower <= [0.21, 0.49]) & (found.upper >= [0.21, 0.49])).all()
    assert (found.force < 3 * usual.force).all()


def test_a_wrong_model_is_paid_for_in_the_force_bound():
    equation = ARM_EQUATION.replace("sin(q)", "q")
    right, wrong = (calibrate(rough(ARM, ARM_RANGES, [text]), [arm()], []) for text in (ARM_EQUATION, equation))
    assert wrong.force > 10 * right.force


def test_an_input_of_the_wrong_sign_is_found():
    track, rig = arm(), rough(ARM, {"gain": [0.3, 3]}, ["0.19 * q'' + 3.78 * sin(q) = gain * torque - 0.08 * q'"])
    with pytest.raises(DampcError, match="torque has the wrong sign"):
        calibrate(rig, [Track(track.times, track.states, -track.inputs)], [])


def test_the_effort_in_a_bag_is_the_input_whatever_its_name(tmp_path):
    rows = np.random.default_rng(0).random((50, 2))
    entries = [
        (
            "/joint_states",
            time,
            bags.message(JOINTS, time, name=["q"], position=row[:1], velocity=row[:0], effort=row[1:]),
        )
        for time, row in zip(1 + 0.005 * np.arange(50), rows, strict=True)
    ]
    (track,) = tracks_of(bags.write(tmp_path / "bag", "MCAP", entries), rig=rig_from_data(ARM))
    assert track.inputs == pytest.approx(rows[:, 1:])


def test_joints_and_other_signals_are_read_from_a_table_and_from_a_bag(tmp_path):
    rig, rows = rig_from_data(MOTOR), np.random.default_rng(0).random((50, 3))
    times, entries = 50 + 0.01 * np.arange(50), []
    table = np.column_stack([times, rows])
    np.savetxt(tmp_path / "log.csv", table, delimiter=",", header="time,angle,current,volts", comments="")
    for time, row in zip(times, rows, strict=True):
        joint = bags.message(JOINTS, time, name=["angle"], position=row[:1], velocity=row[:0], effort=row[:0])
        layout = bags.message("std_msgs/msg/MultiArrayLayout", dim=[], data_offset=0)
        entries += [
            ("/joint_states", time, joint),
            ("/state", time, bags.message(STATE, time, names=["current"], values=row[1:2])),
            ("/commands", time, bags.message(COMMAND, layout=layout, data=row[2:])),
        ]
    for path in (tmp_path / "log.csv", bags.write(tmp_path / "bag", "MCAP", entries)):
        (track,) = tracks_of(path, rig=rig)
        assert np.column_stack([track.states[:, [0, 2]], track.inputs]) == pytest.approx(rows)
    with pytest.raises(DampcError, match="the signals that are no joints"):
        tracks_of(bags.write(tmp_path / "joints", "MCAP", [each for each in entries if each[0] != "/state"]), rig=rig)


def test_a_pole_gets_a_horizon_that_is_long_enough_and_a_short_one_is_warned_of():
    rig = read_rig("cart_pole")
    assert short_horizon(rig, suggested_settings(rig)["horizon"]) == []
    assert "too short for this rig" in short_horizon(rig, 10)[0]


def test_a_parameter_in_an_exponent_gets_a_floor_by_its_effect():
    equations = ["upper' = pump * volts - exp(20 - barrier * 100 / (upper + 300))", "lower' = upper - lower"]
    rig = rough(TANKS, {"pump": [0.1, 0.3], "barrier": [50, 70]}, equations)
    pump, barrier = least_widths(rig, np.array([0.2, 60.0])) / [0.2, 60.0]
    assert pump == pytest.approx(0.01)
    assert barrier == pytest.approx(0.01 / 19, rel=0.1)  # the exponent's second term is about 19


def test_a_zero_in_the_right_half_plane_lengthens_the_horizon():
    """Johansson gives that zero as 0.013 a second. With the valves set the other way, there is none."""

    def tanks(valves, pumps):
        values = [0.071, 0.057, 0.071, 0.057, *pumps, *valves]
        data = CASES["crossed_tanks"].rough
        return rig_from_data(
            data
            | {
                "parameters": {
                    name: {"range": [0.99 * each, 1.01 * each]}
                    for name, each in zip(data["parameters"], values, strict=True)
                }
            }
        )

    crossed, plain = tanks([0.43, 0.34], [3.14, 3.29]), tanks([0.7, 0.6], [3.33, 3.35])
    assert unstable_zeros(crossed) / crossed.sample_time == pytest.approx([0.013], rel=0.1)
    assert len(unstable_zeros(plain)) == 0
    assert suggested_settings(crossed)["horizon"] * unstable_zeros(crossed) > 2.9
    assert "must first move the wrong way" in short_horizon(crossed, 20)[0]
    assert short_horizon(plain, 20) == []


@pytest.mark.parametrize("correlation", [0.0, 0.99, -0.99])
def test_the_old_range_of_a_parameter_that_the_data_hardly_show_narrows_one_that_goes_with_it(correlation):
    """The range must still hold all of the confidence ellipse that lies within that old range."""
    values, errors = np.array([0.19, 3.78, 0.1]), np.array([0.01, 0.001, 0.1])
    correlations = np.array([[1, 0, correlation], [0, 1, 0], [correlation, 0, 1]])
    rig = rough(ARM, ARM_RANGES, [ARM_EQUATION])
    found, doubt = (Values(each, np.zeros(1), np.zeros(1), np.zeros(1), np.zeros((0, 3))) for each in (values, errors))
    fitted = Fit(
        found, doubt, [], np.zeros(1), np.zeros(1), 0.0, 0.0, np.zeros(1, dtype=bool), correlations=correlations
    )
    ranges = fitted_ranges(rig, fitted, 0.005)
    directions = np.random.default_rng(0).normal(size=(20_000, 3))
    radii = 4 * directions / np.linalg.norm(directions, axis=1, keepdims=True)
    points = values + errors * (radii @ np.linalg.cholesky(correlations).T)
    inertias = points[(points[:, 2] >= 0.02) & (points[:, 2] <= 0.2), 0]
    assert ranges.lower[0] <= inertias.min() < inertias.max() <= ranges.upper[0]
    assert ranges.upper[0] - ranges.lower[0] < 1.1 * np.ptp(inertias)


def test_feedback_in_a_recording_does_not_pass_for_a_shift_of_the_input():
    rig, rows = read_rig(CASES["quadrotor"].file), record(CASES["quadrotor"])
    track = Track(rows[:, 0], rig.signals.placed(rows[:, 1:4]), rows[:, 4:])
    assert rows_late(rig, timeline(rig, [track])) == 0
