"""What the samples say about the parameters."""

from collections import deque
from typing import NamedTuple

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.estimate.estimation import Estimation
from dampc_ros.identify.force_evidence import force_evidence
from dampc_ros.identify.jumps import for_any_value
from dampc_ros.identify.lateness import LateInputs, Lateness
from dampc_ros.model.local import rounded_box, tangent
from dampc_ros.model.parameter_set import Estimate
from dampc_ros.model.sets import room_in_box

PAD = 1e-6  # rows move outward by this, so that a disturbance at its bound never reads as beyond it
_ONE = np.ones(1)


class _Model(NamedTuple):
    """A *sample* is a physical (x, motors, u, 1, x⁺), and its *point* is all but x⁺. Results are scaled."""

    center: Array  # (sample,)
    terms: Array  # (n, 1 + p + hidden, sample): x⁺ less its prediction, as terms in θ
    tangent: Array  # (1 + p, n, point): what the prediction leaves out, near the present set
    rest: Array  # (n, point): a bound on what even that leaves out


def residual_terms(model: _Model, sample: Array, extra: Array) -> tuple[Array, Array]:
    """(n, 1 + p): x⁺ less its prediction, as terms in θ; and `extra`, widened by all that those terms leave out."""
    sample, known = sample - model.center, len(model.tangent)
    residual, point = model.terms.dot(sample), sample[: model.rest.shape[1]]
    left_out = np.abs(residual[:, known:]).sum(axis=1) + model.rest.dot(np.abs(point))
    return residual[:, :known] - model.tangent.dot(point).T, extra + left_out


def facet_rows(normals: Array, offsets: Array, residual: Array, extra: Array) -> tuple[Array, Array]:
    """(rows, bounds) on θ, for `residual` (1, θ) within `extra` of the set {`normals` w <= `offsets`}."""
    values = normals.dot(residual)
    return values[:, 1:], offsets + np.abs(normals).dot(extra) - values[:, 0]


class _StepEvidence:
    """A row for each facet of the set that bounds the step of the state, as the controller has it."""

    def __init__(self, estimation: Estimation) -> None:
        rig, system, n = estimation.rig, estimation.system, estimation.rig.states
        self._rig, self._system, self._scale = rig, system, system.scale
        self._normals = estimation.stated.normals
        # The remainder is allowed for sample by sample, by the size of the state and of the parameter set.
        remainder = system.remainder.largest if system.remainder else np.zeros(n)
        self._offsets = system.disturbance.offsets[: len(self._normals)] - np.abs(self._normals) @ remainder + PAD
        self._state_error = np.pad(estimation.state_error, (0, len(system.scale) + 1 - n))
        terms = np.zeros((n, len(system.terms), len(system.scale) + 1 + n))
        terms[:, :, :-n] = -(system.terms[:, :n] / np.append(system.scale, 1.0)).transpose(1, 0, 2)
        terms[:, 0, -n:] = np.diag(1 / system.scale[:n])
        known, center = 1 + len(rig.parameter_names), np.concatenate([system.center, np.zeros(1), system.center[:n]])
        exact = np.zeros((known, n, len(system.scale) + 1))
        self._model = _Model(center, terms, tangent=exact, rest=exact[0])
        # What an error in the state, and in each motor's force, adds to the rows.
        self._by_state_error = np.zeros(n)
        self._by_motors = self._by_motors_directly = np.abs(terms[:, :, n : system.states]).sum(axis=1)
        self.narrow(np.zeros(len(rig.middle)), np.ones(len(rig.middle)))

    def narrow(self, center: Array, radius: Array) -> None:
        system, varies = self._system, self._rig.varies
        if system.remainder:
            box = rounded_box(system.with_hidden(center * ~varies), system.with_hidden(np.maximum(radius, varies), 1.0))
            local, scale = tangent(system, box), np.append(self._scale, 1.0)
            self._model = self._model._replace(tangent=local.terms / scale, rest=local.rest / scale)
            self._by_state_error = local.size.dot(self._state_error)
            self._by_motors = self._by_motors_directly + (local.size / scale)[:, self._rig.states : system.states]

    def rows(self, sample: Array, slack: Array | None, motor_error: Array) -> tuple[Array, Array]:
        """`slack` is scaled."""
        extra = self._by_state_error if slack is None else self._by_state_error + slack
        if len(motor_error):
            extra = extra + self._by_motors.dot(motor_error)
        self._newest = facet_rows(self._normals, self._offsets, *residual_terms(self._model, sample, extra))
        return self._newest

    @property
    def regression(self) -> tuple[Array, Array]:
        (rows, bounds), size = self._newest, np.maximum(self._offsets, 0.01 * self._offsets.max())
        return rows / size[:, None], (bounds - self._offsets) / size


