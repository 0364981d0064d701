"""Why a model does not explain its recording. The usual mistakes are undone one by one, to see which helps."""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.calibrate.fitting import trial_fit
from dampc_ros.calibrate.grid import Grid
from dampc_ros.calibrate.prediction_error import require_plausible
from dampc_ros.calibrate.result import Doubt
from dampc_ros.calibrate.unknowns import POOR_FIT, Fit
from dampc_ros.errors import InputError
from dampc_ros.model.description import Description

_NO_FIT = 2.0  # a misfit at which the input has next to nothing to do with the motion
_CLEARLY_LESS, _AS_GOOD = 0.6, 1.1  # times the error of a fit
_ELSEWHERE = 0.38  # of the recording: a shift at which a periodic input is unlikely to repeat
_MOST_ROWS = 30_000  # of each trial
_MOST_MASSES = 4  # for trials: their number grows with the square
# Of the largest command:
_SATURATIONS, _DEAD_ZONES = np.geomspace(0.12, 0.85, 11), np.array([0.04, 0.08, 0.13, 0.2])

_Causes = Callable[[Description, Grid], Iterator[tuple[str, Grid]]]


def _flipped(values: np.ndarray, column: int | slice, about: np.ndarray) -> np.ndarray:
    values = values.copy()
    values[:, column] = 2 * about[column] - values[:, column]
    return values


def _swapped(values: np.ndarray, first: int, second: int) -> np.ndarray:
    values = values.copy()
    values[:, [first, second]] = values[:, [second, first]]
    return values


def _mistakes(rig: Description, grid: Grid) -> Iterator[tuple[str, Grid]]:
    """Each mistake, and the recording as it would be without it."""
    signals, motors, zeros = rig.signals, rig.input_names, np.zeros(rig.inputs)
    joints = dict(
        zip(
            np.flatnonzero(signals.reads_position).tolist(),
            signals.short_names(signals.measured[signals.reads_position]),
            strict=True,
        )
    )
    is_chain = rig.forces_share_a_unit
    cure = (
        "the motor is, give it a negative gain under model.actuators" if is_chain else "the rig has, change the model"
    )
    for index, column in enumerate(rig.signals.input_columns):
        yield (
            f"{column} has the wrong sign: the rig moves against it. If the log has it reversed, give a negative "
            f"--scale {column}; if {cure}",
            replace(grid, inputs=_flipped(grid.inputs, index, zeros)),
        )
    for index, joint in joints.items() if len(joints) > 1 else ():
        yield (
            f"{joint}/position has the wrong sign: its encoder counts against the others. Give a negative "
            f"--scale {joint}/position, and mend the driver too",
            replace(grid, positions=_flipped(grid.positions, index, rig.origin[rig.signals.measured])),
        )
    for first, second in itertools.combinations(joints, 2):
        swapped = replace(grid, positions=_swapped(grid.positions, first, second))
        yield f"the positions of {joints[first]} and {joints[second]} are swapped: see --column", swapped
    others = np.flatnonzero(~np.isin(signals.measured, [*signals.positions, *signals.velocities]))[:_MOST_MASSES]
    for first, second in itertools.combinations(others.tolist(), 2):
        swapped, names = replace(grid, positions=_swapped(grid.positions, first, second)), signals.measured_names
        yield f"the readings of {names[first]} and {names[second]} are swapped: see --column", swapped
    for base, own in itertools.permutations(joints, 2):
        summed = grid.positions.copy()
        summed[:, own] += grid.positions[:, base] - rig.origin[rig.signals.measured[base]]
        first_column, second_column = f"{joints[base]}/position", f"{joints[own]}/position"
        yield (
            f"{second_column} seems to be logged relative to {joints[base]}, as a deflection. Add the two columns, as "
            f"in --column {second_column}={first_column}+{second_column}, and have the driver do the same",
            replace(grid, positions=summed),
        )
    for first, second in itertools.combinations(range(len(motors)), 2):
        swapped = replace(grid, inputs=_swapped(grid.inputs, first, second))
        yield f"the inputs of {motors[first]} and {motors[second]} are swapped: see --column", swapped


def _amplifier_faults(rig: Description, grid: Grid) -> Iterator[tuple[str, Grid]]:
    """Each way in which a motor may not follow its command, and the recording with the input as it would have acted."""
    for index, motor in enumerate(rig.input_names):
        largest, is_own = np.abs(grid.inputs[:, index]).max(), np.arange(rig.inputs) == index
        for level in largest * _SATURATIONS:
            cause = Doubt(
                f"the amplifier of {motor} seems to saturate, at a command of about {level:.2g}. The values are then "
                "too large, and the controller counts on force that it does not have: lower limits.input, and record "
                "again within it"
            )
            yield cause, replace(grid, inputs=np.where(is_own, grid.inputs.clip(-level, level), grid.inputs))
        for level in largest * _DEAD_ZONES:
            yield (
                f"the amplifier of {motor} seems to have a dead zone, of about {level:.2g}. The values are then too "
                "large, and the bound is wide: add that much to each command in the driver, and record again",
                replace(grid, inputs=grid.inputs - is_own * grid.inputs.clip(-level, level)),
            )


