"""The settings that shape a plan's cost, in scaled units."""

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.feedback.policy import Proposal
from dampc_ros.model.description import Description
from dampc_ros.model.regulator import lqr
from dampc_ros.rigfile.checks import cost_weights
from dampc_ros.settings.fields import as_weight
from dampc_ros.settings.sections import ControllerSettings
from dampc_ros.tubes.design import Design

_CHANGE_AS_INPUT = 10.0  # the regulator has no price on a change of the input, so it prices the input the more
_PROPOSAL_PRICE, _PRICE_IF_PERSISTS, _SAMPLES_IF_PERSISTS = 2.0, 0.5, 5


class Tuning:
    """A stage costs |Q (y − r)|∞ + |R (u − ū)|∞ + |S (u − u⁻)|∞, divided by `unit`.

    Attributes:
        output_weight: (outputs, outputs), Q.
        input_weight: (m, m), R.
        change_weight: (m, m), S.
        rate: the factor by which the cost is taken to decay in each sample after the horizon.
        pairs: (2 outputs, 2 m, n). A deviation from the plan adds the largest of these rows times itself to the cost.
        spread: (2 outputs, 2 m), the largest value of each of those over the tube of size 1.
        correction: (m, n), physical. It turns the design's gain into the linear-quadratic regulator of these weights.
    """

    def __init__(self, rig: Description, design: Design, settings: ControllerSettings) -> None:
        system = design.system
        self.settings = settings
        output, command = cost_weights(rig, settings)
        output, command = output * system.output_scale, command * system.scale[system.states :]
        self.unit = max(np.abs(output).sum(axis=1).max(), np.abs(command).sum(axis=1).max()) or 1.0
        self.output_weight, self.input_weight = output / self.unit, command / self.unit
        change = as_weight(settings.input_change_weight, system.inputs, ())
        self.change_weight = change * system.scale[system.states :] / self.unit
        self.rate = design.rate if settings.cost_to_go_rate is None else settings.cost_to_go_rate
        tracked = self.output_weight @ (system.output / system.output_scale[:, None])
        by_output, by_input = np.vstack([tracked, -tracked]), self.input_weight @ design.gain
        self.pairs = by_output[:, None] + np.vstack([by_input, -by_input])
        self.spread = design.tube.support(self.pairs)
        self.correction = self._correction(rig, design, tracked)

    def _correction(self, rig: Description, design: Design, tracked: Array) -> Array:
        system, n = design.system, design.system.states
        by_input = (
            self.input_weight.T @ self.input_weight + _CHANGE_AS_INPUT * self.change_weight.T @ self.change_weight
        )
        try:
            gain = lqr(
                system.dynamics[0], tracked.T @ tracked + 1e-6 * np.eye(n), by_input + 1e-4 * np.eye(system.inputs)
            )
        except (np.linalg.LinAlgError, ValueError):
            gain = design.gain
        return system.scale[n:, None] * (rig.discretization.on_own_states(gain) - design.gain) / system.scale[:n]

    def cost_to_go(self, steps_left: float, stride: int = 1) -> float:
        """β: the weight of the last stage, which counts once even where the task ends with it.

        A stage lasts for `stride` samples.
        """
        return max(1.0, (1 - self.rate ** max(steps_left - self.settings.horizon, 0)) / (1 - self.rate**stride))


def proposal_price(proposal: Proposal) -> float:
    """Of the first input's distance from `proposal`, in the ∞-norm. It is an exact penalty."""
    return _PRICE_IF_PERSISTS if proposal.persists else _PROPOSAL_PRICE


def proposal_samples(proposal: Proposal) -> int:
    """For how long `proposal` is taken to stay. With just one sample, the command would chatter along a limit."""
    return _SAMPLES_IF_PERSISTS if proposal.persists else 1
