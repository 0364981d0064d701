"""For any rig but a zoh chain: the smallest bound that explains the data, and the parameters that it leaves."""

import numpy as np
from scipy.optimize import linprog

from dampc_ros.arrays import Array
from dampc_ros.calibrate.prediction import discrete_prediction
from dampc_ros.calibrate.result import FLOOR, HELD_OUT, Calibration, inliers, require_data, typical_size
from dampc_ros.calibrate.transitions import Transitions
from dampc_ros.errors import InputError
from dampc_ros.model.description import Description

_TRIAL_STEPS = 2000
_WIDER = 20.0  # parameters are sought this many half-ranges from the middle: the user's ranges are guesses


def _physical(rig: Description, theta: Array) -> Array:
    """The parameters at a θ that may lie far outside ±1. A mass stays positive and finite."""
    heaviest = rig.coordinates.scaled(100 * rig.prior.upper)
    return rig.coordinates.physical(np.where(rig.physics.is_mass, np.minimum(theta, heaviest), theta))


class _StepErrors:
    """x⁺ less its prediction, in scaled units: linear in (a row of data, 1), and nearly so in the scaled θ."""

    def __init__(self, rig: Description, positions_only: bool) -> None:
        self._rig, self._positions_only = rig, positions_only

    def matrix(self, theta: Array) -> Array:
        rig, n = self._rig, self._rig.states
        whole = rig.physics.matrices(_physical(rig, theta))
        whole = rig.stepped(whole, rig.sample_time)
        model, constant = whole[:, :-1], whole[:, -1:]
        matrix = np.hstack([-model, np.eye(n), -constant])
        if self._positions_only:
            positions, velocities = rig.signals.positions, rig.signals.velocities
            joints, m = len(positions), rig.inputs
            *parts, one = np.split(np.eye(3 * joints + 2 * m + 1), np.cumsum([joints, m, joints, m, joints]))

            def state(position: Array, command: Array, following: Array) -> Array:
                """At the end of a step, with the velocity that the model needs to make that step."""
                moved = model[:, positions] @ position + model[:, n:] @ command + constant @ one
                by_velocity = model[:, velocities]
                return moved + by_velocity @ np.linalg.solve(by_velocity[positions], following - moved[positions])

            matrix = matrix @ np.vstack([state(*parts[:3]), parts[3], state(*parts[2:]), one])
        return matrix / rig.scale[:n, None]

    def linearized(self, theta: Array) -> Array:
        """(1 + p, n, columns): the terms of the residual, affine in θ about `theta`."""
        slopes = [(self.matrix(theta + step) - self.matrix(theta - step)) / 2e-4 for step in 1e-4 * np.eye(len(theta))]
        return np.array([self.matrix(theta) - sum(t * slope for t, slope in zip(theta, slopes, strict=True)), *slopes])


