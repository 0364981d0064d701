"""A plan whose tube is the reachable set, and its check: plain NumPy that follows the policy, with no solver's rows."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.control.anchors import Anchor
from dampc_ros.control.certificate import foreign_feedback
from dampc_ros.control.plan import Plan
from dampc_ros.control.problem import CheckedPlan, Request
from dampc_ros.design.reachable import ReachableDesign
from dampc_ros.design.reachable_set import FORGOTTEN, ReachableSet
from dampc_ros.tolerances import INTERIOR

# The responses are cut off where `FORGOTTEN` of a deviation is left, and within the limits none is larger than 10.
_COVERED = 10 * FORGOTTEN  # the slack that a state must leave in every row
_PROVEN = 3 * _COVERED  # the same for a new plan, so that every state which can follow is covered

Start = Array | Anchor  # the physical state if that is known, and an anchor if it is estimated


def _each_times(matrices: Array, vector: Array) -> Array:
    """`matrices.dot(vector)`, as one product: NumPy would take a stack row by row."""
    count, rows, columns = matrices.shape
    return matrices.reshape(count * rows, columns).dot(vector).reshape(count, rows)


@dataclass(frozen=True, eq=False, kw_only=True)
class ReachablePlan(Plan):
    """Its `normals`, `sizes` and `room` only give a box around each section. `covering` is the exact test."""

    reachable: ReachableSet
    envelope: Array  # (channels,): no signal will ever be larger
    limits: Array  # the right-hand side of each limit
    origin: Array | float = 0.0  # (n + m,): the (x, u) that is the system's scaled 0
    schedule: Array | None = None  # (sections, arguments): about where the plant's curves are met, in scaled units
    # With an observer:
    carry: float = 0.0  # its anchor is this share of the way from the fresh one to the carried one
    past_signals: Array | None = None  # their envelope, as it began

    def moved(self, center: Array) -> "ReachablePlan":
        plan = super().moved(center)
        assert isinstance(plan, ReachablePlan)
        return plan if plan is self else replace(plan, origin=self.origin + center)

    @cached_property
    def _held(self) -> Array:
        """(sections, held): the curves' values on the schedule, worked out here and not taken from the solver."""
        if (scheduling := self.reachable.plant.scheduling) is None:
            return self.inputs[:, :0]
        return scheduling.curves.held(np.reshape(self.schedule, (len(self.inputs), -1)))  # type: ignore[arg-type]

    def held_at(self, age: int) -> Array:
        """The scheduled entries, so many samples after the plan was made."""
        return self._held[min(age, len(self._held) - 1)]

    @cached_property
    def _path(self) -> tuple[Array, Array]:
        """The scaled states, and the watched rows, of the policy from the first centre on, with no disturbance."""
        reachable, n = self.reachable, self.centers.shape[1]
        model, loop = reachable.nominal, reachable.loop
        points = (np.concatenate([self.centers, self.inputs], axis=1) - self.origin) / reachable.system.scale
        offsets = points[:, n:] - points[:, :n].dot(reachable.gain.T)  # u = K x + offset
        pushes, states = offsets.dot(model[:, n:-1].T) + model[:, -1], [points[0, :n]]
        steady = offsets.dot(reachable.watched[:, n:-1].T) + reachable.watched[:, -1]
        if scheduling := reachable.plant.scheduling:
            pushes += self._held.dot(scheduling.on_state.T)
            steady += self._held.dot(reachable.watched_by_schedule.T)
        for push in pushes[:-1]:
            states.append(loop.dot(states[-1]) + push)
        # The last section's policy holds for ever, and leads to rest.
        rest = reachable.settling.dot(pushes[-1])
        path = np.concatenate(
            [np.reshape(states[:-1], (-1, n)), rest + _each_times(reachable.powers, states[-1] - rest), [rest]]
        )
        return path, path.dot(reachable.responses[0].T) + steady.take(np.arange(len(path)), axis=0, mode="clip")

    @property
    def rest(self) -> Array:
        """(n,), scaled: the state to which the last section's policy leads."""
        return np.asarray(self._path[0][-1])

    @cached_property
    def _room(self) -> Array:
        """(samples + 1, watched): what the tube leaves of each row's bound, so many samples from now."""
        by_noise, by_signal = self.reachable.growing
        taken = by_noise + _each_times(by_signal, self.envelope)
        return np.concatenate([self.limits, self.envelope]) - taken

    def _excess(self, values: Array, room: Array) -> Array:
        """A limit bounds its row from above, and the envelope bounds a signal from both sides."""
        return np.maximum(values, values * self.reachable.other_side) - room

    @cached_property
    def _newest(self) -> dict[tuple[object, int], tuple[Array, Array]]:
        """The last answer of `_foreseen`, which is asked for several times in a sample."""
        return {}

    def _scaled(self, state: Array) -> Array:
        origin = self.origin[: len(state)] if isinstance(self.origin, np.ndarray) else 0.0
        return (state - origin) / self.reachable.system.scale[: len(state)]

    def _foreseen(self, start: Start, section: int) -> tuple[Array, Array]:
        """(samples, watched): the rows from now on, and their excess, if the policy runs from `start` at `section`."""
        if known := self._newest.get(question := (start if isinstance(start, Anchor) else start.tobytes(), section)):
            return known
        path, values = self._path
        center = start.center if isinstance(start, Anchor) else self._scaled(start)
        change = _each_times(self.reachable.responses, center - path[section])
        values = values[section : section + len(change)] + change
        self._newest.clear()
        self._newest[question] = answer = values, self._excess(values, self._room_from(start))
        return answer

    def deviation(self, state: Array, age: int) -> Array:
        """Of `state` from the path, so many samples after the plan was made. Both are physical."""
        path = self._path[0]
        return (self._scaled(state) - path[min(age, len(path) - 1)]) * self.reachable.system.scale[: len(state)]

    def _room_from(self, start: Start) -> Array:
        return self._room[:-1] - start.past if isinstance(start, Anchor) else self._room[:-1]

    def covering(self, state: Array, age: int) -> int | None:
        """With an observer, `state` is its estimate, and the plan is taken to have been followed so far."""
        if self.past_signals is None:
            return self.covering_from(state, age)
        past_signals = np.maximum(self.past_signals, self.envelope) if age else self.past_signals
        return self.covering_from(Anchor.fresh(self.reachable, self._scaled(state), past_signals), age)

    def covering_from(self, start: Start, age: int) -> int | None:
        """The section for `age`, if the policy is safe from `start` there."""
        section = self.section(age)
        if section is None or not self._foreseen(start, section)[1].max() <= -_COVERED:
            return None
        return section

    def breach(self, start: Start) -> str | None:
        """What the policy may break if it is followed for ever from `start`, or None."""
        near = self._foreseen(start, 0)[1]
        far = self._path[1][len(near) :]
        excess = np.concatenate([near, self._excess(far, self._room[-1])])
        if excess.max() <= -_PROVEN:
            return None
        sample, row = np.argwhere(~(excess <= -_PROVEN))[0]
        bound = "a limit" if row < self.reachable.limits else "its envelope"
        return f"after {sample} samples it breaks {bound}, or is not a number"

    def safe_share(self, section: int, start: Start, change: Array, may_saturate: bool = False) -> float:
        """How much of this `change` to the policy's input still leaves every later state covered.

        If it `may_saturate`, the caller vouches that the changed input is within its own limits.
        """
        reachable, n = self.reachable, self.centers.shape[1]
        change, (values, own) = change / reachable.system.scale[n:], self._foreseen(start, section)
        effect = np.empty_like(values)
        effect[0] = reachable.watched[:, n:-1].dot(change)
        effect[1:] = _each_times(reachable.responses[:-1], reachable.nominal[:, n:-1].dot(change))
        # Each row is convex in the input, so the straight line between the two ends bounds it.
        wanted = self._excess(values + effect, self._room_from(start))
        # A plan that ends at a limit has little slack in its far rows, but the change has died away there too.
        ceiling = np.maximum(np.maximum(own, (own - _PROVEN) / 2), -INTERIOR)
        binding = wanted > ceiling
        if may_saturate:
            binding[0, : reachable.limits] &= ~reachable.system.on_input_alone
        return float(((ceiling - own)[binding] / (wanted - own)[binding]).min(initial=1.0))

    def spare(self, section: int, start: Start) -> Array:
        """(limits,): the least that the tube leaves of each, from `section` on."""
        return -self._foreseen(start, section)[1][:, : self.reachable.limits].max(axis=0)


class ReachableCertifier:
    """The `Certifier` of a design whose tube is the reachable set."""

    def __init__(self, design: ReachableDesign) -> None:
        self._design = design

    def flaw(self, plan: Plan, request: Request) -> str | None:
        if not isinstance(plan, ReachablePlan) or foreign_feedback(plan, self._design):
            return "it has another gain or tube than the design"
        if plan.reachable is not request.parameter_box.reachable or not np.array_equal(plan.limits, request.limits):
            return "it was made for another parameter set, or other limits"
        try:
            return plan.breach(request.anchor_at(plan.carry) or request.state)
        except (ValueError, IndexError):
            return "its arrays do not fit together"

    def safe_share(self, checked: CheckedPlan, section: int, request: Request, inputs: Array) -> float:
        assert isinstance(checked.plan, ReachablePlan)
        start = checked.anchor or request.state
        return checked.plan.safe_share(section, start, inputs[1] - inputs[0], request.proposal is not None)

    def spare(self, checked: CheckedPlan, request: Request) -> Array:
        assert isinstance(checked.plan, ReachablePlan)
        section = min(request.index - checked.index, len(checked.plan.inputs) - 1)
        return checked.plan.spare(section, checked.anchor or request.state)