def _likely(causes: _Causes, rig: Description, grid: Grid, resolution: Array, fit: Fit) -> str | None:
    """The one of `causes` without which the fit is good, and leaves least: clearly less than it does now."""
    if windows := fit.windows:
        first = int(windows.rows[windows.sliding.any(axis=1)][0])
        start = max(min(first, len(windows.grid.times) - _MOST_ROWS), 0)
        grid = windows.grid.between(start, start + _MOST_ROWS)
    else:
        grid = grid.coarser(grid.rows_per_sample).liveliest(_MOST_ROWS // 20)
    near = fit if causes is _amplifier_faults else None
    if len(rig.signals.joints) > _MOST_MASSES or (as_it_is := trial_fit(rig, grid, resolution, near)) is None:
        return None
    likely, least = None, _CLEARLY_LESS * as_it_is.error
    for cause, mended in causes(rig, grid):
        better = trial_fit(rig, mended, resolution, near)
        if better and better.misfit.max() < POOR_FIT and better.error < least:
            likely, least = cause, better.error
    return likely


def _poor_fit(rig: Description, fit: Fit) -> str:
    """What was measured, once the usual mistakes have been ruled out."""
    worst = int(fit.misfit.argmax())
    misfit, name = fit.misfit[worst], rig.signals.short_names(rig.signals.forced)[worst]
    if rig.forces_share_a_unit:
        finding = f"on '{name}', the force that it lacks is {misfit:.0%} of what drives that mass"
    else:
        finding = f"what the equation of {name} lacks is {misfit:.0%} of what the input does"
    tried = ". No reversed sign and no swap of two columns explains that" * (len(rig.signals.joints) <= _MOST_MASSES)
    return f"the model does not explain the data: {finding}{tried}. The plot shows where the two part"


def _has_no_effect(rig: Description, grid: Grid, resolution: Array) -> bool:
    """Whether the fit is as good with the input of another part of the recording."""
    grid = grid.coarser(grid.rows_per_sample).liveliest(_MOST_ROWS // 20)
    own, other = (
        trial_fit(rig, replace(grid, inputs=np.roll(grid.inputs, rows, axis=0)), resolution)
        for rows in (0, round(_ELSEWHERE * len(grid.inputs)))
    )
    return own is not None and other is not None and other.error < _AS_GOOD * own.error


def diagnose(rig: Description, grid: Grid, resolution: Array, fit: Fit, notes: list[str]) -> list[str]:
    """Warnings. A clear mistake, or a fit that is of no use at all, is refused."""
    require_plausible(rig, fit.values.parameters)
    warnings, misfit = list[str](), float(fit.misfit.max())
    if misfit > POOR_FIT:
        if mistake := _likely(_mistakes, rig, grid, resolution, fit):
            raise InputError(mistake)
        if misfit > _NO_FIT and _has_no_effect(rig, grid, resolution):
            raise InputError(
                "the model does not explain the data: the input has next to no effect, as that of another part of the "
                "recording fits as well. Check that --column picks the command and the readings of one run"
            )
        if misfit > _NO_FIT:
            raise InputError(_poor_fit(rig, fit))
        warnings.append(Doubt(_poor_fit(rig, fit)))
    if (fit.nonlinear or (warnings and fit.windows)) and (
        fault := _likely(_amplifier_faults, rig, grid, resolution, fit)
    ):
        warnings.append(fault)
    elif fit.nonlinear:
        finding = "the rig is not quite linear" if rig.physics.is_linear else "the equations lack a term"
        state, likely = ("position", "a stiffening spring, gravity, ") if rig.signals.joints else ("state", "")
        notes.append(
            f"{finding}: {fit.nonlinear:.0%} of what the model leaves is a curve in the {state} and the input, as from "
            f"{likely}a dead zone or saturation. The values are those that leave the least, and the bound holds for "
            "the travel and the input that were recorded"
        )
    for joint, is_one_way in zip(rig.signals.joints, fit.one_way, strict=True):
        if is_one_way:
            warnings.append(
                Doubt(
                    f"'{joint}' only ever moves one way, so its friction cannot be told from a load, and the bound may "
                    "not hold the other way: record both directions"
                )
            )
    return warnings