class Evidence:
    """Turns physical samples into rows on the scaled θ.

    They come from the step of the state and, if the rig bounds its unknown forces, from their balances. The force of
    a lagging motor is followed from the commands, and what is not known of it widens the rows.
    """

    def __init__(self, estimation: Estimation, for_learning: bool = False) -> None:
        """An estimate's step depends on the design's observer, so `for_learning` only the forces count if they can."""
        rig = estimation.rig
        rig.require_complete()
        plant, n = rig.discretization.plant, rig.states
        self._rig, self._any_varies = rig, bool(rig.varies.any())
        has_forces = rig.force_bound is not None or rig.observed
        self._forces = force_evidence(rig, for_learning) if has_forces else None
        self._step = None if (for_learning and rig.observed) or not rig.physics.is_linear else _StepEvidence(estimation)
        self._late_inputs = LateInputs(rig.discretization) if rig.continuous and not self._step else None
        self._center = np.concatenate([plant.center, np.zeros(1), plant.center[:n]])
        self._scale, self._state_scale = np.concatenate([plant.scale, _ONE, plant.scale[:n]]), plant.scale[:n]
        self._judged: tuple[Estimate | None, Array, Array] = None, np.zeros(0), np.zeros(0)  # and its scaled box
        self._lagging = rig.physics.lagging
        self._decay = np.exp(-rig.sample_time / rig.physics.lag[self._lagging])
        # Of a change that comes as late as the file allows, the most that a motor still lacks as the sample ends.
        time_left = max(rig.sample_time - rig.timing.most_latency, 0.0)
        self._left_in_motors = np.exp(-time_left / rig.physics.lag[self._lagging]) - self._decay
        self._unknown_motors = plant.center[n : plant.states], plant.scale[n : plant.states]
        self._remembers = has_forces or len(self._lagging) > 0
        self._last_state: list[float] = []
        self.interrupt()

    @property
    def longest(self) -> int:
        """The most samples that a row rests on."""
        return max(self._forces.longest, 1) if self._forces else 1

    def narrow(self, center: Array, radius: Array) -> None:
        """From now on, rows need hold only for the θ within `center` ± `radius`, or in the range of one that varies."""
        for part in (self._step, self._forces):
            if part:
                part.narrow(center, radius)

    def interrupt(self) -> None:
        """The next sample does not follow the last."""
        self._motors = self._unknown_motors
        self._last_commands: deque[Array] = deque(maxlen=self._rig.timing.changes + 1)
        if self._forces:
            self._forces.interrupt()

    def add(
        self,
        state: Array,
        command: Array,
        next_state: Array,
        slack: Array | None = None,
        lateness: Lateness | None = None,
    ) -> None:
        """A sample. It follows the one before if it starts where that ended."""
        if self._remembers:
            if state.tolist() != self._last_state:
                self.interrupt()
            self._last_state = next_state.tolist()
        motors, motor_error = self._motors
        sample = np.concatenate([state, motors, command, _ONE, next_state])
        if len(motors):
            wanted = command[self._lagging]
            self._motors = wanted + self._decay * (motors - wanted), self._decay * motor_error
        slack, missing = self._timing_errors(command, slack, lateness)
        self._newest = sample, slack, motor_error
        if self._forces:
            scaled, jumps = (sample - self._center) / self._scale, 0 * state if slack is None else slack
            self._forces.add(
                scaled[: -len(state)], scaled[-len(state) :], jumps, missing, motor_error / self._unknown_motors[1]
            )

    def rows(self, is_rough: bool = False) -> tuple[Array, Array]:
        """(rows, bounds), with rows θ <= bounds for every θ that could have made the newest samples.

        Parameters that vary have no part in the rows. If the estimate `is_rough`, only the balances of forces count, as
        they take nothing from it but the readings.
        """
        found = []
        if self._step and not (is_rough and self._forces):
            rows, bounds = self._step.rows(*self._newest)
            found.append(for_any_value(rows, bounds, self._rig.varies) if self._any_varies else (rows, bounds))
        if self._forces:
            found.append(self._forces.rows())
        if len(found) == 1:
            return found[0]
        return np.concatenate([rows for rows, _ in found]), np.concatenate([bounds for _, bounds in found])

    def _timing_errors(
        self, command: Array, slack: Array | None, lateness: Lateness | None
    ) -> tuple[Array | None, Array | float]:
        """The sample's scaled slack and missing forces. What is still missing at its end is left with the motors."""
        before = self._last_commands[-1] if self._last_commands else None
        self._last_commands.append(command.copy())
        change = lateness.change if lateness else None
        if change is None and before is not None:
            change = before - command
        if self._late_inputs is None or lateness is None or change is None:
            if self._left_in_motors.any():
                change = np.abs(np.array(self._last_commands) - command).max(axis=0)[self._lagging]
                self._motors = self._motors[0], self._motors[1] + self._left_in_motors * change
            return None if slack is None else slack / self._state_scale, 0.0
        shares = self._late_inputs.shares(lateness.seconds)
        self._motors = self._motors[0], self._motors[1] + np.abs(shares.at_end * change)[self._lagging]
        missing = shares.at_nodes * change / self._rig.scale[self._rig.states :]
        return lateness.other_slack / self._state_scale, missing

    def regression(self) -> tuple[Array, Array]:
        """The newest sample as regressor θ ≈ residual, in units of the bound on its error."""
        part = self._step or self._forces
        assert part is not None
        return part.regression

    def contradicts(self, rows: Array, bounds: Array, estimate: Estimate) -> bool:
        """Whether some row excludes the whole box of `estimate`."""
        if estimate is not self._judged[0]:
            lower, upper = self._rig.coordinates.scaled(np.array([estimate.lower, estimate.upper]))
            self._judged = estimate, (upper + lower) / 2, (upper - lower) / 2
        return room_in_box(rows, bounds, *self._judged[1:])[1] < 0

    def suspects(self, rows: Array, bounds: Array) -> frozenset[str]:
        """The constant parameters that could each meet all rows, with the others anywhere in their ranges."""
        rooms = (bounds + np.abs(rows).sum(axis=1))[:, None] - np.abs(rows)
        ends = np.divide(rooms, rows, out=np.zeros(rows.shape), where=rows != 0)
        least = np.where(rows < 0, ends, -np.inf).max(axis=0, initial=-np.inf)
        most = np.where(rows > 0, ends, np.inf).min(axis=0, initial=np.inf)
        could = (least <= most) & ((least > 1) | (most < -1)) & ((rows != 0) | (rooms >= 0)).all(axis=0)
        return frozenset(np.array(self._rig.parameter_names)[could & ~self._rig.varies].tolist())
