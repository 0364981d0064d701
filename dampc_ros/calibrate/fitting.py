"""The fit that suits a rig's sensors."""

from dampc_ros.arrays import Array
from dampc_ros.calibrate.force_balance import fit_chain
from dampc_ros.calibrate.grid import Grid
from dampc_ros.calibrate.prediction_error import fit_by_smoothing, require_plausible
from dampc_ros.calibrate.unknowns import Fit
from dampc_ros.calibrate.windows import Windows
from dampc_ros.errors import InputError
from dampc_ros.model.description import Description


def needs_smoothing(rig: Description, grid: Grid) -> bool:
    """All but a chain with every mass measured in every row, and the same parameters throughout, do."""
    is_hidden = len(rig.signals.unmeasured) or grid.counts is not None
    return bool(is_hidden or not rig.physics.is_linear or len(grid.recordings))


def fit_model(rig: Description, grid: Grid, resolution: Array, near: Fit | None = None) -> Fit:
    """A fit `near` the result saves time in smoothing. Without that, each mass has a force balance of its own."""
    if needs_smoothing(rig, grid):
        return fit_by_smoothing(rig, grid, resolution, near)
    if (windows := Windows.of(grid, resolution)) is None:
        raise InputError("the recording has too many gaps: no stretch without one is seven samples long")
    return fit_chain(rig, windows)


def trial_fit(rig: Description, grid: Grid | None, resolution: Array, near: Fit | None = None) -> Fit | None:
    """`fit_model` for a part or a variant of a recording; None if that holds too little."""
    try:
        fit = fit_model(rig, grid, resolution, near) if grid else None
        if fit and near is None:
            require_plausible(rig, fit.values.parameters)
    except InputError:
        return None
    return fit
