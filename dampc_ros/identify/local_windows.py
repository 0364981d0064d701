"""A few samples of a plant that is linear about one point: its motion and its force balances, from the readings alone.

A *parity relation* is a sum of readings and inputs from which the unknown state cancels. What is left is a sum of the
unknown forces and the readings' errors. Scaled units, but forces are physical.
"""

import functools
import itertools
from typing import NamedTuple

import numpy as np
import scipy.linalg

from dampc_ros.arrays import Array
from dampc_ros.model import zoh
from dampc_ros.model.description import Description
from dampc_ros.model.linear_fractional import QUADRATURE
from dampc_ros.model.linearization import LinearPlant

_OTHER_FORCES = 30.0  # a balance shuns the forces of other equations as if they were so many times larger
_SLIGHT = 0.1  # of the forces' effect: the weight of a jump of the state, and of an input in doubt
_FINEST = 1e-9


class Balances(NamedTuple):
    """Each is a weighted mean of the window's unknown forces, with a weight of 1 in all on its own equation's."""

    values: Array  # (balances, data)
    by_sizes: Array  # (balances, sizes + 1): its bound
    by_steady: Array  # (balances, samples, forced): the weights
    arguments: Array  # (balances, forced, arguments, data): each argument's mean under each equation's weights
    argument_errors: Array  # (balances, forced, arguments, sizes + 1)


