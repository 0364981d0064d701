"""Calibration of a zoh chain: its physics first, then its observer, then the bound on what is left."""

from typing import Any

import numpy as np
from scipy.ndimage import maximum_filter1d

from dampc_ros.arrays import Array
from dampc_ros.calibrate.diagnosis import diagnose
from dampc_ros.calibrate.force_balance import Fit, fit_chain
from dampc_ros.calibrate.glitches import gross_glitches
from dampc_ros.calibrate.grid import Grid, even_grid, resolution
from dampc_ros.calibrate.prediction import chain_prediction
from dampc_ros.calibrate.residuals import residuals
from dampc_ros.calibrate.result import FLOOR, HELD_OUT, Calibration, inliers, require_data, typical_size
from dampc_ros.calibrate.tracks import Timeline
from dampc_ros.calibrate.windows import Windows
from dampc_ros.calibrate.writing import changed_document, rounded
from dampc_ros.errors import InputError
from dampc_ros.rigfile.loading import rig_from_data
from dampc_ros.rigfile.rig import Rig

_LEAST_FRICTION_CHANGE = 0.05  # of a friction, within a few seconds, whatever the recording shows
_STANDARD_ERRORS = 4.0  # on each side of a fitted value
_STANDARD_ERRORS_NONLINEAR = 2.0  # such a rig has no true value to hold, and the bound covers what the fit leaves
_LEAST_SHARE = 0.01  # of a fitted value, on each side: no rig is as simple as its model
_UNEVEN_FRICTION = 0.2  # of the friction: so much of it may not be Coulomb's, and have gone into the dampers
_SHORTEST_LAG = 0.02  # of a sample; a shorter one is not worth a state
_OBSERVER_TAIL = 0.25  # of its memory: for so long, an outlier still shows in the samples after it


def _like_friction(rig: Rig, fit: Fit) -> Array:
    """(p,): for each damper, the change that at full speed does what uneven friction could; else zero."""
    velocities = rig.signals.velocities
    per_newton = np.where(rig.physics.divided[velocities], 1.0, 1 / rig.masses_at(fit.values.parameters))
    forces = np.abs(rig.terms[1:, velocities][..., velocities]) @ rig.scale[velocities] / per_newton
    shares = (forces / np.maximum(_UNEVEN_FRICTION * fit.values.friction, 1e-100)).max(axis=1)
    return np.divide(1.0, shares, out=np.zeros(len(shares)), where=shares > 0)


def _like_damping(rig: Rig, fit: Fit, period: float) -> Array:
    """(p,): for each mass, what its dampers would pass for if they acted a quarter of a row early or late."""
    value, velocities = fit.values.parameters, rig.signals.velocities
    damping = np.abs(rig.matrices(value)[velocities, velocities]) * rig.masses_at(value)
    return (rig.physics.divides[:, velocities] * damping).max(axis=1) * period / 4


def _ranges(rig: Rig, fit: Fit, period: float) -> tuple[Array, Array, Array]:
    """The lower and upper ends, and the guess. The old ranges still apply, unless the data speak against them."""
    value, old = fit.values.parameters, rig.prior
    count = _STANDARD_ERRORS_NONLINEAR * np.sqrt(1 - fit.nonlinear) if fit.nonlinear else _STANDARD_ERRORS
    half = np.maximum(count * fit.errors.parameters, _LEAST_SHARE * np.abs(value))
    half = np.maximum(half, _like_friction(rig, fit)) + _like_damping(rig, fit, period)
    half[fit.errors.parameters == 0] = 0.0  # it was not fitted
    lower, upper = value - half, value + half
    lower = np.where(rig.physics.is_mass, np.maximum(lower, 0.1 * value), lower)
    agrees = np.abs(value - value.clip(old.lower, old.upper)) <= half / 2
    lower, upper = np.where(agrees, [lower.clip(old.lower, None), upper.clip(None, old.upper)], [lower, upper])
    lower, upper = np.where(rig.varies, [np.minimum(lower, old.lower), np.maximum(upper, old.upper)], [lower, upper])
    return lower, upper, value.clip(lower, upper)


def _effects(rig: Rig, fit: Fit) -> dict[str, Any]:
    """Friction, load and lag as a rig file has them. What cannot be told from zero is left out."""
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
    given = rig.document["model"].get("load")
    named = dict.fromkeys(rig.signals.joints, given) if not isinstance(given, dict) else given
    model["load"] |= {joint: name for joint, name in named.items() if isinstance(name, str)}
    return model


def _with_origin(rig: Rig, notes: list[str]) -> Rig:
    """With no origin, springs are slack at zero. Far outside the limits, that would make a load of their ranges."""
    lower, upper = rig.lower[rig.signals.positions], rig.upper[rig.signals.positions]
    if "origin" in rig.document["model"] or "load" in rig.document["model"] or ((lower < 0) & (upper > 0)).all():
        return rig
    notes.append("no model.origin, and zero is outside the limits: their middle is taken, with a load for the rest")
    origin = [rounded(value, 12) for value in (lower + upper) / 2]
    return rig_from_data(rig.document | {"model": rig.document["model"] | {"origin": origin}})


