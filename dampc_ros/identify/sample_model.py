"""One sample of the user's states, at the middle of a parameter box, with bounds on all that it lacks. Scaled units."""

from dataclasses import replace

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.model import zoh
from dampc_ros.model.discretization import Discretization
from dampc_ros.model.pushes import QUADRATURE


class SampleModel:
    """A *point* is the z of `Pushes`. The *tracked* rows are the parameters' signals, and then the velocities."""

    def __init__(self, parts: Discretization, center: Array, radius: Array) -> None:
        rig, n, size = parts.rig, parts.rig.states, parts.plant.states
        assert rig.sensor is not None
        acting = size + np.arange(rig.inputs)  # where the force of each input stands in a point
        acting[rig.physics.lagging] = np.arange(n, size)
        pushes, drives = parts.unknowns.along(np.pad(parts.unknowns.rates[:n, acting], ((0, size - n), (0, 0))))
        gains, slopes = pushes.gains.at(center), pushes.gains.slopes(center)
        rates = pushes.rates_with(gains)
        times, self.weights = (each.ravel() for each in parts.unknowns.moments())
        flows = pushes.flows(rates, times)
        terms = np.array([rates, *(pushes.directions @ slopes @ pushes.signals)])
        terms = zoh.first_order(terms, rig.sample_time) if rig.continuous else terms
        self.center, self.radius, self.varies = center, radius, rig.varies
        self.nominal, self.slopes = terms[0, :n], terms[1:, :n]  # from a point to the next state; and by θ

        # From here on, each direction is the one in which its force pushes the plant at the centre.
        spread = pushes.gains.largest_change(center, radius)
        turning, back, forces = pushes.turned(gains, spread)
        spread, slopes = np.abs(back) @ spread, back @ slopes
        pushes = replace(pushes, directions=pushes.directions @ turning)
        self.echoes = slopes @ pushes.gains.feedthrough.T  # (p, directions, directions): by θ, what a push adds at once
        self.effects = (flows[::-1, :n, :size] @ pushes.directions * self.weights[:, None, None]).swapaxes(0, 1)
        self.signals = len(pushes.signals)
        tracked = np.vstack([pushes.signals, np.eye(rates.shape[1])[rig.signals.velocities]])
        self.tracked = tracked @ flows  # (moments, tracked, point)
        self.measured = rig.signals.measured
        self.errors = rig.sensor.error / rig.scale[self.measured]

        # Bounds on the push along each direction, as rows on (1, σ), where σ bounds the signals.
        first_order, echoes = (radius[:, None, None] * np.abs(each) for each in (slopes, self.echoes))
        by_constant_parameters = first_order[~rig.varies].sum(axis=0)
        self.pushes = np.column_stack([forces, spread])
        self.leaks = pushes.leaks(flows, self.weights, tracked) @ self.pushes
        self.varying = np.pad(first_order[rig.varies].sum(axis=0), ((0, 0), (1, 0)))
        self.varying += echoes[rig.varies].sum(axis=0) @ self.pushes
        # All that the slopes and the echoes of the parameters which hold still leave unexplained.
        by_signals, by_pushes = pushes.gains.nonlinear_part(center, radius)
        self.unexplained = np.column_stack([pushes.own_forces, by_signals]) + by_pushes @ self.pushes
        self.unexplained += by_constant_parameters @ self.leaks[: self.signals]
        self.largest_echo = echoes[~rig.varies].sum(axis=0)

        # (directions, inputs): the push of a unit of each input's force, and how far that may be off.
        self.drives = back @ (drives + gains @ pushes.signals[:, acting])
        self.drive_errors = spread @ np.abs(pushes.signals[:, acting])
        # As `leaks`, and as their part in `unexplained`, for a unit impulse along each direction.
        responses = tracked[:, :size] @ flows[:, :size, :size] @ pushes.directions
        self.impulse_leaks = QUADRATURE * np.abs(responses).max(axis=0)
        self.unexplained_by_impulse = by_constant_parameters @ self.impulse_leaks[: self.signals]

        # Of the force along each direction, what is friction while its joint slides.
        self.joint_of = 1.0 * (pushes.by_own_push[:, rig.signals.velocities] > 0)
        self.friction = np.zeros(len(forces))
        if rig.sliding_bound is not None and not rig.varies.any():
            steady = parts.own_pushes - parts.on_velocities(rig.sliding_bound / np.abs(rig.masses_at(rig.lightest)))
            self.friction = pushes.by_own_push @ np.maximum(steady, 0.0) * self.joint_of.any(axis=1)
