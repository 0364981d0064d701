"""A driver's true clock is recovered, in control and in calibration."""

import numpy as np
import pytest
from bench import bench
from recorded import RIG

from benchmarks.field import drivers
from benchmarks.field.trial import spec_named
from dampc_ros.calibrate.clock import with_true_clock
from dampc_ros.calibrate.tracks import Track
from dampc_ros.estimate.estimation import estimation_of
from dampc_ros.feedback.tables import estimator_for
from dampc_ros.settings.driver import DriverSettings

TICKS = 0.002 * np.arange(2000)
# The time at which each message's reading was made, its stamp, and what the rig file says of that.
DRIVERS = {
    "odd rate": (TICKS[::4], TICKS[::4], 125, None),
    "repeats": (TICKS[::5].repeat(5), TICKS, 100, {"repeats": True}),
    "bursts": (TICKS, TICKS[6::7].repeat(7) + np.tile(1e-5 * np.arange(7), 285), 500, {"jitter": 0.012}),
    "jitter": (TICKS, TICKS + np.random.default_rng(0).uniform(0, 0.0012, 2000), 500, {"jitter": 0.0012}),
}


def motion(times):
    return 0.02 * np.sin(9 * times)


def on_the_grid(rig, positions, stamps):
    """(2, readings): their positions and their times."""
    runtime, taken = estimator_for(rig, DriverSettings(), estimation_of(rig)), []
    for position, stamp in zip(positions, stamps, strict=False):
        runtime.given[:] = position, np.nan
        taken += [(runtime.even[0], runtime.even_time)] if runtime.regular(stamp) else []
    return np.transpose(taken)


@pytest.mark.parametrize("name", DRIVERS)
def test_control_gets_even_readings_that_fall_on_the_samples(name):
    times, stamps, rate, section = DRIVERS[name]
    values, found = on_the_grid(bench(sensor={"rate": rate}, driver=section), motion(times), stamps)[:, 300:]
    step = 0.02 / (rate * 0.02 // 1)
    assert np.diff(found) == pytest.approx(np.full(len(found) - 1, step), rel=0.003)
    assert np.abs(values - motion(found)).max() < 2e-5


def test_a_lost_reading_does_not_shift_those_after_it():
    times, stamps, _, section = DRIVERS["jitter"]
    made, found = on_the_grid(bench(driver=section), np.delete(times, 900), np.delete(stamps, 900))
    assert np.abs(found - made)[400:].max() < 1e-4


@pytest.mark.parametrize("rate", [70, 125, 333, 1030])
def test_samples_keep_real_time_at_any_rate(rate):
    runtime = estimator_for(bench(), DriverSettings())
    samples = sum(runtime.offer(k / rate, k / rate) for k in range(10 * rate))
    assert (samples, runtime.index) == (pytest.approx(500, abs=1), pytest.approx(499, abs=1))


def recovered(times, stamps):
    positions, notes = np.round(motion(times[: len(stamps)]) / 1e-5) * 1e-5, []
    track = Track(stamps, np.column_stack([positions, np.nan * positions]), np.zeros((len(stamps), 1)))
    return *with_true_clock(RIG, [track], notes), notes


@pytest.mark.parametrize("name", ["repeats", "bursts", "jitter"])
def test_calibration_finds_the_same_and_says_so(name):
    times, stamps, rate, section = DRIVERS[name]
    (track,), clock, notes = recovered(times, stamps)
    assert (1 / clock.period, clock.repeats) == (pytest.approx(rate, rel=1e-3), section.get("repeats", False))
    assert clock.jitter == pytest.approx(section.get("jitter", 0), rel=0.05)
    assert np.abs(track.states[:, 0] - motion(track.times)).max() < 4e-5
    assert name in notes[0]


def test_stamps_that_are_uneven_but_true_are_left_alone():
    stamps = DRIVERS["jitter"][1]
    (track,), clock, notes = recovered(stamps, stamps)
    assert (track.times is stamps, clock.period, notes) == (True, None, [])


def test_a_cart_is_calibrated_and_controlled_through_a_driver_that_is_odd_and_late(tmp_path):
    good, text = drivers.through("cart", spec_named("cart"), drivers.Driver(every=3, latency=(12, 12)), tmp_path)
    assert good, text


def test_a_cart_comes_to_rest_quietly_although_its_commands_may_be_late(tmp_path):
    """That takes the policy's `correction`, for which the tube must leave room."""
    spec, driver = spec_named("cart"), drivers.DRIVERS["odd_rate"]
    score, causes = drivers.control(spec, drivers.calibrated("cart", spec, driver, tmp_path), driver)
    assert not causes
    assert score.chatter < 0.02
