"""`model.measured` and the `sensor` section of a rig file."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.errors import SettingError, suggestion
from dampc_ros.estimate.observability import hidden_states
from dampc_ros.model.description import Description, Sensor
from dampc_ros.model.signals import Signals
from dampc_ros.model.timing import SLOWER
from dampc_ros.rigfile import schema
from dampc_ros.rigfile.chain import by_joint

_MEASURED = ("model", "measured")
_MOST_READINGS, _SLOWEST = 10_000, 1e-3  # a sample


def with_measured(signals: Signals, names: list[str] | None, choices: Sequence[str]) -> Signals:
    """`signals`, with a sensor on each of `names`, which are among the `choices`; or on all but the velocities."""
    if names is None:
        return signals
    kind = "mass" if tuple(choices) == signals.joints else "state"
    for index, name in enumerate(names):
        if name not in choices:
            raise SettingError((*_MEASURED, index), f"'{name}' is not a {kind}; {suggestion(name, choices)}")
        if name in names[:index]:
            raise SettingError((*_MEASURED, index), f"'{name}' is named twice")
    return signals.measuring(names)


def _exact(signals: Signals) -> Sensor:
    none = np.zeros(len(signals.measured))
    return Sensor(none, none, None, none, none)


def _rates(given: Any, signals: Signals, kind: str, sample_time: float) -> tuple[float | None, Array]:
    """That of the fastest sensor, and the period of each that is slower. One that is not named is the fastest."""
    key, names = ("sensor", "rate"), list(signals.measured_names)
    if given is None:
        return None, np.zeros(len(names))
    rates = by_joint(given, names, key, _SLOWEST / sample_time, kind)
    if (rate := float(rates.max())) * sample_time < 0.9:
        which = ", for the fastest sensor" * (len(names) > 1)
        raise SettingError(key, f"must be at least the sample rate, {1 / sample_time:g} Hz{which}")
    if rate * sample_time > _MOST_READINGS:
        raise SettingError(key, f"gives more than the limit of {_MOST_READINGS:,} readings a sample")
    periods = 1 / np.where(rates > 0, rates, rate)
    return rate, periods * (periods * rate > SLOWER)


def read_sensor(section: schema.SensorSection | None, signals: Signals, sample_time: float) -> Sensor | None:
    """With no section, there is none, unless the state must be observed: then the readings are taken to be exact."""
    if section is None:
        return _exact(signals) if len(signals.unmeasured) else None
    kind = "mass" if signals.are_all_joints else "state"
    kind = f"measured {kind}" if len(signals.unmeasured) else kind
    rate, periods = _rates(section.rate, signals, kind, sample_time)
    if section.resolution is None and section.error is None:
        raise SettingError(("sensor", "resolution"), "is required, unless sensor.error is given")
    resolution, error = (
        by_joint(getattr(section, key) or 0.0, list(signals.measured_names), ("sensor", key), 0.0, kind)
        for key in ("resolution", "error")
    )
    error = np.maximum(error, resolution / 2)
    return Sensor(resolution, error, rate, periods, error)


def observed_sensor(section: schema.SensorSection | None, signals: Signals, sample_time: float) -> Sensor:
    """For a rig that always has an observer. By default, its readings are exact, and come once a sample."""
    sensor = read_sensor(section, signals, sample_time) or _exact(signals)
    return replace(sensor, rate=sensor.rate or 1 / sample_time)


def _hidden(rig: Description, dynamics: Array) -> list[str]:
    """A named term need not show: it follows from the states."""
    places = hidden_states(dynamics, rig.signals.measured)
    return [rig.state_names[place] for place in places if place not in rig.signals.terms]


def require_observable(rig: Description) -> None:
    """Refuse a model of which some motion shows in no reading."""
    if rig.sensor and rig.sensor.periods.any() and not rig.continuous:
        raise SettingError(("sensor", "rate"), "sensors with different rates need a model in continuous time")
    if not len(rig.signals.unmeasured):
        return
    n = rig.states
    dynamics = rig.matrices(rig.middle)[:, :n] * rig.scale[:n] / rig.scale[:n, None]
    sensors = ", ".join(rig.signals.measured_names)
    if hidden := _hidden(rig, dynamics):
        raise SettingError(
            _MEASURED,
            f"the sensors ({sensors}) cannot observe {', '.join(hidden)}: these can move and leave every reading as it "
            "is. Measure one of them too, or check how the model couples them",
        )
    if not rig.continuous:
        return
    between_readings = (
        rig.stepped(rig.matrices(rig.middle), rig.reading_period)[:, :n] * rig.scale[:n] / rig.scale[:n, None]
    )
    if hidden := _hidden(rig, between_readings):
        raise SettingError(
            ("sensor", "rate"),
            f"at {1 / rig.reading_period:g} readings a second, the sensors ({sensors}) cannot observe "
            f"{', '.join(hidden)}, whose motion repeats or dies away between two readings. Read them more often",
        )
