"""Where a plan starts when the state is only an estimate. Scaled units.

The true state is not where the path starts, and the observer's error moves on with its own past. An *anchor* holds a
start for the path, and a bound on all that this past can still do. Two are always at hand:

- a *fresh* one starts at the estimate, and knows only the bounds on the observer's error;
- a *carried* one goes on along the last path. From it, the rest of the last plan is sure to pass again.

Any blend of the two is an anchor too, and the solver chooses it. A *point* is a sample's (x, u, 1), followed by the
entries of its schedule if the plant has curves.
"""

import functools
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dampc_ros.arrays import Array, frozen
from dampc_ros.design.reachable import WholeLoopDesign
from dampc_ros.design.reachable_set import ReachableSet
from dampc_ros.estimate.start_error import StartError

_REMEMBERED = 16  # samples. A plan that is later than that can only start afresh
_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class Anchor:
    """At one sample, for the tube `reachable`."""

    reachable: ReachableSet
    center: Array  # (n,): the path's state
    past: Array  # (samples, watched): the most that everything before now adds to each row, so much later

    @classmethod
    def fresh(
        cls, reachable: ReachableSet, estimate: Array, past_signals: Array, start: StartError | None = None
    ) -> "Anchor":
        """`past_signals` is `SignalHistory.envelope`, and `start` what the observer's start has left in its error."""
        return cls(reachable, estimate, _fresh_past(reachable, tuple(past_signals.tolist()), start))

    def blended(self, other: "Anchor", share: float) -> "Anchor":
        """That `share` of the way to `other`, which is for the same tube."""
        assert other.reachable is self.reachable
        share = min(max(share, 0.0), 1.0)
        center, past = self.center + share * (other.center - self.center), self.past + share * (other.past - self.past)
        return Anchor(self.reachable, center, past)

    def _on_path(self, point: Array) -> Array:
        """The path's (x, u, 1), under the policy that gave `point`, which is the estimate's."""
        change = self.reachable.feedback.dot(self.center - point[: len(self.center)])
        return np.concatenate([point[: len(change)] + change, point[len(change) :]])

    def signals(self, point: Array) -> Array:
        """(channels,): a bound on each true signal, at a sample whose estimate and input were `point`."""
        reachable = self.reachable
        return np.abs(reachable.scheduled[1].dot(self._on_path(point))) + self.past[0, reachable.limits :]

    def carried(self, point: Array) -> "Anchor":
        """At the next sample."""
        past = _by_envelope(self.reachable.steps, self.signals(point))
        past[:-1] += self.past[1:]
        return Anchor(self.reachable, self.reachable.scheduled[0].dot(self._on_path(point)), past)

    def next_box(self, point: Array) -> Array:
        """(2, n): the least and the most that each true state can be at the next sample."""
        reachable, n = self.reachable, len(self.center)
        taken = self.past[min(1, len(self.past) - 1), :n] + reachable.steps[0, :n].dot(
            np.append(1.0, self.signals(point))
        )
        middle, spread = reachable.scheduled[0].dot(self._on_path(point)), taken / reachable.watched.diagonal()[:n]
        return np.array([middle - spread, middle + spread])

    def explains(self, fresh: "Anchor") -> bool:
        """Whether the estimate is as near the path as the bounds say. If it is not, they have been broken."""
        distance = np.abs(self.reachable.responses[0].dot(fresh.center - self.center))
        return bool((distance <= self.past[0] + fresh.past[0] + _ROUNDING).all())


def _by_envelope(table: Array, envelope: Array) -> Array:
    """`table` times (1, envelope), as one product: NumPy would take a stack row by row."""
    return table.reshape(-1, table.shape[2]).dot(np.append(1.0, envelope)).reshape(table.shape[:2])


@functools.lru_cache(maxsize=2)  # the solver, the check and the selection all ask for it in each sample
def _fresh_past(reachable: ReachableSet, past_signals: tuple[float, ...], start: StartError | None) -> Array:
    if start and start.is_all:
        return frozen(reachable.of_error(start.generators))
    steady = _by_envelope(reachable.past, np.array(past_signals))
    return frozen(steady + reachable.of_error(start.generators) if start else steady)


class SignalHistory:
    """The samples that have been answered, as far as the anchors need them."""

    def __init__(self, design: WholeLoopDesign) -> None:
        self._widest = design.centered_set(np.ones(design.system.parameters))
        self._fading = design.errors.fading
        self._unscheduled = len(design.system.scale) + 1  # the entries of a point
        self._points: deque[tuple[int, Array]] = deque(maxlen=_REMEMBERED)
        self._envelope = np.zeros(len(design.signals))

    def forget(self) -> None:
        self._points.clear()

    def envelope(self, index: int, point: Array) -> Array:
        """(channels,): a bound on the true signals before sample `index`, each discounted for its age.

        Where samples are missing, the rig is taken to have moved no harder in them than at this one, whose estimate
        and last input are `point`, which has no schedule.
        """
        if self._points and self._points[-1][0] == index - 1:
            return self._envelope
        return self._widest.lasting_signals(point, self._envelope if self._points else 0.0)

    def add(self, index: int, point: Array, before: Array, anchor: Anchor | None, start: StartError | None) -> None:
        """Sample `index` had this estimate and input, the `envelope` `before`, and this error of the `start`.

        `anchor` is its plan's. With no plan, `point` has no schedule.
        """
        point, reachable = (
            (point, anchor.reachable) if anchor else (self._widest.with_own_schedule(point), self._widest)
        )
        now = reachable.true_signals(point, before)
        if start:
            now = np.minimum(now + reachable.of_error(start.generators, samples=1)[0, reachable.limits :], 1.0)
        self._envelope = np.maximum(self._fading * before, np.minimum(now, anchor.signals(point)) if anchor else now)
        self._points.append((index, point[: self._unscheduled]))

    def carry(self, anchor: Anchor, since: int, index: int, held: Callable[[int], Array]) -> Anchor | None:
        """`anchor`, from the sample `since` on to `index`; None if some sample between was not answered.

        `held` gives the entries that the anchor's plan has scheduled for a sample.
        """
        points = [point for number, point in self._points if since <= number < index]
        if len(points) != index - since:
            return None
        for number, point in enumerate(points, start=since):
            anchor = anchor.carried(np.concatenate([point, held(number)]))
        return anchor
