"""From the tracks of a recording to a `Calibration`, by the fit that suits the rig."""

from dataclasses import replace

import numpy as np

from dampc_ros.calibrate import findings
from dampc_ros.calibrate.clock import RecordedClock, with_true_clock
from dampc_ros.calibrate.discrete import calibrate_discrete
from dampc_ros.calibrate.fitted_form import FittedForm
from dampc_ros.calibrate.glitches import outlier_note, stale_rows
from dampc_ros.calibrate.physical import calibrate_physical
from dampc_ros.calibrate.result import Calibration, Doubt
from dampc_ros.calibrate.shift import dead_time, rows_late, shift_warning
from dampc_ros.calibrate.slow_sensors import without_repeats
from dampc_ros.calibrate.tracks import Timeline, Track, timeline
from dampc_ros.calibrate.transitions import transitions
from dampc_ros.calibrate.travel import recorded_travel
from dampc_ros.calibrate.writing import reloaded, rounded, with_sample_time
from dampc_ros.errors import InputError
from dampc_ros.model.description import Description
from dampc_ros.model.timing import Timing, is_multiple, samples_for_a_dead_time, whole_readings
from dampc_ros.progress import Progress, quiet
from dampc_ros.settings.sizes import MAX_LATENCY

_STEADY = 0.02  # of a period: the most by which the spacing of stamps varies through rounding alone
_QUICK_FALL = 0.005  # the growth of an unstable mode in a cycle of the driver


def calibrate(
    rig: Description,
    tracks: list[Track],
    notes: list[str],
    margin: float = 0.25,
    drop_outliers: bool = False,
    progress: Progress = quiet,
) -> Calibration:
    """`margin` is the share added to the smallest bound. What the user should know is added to `notes`."""
    if not rig.continuous and rig.signals.joints and len(rig.signals.unmeasured):
        raise InputError("a chain with unmeasured masses can be calibrated only with discretization: zoh")
    tracks = [without_repeats(rig, track) for track in tracks] if rig.continuous else tracks
    form = FittedForm(rig, tracks)
    result, line = _fitted(form.rig, form.tracks, notes, margin, drop_outliers, progress)
    result = form.back(result)
    result = replace(result, recorded=recorded_travel(rig, line, result.estimate))
    notes += findings.short_travel(rig, result)
    return result


def _fitted(
    rig: Description, tracks: list[Track], notes: list[str], margin: float, drop_outliers: bool, progress: Progress
) -> tuple[Calibration, Timeline]:
    """For a rig in its `FittedForm`; and the rows that were used."""
    progress("lining up the input with the readings")
    is_physical = bool(rig.obeys_newton or len(rig.signals.unmeasured) or not rig.physics.is_linear)
    can_hold_timing = is_physical and rig.continuous
    wavers = any(map(_wavers, tracks))
    tracks, clock = with_true_clock(rig, tracks, notes) if can_hold_timing else (tracks, RecordedClock())
    line = timeline(rig, tracks)
    if (stale := stale_rows(line, rig.sample_time)).any():
        file, row = line.place(int(line.origins[stale.argmax()]))
        notes.append(f"{stale.sum()} stale rows at the start of a run are left out; the first is {file}, {row}")
        line = line.without(stale)
    warnings = findings.false_velocities(rig, line) if rig.obeys_newton else []
    if warnings or clock.period:
        line = line.without_velocities()
    if late := rows_late(rig, line):
        line = line.with_inputs_from(late)
    shift = late * line.spacing
    samples, sample_time = rig.controller.input_delay - shift / rig.sample_time, None
    if late < 0 and rig.continuous and (count := samples_for_a_dead_time(samples, rig.signals.commands)) > 1:
        sample_time = rounded(count * rig.sample_time, 9)
        notes.append(
            f"a dead time of {samples:.0f} samples needs fewer commands, so sample_time is now {sample_time:g} s. "
            "The readings still count as they come"
        )
        rig, line = reloaded(rig, with_sample_time(rig.document, sample_time)), replace(line, fast=True)
        samples /= count
    delay = dead_time(rig, samples, can_hold_timing) if late < 0 else None
    warnings += [shift_warning(rig, line, shift, delay)] if late else []
    if delay and delay.seconds:  # only the tube of a rig with an observer holds a part of a sample
        line = line.without_velocities()

    progress("fitting the model and its disturbance bound")
    if is_physical:
        result = calibrate_physical(rig, line, margin, drop_outliers, notes)
    else:
        result = calibrate_discrete(rig, transitions(rig, line, notes), margin, drop_outliers)
    progress("looking for mistakes in the recording")
    if len(result.outliers):
        notes.append(outlier_note(rig, line, result, drop_outliers))
    notes += findings.notes(rig, line, result)
    warnings += [*result.warnings, *map(Doubt, findings.doubts(rig, line, result)), *findings.large_bounds(rig, result)]
    if can_hold_timing and result.sensor and "rate" in result.sensor:
        result = _with_timing(rig, line, result, clock, delay.seconds if delay else 0.0, wavers, notes)
    result = replace(result, shift=shift, input_delay=delay and delay.samples, sample_time=sample_time)
    return replace(result, warnings=warnings), line


def _with_timing(
    rig: Description,
    line: Timeline,
    result: Calibration,
    clock: RecordedClock,
    delay: float,
    wavers: bool,
    notes: list[str],
) -> Calibration:
    """The file's own latency stays where it is the longer: a recording need not show the worst."""
    assert result.sensor is not None
    rate = rounded(1 / clock.period, 6) if clock.period else result.sensor["rate"]
    found, stated = clock.timing(rig.sample_time, 1 / rate, delay), rig.timing
    if not line.fast and line.tracks[0].acting:  # a run log of the controller shows nothing of the driver
        found = stated
    elif wavers:
        found = replace(found, most_latency=found.most_latency + _missed_cycle(rig, result, found, 1 / rate, notes))
    found = replace(found, most_latency=max(found.most_latency, stated.most_latency))
    if not is_multiple(rig.sample_time, 1 / rate):
        notes.append(f"{rate:.4g} readings a second do not fall on the samples, which are read off the lines between")
    if found.most_latency > found.least_latency:
        notes.append(
            f"commands may act up to {found.most_latency * 1e3:.3g} ms after their samples: see driver.latency"
        )
    return replace(result, sensor=result.sensor | {"rate": rate}, timing=found)


def _wavers(track: Track) -> bool:
    """Whether its stamps show a driver that a computer schedules, and not one that a hardware clock drives."""
    spacings = np.diff(track.times)
    return len(spacings) > 0 and bool(np.ptp(spacings) > _STEADY * np.median(spacings))


def _missed_cycle(rig: Description, result: Calibration, found: Timing, period: float, notes: list[str]) -> float:
    """The seconds to allow for one, as a recording is too short to show all of a driver's bad moments.

    A driver with one cycle in a sample then misses the sample, which the controller sees for itself.
    """
    if whole_readings(rig.sample_time, period) == 1:
        return 0.0
    with np.errstate(all="ignore"):
        rates = np.nan_to_num(rig.matrices(result.estimate)[:, : rig.states])
    if np.linalg.eigvals(rates).real.max() * period > _QUICK_FALL:
        notes.append("this rig falls too quickly to spare room for a missed cycle, so its driver must never miss one")
        return 0.0
    return min(period, max(0.99 * MAX_LATENCY * rig.sample_time - found.most_latency, 0.0))