def _grid_and_windows(rig: Rig, line: Timeline, positions_only: bool, glitches: np.ndarray) -> tuple[Grid, Windows]:
    """The grid has every row. The windows, which are fitted, have none of the `glitches`."""
    grid = even_grid(line, rig.sample_time, positions_only)
    require_data(len(grid.spans(1)) // grid.rows_per_sample if grid else 0, len(rig.middle), line.states)
    sound = even_grid(line.without(glitches), rig.sample_time, positions_only) if glitches.any() else grid
    if grid is None or sound is None or (windows := Windows.of(sound, resolution(line, rig.sample_time))) is None:
        raise InputError("the recording has too many gaps: no stretch without one is seven samples long")
    return grid, windows


def _outliers(sizes: Array, least_typical: Array) -> np.ndarray:
    """(samples,) of bool. The long echo of a large glitch would pass for typical, so it is judged twice."""
    found = np.zeros(len(sizes), dtype=bool)
    for _ in range(2):
        found = ~inliers(sizes, np.maximum(typical_size(sizes[~found]), least_typical))
    return found


def _with_tails(outliers: np.ndarray, tail: int) -> np.ndarray:
    """(samples,) of bool: the `outliers`, and the `tail` samples after each."""
    return np.asarray(maximum_filter1d(outliers, tail + 1, mode="constant", origin=tail // 2))


def calibrate_chain(rig: Rig, line: Timeline, margin: float, drop_outliers: bool, notes: list[str]) -> Calibration:
    """`margin` is the share added to the smallest bound. Outliers count unless `drop_outliers`."""
    rig, size = _with_origin(rig, notes), len(rig.middle)
    positions_only, glitches = line.positions_only or (rig.observed and line.fast), gross_glitches(line)
    grid, windows = _grid_and_windows(rig, line, positions_only, glitches)
    steps, fit = windows.resolution, fit_chain(rig, windows)
    warnings = diagnose(rig, windows, fit, notes)
    lower, upper, guess = _ranges(rig, fit, grid.period)
    model = _effects(rig, fit) | {key: rig.document["model"][key] for key in rig.document["model"].keys() & {"origin"}}
    sensor: dict[str, Any] = {"resolution": [rounded(step, 4) for step in steps]}
    if rig.observed and not positions_only:  # a run log of the controller: its states are the observer's already
        sensor = rig.document["sensor"]
    elif positions_only:
        sensor["rate"] = rounded(1 / line.spacing, 3)
        notes.append(f"no velocity: the observer will give it, from {sensor['rate']:g} readings a second")
    # The observer is tuned to the unknown forces, so it needs a first bound on them.
    document = changed_document(rig, np.zeros(rig.states), (lower, upper, guess), model, sensor)
    document["disturbance"]["force"] = ((1 + margin) * (fit.values.friction + 3 * fit.unexplained)).tolist()
    fitted = rig_from_data(document)
    fitted.require_complete()
    observer = fitted.discretization.observer if positions_only else None
    found = residuals(fitted, grid, observer)
    times, left = found.times, found.by_sample()
    require_data(len(times), size, line.states)

    scale = fitted.scale[: rig.states]
    sizes, explained = np.maximum(np.abs(left) / scale, FLOOR), fitted.discretization.stated.bounds[1]
    is_outlier = _outliers(sizes, explained / 2)
    tail = int(_OBSERVER_TAIL * observer.memory / grid.rows_per_sample) if observer else 0
    regular = ~_with_tails(is_outlier, tail) if is_outlier.mean() * tail < 0.5 else ~is_outlier
    used = sizes[regular] if drop_outliers else sizes
    dropped = found.origins[is_outlier & drop_outliers]
    keeps_glitches = glitches.any() and is_outlier.any() and not drop_outliers
    split = int(len(used) * (1 - HELD_OUT))
    names, old = np.array(rig.parameter_names), rig.prior
    width = np.minimum(upper, old.upper) - np.maximum(lower, old.lower)
    return Calibration(
        smallest=used.max(axis=0) * scale,
        bound=(1 + margin) * used.max(axis=0) * scale,
        lower=lower,
        upper=upper,
        estimate=guess,
        unexcited=names[
            (width > 0.9 * (old.upper - old.lower)) & ~rig.varies & _loose(fit, old.upper - old.lower)
        ].tolist(),
        contradicted=names[(guess < old.lower) | (guess > old.upper)].tolist(),
        times=times,
        origins=found.origins,
        residuals=left,
        outliers=np.flatnonzero(is_outlier),
        bound_without_outliers=(1 + margin) * sizes[regular].max(axis=0) * scale,
        held_out=len(used) - split,
        held_out_failures=int((used[split:] > (1 + margin) * used[:split].max(axis=0)).any(axis=1).sum()),
        prediction=chain_prediction(rig, grid, windows),
        inseparable=[names[group].tolist() for group in fit.inseparable],
        model=model,
        sensor=sensor,
        force=(1 + margin) * found.forces(fitted, regular | (not drop_outliers)),
        sliding=None if keeps_glitches else _sliding_bound(fit, ~windows.spanning(dropped), margin),
        warnings=warnings,
    )


def _sliding_bound(fit: Fit, used: np.ndarray, margin: float) -> Array | None:
    """Over the `used` windows. None where friction is too small a part of the unknown forces to matter."""
    largest = np.fmax.reduce(np.abs(fit.left[used]), axis=0, initial=0.0)
    bound = np.maximum((1 + margin) * largest, _LEAST_FRICTION_CHANGE * fit.values.friction)
    return bound if (bound < fit.values.friction).any() else None


def _loose(fit: Fit, widths: Array) -> np.ndarray:
    """The parameters that the data alone would not place within these `widths`."""
    return 2 * _STANDARD_ERRORS * fit.errors.parameters > 0.9 * widths
