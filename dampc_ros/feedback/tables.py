"""The tables that drive the runtime's estimator, from a rig and its observer."""

import ctypes
import math
from typing import TYPE_CHECKING, Any

import numpy as np

from dampc_ros.errors import SettingError, suggestion
from dampc_ros.estimate.estimation import Estimation
from dampc_ros.feedback.runtime.block import LIBRARY, Block, new_block
from dampc_ros.feedback.runtime.layout import OPERATIONS, C
from dampc_ros.model import zoh
from dampc_ros.model.description import Description
from dampc_ros.model.timing import is_multiple, whole_readings
from dampc_ros.rigfile.checks import joint_names
from dampc_ros.settings.driver import DriverSettings

if TYPE_CHECKING:
    from dampc_ros.model.equations.flow import Flow

_LEVELS = 15  # the longest flow is over 16 readings
_REMEMBERED = 200  # stamps, of which the earliest is taken to be right
_Tables = dict[str, Any]

# Before the first reading.
_FIRST = {
    **dict.fromkeys(("kept_time", "repeat_stamp", "last_time", "last_fresh", "newest", "rejected", "stamp"), -math.inf),
    **dict.fromkeys(("spacing", "beat", "believed_stamp", "believed_now", "first_stamp"), math.nan),
    **dict.fromkeys(("raw", "held", "held_stamp", "used_stamps"), math.nan),
    **dict.fromkeys(("taken_at", "believed", "highest"), math.inf),
    "lowest": -math.inf,
    "index": -1,
    "latest": C.LATEST,
    "is_even": True,
}


def _angles(rig: Description, driver: DriverSettings) -> _Tables:
    """Each of the `continuous_joints` is taken nearest the middle of its limits, if those span less than a turn."""
    places = dict(zip(rig.signals.primary_names, rig.signals.primary.tolist(), strict=True))
    for names in (rig.signals.joints, joint_names(rig, driver.joints)):
        places.update(zip(names, rig.signals.positions.tolist(), strict=True))
    wrapping, widths = np.full(rig.states, C.NEVER), np.ptp(rig.stated_limits, axis=0)
    for name in driver.continuous_joints or ():
        if name not in places:
            raise SettingError(("continuous_joints",), f"'{name}' is not in the rig; {suggestion(name, places)}")
        wrapping[places[name]] = C.ABOUT_THE_LAST if widths[places[name]] > 0.9 * math.tau else C.ABOUT_THE_MIDDLE
    return {"wrapping": wrapping, "near": (rig.lower + rig.upper)[: rig.states] / 2}


def _grid(rig: Description) -> _Tables:
    timing, period = rig.timing, rig.reading_period
    step = 0.0 if is_multiple(rig.sample_time, period) else rig.sample_time / whole_readings(rig.sample_time, period)
    return {
        "has_own_clock": rig.has_own_clock,
        "repeats": timing.repeats,
        "jitter": timing.jitter,
        "period": period,
        "grid_step": step,
    }


def _slow_sensors(rig: Description) -> _Tables:
    """Nothing says how the reading of a disturbance moves."""
    assert rig.sensor is not None
    follows = (rig.longest_ages > 0) & ~np.isin(np.arange(rig.states), rig.signals.disturbances)
    tolerance = np.where(follows, rig.signals.placed(rig.sensor.error + rig.sensor.stated_error), np.inf)
    return {"follows": follows, "tolerance": tolerance}


def _tape(rig: Description, flow: "Flow") -> tuple[dict[str, int], _Tables]:
    inputs, constants, tape, results = flow.tape(OPERATIONS)
    ends = rig.coordinates.physical(-np.eye(1 + len(rig.middle), len(rig.middle), -1))
    work = np.pad(constants, (inputs, len(tape)))
    sizes = {"instructions": len(tape), "slots": inputs + len(constants), "parameters": len(rig.middle)}
    return sizes, {"tape": tape, "results": results, "work": work, "guesses": ends, "longest_step": flow.longest}


def _matrices(rig: Description, tick: float) -> tuple[dict[str, int], _Tables]:
    parts = rig.discretization
    rates = np.hstack([parts.rates[0, :, :-1], np.eye(parts.plant.states, rig.states)])
    flows = [zoh.discretize(rates, tick * 2**level) for level in range(_LEVELS)] if rig.continuous else [rates]
    by_parameters = parts.plant.terms[1:, : rig.states]
    tables = {"flows": flows, "by_parameters": by_parameters, "is_discrete": not rig.continuous}
    return {"levels": len(flows), "terms": len(by_parameters)}, tables


def estimator_for(
    rig: Description,
    driver: DriverSettings,
    estimation: Estimation | None = None,
    delay: int = 0,
    library: ctypes.CDLL | None = LIBRARY,
) -> Block:
    """With no `estimation`, it has no model: it only unwraps the readings, and picks the samples among them.

    `delay` is in samples. The residual is off until its tables are filled.
    """
    timing, observer = rig.timing, estimation and estimation.observer
    sizes = dict.fromkeys(("sensors", "drifts", "levels", "terms", "parameters", "instructions", "slots"), 0)
    sizes |= {"states": rig.states, "plant": rig.states, "inputs": rig.inputs, "queued": delay + 2 * C.LONGEST_GAP}
    sizes["remembered"] = max(_REMEMBERED, 2 * math.ceil(timing.jitter / rig.reading_period) + 4)
    tables = _FIRST | _angles(rig, driver)
    tables |= {
        "sample_time": rig.sample_time,
        "tick": (observer.period if observer else rig.sample_time) / C.TICKS,
        "delay": delay,
        "least_latency": timing.least_latency,
        "most_latency": timing.most_latency,
        "max_age": driver.max_state_age or 2 * rig.sample_time + 4 * timing.most_latency,
        "scale": 1.0,
        "longest_age": rig.longest_ages,
        "tolerance": 1.0,
    }
    if estimation:
        plant, flow = rig.discretization.plant, rig.discretization.flow
        own, motion = _tape(rig, flow) if flow else _matrices(rig, tables["tick"])
        sizes |= own | {"plant": plant.states}
        tables |= _grid(rig) | motion | {"center": plant.center, "scale": plant.scale}
    if observer:
        sizes |= {"sensors": len(observer.sensors), "drifts": len(observer.drifting)}
        tables |= {"sensed": observer.sensors, "drifting": observer.drifting, "gain": observer.gain}
        tables |= _slow_sensors(rig)
    block = new_block("estimator", sizes, library)
    block.fill(**tables)
    block.queue[:, 0] = -math.inf
    return block
