"""What a calibration finds, whichever way it is fitted."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.errors import InputError
from dampc_ros.model.timing import Timing

FLOOR = 1e-7  # of a state's limit: the least that a bound can be
HELD_OUT = 0.25  # of the recording, at its end


class Doubt(str):
    """A warning that the rig file cannot allow for. It stops a design until the user accepts it."""


@dataclass(frozen=True)
class Prediction:
    """The held-out motion, and what a model that was fitted without it makes of the input, a segment at a time."""

    names: tuple[str, ...]
    seconds: Array  # (segments, rows): since the first one began, with any gaps closed
    measured: Array  # (segments, rows, names)
    predicted: Array  # the same; each segment begins at the measured state
    motion: Array  # (names,): the r.m.s. motion that errors are compared with

    @property
    def scores(self) -> Array:
        """(names,): 1 less the r.m.s. error over the `motion`; NaN if nothing moves."""
        error = np.sqrt(((self.predicted - self.measured) ** 2).mean(axis=(0, 1)))
        return 1 - error / np.where(self.motion > 1e-9 * np.abs(self.measured).max(axis=(0, 1)), self.motion, np.nan)


@dataclass(frozen=True)
class Calibration:
    """Physical units."""

    smallest: Array  # the bound on a sample's step that just explains the data
    bound: Array  # with the margin
    lower: Array
    upper: Array
    estimate: Array
    unexcited: list[str]  # the data do not narrow these
    contradicted: list[str]  # the data put these outside their old range
    times: Array
    origins: np.ndarray  # of the row at which each step begins
    residuals: Array  # (steps, n), at the parameters that the bound is for
    outliers: np.ndarray  # indices of steps
    bound_without_outliers: Array
    held_out: int  # the last steps, tested against a bound made without them
    held_out_failures: int
    prediction: Prediction | None  # None if the held-out part is too short
    inseparable: list[list[str]] = field(default_factory=list)  # groups of parameters, each with the fixed one first
    entangled: list[list[str]] = field(default_factory=list)  # groups that another recording could separate
    by_recording: dict[str, dict[str, float]] = field(default_factory=dict)  # of each parameter that varies
    model: dict[str, Any] = field(default_factory=dict)  # new entries of a chain's `model`: friction, load and lag
    sensor: dict[str, Any] | None = None  # the new `sensor` section
    force: Array | None = None  # the bound on the unknown force in each equation, with the margin
    sliding: Array | None = None  # the same while a mass slides, apart from its friction
    shift: float = 0.0  # the seconds by which the input was logged late, or early if negative; this was removed
    input_delay: int | None = None  # the controller's new setting, if the shift is the rig's own dead time
    simulation: Prediction | None = None  # of all of the recording, for a process that forgets where it began
    sample_time: float | None = None  # a longer one, if the dead time is too many samples
    timing: Timing | None = None  # the driver's, for a rig with an observer
    warnings: list[str] = field(default_factory=list)  # of what was wrong with the rig or its recording
    estimated: Array | None = None  # (2, p): the ranges that should hold the truth, if `lower` and `upper` are closer
    recorded: dict[str, list[float]] = field(default_factory=dict)  # the lowest and highest value of each output

    @property
    def doubts(self) -> list[str]:
        return [str(warning) for warning in self.warnings if isinstance(warning, Doubt)]


class UnusableFitError(InputError):
    """A fit gives no rig file that may run. It found these `parameters`, and made any `prediction`."""

    def __init__(self, cause: str, parameters: dict[str, float], prediction: Prediction | None) -> None:
        super().__init__(cause)
        self.parameters, self.prediction = parameters, prediction


def require_data(samples: int, parameters: int, states: Array) -> None:
    """Refuse a recording that is too short for this many `parameters`, or whose `states` cannot be right."""
    if samples < (needed := 20 + 10 * parameters):
        raise InputError(f"the recording holds {samples} whole samples without a gap; at least {needed} are needed")
    if np.abs(states).max() > 1e12 or not np.ptp(states, axis=0).any():
        raise InputError("the state never changes, or is absurdly large: check --column and --scale")


def typical_size(sizes: Array) -> Array:
    """(n,): what nearly all of the scaled residuals' `sizes` (steps, n) stay within."""
    return np.maximum(np.quantile(sizes[:: 1 + len(sizes) // 100_000], 0.97, axis=0), FLOOR)


def inliers(sizes: Array, typical: Array) -> np.ndarray:
    """(steps,) of bool: the steps that do not lie far outside the rest."""
    return np.asarray((sizes <= 2.2 * typical).all(axis=1))
