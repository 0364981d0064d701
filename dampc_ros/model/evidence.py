"""What the samples say about the parameters."""

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.model.estimate import Estimate
from dampc_ros.model.force_windows import STEPS
from dampc_ros.model.local import Tangent, rounded_box, tangent
from dampc_ros.model.rig import Rig
from dampc_ros.model.sliding import SlidingPairs

PAD = 1e-6  # rows move outward by this, so that a disturbance at its bound never reads as beyond it
_ONE = np.ones(1)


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
        self._tangent: Tangent | None = None
        self.narrow(np.zeros(len(rig.middle)), np.ones(len(rig.middle)))
        # One product with (x, motors, u, 1, x⁺) gives x⁺ less its prediction, for each state as terms in θ.
        terms = np.zeros((n, len(system.terms), len(system.scale) + 1 + n))
        terms[:, :, :-n] = -(system.terms[:, :n] / np.append(system.scale, 1.0)).transpose(1, 0, 2)
        terms[:, 0, -n:] = np.diag(1 / system.scale[:n])
        self._shape, self._terms = terms.shape[:2], terms.reshape(-1, terms.shape[2])
        self._known = 1 + len(rig.parameter_names)  # terms; those after them are of hidden parameters
        self._center = np.concatenate([system.center, np.zeros(1), system.center[:n]])
        self._by_motors = np.abs(terms[:, :, n : system.states]).sum(axis=1)
        self._lagging = rig.physics.lagging
        self._decay = np.exp(-rig.sample_time / rig.physics.lag[self._lagging])
        self._unknown_motors = system.center[n : system.states], system.scale[n : system.states]
        self._windows = None if rig.force_bound is None else parts.force_windows
        self._residuals, self._slacks = np.zeros((STEPS, n, self._known)), np.zeros((STEPS, n))  # of the newest steps
        compares_windows = compares_windows and rig.sliding_bound is not None and not rig.varies.any()
        self._pairs = SlidingPairs(rig) if compares_windows else None
        self._remembers = self._windows is not None or len(self._lagging) > 0
        self._last_state = np.full(n, np.nan)
        self.interrupt()

    def narrow(self, center: Array, radius: Array) -> None:
        """From now on, rows need hold only for the θ within `center` ± `radius`, or in the range of one that varies."""
        system, varies, self._middle = self._rig.system, self._rig.varies, center
        if system.remainder:
            box = rounded_box(system.with_hidden(center * ~varies), system.with_hidden(np.maximum(radius, varies), 1.0))
            self._tangent = tangent(system, box)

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
            if not np.array_equal(state, self._last_state):
                self.interrupt()
            self._last_state = next_state.copy()
        motors, motor_error = self._motors
        sample = np.concatenate([state, motors, command, _ONE, next_state]) - self._center
        residual = self._terms.dot(sample).reshape(self._shape)
        extra = np.zeros(len(state)) if slack is None else slack / self._scale[: len(state)]
        if self._shape[1] > self._known:
            extra += np.abs(residual[:, self._known :]).sum(axis=1)
            residual = residual[:, : self._known]
        if len(motors):
            extra += self._by_motors.dot(motor_error)
            wanted = command[self._lagging]
            self._motors = wanted + self._decay * (motors - wanted), self._decay * motor_error
        point, n = np.append(sample[: len(self._scale)] / self._scale, 1.0), len(state)
        if self._pairs:
            self._pairs.observe(point, sample[-n:] / self._scale[:n])
        if local := self._tangent:
            unknown = self._state_error.copy()
            unknown[n : n + len(motors)] = motor_error / self._scale[n : n + len(motors)]
            residual -= local.terms.dot(point).T
            extra += local.rest.dot(np.abs(point)) + local.size.dot(unknown)
        values, room = self._normals.dot(residual), self._offsets + np.abs(self._normals).dot(extra)
        if self._windows is not None:
            balances, allowed = self._balances(residual, extra)
            values, room = np.concatenate([values, balances, -balances]), np.concatenate([room, allowed, allowed])
            if self._pairs:
                pairs, bounds = self._pairs.rows(self._windows.lengths <= self._steps, balances, allowed, self._middle)
                values, room = np.concatenate([values, pairs]), np.concatenate([room, bounds])
        return values[:, 1:], room - values[:, 0]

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
        lower, upper = self._rig.coordinates.scaled(np.array([estimate.lower, estimate.upper]))
        return bool((np.minimum(rows * lower, rows * upper).sum(axis=1) > bounds).any())
