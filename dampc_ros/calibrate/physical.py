"""Calibration of a zoh chain, of equations, or of any rig with unmeasured states: its physics, then the bounds."""

import decimal
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.ndimage import maximum_filter1d

from dampc_ros.arrays import Array
from dampc_ros.calibrate import output_error
from dampc_ros.calibrate.bounds import DisturbanceBounds, as_stated, least_bounds
from dampc_ros.calibrate.diagnosis import diagnose
from dampc_ros.calibrate.fitting import fit_model
from dampc_ros.calibrate.glitches import gross_glitches
from dampc_ros.calibrate.grid import Grid, even_grid, resolution
from dampc_ros.calibrate.output_error import OutputError
from dampc_ros.calibrate.prediction import physical_prediction
from dampc_ros.calibrate.ranges import counted_once, fitted_ranges, unexcited
from dampc_ros.calibrate.residuals import Residuals, residuals, smoothed_residuals
from dampc_ros.calibrate.result import (
    FLOOR,
    HELD_OUT,
    Calibration,
    UnusableFitError,
    inliers,
    require_data,
    typical_size,
)
from dampc_ros.calibrate.tracks import Timeline
from dampc_ros.calibrate.unknowns import Fit, Unknowns
from dampc_ros.calibrate.writing import changed_document, rounded
from dampc_ros.errors import DesignError, InputError
from dampc_ros.estimate.estimation import estimation_of
from dampc_ros.model.description import Description
from dampc_ros.model.parameter_set import Estimate
from dampc_ros.rigfile.loading import rig_from_data

_LEAST_FRICTION_CHANGE = 0.05  # of a friction, within a few seconds, whatever the recording shows
_SHORTEST_LAG = 0.02  # of a sample; a shorter one is not worth a state
_OBSERVER_TAIL = 0.25  # of its memory: for so long, an outlier still shows in the samples after it


def _effects(rig: Description, fit: Fit) -> dict[str, Any]:
    """Friction, load and lag as a rig file has them. What cannot be told from zero is left out."""
    if not (rig.signals.joints or rig.physics.holds_friction):
        return {}
    values, errors = fit.values, fit.errors
    load = rig.known_load + values.load
    found = {
        "friction": (rig.signals.joints, values.friction * (values.friction > 2 * errors.friction)),
        "load": (rig.signals.joints, load * (np.abs(load) > np.maximum(2 * errors.load, 0.05 * values.friction))),
        "lag": (
            rig.input_names,
            values.lag * (values.lag > np.maximum(2 * errors.lag, _SHORTEST_LAG * rig.sample_time)),
        ),
    }
    model = {
        key: {name: rounded(value, 6 if key == "load" else 3) for name, value in zip(*pair, strict=True) if value}
        for key, pair in found.items()
    }
    if rig.physics.holds_friction:
        return {"lag": model["lag"]}
    given = rig.document["model"].get("load")
    named = dict.fromkeys(rig.signals.joints, given) if not isinstance(given, dict) else given
    model["load"] |= {joint: name for joint, name in named.items() if isinstance(name, str)}
    return model


def _with_origin(rig: Description, notes: list[str]) -> Description:
    """With no origin, springs are slack at zero. Far outside the limits, that would make a load of their ranges."""
    lower, upper = rig.lower[rig.signals.positions], rig.upper[rig.signals.positions]
    if (
        rig.physics.holds_friction
        or rig.document["model"].keys() & {"origin", "load"}
        or ((lower < 0) & (upper > 0)).all()
    ):
        return rig
    notes.append("no model.origin, and zero is outside the limits: their middle is taken, with a load for the rest")
    origin = [rounded(value, 12) for value in (lower + upper) / 2]
    return rig_from_data(rig.document | {"model": rig.document["model"] | {"origin": origin}})


