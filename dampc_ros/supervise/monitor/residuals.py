"""How well the newest steps fit the model, had the commands or the readings been altered. Scaled units.

A misfit above 1 refutes. An observer is misled by a faulty motor, as it trusts the commands. So where the state is
observed, a second verdict comes from the balance of forces, which is slower, but takes only readings and commands.
"""

from collections import deque
from typing import NamedTuple

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.feedback.prediction import Predictor
from dampc_ros.identify.force_evidence import ForceEvidence, force_evidence
from dampc_ros.identify.local_evidence import LocalEvidence
from dampc_ros.supervise.monitor.step import ObservedStep


class Alterations(NamedTuple):
    """Each array has a row for each case."""

    gains: Array  # on the commands
    tolerances: Array  # of those gains
    signs: Array  # on the states


class StepResidual:
    """The residual of one step of the state, over what the model allows. `add` each step, and then ask."""

    steps = 1  # that a verdict rests on

    def __init__(self, predictor: Predictor) -> None:
        self._predictor, rig = predictor, predictor.rig
        # What is scaled zero is the centre. Signs turn about the origin, and gains about no force.
        self._origin = predictor.scaled_state(rig.origin)
        self._newest: deque[ObservedStep] = deque(maxlen=self.steps)

    def add(self, step: ObservedStep | None) -> None:
        """None if it was not seen."""
        if step is None:
            self._newest.clear()
        else:
            self._newest.append(step)

    @property
    def is_ready(self) -> bool:
        return len(self._newest) == self.steps

    def misfits(self, cases: Alterations) -> Array:
        """(cases,): the largest residual over its allowance, had each of `cases` been the truth."""
        return self._newest[-1].errors(self._predictor, *self._altered(self._newest[-1], cases)).max(axis=1)

    def _altered(self, step: ObservedStep, cases: Alterations) -> tuple[Array, Array, Array]:
        """For each case: the step's point, the state after it, and what the tolerances add to that."""
        predictor, origin, no_force = self._predictor, self._origin, self._predictor.no_force
        n, lagging = predictor.states, predictor.rig.physics.lagging
        force, motors = step.acting - no_force, step.before[n:] - no_force[lagging]
        points = np.column_stack(
            [
                origin + cases.signs * (step.before[:n] - origin),
                no_force[lagging] + cases.gains[:, lagging] * motors,
                no_force + cases.gains * force,
                np.ones(len(cases.gains)),
            ]
        )
        return points, origin + cases.signs * (step.after - origin), predictor.effect(cases.tolerances * force)


class BalanceResidual(StepResidual):
    """The residual of the balance of forces over the shortest window of `ForceEvidence`, over what is allowed."""

    def __init__(self, predictor: Predictor, evidence: ForceEvidence | LocalEvidence) -> None:
        self._evidence, self.steps = evidence, evidence.shortest
        super().__init__(predictor)

    def misfits(self, cases: Alterations) -> Array:
        evidence, found = self._evidence, []
        altered = [(step, *self._altered(step, cases)) for step in self._newest]
        for case in range(len(cases.gains)):
            evidence.interrupt()
            for step, points, after, extra in altered:
                mistimed = self._predictor.effect(step.mistimed)
                mistimed += 1.5 * abs(step.samples - 1) * np.abs(step.after - step.before[: len(step.after)])
                evidence.add(points[case], after[case], extra[case] + mistimed, 0.0, 0 * step.before[len(step.after) :])
            found.append(evidence.misfit())
        return np.array(found)


def residuals_for(predictor: Predictor) -> list[StepResidual]:
    """The residuals by which this rig's faults are isolated, the quickest first."""
    rig, residuals = predictor.rig, [StepResidual(predictor)]
    if rig.observed and (evidence := force_evidence(rig, for_learning=False)).shortest:
        residuals.append(BalanceResidual(predictor, evidence))
    return residuals
