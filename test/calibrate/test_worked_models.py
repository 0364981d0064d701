"""From the rough files of docs/models.md to calibrated ones, and what is said when that fails."""

import json

import bags
import numpy as np
import pytest
import yaml
from command_line import dampc
from worked import WORKED, Bench, rough_data

from dampc_ros import Exciter
from dampc_ros.rigfile.loading import read_rig, rig_from_data


def steps(lower, upper, hold):
    values = np.random.default_rng(0).uniform(lower, upper, 1000)
    return lambda time, _: values[int(time / hold + 1e-9)]


def calibrated(folder, data, log, header=""):
    (folder / "rough.yaml").write_text(yaml.safe_dump(data, sort_keys=False))
    if header:
        text = "\n".join([header, *(",".join(map(str, row)) for row in np.asarray(log).tolist())])
        (log := folder / "log.csv").write_text(text.replace("nan", ""))
    return dampc("calibrate", "rough.yaml", log, "-o", "rig.yaml", "--json", cwd=folder)


def assert_is_true(done, folder, truth):
    assert done.returncode == 0, done.stderr
    rig, figures = read_rig(folder / "rig.yaml"), json.loads(done.stdout)
    assert not rig.open_doubts
    for name, value in truth.items():
        lower, upper = figures["range"][name]
        assert 0.85 * value < lower <= value <= upper < 1.15 * value, name
    return rig


@pytest.mark.parametrize("name", WORKED)
def test_each_can_be_excited_and_calibrated(name, tmp_path):
    own, data = WORKED[name], rough_data(name)
    bench = Bench(name, command={"drive": 0.1, "reactor": 18}.get(name, 0))
    exciter = Exciter(rig_from_data(data), log_file=tmp_path / "log.jsonl", duration=400 * own.sample_time)
    bench.run(500 * own.sample_time, exciter.update)
    assert (exciter.finished, exciter.cause) == (True, "")
    rig = assert_is_true(calibrated(tmp_path, data, exciter.log_file), tmp_path, own.truth)
    assert rig.sensor.periods.max() == pytest.approx(4 * (name == "reactor"), rel=0.01)


def test_empty_cells_of_the_first_sensor_are_a_rate_too(tmp_path):
    bench = Bench("reactor")
    bench.read = lambda state, time: [np.nan if time % 3 else state[0], state[1]]
    bench.run(500, steps(10, 70, 15))
    bench.rows[0][0] = np.nan
    done = calibrated(tmp_path, rough_data("reactor"), bench.rows, "time,heat,product,power")
    assert assert_is_true(done, tmp_path, WORKED["reactor"].truth).sensor.periods == pytest.approx([3, 0], rel=0.01)
    assert " 1 rows with an empty" in done.stderr


@pytest.mark.parametrize(("name", "slow"), [("reactor", 0), ("reactor", 1), ("crane", 0), ("crane", 1)])
def test_a_bag_may_hold_each_sensor_in_messages_of_its_own_at_its_own_rate(name, slow, tmp_path):
    bench, empty, every = Bench(name), np.zeros(0), (4, 8)[slow]
    bench.read = lambda state, _: state[:: len(state) // 2]
    bench.run(*((500, steps(10, 70, 15)) if name == "reactor" else (20, steps(-1, 1, 0.25))))
    layout, entries = bags.message("std_msgs/msg/MultiArrayLayout", dim=[], data_offset=0), []
    for row, (time, *readings, command) in enumerate(bench.rows):
        for sensor in {1 - slow} | ({slow} if row % every == 0 else set()):
            stamp, value = 50 + time + 1e-5 * (sensor == slow), np.array([readings[sensor]])
            if name == "reactor":
                content = bags.message("dampc_ros/msg/State", stamp, names=[("heat", "product")[sensor]], values=value)
            else:
                fields = {"name": [("x", "swing")[sensor]], "position": value, "velocity": empty, "effort": empty}
                content = bags.message("sensor_msgs/msg/JointState", stamp, **fields)
            entries.append(("/state" if name == "reactor" else "/joint_states", stamp, content))
        content = bags.message("std_msgs/msg/Float64MultiArray", layout=layout, data=np.array([command]))
        entries.append(("/commands", 50 + time + 1e-4, content))
    done = calibrated(tmp_path, rough_data(name), bags.write(tmp_path / "bag", "MCAP", entries))
    periods = assert_is_true(done, tmp_path, WORKED[name].truth).sensor.periods
    assert periods == pytest.approx(every * bench.period * np.eye(2)[slow], rel=0.01)


def test_a_dead_time_of_150_samples_is_found(tmp_path):
    bench = Bench("pipe", late=150)
    bench.run(3000, steps(0, 65, 70))
    done = calibrated(tmp_path, rough_data("pipe", sample_time=1), bench.rows, "time,outlet,inlet,power")
    rig = assert_is_true(done, tmp_path, WORKED["pipe"].truth)
    assert rig.controller.input_delay * rig.sample_time + rig.timing.least_latency == pytest.approx(150, abs=1)
    assert rig.controller.input_delay <= 10


def test_a_lag_is_told_from_a_short_dead_time_although_the_sensor_jumps(tmp_path):
    model = {"equations": ["lag * outlet' = gain * power - outlet"], "disturbances": None, "measured": None}
    data = rough_data("pipe", sample_time=0.01, model=model, parameters={"lag": {"range": [0.03, 0.3]}})
    data["limits"]["state"], bench = {"outlet": [-5, 70]}, Bench("pipe", late=7)
    jumps = np.random.default_rng(1)
    bench.period, bench.rates = 0.002, lambda state, power, _: (0.7 * power - state) / 0.09
    bench.read = lambda state, _: state + 15 * (jumps.random() < 0.003)
    bench.run(12, steps(0, 90, 0.25))
    done = calibrated(tmp_path, data, bench.rows, "time,outlet,power")
    figures = json.loads(done.stdout)
    assert (figures["value"]["lag"], figures["unexcited"]) == (pytest.approx(0.09, rel=0.03), [])
    assert figures["input_logged_late_by"] == pytest.approx(-0.014, abs=0.002)
    assert figures["held_out_fit"]["outlet"] > 0.85  # the jumps themselves take a tenth


def test_a_stretch_that_moves_is_held_out(tmp_path):
    bench = Bench("drive", command=0.1)
    bench.run(4, steps(0.09, 0.11, 0.2))
    bench.run(3, lambda *_: 0.1)
    done = calibrated(tmp_path, rough_data("drive"), bench.rows, "time,x,target")
    assert json.loads(done.stdout)["held_out_fit"]["x/position"] > 0.9


@pytest.mark.parametrize("fault", ["limit", "input"])
def test_a_fit_that_gives_no_file_is_shown_with_a_tested_cause(fault, tmp_path):
    bench, data = Bench("reactor"), rough_data("reactor")
    bench.read = lambda state, _: state
    bench.run(300, steps(10, 70, 15))
    rows = np.array(bench.rows)
    if fault == "limit":
        data["limits"]["state"] = {"heat": [2, 9], "product": [7, 11]}
    else:
        rows[:, -1] = np.repeat(np.random.default_rng(5).uniform(39, 41, 300), 2)
    done = calibrated(tmp_path, data, rows, "time,heat,product,power")
    figures = json.loads(done.stdout)
    assert (done.returncode, (tmp_path / "rig.yaml").exists(), (tmp_path / figures["plot"]).exists()) == (
        2,
        False,
        True,
    )
    assert ("heat would have to be 12." if fault == "limit" else "next to no effect") in done.stderr
    assert fault == "input" or figures["value"] == pytest.approx(WORKED["reactor"].truth, rel=0.02)
