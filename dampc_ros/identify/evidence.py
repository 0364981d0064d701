"""What the samples say about the parameters."""

from typing import NamedTuple

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.compiled import compiled
from dampc_ros.estimate.force_windows import STEPS
from dampc_ros.identify.sliding import SlidingPairs
from dampc_ros.model.local import rounded_box, tangent
from dampc_ros.model.parameter_set import Estimate
from dampc_ros.model.sets import room_in_box
from dampc_ros.rigfile.rig import Rig

PAD = 1e-6  # rows move outward by this, so that a disturbance at its bound never reads as beyond it
_ONE = np.ones(1)


class _Model(NamedTuple):
    """A *sample* is a physical (x, motors, u, 1, x⁺), and its *point* is all but x⁺. Results are scaled."""

    center: Array  # (sample,)
    terms: Array  # (n, 1 + p + hidden, sample): x⁺ less its prediction, as terms in θ
    tangent: Array  # (1 + p, n, point): what the prediction leaves out, near the present set
    rest: Array  # (n, point): a bound on what even that leaves out


@compiled
def residual_terms(model: _Model, sample: Array, extra: Array) -> tuple[Array, Array]:
    """(n, 1 + p): x⁺ less its prediction, as terms in θ; and `extra`, widened by all that those terms leave out."""
    sample, known = sample - model.center, len(model.tangent)
    residual, point = model.terms.dot(sample), sample[: model.rest.shape[1]]
    left_out = np.abs(residual[:, known:]).sum(axis=1) + model.rest.dot(np.abs(point))
    return residual[:, :known] - model.tangent.dot(point).T, extra + left_out


@compiled
def facet_rows(normals: Array, offsets: Array, residual: Array, extra: Array) -> tuple[Array, Array]:
    """(rows, bounds) on θ, for `residual` (1, θ) within `extra` of the set {`normals` w <= `offsets`}."""
    values = normals.dot(residual)
    return values[:, 1:], offsets + np.abs(normals).dot(extra) - values[:, 0]


