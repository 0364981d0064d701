"""The whole job from Python: `Exciter`, and the logs that it and a `Loop` write."""

import json
import resource
import signal

import numpy as np
import pytest
import yaml
from bench import TRUTH, bench, bench_data
from command_line import dampc
from support import plant_for

from dampc_ros import Exciter, InputError, Loop, SettingError
from dampc_ros.records.log import read_log
from dampc_ros.rigfile.loading import read_rig


def drive(source, plant, ticks=10**6, reading=None, **proposal):
    """Returns the commands that `source` gave, until it has finished."""
    period, commands = plant.rig.sample_time / plant.readings_per_sample, []
    for tick in range(ticks):
        arguments = reading(tick) if reading else plant.reading()
        if (command := source.update(tick * period, *arguments, **proposal)) is not None:
            commands.append(command)
        if getattr(source, "finished", False):
            break
        plant.advance(commands[-1] if commands else np.zeros(plant.rig.inputs), period)
    return np.array(commands)


def calibrated(folder, log):
    (folder / "rough.yaml").write_text(yaml.safe_dump(bench_data(), sort_keys=False))
    done = dampc("calibrate", "rough.yaml", log, "-o", "rig.yaml", cwd=folder)
    assert done.returncode == 0, done.stderr
    return read_rig(folder / "rig.yaml")


def test_it_keeps_to_the_limits_ends_idle_and_its_log_is_calibrated(tmp_path):
    rig = bench()
    exciter, plant = Exciter(rig, duration=10, log_file=tmp_path / "first.jsonl"), plant_for(rig)
    commands = drive(exciter, plant)
    assert (len(commands), commands[-1], exciter.cause) == (501, 0, "")
    assert (exciter.stop(), exciter.cause) == (0, "")
    assert 0.3 < plant.limit_use < 0.8
    assert calibrated(tmp_path, "first.jsonl").prior.contains(list(TRUTH.values()))


def test_through_the_filter_it_goes_farther_and_is_safe_at_full_force(tmp_path):
    rig = bench()
    exciter = Exciter(rig, safety_filter=True, amplitude=1, duration=10, log_file=tmp_path / "second.jsonl")
    plant = plant_for(rig)
    commands = drive(exciter, plant)
    assert (commands[-1], exciter.cause) == (0, "")
    assert 0.9 < plant.limit_use <= 1
    run = read_log(exciter.log_file)
    assert all(run.column("guaranteed"))
    assert calibrated(tmp_path, "second.jsonl").prior.contains(list(TRUTH.values()))
    summary = json.loads(dampc("report", "second.jsonl", "--json", cwd=tmp_path).stdout)
    assert summary["proposals"] > summary["proposals_changed"] == sum(summary["changed_by"].values()) > 0
    assert f"changed by {next(iter(summary['changed_by']))}" in (tmp_path / "second.html").read_text()


def test_it_stops_near_a_limit():
    rig = bench()
    exciter, plant = Exciter(rig), plant_for(rig)
    commands = drive(exciter, plant, reading=lambda tick: ([0.16 + 1e-4 * tick],))
    assert (commands[-1], "of a limit" in exciter.cause) == (0, True)
    assert len(commands) < 30


@pytest.mark.parametrize("safety_filter", [False, True])
def test_it_stops_when_the_readings_do_or_on_request(safety_filter):
    rig = bench()
    exciter, plant = Exciter(rig, safety_filter=safety_filter), plant_for(rig)
    commands = drive(exciter, plant, 2000, lambda tick: plant.reading() if tick < 500 else ([np.nan],))
    assert (commands[:40].any(), commands[-1], exciter.cause != "") == (True, 0, True)
    assert (exciter.stop(), exciter.finished) == (0, True)


def test_bad_arguments_are_named():
    with pytest.raises(SettingError, match="did you mean 'duration'"):
        Exciter(bench(), durration=3)
    with pytest.raises(InputError, match="positions must have 1 entries"):
        Exciter(bench()).update(0, [1, 2])
    with pytest.raises(InputError, match="cannot be written"):
        Exciter(bench(), log_file="/dev/null/log.jsonl")


def test_a_loops_log_is_whole_without_closing_and_replaces_no_file(tmp_path):
    rig, path = read_rig("two_state"), tmp_path / "run.jsonl"
    path.write_text("mine")
    loop = Loop(rig, log_file=path)
    commands = drive(loop, plant_for(rig), 20, proposal=[0.1, 0.0])
    loop.stop()
    run = read_log(tmp_path / "run-2.jsonl")
    assert path.read_text() == "mine"
    assert np.array_equal(run.column("input"), commands)
    assert run.column("proposal").tolist() == [[0.1, 0.0]] * len(commands)
    assert run.events[-1][1:] == ("inactive", "deactivated")


def test_a_full_disk_ends_the_log_and_not_control(tmp_path, caplog):
    rig, before = read_rig("two_state"), resource.getrlimit(resource.RLIMIT_FSIZE)
    loop, handler = Loop(rig, log_file=tmp_path / "run.jsonl"), signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (8000, before[1]))
    try:
        drive(loop, plant_for(rig), 40)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
        signal.signal(signal.SIGXFSZ, handler)
    assert loop.guaranteed
    assert "cannot be written" in caplog.text
    assert 0 < len(read_log(loop.log_file).samples) < 30
