"""What the force balances of the newest samples say about the parameters. Scaled units."""

from typing import TYPE_CHECKING

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.identify.sample_model import SampleModel
from dampc_ros.identify.sliding import SlidingPairs
from dampc_ros.identify.windows import TimingErrors, Window, window_lengths
from dampc_ros.model.description import Description
from dampc_ros.model.local import rounded_box

if TYPE_CHECKING:
    from dampc_ros.identify.local_evidence import LocalEvidence

_WORTH_REBUILDING = 0.7  # of the radius that the windows were made for
_QUICKEST = 3  # windows, by which a parameter that varies is followed: longer ones still hold its old value
_PAD = 1e-6  # of a bound, against rounding


class ForceEvidence:
    """`add` each sample; then ask for the `rows` of the windows that are full."""

    def __init__(self, rig: Description, for_learning: bool) -> None:
        """`for_learning`, there are finer rows too: from more windows, matched to the motion, and for sliding."""
        self._for_learning = for_learning
        self._parts, self._varies, self._measured = rig.discretization, rig.varies, rig.signals.measured
        self._lengths, plant = window_lengths(self._parts, for_learning), self._parts.plant
        self.shortest, self.longest = min(self._lengths, default=0), max(self._lengths, default=0)
        self._by_motors = np.abs(plant.terms[:, : rig.states, rig.states : plant.states]).sum(axis=0)
        self._record = len(self._measured) + len(plant.scale) - rig.states + 1
        self._data = np.zeros(self.longest * self._record + len(self._measured))
        self._states, quadrature = rig.states, self._parts.lft.nodes()[0].size
        self._timing = TimingErrors(
            np.zeros((self.longest, rig.states)), np.zeros((self.longest, quadrature, rig.inputs))
        )
        compares_windows = for_learning and rig.sliding_bound is not None and not rig.varies.any()
        self._pairs = SlidingPairs(rig) if compares_windows else None
        self._middle, self._radius = np.zeros(len(rig.varies)), np.ones(len(rig.varies))
        self._step: SampleModel | None = None
        self._windows: list[Window] = []
        self._samples = 0
        self.regression = np.zeros((0, len(rig.varies))), np.zeros(0)  # the newest, in units of its bounds
        self._prepare()

    def narrow(self, center: Array, radius: Array) -> None:
        """From now on, rows need hold only for the θ within `center` ± `radius`, or in the range of one that varies."""
        self._middle, self._radius, step = center * ~self._varies, np.maximum(radius, self._varies), self._step
        if step is None:
            return
        is_within = (np.abs(self._middle - step.center) + self._radius <= step.radius + 1e-12).all()
        if not is_within or (self._radius < _WORTH_REBUILDING * step.radius).any():
            self._step = None

    def _prepare(self) -> None:
        center, radius = map(np.array, rounded_box(self._middle, self._radius))
        self._step = SampleModel(self._parts, center, radius)
        windows = (Window(self._step, length) for length in self._lengths)
        self._windows = [window for window in windows if window.is_usable]

    def interrupt(self) -> None:
        """The next sample does not follow the last."""
        self._samples = 0
        if self._pairs:
            self._pairs.forget()

    def add(self, point: Array, next_state: Array, slack: Array, missing: Array | float, motor_error: Array) -> None:
        """A step from `point`, which is (x, motors, u, 1), with its `TimingErrors`.

        Of the two states, only what is measured counts.
        """
        if not self.longest:
            return
        n, measured = self._states, self._measured
        kept = self._data[self._record : -len(measured)]
        self._data = np.concatenate([kept, point[measured], point[n:], next_state[measured]])
        for history, newest in zip(self._timing, (slack + self._by_motors.dot(motor_error), missing), strict=True):
            history[:-1], history[-1] = history[1:], newest
        self._samples += 1
        if self._pairs:
            self._pairs.advance()

    def misfit(self) -> float:
        """The largest of the balances as a share of its bound, for the θ in the ranges that suits it best."""
        self.rows()
        regressor, residual = self.regression
        return float((np.abs(residual) - np.abs(regressor).sum(axis=1)).max(initial=0.0))

    def rows(self) -> tuple[Array, Array]:
        """(rows, bounds), with rows θ <= bounds whatever the parameters that vary have done."""
        if self._step is None:
            self._prepare()
        terms, bounds = [np.zeros((0, 1 + len(self._varies)))], [np.zeros(0)]
        newest = [terms[0]]
        for window in self._windows:
            if window.length > self._samples:
                break
            data = self._data[(self.longest - window.length) * self._record :]
            box = (self._middle, self._radius) if self._for_learning and window in self._windows[-2:] else None
            timing = TimingErrors(*(history[-window.length :] for history in self._timing))
            found = window.balances(data, timing, self._pairs is not None, box)
            allowed = found.allowed * (1 + _PAD) + _PAD
            if not self._varies.any() or window in self._windows[:_QUICKEST]:
                newest.append(found.terms / allowed[:, None])
            terms += [found.terms, -found.terms]
            bounds += [allowed + found.by_variation] * 2
            if self._pairs:
                pairs, apart = self._pairs.rows(window, found._replace(allowed=allowed), self._middle)
                terms.append(pairs)
                bounds.append(apart)
        whole, weighted = np.concatenate(terms), np.concatenate(newest)
        self.regression = -weighted[:, 1:], weighted[:, 0]
        return whole[:, 1:] * ~self._varies, np.concatenate(bounds) - whole[:, 0]


def force_evidence(rig: Description, for_learning: bool) -> "ForceEvidence | LocalEvidence":
    """The windows of a linear plant are the same everywhere, and so are worked out once."""
    if rig.physics.is_linear:
        return ForceEvidence(rig, for_learning)
    from dampc_ros.identify.local_evidence import LocalEvidence  # CasADi is slow to import

    return LocalEvidence(rig, for_learning)