def _least_squares(model: _StepErrors, data: Array, size: int) -> tuple[Array, np.ndarray]:
    """A robust fit, and the steps that lie far outside the rest."""
    theta, kept = np.zeros(size), np.ones(len(data), dtype=bool)
    typical = np.ones(len(model.matrix(theta)))
    for _ in range(5):
        factor = np.linalg.qr(data[kept][:: 1 + len(data) // 100_000])[1]
        for _ in range(4):
            terms = (model.linearized(theta) / typical[:, None] @ factor.T).reshape(size + 1, -1)
            # A slight pull to the middle settles what the data leave open.
            pull = 1e-5 * np.abs(terms).max() * np.eye(size)
            theta = np.linalg.lstsq(np.vstack([terms[1:].T, pull]), np.append(-terms[0], np.zeros(size)), rcond=None)[0]
            theta = theta.clip(-_WIDER, _WIDER)
        sizes = np.abs(data @ model.matrix(theta).T)
        typical = typical_size(sizes)
        kept = inliers(sizes, typical)
    return theta, np.flatnonzero(~kept)


def _refuse_a_wrong_sign(rig: Description, steps: Transitions, model: _StepErrors, data: Array) -> None:
    """Where the file fixes which way an input pushes, a reversed one would pass for a large disturbance."""
    data = data[:: 1 + len(data) // _TRIAL_STEPS]

    def typical(rows: Array) -> Array:
        return typical_size(np.abs(rows @ model.matrix(_least_squares(model, rows, len(rig.middle))[0]).T))

    as_it_is = typical(data)
    for index, signal in enumerate(rig.signals.input_columns):
        signs = np.ones(data.shape[1])
        signs[steps.input_columns(rig, index)] = -1
        if (shares := typical(data * signs) / as_it_is).min() < 0.5 and shares.max() < 1.1:
            raise InputError(
                f"{signal} has the wrong sign: the rig moves against it. If the log has it reversed, give a negative "
                f"--scale {signal}; if the rig has, change the sign in the model"
            )


class _Programs:
    """Linear programs in (θ, t) under |residual| <= t · scale at every step.

    Only the few rows that turn out to matter ever reach the solver, so a million steps are no burden.
    """

    def __init__(self, terms: Array, data: Array, scale: Array, reach: Array) -> None:
        self._terms, self._data, self._reach = terms / scale[:, None], np.ascontiguousarray(data.T), reach
        self._rows, self._offsets = np.zeros((0, len(terms))), np.zeros(0)

    def minimize(self, cost: Array, level: tuple[float, float | None]) -> Array:
        bounds = [*zip(-self._reach, self._reach, strict=True), level]
        for _ in range(200):
            result = linprog(cost, self._rows, self._offsets, bounds=bounds)
            if result.status != 0:
                raise InputError(f"the data are too far from the model to be fitted: {result.message}")
            values = np.tensordot(np.append(1.0, result.x[:-1]), self._terms, 1) @ self._data
            worst = [
                (i, int(k), sign) for i, row in enumerate(values) for k, sign in ((row.argmax(), 1), (row.argmin(), -1))
            ]
            broken = [
                sign * self._terms[:, i] @ self._data[:, k]
                for i, k, sign in worst
                if sign * values[i, k] > result.x[-1] * (1 + 1e-4) + 1e-6
            ]
            if not broken:
                break
            self._rows = np.vstack([self._rows, *(np.append(row[1:], -1.0) for row in broken)])
            self._offsets = np.append(self._offsets, [-row[0] for row in broken])
        return result.x


def _smallest(terms: Array, data: Array, start: Array, reach: Array) -> tuple[Array, Array]:
    """The θ that needs the smallest bound, in the proportions of the residuals at `start`; and that bound."""

    def bound(theta: Array) -> Array:
        return np.maximum(np.abs(np.tensordot(np.append(1.0, theta), terms, 1) @ data.T).max(axis=1), FLOOR)

    scale = bound(start)
    theta = _Programs(terms, data, scale, reach).minimize(np.eye(len(terms))[-1], (0.0, None))[:-1]
    # A state that no parameter reaches decides that program alone, and leaves θ anywhere.
    reached = np.abs(terms[1:]).any(axis=(0, 2))
    if reached.any() and not reached.all():
        theta = _Programs(terms[:, reached], data, scale[reached], reach).minimize(np.eye(len(terms))[-1], (0.0, None))[
            :-1
        ]
    return theta, bound(theta)


def _ranges(terms: Array, data: Array, smallest: Array, reach: Array, margin: float) -> tuple[Array, Array, Array]:
    """The box around the θ that explain the data with the margin, and a point well inside it.

    The old ranges still count as knowledge, unless keeping to them would use up half of the margin.
    """
    size = len(reach)
    axes = np.eye(size + 1)
    programs = _Programs(terms, data, smallest, np.ones(size))
    if programs.minimize(axes[-1], (0.0, None))[-1] > 1.001 + margin / 2:
        programs = _Programs(terms, data, smallest, reach)
    level = (1.001 + margin,) * 2
    ends = np.array([[programs.minimize(sign * axis, level)[:-1] for axis in axes[:-1]] for sign in (1, -1)]).reshape(
        2, size, size
    )
    return ends[0].diagonal(), ends[1].diagonal(), ends.sum(axis=(0, 1)) / max(2 * size, 1)


def calibrate_discrete(rig: Description, steps: Transitions, margin: float, drop_outliers: bool) -> Calibration:
    """`margin` is the share added to the smallest bound. Outliers count unless `drop_outliers`.

    The margin doubles for an estimated velocity: its error follows the motion, so the fit absorbs some of it.
    """
    margin *= 1 if steps.measured_velocity else 2
    size, data, scale = len(rig.middle), steps.data, rig.scale[: rig.states]
    require_data(len(data), size, data[:, -len(rig.signals.measured) :])
    data = np.column_stack([data, np.ones(len(data))])
    model = _StepErrors(rig, steps.positions_only)
    _refuse_a_wrong_sign(rig, steps, model, data)
    fitted, outliers = _least_squares(model, data, size)
    terms, regular = model.linearized(fitted), np.delete(data, outliers, axis=0)
    used = regular if drop_outliers else data
    # A parameter whose whole range moves no residual past the noise stays inside that range.
    noise = np.maximum(np.abs(model.matrix(fitted) @ regular.T).max(axis=1), FLOOR)
    faint = np.array([(np.abs(term @ regular.T).max(axis=1) < 0.25 * noise).all() for term in terms[1:]], dtype=bool)
    reach = np.where(faint, 1.0, _WIDER)
    fitted = fitted.clip(-reach, reach)

    def residuals(theta: Array, rows: Array) -> Array:
        return rows @ np.tensordot(np.append(1.0, theta), terms, 1).T

    split = int(len(used) * (1 - HELD_OUT))
    trial, trial_bound = _smallest(terms, used[:split], fitted, reach)
    failures = min(
        int((np.abs(residuals(theta, used[split:])) > (1 + margin) * trial_bound).any(axis=1).sum())
        for theta in (trial, fitted)
    )
    theta, smallest = _smallest(terms, used, fitted, reach)
    lower, upper, center = _ranges(terms, used, smallest, reach, margin)
    lower, upper = np.where(rig.varies, [np.minimum(lower, -1), np.maximum(upper, 1)], [lower, upper])
    unexcited, outside = np.minimum(upper, 1) - np.maximum(lower, -1) > 1.8, np.abs(center) > 1 + 1e-6
    clean = _smallest(terms, regular, fitted, reach)[1] if len(outliers) and not drop_outliers else smallest
    held_out = data[len(data) - (len(used) - split) :]
    return Calibration(
        smallest=smallest * scale,
        bound=(1 + margin) * smallest * scale,
        lower=_physical(rig, lower),
        upper=_physical(rig, upper),
        estimate=_physical(rig, center),
        unexcited=[name for name, flag in zip(rig.parameter_names, unexcited & ~rig.varies, strict=True) if flag],
        contradicted=[name for name, flag in zip(rig.parameter_names, outside, strict=True) if flag],
        times=steps.times,
        origins=steps.origins,
        residuals=residuals(theta, data) * scale,
        outliers=outliers,
        bound_without_outliers=(1 + margin) * clean * scale,
        held_out=len(held_out),
        held_out_failures=failures,
        prediction=discrete_prediction(rig, _physical(rig, trial), steps, residuals(trial, held_out) * scale),
    )
