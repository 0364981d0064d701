"""The check of a plan whose tube is the reachable set: plain NumPy that follows its feedback, with no solver's rows."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dampc_ros.arrays import Array, same_bits
from dampc_ros.feedback.plan import Plan
from dampc_ros.feedback.policy import Anchor, InformationState, Tube
from dampc_ros.plan.request import Request
from dampc_ros.tolerances import INTERIOR
from dampc_ros.tubes.reachable.reachable_set import FORGOTTEN, ReachableSet
from dampc_ros.tubes.unattended import UnattendedSections, entry_of

# The responses are cut off where `FORGOTTEN` of a deviation is left, and within the limits none is larger than 10.
_COVERED = 10 * FORGOTTEN  # the slack that a state must leave in every row
_PROVEN = 3 * _COVERED  # the same for a new plan, so that every state which can follow is covered


def each_times(matrices: Array, vector: Array) -> Array:
    """`matrices.dot(vector)`, as one product: NumPy would take a stack row by row."""
    count, rows, columns = matrices.shape
    return matrices.reshape(count * rows, columns).dot(vector).reshape(count, rows)


@dataclass(frozen=True, eq=False, kw_only=True)
class ReachablePlan(Plan):
    """Its `normals`, `sizes` and `room` only give a box around each section."""

    envelope: Array  # (channels,): no signal will ever be larger


@dataclass(frozen=True, eq=False)
class ReachableTube(Tube):
    """In scaled units. The path goes on past the horizon, under the last section's law, and its last row is at rest."""

    reachable: ReachableSet
    path: Array  # (sections + samples, n), with no disturbance
    rows: Array  # (sections + samples, watched): their values along it
    room: Array  # (samples + 1, watched): what the tube leaves of each row's bound, so many samples from now
    sections: int
    last_predicted: Array  # (n,): where the estimate expects the last section
    plan: ReachablePlan
    entry: Array | None = None

    @cached_property
    def unattended(self) -> UnattendedSections:
        return UnattendedSections(self.reachable.system, self.plan, self._boxes, self.entry)

    def _boxes(self, anchor: Anchor, age: int) -> Array:
        """From the anchor's own centre on, if it has one, and with all that the tube can ever add."""
        reachable, first, n = self.reachable, min(age, self.sections - 1), self.path.shape[1]
        spread = (self.room[0] - self.room[-1])[:n] / reachable.watched.diagonal()[:n] + _COVERED
        away = np.abs(np.nan_to_num(anchor.center - self.path[first]))
        away += 0.0 if self.entry is None else np.ptp(self.entry, axis=0) / 2
        spread += each_times(np.abs(reachable.powers), away).max(axis=0)
        path, sections = self.path[first:], np.arange(self.sections - first)
        return np.array([np.minimum.reduceat(path, sections) - spread, np.maximum.reduceat(path, sections) + spread])

    @property
    def _scale(self) -> Array:
        return self.reachable.system.scale

    def excess(self, values: Array, room: Array) -> Array:
        """A limit bounds its row from above, and the envelope bounds a signal from both sides."""
        return np.maximum(values, values * self.reachable.other_side) - room

    def foreseen(self, now: InformationState, age: int) -> Anchor:
        """The (samples, watched) rows and their excess, if the plan runs from the state of `now` at this `age`."""
        section, state = min(age, self.sections - 1), now.state / self._scale[: len(now.state)]
        change = each_times(self.reachable.responses, state - self.path[section])
        rows = self.rows[section : section + len(change)] + change
        return Anchor(now.index, state, rows=rows, excess=self.excess(rows, self.room[:-1]))

    def locate(self, now: InformationState, age: int, last: Anchor, points: Sequence[Array] | None) -> Anchor | None:
        is_same = last.index == now.index and same_bits(last.center, now.state / self._scale[: len(now.state)])
        anchor = last if is_same else self.foreseen(now, age)
        return anchor if anchor.excess.max() <= -_COVERED else None

    def safe_share(self, anchor: Anchor, age: int, inputs: Array, may_saturate: bool) -> float:
        reachable, own, n = self.reachable, anchor.excess, len(anchor.center)
        change, effect = (inputs[1] - inputs[0]) / self._scale[n:], np.empty_like(anchor.rows)
        effect[0] = reachable.watched[:, n:-1].dot(change)
        effect[1:] = each_times(reachable.responses[:-1], reachable.nominal[:, n:-1].dot(change))
        # Each row is convex in the input, so the straight line between the two ends bounds it.
        wanted = self.excess(anchor.rows + effect, self.room[:-1])
        # A plan that ends at a limit has little slack in its far rows, but the change has died away there too.
        ceiling = np.maximum(np.maximum(own, (own - _PROVEN) / 2), -INTERIOR)
        binding = wanted > ceiling
        if may_saturate:
            binding[0, : reachable.limits] &= ~reachable.system.on_input_alone
        return float(((ceiling - own)[binding] / (wanted - own)[binding]).min(initial=1.0))

    def spare(self, anchor: Anchor, age: int) -> Array:
        return -anchor.excess[:, : self.reachable.limits].max(axis=0)

    def next_box(self, anchor: Anchor, age: int, point: Array) -> Array:
        reachable, n = self.reachable, len(anchor.center)
        taken = reachable.steps[0, :n].dot(np.append(1.0, np.abs(reachable.signals.dot(point))))
        middle, spread = reachable.nominal.dot(point), taken / reachable.watched.diagonal()[:n]
        return np.array([middle - spread, middle + spread]) * self._scale[:n]

    def beyond_horizon(self, at_rest: float) -> Array:
        rest = self.path[-1]
        left = self.reachable.powers[1:].dot(self.last_predicted - rest)
        moving = np.flatnonzero(np.abs(left).max(axis=1) > at_rest).max(initial=0) + 1
        return (rest + left[:moving]) * self._scale[: len(rest)]

    def deviation(self, state: Array, age: int) -> Array:
        """(n,): of `state` from the path at that age. Both are physical."""
        scale = self._scale[: len(state)]
        return (state / scale - self.path[min(age, len(self.path) - 1)]) * scale


