"""What each kind of tube puts into the driver's buffers, and how its plan is read from them."""

import math
from types import SimpleNamespace

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.control.plan import Plan
from dampc_ros.control.problem import ParameterBox, Request, Tuning
from dampc_ros.control.reachable_plan import ReachablePlan
from dampc_ros.control.realtime.layout import Layout
from dampc_ros.control.realtime.reachable_stage import level_count, own_shapes, reachable_layout
from dampc_ros.control.realtime.relaxed_stage import polytope_layout
from dampc_ros.design.base import Design
from dampc_ros.design.polytope import PolytopeDesign
from dampc_ros.design.reachable import ReachableDesign
from dampc_ros.design.reachable_set import ReachableSet

_MOMENTUM = 0.5  # of the last move of a plan


def _columns(rows: Array, design: Design) -> tuple[Array, Array, Array, Array]:
    """The driver's plan as centres, inputs, the prediction, and the tube's own columns."""
    n, point = design.system.states, len(design.system.scale)
    return rows[:, :n], rows[:, n:point], rows[:, point : point + n], rows[:, point + n :]


class PolytopeTube:
    columns = 2  # of a plan: the sizes and the room

    def __init__(self, design: PolytopeDesign) -> None:
        self._design, self.layout, self.own = design, polytope_layout(design), np.zeros(0)

    def update(self, common: SimpleNamespace, parameter_box: ParameterBox, tuning: Tuning) -> None:
        """Call when either has changed."""
        common.spread_price[0], common.noise[:], common.rates[:] = (
            tuning.spread.max(),
            parameter_box.noise,
            parameter_box.rates,
        )
        common.estimate_rates[:] = self._design.contraction(parameter_box.point)

    def start(self, common: SimpleNamespace, request: Request) -> None:
        """It starts as the measured point, and so needs nothing."""

    def plan(self, rows: Array, request: Request, tuning: Tuning) -> Plan:
        design, left = self._design, request.steps_left
        ends = tuning.settings.shrink_horizon and left < len(rows)
        centers, inputs, nominal, own = _columns(rows[: int(left) + 1 if ends else None].copy(), design)
        return Plan(
            centers, inputs, own[:, 0], own[:, 1], nominal, design.physical_gain, design.physical_tube, not ends
        )


class ReachableTube:
    def __init__(self, design: ReachableDesign, stages: int) -> None:
        system, n = design.system, design.system.states
        self._design, self.layout = design, reachable_layout(design)
        self.columns = level_count(design)
        # For each stage, how each watched row is tightened: by itself, by a unit of each level, and by the drift.
        shapes = own_shapes(design)
        self.own = np.zeros((stages, Layout(**shapes).size))  # the driver's buffer
        self.tables = self.own[:, : math.prod(shapes["table"])].reshape(stages, *shapes["table"][::-1])
        self._schedule: Array | None = None
        self._steady, self._to_come = self.tables[:, 0].copy(), np.zeros(0)
        self._box = design.tube.normals.diagonal() / system.limits.diagonal()[:n]  # from a limit's share to a size
        self._tabled: tuple[ReachableSet, Tuning] | None = None

    def update(self, common: SimpleNamespace, parameter_box: ParameterBox, tuning: Tuning) -> None:
        """Call when either has changed."""
        reachable = parameter_box.reachable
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
        at_rest = by_noise + by_signal @ envelopes[:, 0]
        self._to_come = at_rest[-1] - at_rest[:-1]

    def start(self, common: SimpleNamespace, request: Request) -> None:
        """Call for each solve. With an observer, the past takes its part of each row too."""
        if anchors := request.anchors():
            fresh, carried = (self._by_stage(anchor.past, self._to_come) for anchor in anchors)
            self.tables[:, 0], self.tables[:, -2] = self._steady + fresh, carried - fresh
            common.to_carried[:] = anchors[1].center - anchors[0].center
        else:
            self.tables[:, 0] = self._steady if request.deviation is None else self._steady + self._past_of(request)
        if scheduling := request.parameter_box.reachable.plant.scheduling:
            self._schedule = self._next_schedule(request, scheduling.places)
            by_schedule = np.vstack([scheduling.on_state, scheduling.on_signals])
            self.own[:, -len(by_schedule) :] = scheduling.curves.held(self._schedule).dot(by_schedule.T)

    def _next_schedule(self, request: Request, places: np.ndarray) -> Array:
        """(stages, arguments): along the last plan, in the middle of each stage; with none, where the plant is now.

        To be far from its schedule widens a plan's tube, so a plan that has just moved is expected to move on.
        """
        system, previous, stages = self._design.system, request.previous, len(self.own)
        if previous is None:
            now = np.concatenate([request.state, np.broadcast_to(request.last_input, system.inputs)])
            return np.tile((now / system.scale)[places], (stages, 1))
        shifted = np.arange(stages + 1) + request.age
        centers, inputs = (each.take(shifted, axis=0, mode="clip") for each in (previous.centers, previous.inputs))
        along = (np.hstack([(centers[:-1] + centers[1:]) / 2, inputs[:-1]]) / system.scale)[:, places]
        if request.age > 1 or not isinstance(previous, ReachablePlan) or previous.schedule is None:
            return along
        return along + _MOMENTUM * (along - previous.schedule.take(shifted[:-1], axis=0, mode="clip"))

    def _past_of(self, request: Request) -> Array:
        """What the request's `deviation` adds to each stage's rows. The last plan's envelope has covered it."""
        reachable, previous = request.parameter_box.reachable, request.previous
        assert isinstance(previous, ReachablePlan)
        assert request.deviation is not None
        added = reachable.responses.dot(request.deviation / reachable.system.scale[: len(request.state)])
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
        directions = tuning.pairs.reshape(-1, self._design.system.states)
        by_noise, by_signal = reachable.totals(directions)
        envelopes = reachable.resting_envelopes
        far = by_noise + by_signal @ envelopes.sum(axis=1)
        row = far.argmax()
        common.noise_cost[0] = by_noise[row]
        common.parameter_costs[:] = reachable.by_parameter(directions[row]) @ envelopes
        common.parameter_shares[:] = common.parameter_costs.sum(axis=1) / max(far[row], 1e-12)

    def plan(self, rows: Array, request: Request, tuning: Tuning) -> Plan:
        design, reachable, n = self._design, request.parameter_box.reachable, len(request.state)
        centers, inputs, nominal, levels = _columns(rows.copy(), design)
        weights, count = np.array([1.0, *levels[0].tolist()]), reachable.envelopes.shape[1]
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
            envelope=reachable.envelopes.dot(weights[:count]),
            limits=request.limits,
            schedule=self._schedule,
            carry=float(weights[count:].sum()),
            past_signals=request.past_signals,
        )
