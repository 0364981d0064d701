"""What a user should know of a calibration, in words: notes, warnings, and reasons not to trust it."""

from collections.abc import Iterator

import numpy as np

from dampc_ros.arrays import Array, slope
from dampc_ros.calibrate.result import Calibration, Prediction
from dampc_ros.calibrate.tracks import Timeline
from dampc_ros.calibrate.travel import short_of_the_limits
from dampc_ros.model.description import Description
from dampc_ros.rigfile.calibration_section import RECORD_MORE

_FAR_OFF = 3.0  # times the end of an old range
_POOR_SCORE = 0.5
_NOTABLE_ERROR = 0.02  # of the recorded travel
_LEAST_USED = 0.5  # of the recorded samples
_VELOCITY_SAMPLES = 4  # over which a velocity is compared with the distance covered
_VELOCITY_FACTOR = 1.25
_LONGEST_LAG = 0.2  # of a sample, by which a velocity may trail


def false_velocities(rig: Description, line: Timeline) -> list[str]:
    """A warning for each velocity of a chain that is not the rate of its position."""
    span = max(round(_VELOCITY_SAMPLES * rig.sample_time / line.spacing), 1)
    unbroken = line.gaps[span:] == line.gaps[:-span]
    if line.positions_only or not unbroken.any():
        return []
    velocities = line.states[:, rig.signals.velocities]
    steps = np.diff(line.clock)[:, None] * (velocities[:-1] + velocities[1:]) / 2
    summed = np.cumsum(np.vstack([0 * steps[0], steps]), axis=0)
    claimed, moved = ((each[span:] - each[:-span])[unbroken].T for each in (summed, line.positions))
    gained = (velocities[span:] - velocities[:-span])[unbroken].T
    found = []
    for joint, claim, move, gain in zip(rig.signals.joints, claimed, moved, gained, strict=True):
        # Noise in either pulls one of these two estimates of their ratio towards zero, and the other away.
        least, most = claim @ move / max(move @ move, 1e-300), claim @ claim / max(abs(claim @ move), 1e-300)
        if move.any() and (least > _VELOCITY_FACTOR or most < 1 / _VELOCITY_FACTOR or least < 0):
            found.append(
                f"{joint}/velocity is {least:.3g} times the rate of its position, so no velocity is used. "
                "If the fault is in the position's or the time's unit instead, the values are wrong: see --scale"
            )
        # A velocity that trails by so many seconds misses that many times what it gains, of the distance covered.
        elif (lag := slope(gain, move - claim, 0.5)) > _LONGEST_LAG * rig.sample_time:
            found.append(
                f"{joint}/velocity trails the rate of its position by {lag * 1e3:.2g} ms, as if it were filtered, "
                "so no velocity is used"
            )
    return found


