"""The tube of a state that is measured, for as long as every command is its own law's. Scaled units."""

from collections.abc import Callable

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.feedback.plan import Plan
from dampc_ros.feedback.policy import Anchor, InformationState, Unattended
from dampc_ros.model.system import System
from dampc_ros.plan.request import Request


def entry_of(request: Request, system: System) -> Array | None:
    """(2, n): the box about the state that is foreseen, if `request` has a lead."""
    if request.lead is None or request.lead.spread is None:
        return None
    return request.now.state / system.scale[: system.states] + np.outer([-1, 1], request.lead.spread)


class UnattendedSections(Unattended):
    """`boxes` gives, from an anchor and its age on, (2, sections, n) bounds on the state. The last hold for ever."""

    def __init__(self, system: System, plan: Plan, boxes: Callable[[Anchor, int], Array], entry: Array | None) -> None:
        self._system, self._plan, self._boxes, self.entry = system, plan, boxes, entry
        self._state_scale, input_scale = np.split(system.scale, [system.states])
        self._gain = plan.gain * self._state_scale / input_scale[:, None]
        self._offsets = (plan.inputs - plan.centers.dot(plan.gain.T)) / input_scale

    def rows(self, anchor: Anchor, age: int) -> Array:
        first, own = min(age, len(self._offsets) - 1), self._system.own_states
        offsets, expected = self._offsets[first:], self._plan.nominal[first:] / self._state_scale
        return np.hstack([offsets, offsets + expected.dot(self._gain.T), *self._boxes(anchor, age)[..., :own]])

    def followed(self, anchor: Anchor, age: int, samples: int) -> Anchor:
        """Its centre is stale, so that a state is located afresh."""
        return Anchor(anchor.index + samples, np.full(self._system.states, np.nan))

    def foreseen(self, now: InformationState, age: int, samples: int, theta: Array, bias: Array) -> Array:
        system, n = self._system, self._system.states
        model, state = np.tensordot(np.append(1.0, theta), system.terms, 1), now.state / self._state_scale
        points = np.ones((samples + 1, len(system.scale) + 1))
        for sample, point in enumerate(points, start=age):
            point[:n], point[n:-1] = state, self._offsets[min(sample, len(self._offsets) - 1)] + self._gain.dot(state)
            state = model.dot(point) + bias
        return points[:, :-1] * system.scale

    def unforeseen(self, samples: int, theta: Array) -> Array:
        """All that the disturbance can do in so many samples."""
        n = self._system.states
        loop, response = self._system.at(theta).dot(np.vstack([np.eye(n), self._gain])), np.diag(self._system.noise)
        spread = np.full(n, 1e-9)
        for _ in range(samples):
            spread, response = spread + np.abs(response).sum(axis=1), loop.dot(response)
        return spread
