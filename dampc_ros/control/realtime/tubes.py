"""What each kind of tube puts into the driver's buffers, and how its plan is read from them."""

from types import SimpleNamespace

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.control.plan import Plan
from dampc_ros.control.problem import ParameterBox, Request, Tuning
from dampc_ros.control.reachable_plan import ReachablePlan
from dampc_ros.control.realtime.reachable_stage import COLUMNS, reachable_layout
from dampc_ros.control.realtime.relaxed_stage import polytope_layout
from dampc_ros.design.channels import channels_of
from dampc_ros.design.polytope import PolytopeDesign
from dampc_ros.design.reachable import ReachableDesign
from dampc_ros.design.reachable_set import ReachableSet


def _columns(rows: Array, states: int) -> tuple[Array, Array, Array, Array]:
    """The driver's plan as centres, inputs, the prediction, and the tube's own two columns."""
    return rows[:, :states], rows[:, states : -2 - states], rows[:, -2 - states : -2], rows[:, -2:]


class PolytopeTube:
    def __init__(self, design: PolytopeDesign) -> None:
        self._design, self.layout, self.tables = design, polytope_layout(design), np.zeros(0)

    def update(self, common: SimpleNamespace, parameter_box: ParameterBox, tuning: Tuning) -> None:
        """Call when either has changed."""
        common.spread_price[0], common.noise[:], common.rates[:] = (
            tuning.spread.max(),
            parameter_box.noise,
            parameter_box.rates,
        )
        common.estimate_rates[:] = self._design.contraction(parameter_box.point)

    def plan(self, rows: Array, request: Request, tuning: Tuning) -> Plan:
        design, left = self._design, request.steps_left
        ends = tuning.settings.shrink_horizon and left < len(rows)
        centers, inputs, nominal, own = _columns(rows[: int(left) + 1 if ends else None].copy(), len(request.state))
        return Plan(
            centers, inputs, own[:, 0], own[:, 1], nominal, design.physical_gain, design.physical_tube, not ends
        )


class ReachableTube:
    def __init__(self, design: ReachableDesign, stages: int) -> None:
        system, n = design.system, design.system.states
        self._design, self.layout = design, reachable_layout(design)
        self.tables = np.zeros((stages, COLUMNS, len(system.limits) + len(channels_of(system).owners)))
        self._box = design.tube.normals.diagonal() / system.limits.diagonal()[:n]  # from a limit's share to a size
        self._tabled: tuple[ReachableSet, Tuning] | None = None

    def update(self, common: SimpleNamespace, parameter_box: ParameterBox, tuning: Tuning) -> None:
        """Call when either has changed."""
        reachable = parameter_box.reachable
        if self._tabled != (reachable, tuning):
            self._tabled, common.model[:] = (reachable, tuning), reachable.model.nominal
            self._tabulate(reachable)
            self._price(common, reachable, tuning)

    def _tabulate(self, reachable: ReachableSet) -> None:
        (by_noise, by_signal), envelopes, tables = reachable.growing, reachable.envelopes, self.tables
        samples = np.minimum(np.arange(len(tables)), len(by_noise) - 1)
        samples[-1] = len(by_noise) - 1  # the last stage holds for ever
        tables[:, :-1] = (by_signal[samples] @ envelopes).swapaxes(1, 2)
        tables[:, 0] += by_noise[samples]
        tables[:, :-1, reachable.limits :] -= envelopes.T
        # A centre that still moves by a step goes on by Φ times that, then Φ² times that, and so on.
        tables[-1, -1] = np.abs(np.cumsum(reachable.responses, axis=0)).sum(axis=2).max(axis=0)

    def _price(self, common: SimpleNamespace, reachable: ReachableSet, tuning: Tuning) -> None:
        """By the row of the cost that the tube reaches farthest along."""
        system = self._design.system
        by_noise, by_signal = reachable.totals(tuning.pairs.reshape(-1, system.states))
        envelopes, owned = reachable.resting_envelopes, np.eye(system.parameters)[reachable.channels.owners].T
        far = by_noise + by_signal @ envelopes.sum(axis=1)
        row = far.argmax()
        common.noise_cost[0], common.parameter_costs[:] = by_noise[row], owned @ (by_signal[row, :, None] * envelopes)
        common.parameter_shares[:] = common.parameter_costs.sum(axis=1) / max(far[row], 1e-12)

    def plan(self, rows: Array, request: Request, tuning: Tuning) -> Plan:
        design, reachable, n = self._design, request.parameter_box.reachable, len(request.state)
        centers, inputs, nominal, levels = _columns(rows.copy(), n)
        weights = np.array([1.0, *levels[0].tolist()])
        sizes = (weights.dot(self.tables[:, :-1, :n]) * self._box).max(axis=1)
        return ReachablePlan(
            centers,
            inputs,
            sizes,
            sizes,
            nominal,
            design.physical_gain,
            design.physical_tube,
            reachable=reachable,
            envelope=reachable.envelopes.dot(weights),
            limits=request.limits,
        )
