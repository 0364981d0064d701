"""Calibration asks where it would have to guess, and promises no more than its recording shows."""

import json
from collections import deque

import numpy as np
import pytest
import yaml
from command_line import dampc
from exact_plants import RIGS, Plant, record_cart, save

from dampc_ros import Loop, SettingError
from dampc_ros.rigfile.loading import read_rig

TRUTH = {"mass": 1.75, "spring": 280, "damper": 5}


def calibrate(folder, header, *columns, rig="rough_cart", flags=()):
    log = save(folder / "log.csv", header, *columns)
    return dampc("calibrate", RIGS / f"{rig}.yaml", log, "-o", "out.yaml", *flags, cwd=folder)


def holds_the_truth(ranges):
    return all(ranges[name][0] <= value <= ranges[name][1] for name, value in TRUTH.items())


def ranges_in(file):
    return {name: entry["range"] for name, entry in yaml.safe_load(file.read_text())["parameters"].items()}


@pytest.mark.parametrize(("decoy", "true"), [("command", "torque"), ("u", "force_N"), ("force", "motor_force")])
def test_of_two_columns_that_may_be_the_input_none_is_taken_unasked(tmp_path, decoy, true):
    time, position, force, setpoint = record_cart(0.015, gain=150).T
    table = f"time,{decoy},position,{true}", time, 100 * setpoint, position, force
    refused = calibrate(tmp_path, *table)
    assert (refused.returncode, f"{decoy} and {true} could each be" in refused.stderr) == (2, True), refused.stderr
    assert not (tmp_path / "out.yaml").exists()
    done = calibrate(tmp_path, *table, flags=["--column", f"force={true}", "--json"])
    assert json.loads(done.stdout)["column"] == {"time": "time", "cart/position": "position", "cart/input": true}
    assert holds_the_truth(ranges_in(tmp_path / "out.yaml"))


def test_rows_with_no_time_need_a_period(tmp_path):
    table = "position,force", record_cart(3)[:, 1:3]
    refused = calibrate(tmp_path, *table)
    assert (refused.returncode, "--period" in refused.stderr) == (2, True)
    assert "column: cart/input" in calibrate(tmp_path, *table, flags=["--period", 0.004]).stdout
    assert holds_the_truth(ranges_in(tmp_path / "out.yaml"))


@pytest.mark.parametrize(("push", "is_doubted"), [(0.7, True), (3, False)])
def test_a_force_that_nobody_logged_widens_the_ranges_and_much_of_it_stops_a_design(tmp_path, push, is_doubted):
    done = calibrate(tmp_path, "time,position,force", record_cart(push, shake=1)[:, :3], flags=["--json"])
    file, figures = tmp_path / "out.yaml", json.loads(done.stdout)
    assert holds_the_truth(figures["range"])
    assert holds_the_truth(ranges_in(file))
    assert yaml.safe_load(file.read_text())["calibration"].get("doubts", []) == figures["doubts"]
    assert bool(figures["doubts"]) == is_doubted
    if is_doubted:
        with pytest.raises(SettingError, match=r"does not explain the data.*calibration\.accepted"):
            Loop(read_rig(file))
        file.write_text(file.read_text().replace("accepted: false", "accepted: true"))
    read_rig(file).require_complete()


def test_a_rig_that_all_but_rests_in_the_last_quarter_is_judged_where_it_moves(tmp_path):
    moving, random = record_cart(3)[:, :3], np.random.default_rng(0)
    resting = np.column_stack([13 + moving[:1500, 0], 1.8e-5 * random.integers(2, size=1500), np.zeros(1500)])
    figures = json.loads(
        calibrate(tmp_path, "time,position,force", np.vstack([moving, resting]), flags=["--json"]).stdout
    )
    assert (figures["held_out_fit"]["cart/position"] > 0.9, figures["doubts"]) == (True, [])


def test_no_setpoint_is_promised_or_followed_far_beyond_the_recorded_travel(tmp_path):
    rows = record_cart(0.6, softens=0.025)
    assert "To go further, record" in calibrate(tmp_path, "time,position,force", rows[:, :3]).stderr
    promised = json.loads(dampc("design", "out.yaml", "--json", cwd=tmp_path).stdout)["setpoints_before_learning"][
        "cart"
    ]
    assert 1 < np.ptp(promised) / np.ptp(rows[:, 1]) < 2.5
    cart = Plant("", lambda x, u: [x[1], (u[0] - 7 * np.tanh(x[0] / 0.025) - 5 * x[1]) / 1.75], 0.004, [])
    loop = Loop(read_rig(tmp_path / "out.yaml"))
    loop.set_reference([0.03])
    cart.run(lambda time, state: loop.update(time, state[:1]), [0, 0], [0], 0.12)
    assert loop.sample.reference == pytest.approx([promised[1]])
    assert "calibration.recorded" in "".join([loop.cause, loop.sample.cause])


@pytest.mark.parametrize(
    ("section", "words"),
    [
        ({"recorded": {"z": [0, 1]}}, "not an output"),
        ({"recorded": {"x": [1, 0]}}, "lowest, highest"),
        ({"recorded": {"x": 1}}, "lowest, highest"),
        ({"doubts": ["a"], "accepted": "perhaps"}, "accepted"),
    ],
)
def test_a_wrong_calibration_section_is_named(tmp_path, section, words):
    document = yaml.safe_load((RIGS / "stage.yaml").read_text()) | {"calibration": section}
    (tmp_path / "rig.yaml").write_text(yaml.safe_dump(document))
    with pytest.raises(SettingError, match=words):
        read_rig(tmp_path / "rig.yaml")


PIPE = Plant("", lambda x, u: [(20 - x[0] + 0.6 * u[0]) / 30], 1, [[10, 60]])


def late(ask, seconds):
    under_way = deque([np.zeros(1)] * seconds)

    def delayed(time, state):
        under_way.append(under_way[-1] if (command := ask(time, state)) is None else command)
        return under_way.popleft()

    return delayed


def calibrated_pipe(folder, dead_time, random):
    powers = np.repeat(random.uniform(0, 100, (60, 1)), 25, axis=0)
    states = np.vstack([[20], PIPE.run(late(lambda time, _: powers[round(time)], dead_time), [20], [0], 1499)])
    calibrate(folder, "time,temperature,power", np.arange(1500), random.normal(states, 0.02), powers, rig="rough_pipe")
    return read_rig(folder / "out.yaml")


def test_a_dead_time_stays_in_the_file_and_the_loop_holds(tmp_path):
    random = np.random.default_rng(1)
    loop = Loop(rig := calibrated_pipe(tmp_path, 14, random))
    assert rig.controller.input_delay == 14

    def ask(time, state):
        loop.set_reference([50 if time < 250 else 70])
        return loop.update(time, random.normal(state, 0.02))

    states = PIPE.run(late(ask, 14), [20], [0], 500)
    assert PIPE.use(states) <= 1
    assert (abs(states[240, 0] - 50) < 0.5, loop.guaranteed) == (True, True)


def test_a_long_one_gets_a_longer_sample_time(tmp_path):
    rig = calibrated_pipe(tmp_path, 40, np.random.default_rng(1))
    assert (rig.sample_time, rig.controller.input_delay, rig.open_doubts) == (4, 10, ())