class LocalWindow:
    """For `length` samples of `plant`, each with trapezoid nodes at the shares `times` of it.

    A sample's *knowns* are its motors, its input and a steady force in each equation. The *data* are all those, and
    then all readings. A sample's *sizes* bound the force in each equation, the error of each input's force, and a
    jump of each state.
    """

    def __init__(self, rig: Description, plant: LinearPlant, length: int, nodes: int) -> None:
        assert rig.sensor is not None
        n, m, (size, forced), measured = rig.states, rig.inputs, plant.by_force.shape, rig.signals.measured
        acting = size + np.arange(m)  # where the force of each input stands in (x, motors, u)
        acting[rig.physics.lagging] = np.arange(n, size)
        pushes = np.hstack([plant.by_force, plant.rates[:, acting]])[:n]
        self._direct = np.abs(
            np.hstack([plant.feedthrough, plant.arguments[:, acting], np.zeros((len(plant.arguments), n))])
        )
        seconds = rig.sample_time / (nodes - 1)
        flow = scipy.linalg.expm(zoh.square(np.hstack([plant.rates, plant.by_force])) * seconds)
        # One sample, from (x, its knowns, its sources).
        known, count = len(flow) - n, nodes * (forced + m) + n
        moving, watched = np.eye(len(flow), len(flow) + count), np.hstack([plant.arguments, plant.feedthrough])
        arguments, blocks = [watched @ moving], len(flow) + np.arange(nodes * (forced + m)).reshape(nodes, -1)
        for before, after in itertools.pairwise(blocks):
            moving[:n, before] += QUADRATURE * seconds / 2 * pushes
            moving = flow @ moving
            moving[:n, after] += QUADRATURE * seconds / 2 * pushes
            arguments.append(watched @ moving)
        moving[:n, -n:] = np.eye(n)
        self._feedthrough, self._blocks = plant.feedthrough, blocks[:, :forced]
        self._by_sample, self._families = (
            np.array(arguments),
            np.append(np.tile(np.arange(forced + m), nodes), forced + m + np.arange(n)),
        )

        # All samples, from (the first state, the knowns, the sources, the readings' errors).
        self._edges = np.cumsum([n, length * known, length * count, (length + 1) * len(measured)])
        state, knowns, sources, errors = np.split(np.eye(self._edges[-1]), self._edges[:-1])
        self._starts, readings = [], [state[measured]]
        for own in zip(np.split(knowns, length), np.split(sources, length), strict=True):
            self._starts.append(np.vstack([state, *own]))
            state = moving[:n] @ self._starts[-1]
            readings.append(state[measured])
        self._errors = np.tile(rig.sensor.error / rig.scale[measured], length + 1)
        self._by_state, by_knowns, self._by_sources = np.split(np.vstack(readings) + errors, self._edges[:2], axis=1)
        self._unexplained = np.hstack([-by_knowns, np.eye(len(by_knowns))])  # from the data
        basis = scipy.linalg.null_space(self._by_state.T, 1e-13)[:, : len(by_knowns) - n]
        self._parity, self._parity_by_sources = basis.T @ self._unexplained, basis.T @ self._by_sources
        forces, self._length = (
            np.maximum(rig.linearization.forces, _FINEST * np.abs(rig.inertias_at(rig.middle))),
            length,
        )
        effects = np.abs(moving[:n, len(flow) - forced : len(flow)]) @ forces
        self._usual = np.concatenate([np.sqrt(nodes) * forces, np.zeros(m), _SLIGHT * effects])
        self._forced, self._known = forced, known

    def _variances(self, emphasis: Array | float) -> Array:
        """Of the sources. They only weigh the data: any would give true bounds."""
        sizes = self._usual.copy()
        sizes[: self._forced] *= emphasis
        return np.append(np.tile(sizes[self._families], self._length), np.maximum(self._errors, _FINEST)) ** 2

    def _by_size(self, responses: Array) -> Array:
        """From (..., sources) to (..., samples · sizes + 1): the most that each size adds, and then the errors."""
        own, by_error = np.split(np.abs(responses), [self._edges[2] - self._edges[1]], axis=-1)
        by_family = own.reshape(*own.shape[:-1], self._length, -1) @ np.eye(len(self._usual))[self._families]
        return np.concatenate([by_family.reshape(*own.shape[:-1], -1), (by_error @ self._errors)[..., None]], axis=-1)

    def _likeliest(self, rows: Array) -> tuple[Array, Array]:
        """Of (..., state + knowns + sources) `rows`: their likeliest values from the data, and bounds on the errors."""
        weighted = self._parity_by_sources * self._variances(1.0)
        by_state, by_knowns, by_sources = np.split(rows, self._edges[:2], axis=-1)
        through_start = by_state @ np.linalg.pinv(self._by_state, 1e-13)
        by_sources = by_sources - through_start @ self._by_sources
        smoothing = by_sources @ np.linalg.solve(weighted @ self._parity_by_sources.T, weighted).T
        values = through_start @ self._unexplained + smoothing @ self._parity
        values[..., : by_knowns.shape[-1]] += by_knowns
        return values, QUADRATURE * self._by_size(by_sources - smoothing @ self._parity_by_sources)

    @functools.cached_property
    def motion(self) -> tuple[Array, Array]:
        """(samples, nodes, arguments, data): the likeliest; and (samples, arguments, sizes + 1): its error's bound."""
        motion, errors = self._likeliest(self._by_sample @ np.array(self._starts)[:, None])
        errors = errors.max(axis=1)
        errors[..., :-1] += np.kron(np.eye(self._length), self._direct).reshape(errors[..., :-1].shape)
        return motion, errors

    @functools.cached_property
    def balances(self) -> Balances:
        """For each equation, the blend of the parity relations that best shows a steady force in it."""
        by_sources, blends, forced = self._parity_by_sources, [], self._forced
        by_steady = -self._parity[:, : self._length * self._known].reshape(len(by_sources), self._length, -1)[
            ..., -forced:
        ]
        for equation, steady in zip(np.eye(forced), by_steady.sum(axis=1).T, strict=True):
            variances = self._variances(_OTHER_FORCES ** (1 - equation))
            blend = np.linalg.solve(by_sources * variances @ by_sources.T, steady)
            blends.append(blend / max(blend @ steady, 1e-300))
        responses, with_forces = blends @ by_sources, self._by_sample.copy()
        for node, block in enumerate(self._blocks):
            with_forces[node][:, block] += self._feedthrough
        by_sample = responses[:, : self._edges[2] - self._edges[1]].reshape(forced, self._length, -1)
        exposures = by_sample[..., self._blocks - len(self._by_state.T) - self._known] / QUADRATURE
        weighed = np.einsum("bkjf,jac->bfakc", exposures, with_forces).reshape(forced, forced, len(self._direct), -1)
        arguments = self._likeliest(weighed @ np.vstack(self._starts))
        return Balances(blends @ self._parity, self._by_size(responses), np.tensordot(blends, by_steady, 1), *arguments)