class Evidence:
    """Turns physical samples into rows on the scaled θ.

    There is one for each facet of the disturbance set and, if the rig bounds its unknown forces, two for each
    window of the newest samples. The force of a lagging motor is followed from the commands, and what is not
    known of it widens the rows.
    """

    def __init__(self, rig: Rig, compares_windows: bool = False) -> None:
        """If it `compares_windows`, and the rig allows that, there are rows from `SlidingPairs` too."""
        system, parts, n = rig.system, rig.discretization, rig.states
        self._rig, self._scale = rig, system.scale
        self._normals = parts.stated.normals
        # The remainder is allowed for sample by sample, by the size of the state and of the parameter set.
        remainder = system.remainder.largest if system.remainder else np.zeros(n)
        self._offsets = system.disturbance.offsets[: len(self._normals)] - np.abs(self._normals) @ remainder + PAD
        self._within_sample = parts.remainder - remainder  # of parameters that vary
        self._state_error = np.pad(parts.state_error, (0, len(system.scale) + 1 - n))
        terms = np.zeros((n, len(system.terms), len(system.scale) + 1 + n))
        terms[:, :, :-n] = -(system.terms[:, :n] / np.append(system.scale, 1.0)).transpose(1, 0, 2)
        terms[:, 0, -n:] = np.diag(1 / system.scale[:n])
        known, center = 1 + len(rig.parameter_names), np.concatenate([system.center, np.zeros(1), system.center[:n]])
        exact = np.zeros((known, n, len(system.scale) + 1))
        self._model = _Model(center, terms, tangent=exact, rest=exact[0])
        self._state_scale, self._sample_scale = system.scale[:n], np.concatenate([system.scale, _ONE, system.scale[:n]])
        # What an error in the state, and in each motor's force, adds to the rows.
        self._by_state_error = np.zeros(n)
        self._by_motors = self._by_motors_directly = np.abs(terms[:, :, n : system.states]).sum(axis=1)
        self.narrow(np.zeros(len(rig.middle)), np.ones(len(rig.middle)))
        self._judged: tuple[Estimate | None, Array, Array] = None, np.zeros(0), np.zeros(0)  # and its scaled box
        self._lagging = rig.physics.lagging
        self._decay = np.exp(-rig.sample_time / rig.physics.lag[self._lagging])
        self._unknown_motors = system.center[n : system.states], system.scale[n : system.states]
        self._windows = None if rig.force_bound is None else parts.force_windows
        self._residuals, self._slacks = np.zeros((STEPS, n, known)), np.zeros((STEPS, n))  # of the newest steps
        compares_windows = compares_windows and rig.sliding_bound is not None and not rig.varies.any()
        self._pairs = SlidingPairs(rig) if compares_windows else None
        self._remembers = self._windows is not None or len(self._lagging) > 0
        self._last_state: list[float] = []
        self.interrupt()

    def narrow(self, center: Array, radius: Array) -> None:
        """From now on, rows need hold only for the θ within `center` ± `radius`, or in the range of one that varies."""
        system, varies, self._middle = self._rig.system, self._rig.varies, center
        if system.remainder:
            box = rounded_box(system.with_hidden(center * ~varies), system.with_hidden(np.maximum(radius, varies), 1.0))
            local, scale = tangent(system, box), np.append(self._scale, 1.0)
            self._model = self._model._replace(tangent=local.terms / scale, rest=local.rest / scale)
            self._by_state_error = local.size.dot(self._state_error)
            self._by_motors = self._by_motors_directly + (local.size / scale)[:, self._rig.states : system.states]

    def interrupt(self) -> None:
        """The next sample does not follow the last."""
        self._motors, self._steps = self._unknown_motors, 0
        if self._pairs:
            self._pairs.forget()

    def rows(self, state: Array, command: Array, next_state: Array, slack: Array | None = None) -> tuple[Array, Array]:
        """(rows, bounds), with rows θ <= bounds for every θ that could have made the sample.

        A sample follows the one before if it starts where that ended.
        """
        if self._remembers:
            if state.tolist() != self._last_state:
                self.interrupt()
            self._last_state = next_state.tolist()
        motors, motor_error = self._motors
        sample, extra = np.concatenate([state, motors, command, _ONE, next_state]), self._by_state_error
        if slack is not None:
            extra = extra + slack / self._state_scale
        if len(motors):
            extra, wanted = extra + self._by_motors.dot(motor_error), command[self._lagging]
            self._motors = wanted + self._decay * (motors - wanted), self._decay * motor_error
        residual, extra = residual_terms(self._model, sample, extra)
        rows, bounds = facet_rows(self._normals, self._offsets, residual, extra)
        if self._windows is None:
            return rows, bounds
        balances, allowed = self._balances(residual, extra)
        values, room = [balances, -balances], [allowed, allowed]
        if self._pairs:
            scaled = (sample - self._model.center) / self._sample_scale
            self._pairs.observe(scaled[: -len(state)], scaled[-len(state) :])
            pairs, apart = self._pairs.rows(self._windows.lengths <= self._steps, balances, allowed, self._middle)
            values, room = [*values, pairs], [*room, apart]
        terms = np.concatenate(values)
        return np.concatenate([rows, terms[:, 1:]]), np.concatenate([bounds, np.concatenate(room) - terms[:, 0]])

    def _balances(self, residual: Array, extra: Array) -> tuple[Array, Array]:
        """The force balance of each window that is full, as terms in θ, and the size that it may have."""
        windows, parts = self._windows, self._rig.discretization
        assert windows is not None
        self._residuals[:-1], self._slacks[:-1] = self._residuals[1:], self._slacks[1:]
        self._residuals[-1], self._slacks[-1] = residual, extra + self._within_sample
        self._steps += 1
        full = windows.lengths <= self._steps
        weights = windows.weights[full].reshape(-1, self._slacks.size)
        allowed = parts.window_bounds[full] + np.abs(weights).dot(self._slacks.ravel()) + PAD
        return weights.dot(self._residuals.reshape(self._slacks.size, -1)), allowed

    def regression(self, rows: Array, bounds: Array) -> tuple[Array, Array]:
        """The sample as regressor θ ≈ residual, in units of the disturbance bound."""
        size, facets = np.maximum(self._offsets, 0.01 * self._offsets.max()), len(self._offsets)
        return rows[:facets] / size[:, None], (bounds[:facets] - self._offsets) / size

    def contradicts(self, rows: Array, bounds: Array, estimate: Estimate) -> bool:
        """Whether some row excludes the whole box of `estimate`."""
        if estimate is not self._judged[0]:
            lower, upper = self._rig.coordinates.scaled(np.array([estimate.lower, estimate.upper]))
            self._judged = estimate, (upper + lower) / 2, (upper - lower) / 2
        return room_in_box(rows, bounds, *self._judged[1:])[1] < 0
