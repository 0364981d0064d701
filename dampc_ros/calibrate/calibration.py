"""From the tracks of a recording to a `Calibration`, by the fit that suits the rig."""

from dataclasses import replace

import numpy as np

from dampc_ros.calibrate import findings
from dampc_ros.calibrate.discrete import calibrate_discrete
from dampc_ros.calibrate.glitches import outlier_note
from dampc_ros.calibrate.physical import calibrate_physical
from dampc_ros.calibrate.result import Calibration
from dampc_ros.calibrate.shift import dead_time, rows_late, shift_warning
from dampc_ros.calibrate.tracks import Track, timeline
from dampc_ros.calibrate.transitions import transitions
from dampc_ros.errors import InputError
from dampc_ros.progress import Progress, quiet
from dampc_ros.rigfile.loading import rig_from_data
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
    if not rig.continuous and rig.signals.joints and len(rig.signals.unmeasured):
        raise InputError("a chain with unmeasured masses can be calibrated only with discretization: zoh")
    order = np.argsort(rig.signals.measured)
    if (order != np.arange(len(order))).any():
        result = calibrate(_in_state_order(rig), tracks, notes, margin, drop_outliers, progress)
        return _with_sensors_at(result, np.argsort(order))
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
    if is_zoh_chain or len(rig.signals.unmeasured) or rig.physics.equations:
        result = calibrate_physical(rig, line, margin, drop_outliers, notes)
    else:
        result = calibrate_discrete(rig, transitions(rig, line, notes), margin, drop_outliers)
    progress("looking for mistakes in the recording")
    if len(result.outliers):
        notes.append(outlier_note(rig, line, result, drop_outliers))
    notes += findings.notes(rig, line, result)
    warnings += [*result.warnings, *findings.warnings(rig, line, result)]
    return replace(result, shift=shift, input_delay=input_delay, warnings=warnings)


def _in_state_order(rig: Rig) -> Rig:
    """The same rig, with its sensors in the order of the states, as the fits take them."""
    order = np.argsort(rig.signals.measured)
    names = [rig.signals.measured_names[place] for place in order]
    document = rig.document | {"model": rig.document["model"] | {"measured": names}}
    if rig.sensor and "sensor" in document:
        sizes = {"resolution": rig.sensor.resolution[order].tolist(), "error": rig.sensor.error[order].tolist()}
        document["sensor"] = document["sensor"] | sizes
    return rig_from_data(document)


def _with_sensors_at(result: Calibration, places: np.ndarray) -> Calibration:
    """With each list of its `sensor` section taken at `places`."""
    if result.sensor is None:
        return result
    lists = {key: [value[place] for place in places] for key, value in result.sensor.items() if key != "rate"}
    return replace(result, sensor=result.sensor | lists)
