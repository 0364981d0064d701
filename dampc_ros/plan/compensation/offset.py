"""The estimate of a steady disturbance, which removes the offset that a load, stiction or a wrong parameter leaves.

It enters the prediction and the setpoints, and never the robust tube, so it cannot affect safety.
"""

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.model.description import Description
from dampc_ros.model.system import System
from dampc_ros.plan.compensation.stiction import Stiction, starts_the_wrong_way

_CHAIN_GAIN = 0.35
_GAIN_BESIDE_FRICTION = 0.15  # with the friction in the model, what is left changes slowly
_PEAK_GAIN = 0.5  # of any other rig, whose gain adapts
_BESIDE_A_FOLLOWER = 0.5  # of the gain: the estimate of a parameter that varies takes up the same errors
_SMOOTHING = 0.05  # of the tracking signal
_SHARPNESS = 8  # its power: for noise the signal is about a third, and for a bias it is 1
_LEAST_SHARE = 0.002  # of the gain, so that a bias far below the noise is still found in the end


def _default_gain(rig: Description) -> float:
    if not rig.obeys_newton:
        return _PEAK_GAIN
    gain = _GAIN_BESIDE_FRICTION if rig.friction.any() else _CHAIN_GAIN
    return gain * _BESIDE_A_FOLLOWER if rig.varies.any() else gain


class OffsetEstimator:
    """A running mean of the model's one-step prediction error, in the scaled units of `system`.

    It is taken from what the plant did, not from the tracking error, so a reference out of reach winds nothing
    up. The mean is kept as terms in θ, so that it stays right when the estimate of θ moves. A parameter that varies
    counts with the estimate of its time: a payload that is picked up says nothing of the samples before.
    """

    def __init__(self, rig: Description, system: System, stride: int = 1) -> None:
        self._terms, self._shape = -system.terms.reshape(-1, system.terms.shape[2]), system.constants.shape
        self._rig, self._system, self._mean, self._stride = rig, system, np.zeros(self._shape), stride
        has_friction, balances = rig.friction.any(), rig.obeys_newton and starts_the_wrong_way(rig)
        sticks = rig.obeys_newton and (has_friction or not balances) and not len(rig.signals.free)
        self._stiction = Stiction(rig, system, balances) if sticks else None
        self._is_noisy = balances or (rig.observed and not has_friction)  # the steps are mostly the sensors' noise
        self._default_gain, self._varying = _default_gain(rig) / stride, np.flatnonzero(system.varies)
        self._innovation, self._innovation_size = [0.0] * system.states, (system.noise + 1e-12).tolist()

    def bias(self, theta: Array) -> Array:
        """(n,): the disturbance to expect at each step, for the parameters `theta`."""
        mean = self._mean[0] + theta.dot(self._mean[1:])
        return mean + self._stiction.expected if self._stiction else mean

    def update(self, before: Array | None, state: Array, reference: Array, theta: Array, gain: float | None) -> None:
        """Take in a sample. `before` is the last one's (x, u, 1), or None if the step from there is no data."""
        self._update(before, state, state, reference, theta, self._default_gain if gain is None else gain, 1.0)

    def update_by_means(self, points: Array, reference: Array, theta: Array, gain: float | None) -> None:
        """Take in the (x, u) of many samples in a row, as the one step that is the mean of theirs."""
        states, steps = points[:, : self._system.states], len(points) / self._stride
        gain = 1 - (1 - (self._default_gain if gain is None else gain)) ** len(points)
        if len(points) > 1:
            before = np.append(points[:-1].mean(axis=0), 1.0)
            self._update(before, states[1:].mean(axis=0), states[-1], reference, theta, gain, steps)

    def _update(
        self,
        before: Array | None,
        after: Array,
        state: Array,
        reference: Array,
        theta: Array,
        gain: float,
        steps: float,
    ) -> None:
        """`after` follows from `before`, and `state` is the newest. It stands for so many `steps`."""
        stiction = self._stiction
        if gain == 0:
            self._mean[:] = 0.0
            if stiction:
                stiction.let_go()
            return
        if stiction:
            stiction.watch(state, steps)
        if before is not None and (stiction is None or stiction.informative):
            news = self._terms_of(before, theta) - self._mean
            news[0] += after - stiction.acted if stiction else after
            if self._rig.discretization.flow:
                news[0] -= self._beyond_affine(before, theta)
            news[:, self._rig.signals.unplanned] = 0.0
            if stiction is None or self._is_noisy:
                gain *= self._persistence(news[0] + theta.dot(news[1:]))
            if stiction:
                self._mean[0] += steps * stiction.breakaway
            self._mean += gain * news
        if stiction:
            stiction.aim(state, reference)
            self._mean[0] -= stiction.easing

    def _terms_of(self, before: Array, theta: Array) -> Array:
        """(1 + p, n): minus the prediction from `before`, as terms in the parameters that hold still."""
        terms = self._terms.dot(before).reshape(self._shape)
        if len(varying := self._varying):
            terms[0] += theta[varying].dot(terms[1 + varying])
            terms[1 + varying] = 0.0
        return terms

    def _beyond_affine(self, before: Array, theta: Array) -> Array:
        """(n,): what the plant's own equations add to the step of its tangent at the operating point."""
        rig, parts, point = self._rig, self._rig.discretization, before[self._system.places]
        assert parts.flow is not None
        true = parts.flow(point[None, :-1], rig.coordinates.physical(theta[: len(rig.middle)]), rig.sample_time)[0]
        return np.pad(true - np.append(1.0, theta) @ (parts.plant.terms @ point), (0, self._system.states - len(true)))

    def redirect(self, state: Array, reference: Array, gain: float | None) -> None:
        """The reference has changed since the last sample, whose state was `state`."""
        if self._stiction and gain != 0:
            self._stiction.aim(state, reference)

    def _persistence(self, innovation: Array) -> float:
        """Trigg and Leach's tracking signal, sharpened: near 1 while innovations keep one sign, near 0 for noise."""
        signal = 0.0  # plain floats are quicker than NumPy at this size
        for i, value in enumerate(innovation.tolist()):
            self._innovation[i] += _SMOOTHING * (value - self._innovation[i])
            self._innovation_size[i] += _SMOOTHING * (abs(value) + 1e-12 - self._innovation_size[i])
            signal = max(signal, abs(self._innovation[i] / self._innovation_size[i]))
        return max(signal**_SHARPNESS, _LEAST_SHARE)
