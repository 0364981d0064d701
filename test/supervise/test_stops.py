"""Stopping means stopped, and going on again is no leap."""

import numpy as np
import pytest
from mishaps import Scene

from benchmarks.internals import inside
from dampc_ros import DampcError, Loop
from dampc_ros.rigfile.loading import read_rig


def stop(scene, how):
    if how == "outage":
        scene.alter = lambda _: None
    elif how == "deactivation":
        scene.loop.stop()  # and its safe command is lost
    else:
        scene.gain = 0


@pytest.mark.parametrize("how", ["outage", "deactivation", "fault"])
def test_a_lost_safe_command_leaves_no_force_on(how):
    scene = Scene("slow_cart", safe_command=0.25).hold(0.4)
    stop(scene, how)
    scene.loses = lambda: True
    scene.run(15)
    assert scene.command > 3
    scene.loses = lambda: False
    scene.run(2)
    assert scene.command.tolist() == [0.25]


def test_a_loop_that_has_never_commanded_sends_no_safe_command():
    loop = Loop(read_rig("cart"))
    assert loop.stop() is None
    assert all(loop.update(0.02 * k, [0], [0]) is None for k in range(20))


@pytest.mark.parametrize("how", ["outage", "deactivation", "fault"])
@pytest.mark.parametrize("streamed", [False, True], ids=["trajectory", "setpoints"])
def test_a_ramp_is_rejoined_gently(how, streamed):
    scene = Scene("slow_cart", readings=4).hold(0)
    start = scene.time
    if not streamed:
        scene.loop.set_trajectory([8], [0.6])

    def run(samples):
        speeds = []
        for _ in range(samples):
            if streamed:
                scene.aim(min(0.075 * (scene.time - start), 0.6))
            speeds.append(3 * abs(scene.run(1)[0][:, 1]).max())
        return max(speeds)

    run(15)
    stop(scene, how)
    run(70)
    scene.mend()
    scene.loop.resume()
    assert run(60) < 0.3
    assert scene.loop.guaranteed
    assert scene.output == pytest.approx(0.6, abs=0.02)
    scene.aim(0)
    assert 3 * abs(scene.run(10)[0][:, 1]).max() > 1  # once it is back, a step is a step again


@pytest.mark.parametrize("name", ["bench", "three_mass"])
def test_a_reference_beyond_the_limits_is_rejoined_gently_too(name):
    scene = Scene(name).hold(0.3)
    stop(scene, "outage")
    scene.run(200)
    scene.aim(1e6)
    scene.mend()
    states, _ = scene.run(30)
    assert abs(states[:, 1::2]).max() < 0.25
    assert scene.output > 0.15


def test_rejoin_time_sets_the_speed_and_zero_means_at_once():
    speeds = {}
    for seconds in (0, 2, 10):
        scene = Scene("slow_cart", readings=4).hold(0.6)
        scene.loop.tune(rejoin_time=seconds)
        stop(scene, "outage")
        scene.run(100)
        scene.mend()
        scene.loop.resume()
        speeds[seconds] = 3 * scene.run(30)[0][:, 1].max()
    assert speeds[0] > 1.5
    assert (speeds[2], speeds[10]) == pytest.approx((0.5, 0.1), rel=0.3)


def test_hold_still_keeps_the_rig_where_it_is_until_a_reference_comes():
    playing, holding = (Scene("cart", hold_still=flag) for flag in (False, True))
    assert abs(playing.run(100)[0][:, 0]).max() > 0.2
    assert abs(holding.run(100)[0][:, 0]).max() < 0.02
    assert holding.hold(0.3).output == pytest.approx(0.3, abs=0.02)


def references(scene, samples):
    seen = []
    inside(scene.loop).on_sample = lambda sample: seen.append(sample.reference[0])
    scene.run(samples)
    return np.array(seen)


def test_a_single_timed_point_is_a_ramp_from_the_present_reference():
    scene = Scene("slow_cart").hold(0.1)
    scene.loop.set_trajectory([4], [0.5])
    assert references(scene, 50) == pytest.approx(np.minimum(0.1 + 0.01 * np.arange(50), 0.5))


def test_a_trajectory_with_no_points_stops_the_reference_where_it_is():
    scene = Scene("slow_cart").hold(0)
    scene.loop.set_trajectory([4], [0.4])
    scene.run(20)
    scene.loop.set_trajectory([], [])
    assert references(scene, 30) == pytest.approx(0.2)


@pytest.mark.parametrize(
    ("times", "start", "words"),
    [
        ([1, 2], -5, "ended 3 s ago"),
        ([4], -5, "ended 1 s ago"),
        ([1, 2], -1.7e9, "another clock"),
        ([1, 2], 1.7e9, "another clock"),
        ([0], -1.7e9, "another clock"),
        ([0], 1.7e9, "another clock"),
        ([2, 1], 0, "must increase"),
    ],
)
def test_a_trajectory_from_another_time_is_rejected_and_the_old_reference_kept(times, start, words):
    scene = Scene("slow_cart").hold(0.1, 5)
    with pytest.raises(DampcError, match=words):
        scene.loop.set_trajectory(times, [0.5] * len(times), scene.time - 0.1 + start)
    assert references(scene, 5) == pytest.approx(0.1)


def test_a_point_with_no_time_is_a_setpoint_even_if_stamped_a_moment_ago():
    scene = Scene("slow_cart").hold(0.1, 5)
    scene.loop.set_trajectory([0], [0.5], scene.time - 2)
    assert references(scene, 5) == pytest.approx(0.5)
