"""The record of a run, and its figures."""

import json
from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.estimate.estimation import estimation_of
from dampc_ros.model.description import VIOLATION, Description
from dampc_ros.plan.request import reference_rows
from dampc_ros.plan.setpoints import Setpoints
from dampc_ros.records.moves import Move, Response
from dampc_ros.records.sample import Reading, Sample
from dampc_ros.records.table import SampleTable, as_column
from dampc_ros.rigfile.checks import cost_weights
from dampc_ros.settings.sections import ControllerSettings
from dampc_ros.tubes.coverage import BEST_EFFORT

_PART = 20_000  # samples


@dataclass
class Run:
    """The samples of one closed loop."""

    rig: Description
    settings: ControllerSettings
    samples: list[Sample] | SampleTable = field(default_factory=list)
    true_parameters: Array | None = None  # known only in simulation
    events: list[tuple[float, str, str]] = field(default_factory=list)  # (time, mode, cause) between samples
    readings: list[Reading] = field(default_factory=list)  # all of the driver's, in an experiment
    true_limit_use: float | None = None  # of the true state at any moment; known only for a simulated continuous plant

    def description(self) -> dict[str, Any]:
        """What a recording needs to be read by itself."""
        text = json.dumps(self.rig.document, default=lambda value: value.tolist())
        rig = json.loads(text, parse_constant=lambda word: str(float(word)))  # JSON has no infinity
        return {"rig": rig, "controller": dict(self.settings)}

    @property
    def coverage(self) -> str:
        """What a run in best effort covers, as each of its samples says; otherwise nothing."""
        parts = self.samples[-1].cause.split("; ") if self.samples else []
        return next((part for part in parts if part.startswith(BEST_EFFORT)), "")

    def column(self, name: str, part: slice = slice(None)) -> Array:
        """One field of every sample, or of a `part` of them."""
        if isinstance(self.samples, SampleTable):
            return self.samples.column(name, part)
        return as_column([getattr(sample, name) for sample in self.samples[part]])

    def _parts(self) -> list[slice]:
        """Of the samples. A long run is worked through in these, to save memory."""
        return [slice(first, first + _PART) for first in range(0, len(self.samples), _PART)]

    def times(self) -> Array:
        """Seconds since the first sample, by the samples' indices: stamps can jump."""
        return np.append(0, np.cumsum(np.maximum(np.diff(self.column("index")), 1.0))) * self.rig.sample_time

    def moves(self) -> list[Move]:
        """Of every output, in order of time. An experiment, and a run of the safety filter alone, have none."""
        rig, n = self.rig, self.rig.states
        is_tracking = (self.column("mode") != "excitation") & ~self._is_proposed()
        reference = np.where(is_tracking[:, None], self.column("reference"), np.nan)
        times, commands = self.times(), self.column("input") / (rig.upper - rig.lower)[n:] * 2
        outputs, scales = self.column("state") @ rig.output.T, np.abs(rig.output) @ rig.scale[:n]
        steps = np.maximum(rig.sensor.resolution, rig.sensor.error) if rig.sensor else 0.0 * rig.signals.measured
        coarse, horizon = np.abs(rig.output[:, rig.signals.measured]) @ steps, self.settings.horizon
        responses = (
            Response(k, times, outputs[:, k], reference[:, k], commands, scales[k], coarse[k], horizon)
            for k in range(rig.outputs)
        )
        return sorted((move for response in responses for move in response.moves()), key=lambda move: move.time)

    def _is_proposed(self) -> np.ndarray:
        proposals = self.column("proposal")
        return (
            np.asarray(~np.isnan(proposals).all(axis=1))
            if proposals.ndim == 2
            else np.zeros(len(proposals), dtype=bool)
        )

    def input_setpoints(self) -> Array:
        """u*: the input setpoints of the true parameters or, where they are unknown, of the last estimate."""
        rig, horizon = self.rig, self.settings.horizon
        if rig.rough or rig.equilibrium is None:  # an experiment on a rig that has no model to invert yet
            return np.tile(rig.idle_input, (len(self.samples), 1))
        system = estimation_of(rig).controlled(self.settings.input_delay)
        parameters = self.samples[-1].center if self.true_parameters is None else self.true_parameters
        setpoints, reference = Setpoints(system, self.settings.setpoints, horizon), self.column("reference")
        if np.array_equal(reference, rig.reference.window(0, len(reference))):
            reference = rig.reference.window(0, len(reference) + horizon)
        reference = reference - system.output_center
        theta = system.with_hidden(rig.coordinates.scaled(parameters))
        # A sample that sees the same reference as the one before has the same setpoint.
        changes = np.append(0, np.cumsum(np.diff(reference, axis=0).any(axis=1)))
        places, seen = np.arange(len(self.samples)), horizon if self.settings.setpoints == "dynamic" else 0
        is_new = (changes.take(places + seen, mode="clip") > changes.take(places - 1, mode="clip")) | (places == 0)
        found = np.empty((is_new.sum(), rig.inputs))
        for row, first in zip(found, places[is_new], strict=True):
            window = reference_rows(reference[first : first + horizon + 1], horizon + 1, system.output_scale)
            row[:] = (setpoints(theta, window)[0] * system.scale + system.center)[system.states :]
        return found[np.cumsum(is_new) - 1]

    def cost(self) -> float:
        """Σ ‖Q (y − r)‖∞ + ‖R (u − u*)‖∞."""
        output_weight, input_weight = cost_weights(self.rig, self.settings)
        tracking = (self.column("state") @ self.rig.output.T - self.column("reference")) @ output_weight.T
        effort = (self.column("input") - self.input_setpoints()) @ input_weight.T
        return float(np.abs(tracking).max(axis=1).sum() + np.abs(effort).max(axis=1).sum())

    def loads(self) -> Array:
        """The largest share of a limit that each sample takes."""
        points = (np.hstack([self.column("state", part), self.column("acting", part)]) for part in self._parts())
        loads = np.concatenate([self.rig.load(each) for each in points])
        if self.rig.input_change is not None:
            changes = np.abs(np.diff(self.column("input"), axis=0) / self.rig.input_change).max(axis=1)
            loads[1:] = np.maximum(loads[1:], changes * self._unbroken())
        return loads

    def _unbroken(self) -> np.ndarray:
        """For each sample but the first, whether no safe command came between it and the one before."""
        stops = [time for time, mode, _ in self.events if mode in ("stale", "fault", "inactive")]
        return np.diff(np.searchsorted(sorted(stops), self.column("time"))) == 0

    @staticmethod
    def broken(loads: Array) -> np.ndarray:
        """Which of `loads` break a limit. One that is not a number does."""
        return ~(loads <= 1 + VIOLATION)

    def summary(self) -> dict[str, Any]:
        statuses, seconds = list(self.column("status")), self.column("step_seconds").round(6)
        last, loads = self.samples[-1], self.loads()
        figures = {
            "rig": self.rig.name,
            "steps": len(self.samples),
            "cost": self.cost(),
            "violations": int(self.broken(loads).sum()),
            "fallbacks": statuses.count("fallback"),
            "recoveries": statuses.count("recovery"),
            "limit_use": float(loads.max()),
            "set_width": self.rig.width(last.lower, last.upper),
            "step_ms_median": float(np.median(seconds) * 1e3),
            "step_ms_worst": float(seconds.max() * 1e3),
        }
        if self.coverage:
            figures |= {"guaranteed": False, "covered": self.coverage}
        if proposed := int(self._is_proposed().sum()):
            limits = Counter(filter(None, self.column("limited_by")))
            figures |= {
                "proposals": proposed,
                "proposals_changed": limits.total(),
                "changed_by": dict(limits.most_common()),
            }
        if self.true_limit_use is not None:
            figures["true_limit_use"] = self.true_limit_use
        if (truth := self.true_parameters) is not None:
            sets = ((self.column("lower", part), self.column("upper", part)) for part in self._parts())
            figures["truth_in_set"] = all(((lower <= truth) & (truth <= upper)).all() for lower, upper in sets)
        return figures | {"moves": [move.figures(self.rig.output_names) for move in self.moves()]}
