"""From the tracks of a recording to a `Calibration`, by the fit that suits the rig."""

from dataclasses import replace

from dampc_ros.calibrate import findings
from dampc_ros.calibrate.chain import calibrate_chain
from dampc_ros.calibrate.discrete import calibrate_discrete
from dampc_ros.calibrate.glitches import outlier_note
from dampc_ros.calibrate.result import Calibration
from dampc_ros.calibrate.shift import dead_time, rows_late, shift_warning
from dampc_ros.calibrate.tracks import Track, timeline
from dampc_ros.calibrate.transitions import transitions
from dampc_ros.progress import Progress, quiet
from dampc_ros.rigfile.rig import Rig


def calibrate(
    rig: Rig,
    tracks: list[Track],
    notes: list[str],
    margin: float = 0.25,
    drop_outliers: bool = False,
    progress: Progress = quiet,
) -> Calibration:
    """`margin` is the share added to the smallest bound. What the user should know is added to `notes`."""
    progress("lining up the input with the readings")
    line, is_zoh_chain = timeline(rig, tracks), rig.obeys_newton
    warnings = findings.false_velocities(rig, line) if is_zoh_chain else []
    if warnings:
        line = replace(line, states=line.positions, positions_only=True)
    if late := rows_late(rig, line):
        line = line.with_inputs_from(late)
    shift = late * line.spacing
    input_delay = dead_time(rig, line, shift)
    warnings += [shift_warning(rig, shift, input_delay)] if late else []

    progress("fitting the model and its disturbance bound")
    if is_zoh_chain:
        result = calibrate_chain(rig, line, margin, drop_outliers, notes)
    else:
        result = calibrate_discrete(rig, transitions(rig, line, notes), margin, drop_outliers)
    progress("looking for mistakes in the recording")
    if len(result.outliers):
        notes.append(outlier_note(rig, line, result, drop_outliers))
    notes += findings.notes(rig, result)
    warnings += [*result.warnings, *findings.warnings(rig, line, result)]
    return replace(result, shift=shift, input_delay=input_delay, warnings=warnings)
