"""A bound on the observer's error while it is not in its steady state: at a start, and after a gap. Scaled units.

Whatever its gains are, the filter is linear. So its error e, the true state less the estimate, stays within a
zonotope {G d : |d| <= 1}, whose generators G follow the filter's own equations:

    between readings   G <- [Φ G, what each unknown force can add]
    at a reading       G <- [(I − L C) G, L diag(sensor.error)]
"""

import functools
import math
from dataclasses import dataclass

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.estimate.error_dynamics import summed
from dampc_ros.estimate.estimated_plant import EstimatedPlant
from dampc_ros.model.pushes import QUADRATURE
from dampc_ros.model.zonotope import reduce_order

_MOST_GENERATORS, _NEWEST_KEPT = 1200, 200  # beyond the first number, all but the second are merged
_SLICES = 4  # of the time between two readings, in each of which a force may take another value
_LARGEST_TURN = 0.2  # radians of the fastest mode in one of those
_MOST_SLICES = 32


@dataclass(frozen=True, eq=False)
class StartError:
    """What the observer's start has left in its error at one sample, as the tube takes it.

    Attributes:
        generators: (errors, any), in the coordinates of `ErrorDynamics`.
        is_all: whether they hold the whole error. Otherwise they come on top of the steady filter's.
    """

    generators: Array
    is_all: bool


class ErrorZonotope:
    """The generators G, for a filter whose state is the plant's, any unknown inputs, and its estimated forces.

    Here the true value of each estimated force is zero, and all that the filter's model lacks is an unknown force.
    """

    def __init__(self, plant: EstimatedPlant) -> None:
        model, pushes = plant.observer, plant.expansion.unscheduled
        assert model is not None
        self._model, self._pushes, self._estimated_forces = model, pushes, plant.moments.largest_estimated_forces
        self._gains = pushes.gains.largest_change(np.zeros(pushes.parameters), np.ones(pushes.parameters))
        self._fastest = float(np.abs(np.linalg.eigvals(pushes.rates[:, : model.states])).max())
        self._responses = functools.lru_cache(maxsize=64)(self._responses_over)
        self.generators = np.zeros((0, 0))

    @property
    def radius(self) -> Array:
        """Of the box around it."""
        return np.abs(self.generators).sum(axis=1)

    def _responses_over(self, seconds: float) -> Array:
        """(n, slices, directions): what a unit force in each slice of that time has added to the state by its end."""
        pushes, n = self._pushes, self._model.states
        if not pushes.continuous:
            powers = range(max(round(seconds / pushes.seconds), 1))
            return np.stack([np.linalg.matrix_power(pushes.rates[:, :n], k) @ pushes.directions for k in powers], 1)
        slices = min(max(math.ceil(self._fastest * seconds / _LARGEST_TURN), _SLICES), _MOST_SLICES)
        flows = pushes.flows(pushes.rates, np.arange(slices) * seconds / slices)[:, :n, :n]
        return QUADRATURE * (flows @ self._model.step(seconds / slices).push[:n] @ pushes.directions).swapaxes(0, 1)

    def _by_forces(self, seconds: float, signals: Array, size: int) -> Array:
        """The generators that so many `seconds` add, while the parameters' signals are within `signals`."""
        added = self._responses(seconds) * (self._pushes.forces + self._gains @ signals)
        return np.pad(added.reshape(len(added), -1), ((0, size - len(added)), (0, 0)))

    def predict(self, transition: Array, seconds: float, points: Array) -> None:
        """Over `seconds`. `points` are (2, n + m + 1): the estimated (x, u, 1) before and after."""
        n, rows, moved = self._model.states, self._pushes.signals, transition @ self.generators
        errors = np.maximum(*(np.abs(rows[:, :n] @ each[:n]).sum(axis=1) for each in (self.generators, moved)))
        inputs = np.abs(moved[n : len(moved) - len(self._model.drift)]).sum(axis=1)
        errors += np.abs(rows[:, n : n + len(inputs)]) @ inputs
        signals = np.minimum(np.abs(rows @ points.T).max(axis=1) + errors, 1.0)  # within the limits none is larger
        self.generators = np.hstack([moved, self._by_forces(seconds, signals, len(moved))])
        if self.generators.shape[1] > _MOST_GENERATORS:
            older, newest = np.hsplit(self.generators, [-_NEWEST_KEPT])
            self.generators = np.hstack([reduce_order(older), newest])

    def correct(self, kept: Array, gain: Array) -> None:
        """At a reading. `kept` is I − L C, and `gain` is L."""
        self.generators = np.hstack([kept @ self.generators, gain * self._model.error])

    @functools.cached_property
    def steady(self) -> Array:
        """The generators of the steady filter, for any motion within the limits."""
        model = self._model
        by_forces = self._by_forces(model.period, np.ones(len(self._pushes.signals)), len(model.gain))
        return summed(model.error_transition, np.hstack([model.kept @ by_forces, model.gain * model.error]))

    def for_the_tube(self) -> Array:
        """G without the unknown inputs. For the tube, an estimated force has a true value, which is bounded too."""
        n, forces = self._model.states, len(self._estimated_forces)
        own = reduce_order(np.delete(self.generators, np.s_[n : len(self.generators) - forces], axis=0))
        return np.hstack([own, np.pad(np.diag(self._estimated_forces), ((n, 0), (0, 0)))])
