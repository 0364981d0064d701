"""From the tracks of a recording to a `Calibration`, by the fit that suits the rig."""

from dampc_ros.calibrate.chain import calibrate_chain
from dampc_ros.calibrate.discrete import calibrate_discrete
from dampc_ros.calibrate.result import Calibration
from dampc_ros.calibrate.tracks import Track, timeline
from dampc_ros.calibrate.transitions import transitions
from dampc_ros.model.rig import Rig


def calibrate(
    rig: Rig, tracks: list[Track], notes: list[str], margin: float = 0.25, drop_outliers: bool = False
) -> Calibration:
    """`margin` is the share added to the smallest bound. What the user should know is added to `notes`."""
    if rig.masses and rig.continuous:
        result = calibrate_chain(rig, timeline(rig, tracks), margin, drop_outliers, notes)
    else:
        result = calibrate_discrete(rig, transitions(rig, tracks, notes), margin, drop_outliers)
    if rig.controller.gain is not None or rig.controller.tube is not None:
        notes.append("the file's gain and tube are kept only if the calibrated model has as many states")
    return result
