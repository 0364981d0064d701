"""Plans may come less often than samples, and late commands are counted beside late plans."""

import pytest
from support import variant

from benchmarks.internals import inside
from dampc_ros import Loop
from dampc_ros.rigfile.loading import read_rig
from dampc_ros.supervise.health import Health


@pytest.mark.parametrize(("horizon", "given", "every"), [(12, None, 5), (6, None, 3), (12, 2, 2)])
def test_by_default_a_fast_rig_plans_every_ten_milliseconds_and_twice_in_a_horizon(horizon, given, every):
    loop, jobs = Loop(variant("two_state", sample_time=0.002), horizon=horizon, plan_every=given), []
    inside(loop).supervisor.start_job = jobs.append
    loop.set_reference([0, 0])
    for index in range(30):
        assert loop.update(index * 0.002, [0, 0]) is not None
    assert [job.request.now.index for job in jobs] == list(range(0, 30, every))
    assert loop.guaranteed


def test_a_sample_that_gets_no_command_in_its_time_is_a_late_command():
    loop = Loop(rig := read_rig("two_state"), state_timeout=10)
    loop.set_reference([0, 0])
    for index in (0, 1, 2, 5, 6):
        loop.update(index * rig.sample_time, [0, 0])
    figures = Health().report(inside(loop).supervisor, 0.0)[2]
    assert (figures["late commands"], figures["late plans"], figures["plans every (samples)"]) == ("2", "0", "1")