def _far_outside(rig: Description, line: Timeline) -> dict[str, float]:
    """The signals that were recorded far outside their limits, and by what factor."""
    n, recorded = rig.states, rig.signals.measured if line.positions_only else np.arange(rig.states)
    centered = np.abs(np.hstack([line.states - rig.center[recorded], line.inputs - rig.center[n:]]))
    reached = np.quantile(centered[:: 1 + len(centered) // 100_000], 0.95, axis=0)
    names = [*(rig.state_names[place] for place in recorded), *rig.signals.input_columns]
    shares = reached / np.concatenate([rig.scale[recorded], rig.scale[n:]])
    shares[np.flatnonzero(np.isin(recorded, rig.signals.free))] = 0.0
    return {name: float(share) for name, share in zip(names, shares, strict=True) if share > _FAR_OFF}


def _holds_anywhere(rig: Description, result: Calibration) -> bool:
    """Whether the model is of equations that the recording bears out, so that it may have been made anywhere."""
    return not rig.physics.is_linear and not (result.contradicted or result.warnings)


def short_travel(rig: Description, result: Calibration) -> Iterator[str]:
    for name in short_of_the_limits(rig, result.recorded):
        lowest, highest = result.recorded[name]
        yield (
            f"{name} was recorded only from {lowest:.3g} to {highest:.3g}, so no setpoint far beyond that is promised "
            f"or followed. {RECORD_MORE}"
        )


def notes(rig: Description, line: Timeline, result: Calibration) -> Iterator[str]:
    if rig.controller.gain is not None or rig.controller.tube is not None:
        yield "the file's gain and tube are kept only if the calibrated model has as many states"
    if result.held_out_failures:
        yield (
            f"{result.held_out_failures} held-out samples broke the bound made without them; "
            "it now covers them, but record more"
        )
    if result.prediction and np.isnan(result.prediction.scores).all():
        yield "the rig stands still in the part of the recording that was held out, so that gives no fit"
    for name in result.unexcited:
        yield f"the experiment did not excite {name}, so its range stays"
    for fixed, *others in result.inseparable:
        yield (
            f"the data cannot separate {fixed} from {', '.join(others) or 'friction or a load'}, so {fixed} is fixed "
            f"at {result.estimate[rig.parameter_names.index(fixed)]:.4g} and the others are found for that value. The "
            "controller works all the same; for true values, measure one of them and give it as a number"
        )
    for group in result.entangled:
        yield (
            f"this recording hardly separates {', '.join(group)}, so their ranges stay wide. Record other motions "
            "too, or measure one of them"
        )
    for name, values in result.by_recording.items():
        yield f"{name} varies: it is {', '.join(f'{value:.4g} in {file}' for file, value in values.items())}"
    for name, share in _far_outside(rig, line).items() if _holds_anywhere(rig, result) else ():
        yield (
            f"{name} was recorded {share:.3g} times as far out as its limit. The equations fit there, and the bounds "
            "are assumed to hold within the limits too"
        )
    for name in result.contradicted:
        yield f"the data put {name} outside its old range"


def _wrong_sign(rig: Description, index: int, value: float) -> str:
    name, term = rig.parameter_names[index], rig.terms[1 + index]
    if term[:, rig.states :].any():
        return (
            f"{name} is {value:.3g}, so the input has the wrong sign: the rig moves against it. This file is right "
            "only if the driver's commands are reversed too. If only the log is, give the input a negative --scale"
        )
    if term[:, rig.signals.velocities].any():
        cause = "a damper cannot drive. The input is probably out of step with the position, or filtered"
    elif rig.signals.joints and term.any():
        cause = "such a spring pushes away. Unless gravity does that here, check model.links and the encoders' signs"
    else:
        cause = "check the model, and the signs of the columns"
    return f"{name} is {value:.3g}, which has the wrong sign and is not physical: {cause}"


def _unlikely_values(rig: Description, result: Calibration) -> Iterator[str]:
    old, far_off = rig.prior, []
    for index, (name, value) in enumerate(zip(rig.parameter_names, result.estimate, strict=True)):
        least, most = sorted(np.abs([old.lower[index], old.upper[index]]))
        if name not in result.contradicted:
            continue
        if result.upper[index] < 0 <= old.lower[index] or result.lower[index] > 0 >= old.upper[index]:
            yield _wrong_sign(rig, index, value)
        elif abs(value) > _FAR_OFF * most or (rig.physics.is_inertia[index] and value < least / _FAR_OFF):
            far_off.append(f"{name} is {value:.3g}, against {old.lower[index]:g} to {old.upper[index]:g}")
        elif result.lower[index] < 0 < result.upper[index] and rig.terms[1 + index, :, rig.states :].any():
            yield f"the range of {name} lies across zero, so the data do not show which way the input pushes"
    if far_off:
        yield (
            f"values are far outside their old ranges: {'; '.join(far_off)}. A unit is probably wrong: "
            "check --scale of the position and the input, and --period"
        )


def _lost_to_gaps(rig: Description, line: Timeline, result: Calibration) -> Iterator[str]:
    """Each gap also costs the samples after it, in which the observer and the motors settle."""
    used, recorded = len(result.times), round(line.clock[-1] / rig.sample_time)
    if line.gaps[-1] and used < _LEAST_USED * recorded:
        yield (
            f"the rows have {line.gaps[-1]:.0f} gaps, which leave only {used} of {recorded} samples for the "
            "disturbance bound, so it may be far too small. Record again with a steady driver on an idle computer"
        )


def large_bounds(rig: Description, result: Calibration) -> Iterator[str]:
    """No doubt, as a design allows for them or is refused."""
    for name, bound, limit in zip(rig.state_names, result.bound, rig.scale, strict=False):
        if bound > 0.2 * limit:
            yield f"the bound on {name} is over a fifth of its limit: check the columns and their units"


def _scores_that_count(line: Timeline, prediction: Prediction) -> Array:
    """Where the rig all but rests, an error that is nothing beside the recorded travel would give any score."""
    error, travel = prediction.motion * (1 - prediction.scores), np.ptp(np.quantile(line.positions, [0.01, 0.99], 0), 0)
    return np.where(error > _NOTABLE_ERROR * travel, prediction.scores, 1.0)


def doubts(rig: Description, line: Timeline, result: Calibration) -> Iterator[str]:
    yield from _lost_to_gaps(rig, line, result)
    yield from _unlikely_values(rig, result)
    for name, share in _far_outside(rig, line).items() if not _holds_anywhere(rig, result) else ():
        yield f"{name} goes {share:.3g} times as far as its limit: check its unit and zero (--scale, --zero)"
    if result.prediction and (scores := _scores_that_count(line, result.prediction)).min() < _POOR_SCORE:
        yield (
            f"the model does not predict the held-out motion of {result.prediction.names[scores.argmin()]}: its fit is "
            f"{scores.min():.0%}. Look at the plot. The rig may have changed as it was recorded, or something that "
            "was not recorded pushes it"
        )