def _grids(rig: Description, line: Timeline, positions_only: bool, glitches: np.ndarray) -> tuple[Grid, Grid]:
    """The first has every row. The second, which is fitted, has none of the `glitches`."""
    grid = even_grid(line, rig.sample_time, positions_only)
    require_data(len(grid.spans(1)) // grid.rows_per_sample if grid else 0, len(rig.middle), line.states)
    sound = even_grid(line.without(glitches), rig.sample_time, positions_only) if glitches.any() else grid
    if grid is None or sound is None:
        raise InputError("the recording has too many gaps: no stretch without one is seven samples long")
    if rig.continuous:
        return grid, sound
    return grid.coarser(grid.rows_per_sample), sound.coarser(sound.rows_per_sample)


def _sensor(rig: Description, line: Timeline, steps: Array, positions_only: bool, notes: list[str]) -> dict[str, Any]:
    """The new `sensor` section, as yet without its `error`."""
    sensor: dict[str, Any] = {"resolution": [rounded(step, 4) for step in steps]}
    if "sensor" in rig.document and rig.sensor and rig.sensor.rate and not line.fast and line.tracks[0].acting:
        # A run log of the controller has one reading a sample, of a driver that gives more.
        return {"resolution": rig.sensor.resolution.tolist(), "rate": rig.sensor.rate}
    if positions_only:
        sensor["rate"] = rounded(1 / line.spacing if rig.continuous else 1 / rig.sample_time, 3)
        lacking = "no velocity" if not len(rig.signals.unmeasured) else "not all of the state is measured"
        if len(rig.signals.measured) < rig.states:
            notes.append(f"{lacking}: the observer will give it, from {sensor['rate']:g} readings a second")
    return sensor


def _outliers(sizes: Array, least_typical: Array) -> np.ndarray:
    """(samples,) of bool. The long echo of a large glitch would pass for typical, so it is judged twice."""
    found = np.zeros(len(sizes), dtype=bool)
    for _ in range(2):
        found = ~inliers(sizes, np.maximum(typical_size(sizes[~found]), least_typical))
    return found


def _with_tails(outliers: np.ndarray, tail: int) -> np.ndarray:
    """(samples,) of bool: the `outliers`, and the `tail` samples after each."""
    return np.asarray(maximum_filter1d(outliers, tail + 1, mode="constant", origin=tail // 2))


def _smoothed_residuals(fitted: Description, grid: Grid, fit: Fit, usual_force: Array) -> tuple[Residuals, Array]:
    """The smoothed residuals, and the scaled size of those that the usual forces and the sensors' steps explain."""
    assert fitted.sensor is not None
    signals, scale = fitted.signals, fitted.scale[: fitted.states]
    errors = np.maximum(fitted.sensor.resolution / 2, FLOOR * scale[signals.measured])
    values = replace(fit.values, parameters=fitted.prior.center, load=0 * fit.values.load, lag=fitted.physics.lag)
    responses = np.abs(fitted.physics.force_response(values.parameters)[:, signals.forced])
    explained = responses @ usual_force * fitted.step_size
    explained[signals.measured] += 2 * errors
    return smoothed_residuals(fitted, grid, values, usual_force + 1e-100, errors), explained / scale


def calibrate_physical(
    rig: Description, line: Timeline, margin: float, drop_outliers: bool, notes: list[str]
) -> Calibration:
    """`margin` is the share added to the smallest bound. Outliers count unless `drop_outliers`."""
    rig = _with_origin(rig, notes)
    positions_only, glitches = line.positions_only or rig.observed, gross_glitches(line)
    (grid, sound), steps = _grids(rig, line, positions_only, glitches), resolution(line, rig.sample_time)
    fit = fit_model(rig, sound, steps)
    prediction, sensor = (
        physical_prediction(rig, grid, sound, steps, fit),
        _sensor(rig, line, steps, positions_only, notes),
    )
    try:
        warnings = diagnose(rig, sound, steps, fit, notes)
        result = _with_bounds(rig, line, grid, fit, sensor, glitches, margin, drop_outliers, notes)
    except (InputError, DesignError) as error:
        found = dict(zip(rig.parameter_names, fit.values.parameters.tolist(), strict=True))
        raise UnusableFitError(str(error), found, prediction) from None
    simulation = OutputError(rig, Unknowns(rig), grid).prediction(fit.values) if output_error.suits(rig) else None
    return replace(result, prediction=prediction, simulation=simulation, warnings=warnings)


def _with_bounds(
    rig: Description,
    line: Timeline,
    grid: Grid,
    fit: Fit,
    sensor: dict[str, Any],
    glitches: np.ndarray,
    margin: float,
    drop_outliers: bool,
    notes: list[str],
) -> Calibration:
    """The ranges of a `fit`, and the bounds that go with them."""
    size, positions_only, own = len(rig.middle), "rate" in sensor, len(rig.signals.own_forced)
    ranges = fitted_ranges(rig, fit, grid.period)
    model = _effects(rig, fit) | {key: rig.document["model"][key] for key in rig.document["model"].keys() & {"origin"}}
    # Outliers are told by an observer, which is tuned to the unknown forces, and so needs a first bound on them.
    usual_force = 3 * fit.unexplained + rig.signals.on_equations(fit.values.friction)
    is_one_linear_model = rig.physics.is_linear and not len(grid.recordings)
    document = changed_document(rig, ranges if is_one_linear_model else (ranges.guess,) * 3, model, sensor)
    fitted = rig_from_data(document | {"disturbance": {"force": ((1 + margin) * usual_force[:own]).tolist()}})
    fitted.require_complete()
    observer = estimation_of(fitted).observer if positions_only and is_one_linear_model else None
    if is_one_linear_model:
        found, explained = residuals(fitted, grid, observer), estimation_of(fitted).stated.bounds[1]
    else:
        found, explained = _smoothed_residuals(fitted, grid, fit, usual_force)
    times, left = found.times, found.by_sample()
    require_data(len(times), size, line.states)

    scale = fitted.scale[: rig.states]
    sizes = np.maximum(np.abs(left) / scale, FLOOR)
    is_outlier = _outliers(sizes, explained / 2)
    tail = int(_OBSERVER_TAIL * observer.memory / grid.rows_per_sample) if observer else 0
    regular = ~_with_tails(is_outlier, tail) if is_outlier.mean() * tail < 0.5 else ~is_outlier
    used = sizes[regular] if drop_outliers else sizes
    dropped = found.origins[is_outlier & drop_outliers]
    keeps_glitches = glitches.any() and is_outlier.any() and not drop_outliers
    left_out = np.isin(grid.origins, line.origins[glitches & drop_outliers]) | found.rows_of(is_outlier & drop_outliers)
    bounds = least_bounds(
        fitted, grid.only(~left_out) if left_out.any() else grid, fit.values.changes, usual_force, margin
    )
    sensor["error"] = [rounded(error, 3, decimal.ROUND_CEILING) for error in bounds.error]
    split = int(len(used) * (1 - HELD_OUT))
    names, old = np.array(rig.parameter_names), rig.prior
    is_unexcited = unexcited(rig, fit, ranges)
    if narrow := counted_once(fitted, fit, ranges, is_unexcited | rig.varies, bounds, 1 / grid.period):
        notes.append(
            "the bounds hold what the model misfits, so the file's ranges are closed about the fit, and need not "
            "hold a true value. Widen the range of whatever may change"
        )
    lower, upper, guess = narrow or ranges
    return Calibration(
        smallest=used.max(axis=0) * scale,
        bound=(1 + margin) * used.max(axis=0) * scale,
        lower=lower,
        upper=upper,
        estimate=guess,
        unexcited=names[is_unexcited].tolist(),
        contradicted=names[(guess < old.lower) | (guess > old.upper)].tolist(),
        times=times,
        origins=found.origins,
        residuals=left,
        outliers=np.flatnonzero(is_outlier),
        bound_without_outliers=(1 + margin) * sizes[regular].max(axis=0) * scale,
        held_out=len(used) - split,
        held_out_failures=int((used[split:] > (1 + margin) * used[:split].max(axis=0)).any(axis=1).sum()),
        prediction=None,
        inseparable=[names[group].tolist() for group in fit.inseparable],
        model=model,
        sensor=sensor,
        force=as_stated(replace(fitted, prior=Estimate.box(lower, upper, guess)), bounds.force)[:own],
        sliding=None if keeps_glitches else _sliding_bound(rig, fit, bounds, dropped, margin),
        entangled=[names[group].tolist() for group in fit.entangled],
        by_recording=_by_recording(rig, line, fit),
        estimated=np.array(ranges[:2]) if narrow else None,
    )


def _by_recording(rig: Description, line: Timeline, fit: Fit) -> dict[str, dict[str, float]]:
    """Each parameter that varies, with its value in each of several recordings."""
    names, values = [track.source.name for track in line.tracks], fit.values.by_recording
    varying = np.flatnonzero(rig.varies) if len(values) > 1 else ()
    return {rig.parameter_names[place]: dict(zip(names, values[:, place].tolist(), strict=True)) for place in varying}


def _sliding_bound(
    rig: Description, fit: Fit, bounds: DisturbanceBounds, dropped: np.ndarray, margin: float
) -> Array | None:
    """Without the `dropped` rows. None where friction is too small a part of the unknown forces to matter."""
    if fit.left is None:
        return None
    left = fit.left[~fit.windows.spanning(dropped)] if fit.windows else fit.left
    largest = np.fmax.reduce(np.abs(left), axis=0, initial=0.0)
    bound = np.maximum((1 + margin) * largest, _LEAST_FRICTION_CHANGE * fit.values.friction)
    if rig.physics.holds_friction:  # a joint with no friction has none to cancel
        bound = np.where(fit.values.friction > 0, bound, bounds.force[rig.signals.joint_equations])
    return bound if (bound < fit.values.friction).any() else None