def tube_of(plan: ReachablePlan, reachable: ReachableSet, limits: Array) -> ReachableTube:
    """Follows the law of `plan` from its first centre on. Of the solver it trusts only that law and its envelope."""
    model, n, scale = reachable.nominal, plan.centers.shape[1], reachable.system.scale
    points = np.concatenate([plan.centers, plan.inputs], axis=1) / scale
    offsets = points[:, n:] - points[:, :n].dot(reachable.gain.T)  # u = K x + offset
    drives, states = offsets.dot(model[:, n:-1].T) + model[:, -1], [points[0, :n]]
    steady = offsets.dot(reachable.watched[:, n:-1].T) + reachable.watched[:, -1]
    for drive in drives[:-1]:
        states.append(reachable.loop.dot(states[-1]) + drive)
    rest = reachable.settling.dot(drives[-1])  # the last section's law holds for ever
    settling = rest + each_times(reachable.powers, states[-1] - rest)
    path = np.concatenate([np.reshape(states[:-1], (-1, n)), settling, [rest]])
    rows = path.dot(reachable.responses[0].T) + steady.take(np.arange(len(path)), axis=0, mode="clip")
    by_noise, by_signal = reachable.growing
    room = np.concatenate([limits, plan.envelope]) - (by_noise + each_times(by_signal, plan.envelope))
    return ReachableTube(reachable, path, rows, room, len(points), plan.nominal[-1] / scale[:n], plan)


def checked_tube(reachable: ReachableSet, plan: ReachablePlan, request: Request) -> tuple[Tube, Anchor] | str:
    """As `Design.check`, with the `reachable` set of the request's parameters."""
    try:
        tube = tube_of(plan, reachable, request.limits)
        anchor = tube.foreseen(request.now, 0)
        excess = np.concatenate([anchor.excess, tube.excess(tube.rows[len(anchor.excess) :], tube.room[-1])])
    except (ValueError, IndexError):
        return "its arrays do not fit together"
    if (entry := entry_of(request, reachable.system)) is not None:
        excess[: len(anchor.excess)] += each_times(np.abs(reachable.responses), np.ptp(entry, axis=0) / 2)
    if excess.max() <= -_PROVEN:
        return tube if entry is None else replace(tube, entry=entry), anchor
    sample, row = np.argwhere(~(excess <= -_PROVEN))[0]
    broken = "a limit" if row < reachable.limits else "its envelope"
    return f"after {sample} samples it breaks {broken}, or is not a number"
