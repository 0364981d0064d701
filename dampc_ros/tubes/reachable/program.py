"""The reachable set's part in the real-time program: the tables that tighten each stage's rows."""

from types import SimpleNamespace
from typing import TYPE_CHECKING

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.feedback.plan import Plan
from dampc_ros.model.parameter_box import ParameterBox
from dampc_ros.plan.cost import Tuning
from dampc_ros.plan.realtime.program import Program
from dampc_ros.plan.request import Request
from dampc_ros.settings.sections import ControllerSettings
from dampc_ros.tubes.channels import channels_of
from dampc_ros.tubes.reachable.check import ReachablePlan
from dampc_ros.tubes.reachable.reachable_set import ReachableSet
from dampc_ros.tubes.reachable.stage import ReachableStage

if TYPE_CHECKING:
    from dampc_ros.tubes.reachable.design import ReachableDesign


class ReachableProgram(Program):
    whole = ReachableStage
    design: "ReachableDesign"

    def __init__(self, design: "ReachableDesign", settings: ControllerSettings) -> None:
        signals = channels_of(design.system).signals
        super().__init__(design, settings, {"channels": len(signals)}, {"signals": signals})
        system, table = design.system, ReachableStage.own_layout_of(self.structure).slices["table"]
        # For each stage, how each watched row is tightened: by itself, by a unit of each level, and by the drift.
        self.tables = self.own[:, table].reshape(len(self.own), -1, len(system.limits) + len(signals))
        self._steady = self.tables[:, 0].copy()
        self._box = design.tube.normals.diagonal() / system.limits.diagonal()[: system.states]  # from a share to a size
        self._tabled: tuple[ReachableSet, Tuning] | None = None

    def update(self, common: SimpleNamespace, parameters: ParameterBox, tuning: Tuning) -> None:
        self._reachable = reachable = self.design.reachable_set(parameters.rounded)
        if self._tabled != (reachable, tuning):
            self._tabled, common.model[:] = (reachable, tuning), reachable.nominal
            self._tabulate(reachable)
            self._price(common, reachable, tuning)

    def _tabulate(self, reachable: ReachableSet) -> None:
        (by_noise, by_signal), envelopes, tables = reachable.growing, reachable.envelopes, self.tables
        samples = np.minimum(np.arange(len(tables)), len(by_noise) - 1)
        samples[-1] = len(by_noise) - 1  # the last stage holds for ever
        count = envelopes.shape[1]
        tables[:, :count] = (by_signal[samples] @ envelopes).swapaxes(1, 2)
        tables[:, 0] += by_noise[samples]
        tables[:, :count, reachable.limits :] -= envelopes.T
        # A centre that still moves by a step goes on by Φ times that, then Φ² times that, and so on.
        tables[-1, -1] = np.abs(np.cumsum(reachable.responses, axis=0)).sum(axis=2).max(axis=0)
        self._steady = tables[:, 0].copy()

    def start(self, common: SimpleNamespace, request: Request) -> Array | None:
        self.tables[:, 0] = self._steady if request.deviation is None else self._steady + self._past_of(request)
        if request.lead and request.lead.spread is not None:
            by_entry = np.abs(self._reachable.responses).dot(request.lead.spread)
            self.tables[:, 0] += self._by_stage(by_entry, 0 * by_entry)
        return self._shifted_plan(request)

    def _past_of(self, request: Request) -> Array:
        """What the request's `deviation` adds to each stage's rows. The last plan's envelope has covered it."""
        reachable, previous = self._reachable, request.previous.plan if request.previous else None
        assert isinstance(previous, ReachablePlan)
        assert request.deviation is not None
        added = reachable.responses.dot(request.deviation / reachable.system.scale[: len(request.now.state)])
        by_noise, by_signal = reachable.growing
        taken = by_noise + by_signal.dot(previous.envelope)
        return self._by_stage(np.maximum(added, added * reachable.other_side), taken[-1] - taken[:-1])

    def _by_stage(self, past: Array, to_come: Array) -> Array:
        """The last stage has the whole tube, so only what the past adds to that at any later sample counts there."""
        last, rows = len(self.tables) - 1, np.zeros_like(self._steady)
        rows[: min(last, len(past))] = past[:last]
        rows[last] = (past[last:] - to_come[last:]).max(axis=0, initial=0.0)
        return rows

    def _price(self, common: SimpleNamespace, reachable: ReachableSet, tuning: Tuning) -> None:
        """By the row of the cost that the tube reaches farthest along."""
        directions = tuning.pairs.reshape(-1, self.design.system.states)
        by_noise, by_signal = reachable.totals(directions)
        envelopes = reachable.resting_envelopes
        far = by_noise + by_signal @ envelopes.sum(axis=1)
        row = far.argmax()
        common.noise_cost[0] = by_noise[row]
        common.parameter_costs[:] = reachable.by_parameter(directions[row]) @ envelopes
        common.parameter_shares[:] = common.parameter_costs.sum(axis=1) / max(far[row], 1e-12)

    def plan(self, path: tuple[Array, Array, Array], own: Array, request: Request, tuning: Tuning) -> Plan:
        design, reachable, n = self.design, self._reachable, len(request.now.state)
        centers, inputs, nominal = path
        weights = np.array([1.0, *own[0].tolist()])
        sizes = (weights.dot(self.tables[:, :-1, :n]) * self._box).max(axis=1)
        return ReachablePlan(
            centers,
            inputs,
            sizes,
            sizes,
            nominal,
            design.physical_gain,
            design.physical_tube,
            envelope=reachable.envelopes.dot(weights),
        )
