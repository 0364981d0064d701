"""One sample of the user's states, at the middle of a parameter box, with bounds on all that it lacks. Scaled units."""

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.model import zoh
from dampc_ros.model.discretization import Discretization
from dampc_ros.model.linear_fractional import QUADRATURE


class SampleModel:
    """A *point* is (x, u, 1). The *tracked* rows are the signals, then the velocities."""

    def __init__(self, parts: Discretization, center: Array, radius: Array) -> None:
        rig, n, size = parts.rig, parts.rig.states, parts.plant.states
        assert rig.sensor is not None
        acting = size + np.arange(rig.inputs)  # where the force of each input stands in a point
        acting[rig.physics.lagging] = np.arange(n, size)
        lft, drives = parts.lft.along(np.pad(parts.lft.rates[:n, acting], ((0, size - n), (0, 0))))
        gains, slopes = lft.gains.at(center), lft.gains.slopes(center)
        rates = lft.rates_with(gains)
        times, self.weights = parts.lft.nodes()
        flows = lft.flows(rates, times)
        terms = np.array([rates, *(lft.directions @ slopes @ lft.signals)])
        terms = zoh.first_order(terms, rig.sample_time) if rig.continuous else terms
        self.center, self.radius, self.varies = center, radius, rig.varies
        self.nominal, self.slopes = terms[0, :n], terms[1:, :n]  # from a point to the next state; and by θ

        spread, forces = lft.gains.largest_change(center, radius), lft.forces
        self.effects = (flows[::-1, :n, :size] @ lft.directions * self.weights[:, None, None]).swapaxes(0, 1)
        self.signals = len(lft.signals)
        tracked = np.vstack([lft.signals, np.eye(rates.shape[1])[rig.signals.velocities]])
        self.tracked = tracked @ flows  # (moments, tracked, point)
        self.measured = rig.signals.measured
        self.errors = rig.sensor.error / rig.scale[self.measured]

        # Bounds on the push along each direction, as rows on (1, σ), where σ bounds the signals.
        first_order = radius[:, None, None] * np.abs(slopes)
        by_constant_parameters = first_order[~rig.varies].sum(axis=0)
        self.force_bounds = np.column_stack([forces, spread])
        self.leaks = lft.leaks(flows, self.weights, tracked) @ self.force_bounds
        self.varying = np.pad(first_order[rig.varies].sum(axis=0), ((0, 0), (1, 0)))
        # All that the slopes of the parameters which hold still leave unexplained.
        self.unexplained = np.column_stack([forces, lft.gains.curvature(radius).sum(axis=0)])
        self.unexplained += by_constant_parameters @ self.leaks[: self.signals]

        # (directions, inputs): the force of a unit of each input's force, and how far that may be off.
        self.drives = drives + gains @ lft.signals[:, acting]
        self.drive_errors = spread @ np.abs(lft.signals[:, acting])
        # As `leaks`, and as their part in `unexplained`, for a unit impulse along each direction.
        responses = tracked[:, :size] @ flows[:, :size, :size] @ lft.directions
        self.impulse_leaks = QUADRATURE * np.abs(responses).max(axis=0)
        self.unexplained_by_impulse = by_constant_parameters @ self.impulse_leaks[: self.signals]

        # Of the force along each direction, what is friction while its joint slides.
        self.joint_of = 1.0 * (lft.by_own_force[:, rig.signals.velocities] > 0)
        self.friction = np.zeros(len(forces))
        if rig.sliding_bound is not None and not rig.varies.any():
            steady = parts.own_force_rates - parts.on_velocities(
                rig.sliding_bound / np.abs(rig.masses_at(rig.lightest))
            )
            self.friction = lft.by_own_force @ np.maximum(steady, 0.0) * self.joint_of.any(axis=1)
