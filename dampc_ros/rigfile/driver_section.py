"""The `driver` section of a rig file."""

import numpy as np

from dampc_ros.errors import SettingError
from dampc_ros.model.description import Description
from dampc_ros.model.timing import Timing
from dampc_ros.rigfile import schema
from dampc_ros.settings.sizes import MAX_LATENCY


def read_timing(section: schema.DriverSection | None, sample_time: float) -> Timing:
    if section is None:
        return Timing(sample_time)
    key = ("driver", "latency")
    if np.shape(section.latency) not in ((), (2,)):
        raise SettingError(key, "expected the most that it can be, or [least, most], in seconds")
    least, most = section.latency if np.ndim(section.latency) else (0.0, section.latency)
    if not 0 <= least <= most:
        raise SettingError(key, f"must run from zero or more upwards, got {least:g} to {most:g}")
    for name, seconds in (("latency", most), ("jitter", section.jitter)):
        if seconds > MAX_LATENCY * sample_time:
            hint = "it is in seconds" + ", and whole samples belong in controller.input_delay" * (name == "latency")
            raise SettingError(("driver", name), f"{seconds:g} is over {MAX_LATENCY} samples; {hint}")
    return Timing(sample_time, float(least), float(most), section.jitter, section.repeats)


def require_timing_fits(rig: Description) -> None:
    """Only the tube of the whole loop holds a latency, and only a stated rate gives a clock to recover."""
    if rig.timing == Timing(rig.sample_time) or rig.rough:
        return
    if not (rig.continuous and rig.observed and rig.sensor and rig.sensor.rate):
        raise SettingError(("driver",), "needs a continuous model with sensor.rate: calibrate again")
