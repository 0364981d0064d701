"""A node's log, whose short lines lean on each other, on a disk that is full for a while."""

import resource
import signal
import time
from pathlib import Path

from support import run

from dampc_ros.records.log import BackgroundLog, read_log
from dampc_ros.records.run import Run
from dampc_ros.rigfile.loading import read_rig


def test_the_lines_after_a_full_disk_are_read_as_they_were_meant(tmp_path):
    result = run(read_rig("cart"))
    log, limits = (
        BackgroundLog(tmp_path / "run.jsonl", Run(result.rig, result.settings)),
        resource.getrlimit(resource.RLIMIT_FSIZE),
    )
    handler, deadline = signal.signal(signal.SIGXFSZ, signal.SIG_IGN), time.monotonic() + 60
    resource.setrlimit(resource.RLIMIT_FSIZE, (log.path.stat().st_size + 1000, limits[1]))
    try:
        for sample in result.samples[:150]:
            log.put(sample)
        while not log.problem and time.monotonic() < deadline:
            time.sleep(0.01)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        signal.signal(signal.SIGXFSZ, handler)
    for sample in result.samples[150:]:
        log.put(sample)
    log.close()
    read = read_log(log.path).samples
    assert "cannot be written" in log.problem
    assert 50 < len(read) < 200
    for sample in read:
        own = result.samples[sample.index]
        assert (sample.time, *sample.reference, *sample.upper) == (own.time, *own.reference, *own.upper)


def test_the_zeros_that_a_power_cut_leaves_at_the_end_lose_no_sample(tmp_path):
    stored = Path(__file__).parents[1] / "released/7b19f2b/run.jsonl"
    (tmp_path / "run.jsonl").write_bytes(stored.read_bytes() + b'{"state": [0.3' + bytes(9000))
    assert len(read_log(tmp_path / "run.jsonl").samples) == len(read_log(stored).samples) > 0
