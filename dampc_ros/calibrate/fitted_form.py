"""A rig in the form that the fits take, and the way from their result back to the rig as its file has it.

In that form the sensors have one rate and the order of the states, a measured disturbance is one more input, and a
named term has an entry in the state only if it has a sensor.
"""

from dataclasses import replace
from typing import Any

import casadi as ca
import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.calibrate.bounds import LEAST_LEFT, NOISE_TAILS
from dampc_ros.calibrate.grid import resolution
from dampc_ros.calibrate.result import Calibration
from dampc_ros.calibrate.tracks import Track, timeline
from dampc_ros.calibrate.writing import reloaded, rounded
from dampc_ros.model.description import Description
from dampc_ros.model.equations.intervals import bounds
from dampc_ros.rigfile.loading import rig_from_data

_KEPT = ("format", "name", "sample_time", "parameters", "driver")


def _measuring(rig: Description, document: dict[str, Any], names: list[str]) -> dict[str, Any]:
    """`document`, with only these of the rig's sensors, in this order."""
    document = document | {"model": document["model"] | {"measured": names}}
    if rig.sensor and "sensor" in rig.document:
        places = [rig.signals.measured_names.index(name) for name in names]
        sizes = {
            "resolution": rig.sensor.resolution[places].tolist(),
            "error": rig.sensor.stated_error[places].tolist(),
        }
        document["sensor"] = sizes | {"rate": rig.sensor.rate}
    return document


def _without_derived(rig: Description) -> Description:
    signals, given = rig.signals, rig.document
    names, read = signals.written_names, [signals.states[place] for place in signals.disturbances]
    sensors = [name for name in signals.measured_names if name not in read]
    kept = [*names[: signals.own_states], *sensors, *(name for name in rig.disturbance_names if name not in read)]
    commands = dict(zip(signals.inputs, rig.stated_limits[:, rig.states :].T.tolist(), strict=True))
    limits = {
        "state": {name: ends for name, ends in given["limits"]["state"].items() if name in kept},
        "input": commands | {name: given["limits"]["state"][name] for name in read},
    }
    outputs = [name for name in signals.outputs if name in kept]
    spare = np.setdiff1d(np.arange(signals.own_states), [*signals.free, *signals.velocities])
    outputs += [names[place] for place in spare if names[place] not in outputs][: rig.outputs - len(outputs)]
    model = {
        "inputs": [*signals.inputs, *read],
        "disturbances": [name for name in rig.disturbance_names if name not in read],
        "outputs": outputs or [names[signals.own_forced[0]]],
        "lag": dict(zip(signals.inputs, rig.physics.lag.tolist(), strict=True)),
    }
    document = {key: given[key] for key in _KEPT if key in given} | {"model": given["model"] | model, "limits": limits}
    document["controller"] = {"input_delay": rig.controller.input_delay}
    found = rig_from_data(_measuring(rig, document, sensors))
    return replace(found, signals=replace(found.signals, given_inputs=len(read)))


def _placed(values: Array, names: tuple[str, ...], wanted: tuple[str, ...], others: Array | float = 0.0) -> Array:
    """(..., wanted), from (..., names) `values`."""
    found = np.broadcast_to(others, (*values.shape[:-1], len(wanted))).copy()
    for place, name in enumerate(names):
        found[..., wanted.index(name)] = values[..., place]
    return found


class FittedForm:
    """Of the rig that is `given`, and of its recording. Both are attributes, as `rig` and `tracks`."""

    def __init__(self, given: Description, tracks: list[Track]) -> None:
        self._given, self._tracks = given, tracks
        rig = _without_derived(given) if len(given.signals.derived) else given
        if (np.diff(rig.signals.measured) < 0).any() or (rig.sensor and rig.sensor.periods.any()):
            names = [rig.signals.written_names[place] for place in np.sort(rig.signals.measured)]
            rig = reloaded(rig, _measuring(rig, rig.document, names))
        states, read = [given.state_names.index(name) for name in rig.state_names], given.signals.disturbances
        self.rig, self.tracks = rig, tracks
        if len(given.signals.derived):
            self.tracks = [
                replace(each, states=each.states[:, states], inputs=np.hstack([each.inputs, each.states[:, read]]))
                for each in tracks
            ]

    def _parameters(self, values: Array) -> Array:
        """Those of the given rig, for the fitted `values`."""
        return _placed(values, self.rig.parameter_names, self._given.parameter_names, self._given.prior.center)

    def back(self, result: Calibration) -> Calibration:
        """The range of a disturbance stays as the file has it."""
        given, prior = self._given, self._given.prior
        is_kept = np.isin(given.parameter_names, given.disturbance_names)

        def ranges(ends: Array) -> Array:
            return np.where(is_kept, [prior.lower, prior.upper], self._parameters(ends))

        by_state: dict[str, Any] = {
            key: _placed(getattr(result, key), self.rig.state_names, given.state_names)
            for key in ("smallest", "bound", "residuals", "bound_without_outliers")
        }
        (lower, upper), estimate = ranges(np.array([result.lower, result.upper])), self._parameters(result.estimate)
        estimate = estimate.clip(lower, upper)
        return replace(
            result,
            **by_state,
            lower=lower,
            upper=upper,
            estimate=estimate,
            estimated=None if result.estimated is None else ranges(result.estimated),
            sensor=result.sensor and self._sensor(result.sensor),
            force=None if result.force is None else self._beside_disturbances(result.force, lower, upper, estimate),
        )

    def _sensor(self, section: dict[str, Any]) -> dict[str, Any]:
        given = self._given
        line = timeline(given, self._tracks)
        steps = resolution(line, np.inf) if given.read_parameters else 0.0
        if line.periods.any():
            rates = [rounded(1 / period, 3) if period else section["rate"] for period in line.periods]
            section = section | {"rate": dict(zip(given.signals.measured_names, rates, strict=True))}
        names = self.rig.signals.measured_names, given.signals.measured_names
        others = {"resolution": steps, "error": NOISE_TAILS * steps / 2}
        return section | {
            key: [rounded(each, 4) for each in _placed(np.array(section[key]), *names, others[key])]
            for key in others.keys() & section.keys()
        }

    def _beside_disturbances(self, force: Array, lower: Array, upper: Array, estimate: Array) -> Array:
        """A fit takes one that is not measured to hold still, so `force` holds its changes. Its range does so too."""
        rig, left = self._given, force.copy()
        for name in self.rig.disturbance_names:
            place, symbols = rig.parameter_names.index(name), rig.equations.symbols()
            slopes = ca.jacobian(rig.equations.residual(*symbols)[: len(force)], symbols.parameters[place])
            if slopes.nnz() == 1 and not ca.depends_on(slopes, symbols.signals):
                found = bounds(slopes[row := slopes.row()[0]], symbols.parameters, lower, upper)
                room = min(estimate[place] - lower[place], upper[place] - estimate[place])
                left[row] -= max(found.lower, -found.upper, 0.0) * room
        return np.maximum(left, LEAST_LEFT * force)
