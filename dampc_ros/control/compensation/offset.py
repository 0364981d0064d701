"""The estimate of a steady disturbance, which removes the offset that a load, stiction or a wrong parameter leaves.

It enters the prediction and the setpoints, and never the robust tube, so it cannot affect safety.
"""

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.control.compensation.stiction import Stiction
from dampc_ros.model.system import System
from dampc_ros.rigfile.rig import Rig

_CHAIN_GAIN = 0.35
_GAIN_BESIDE_FRICTION = 0.15  # with the friction in the model, what is left changes slowly
_PEAK_GAIN = 0.5  # of any other rig, whose gain adapts
_SMOOTHING = 0.05  # of the tracking signal
_SHARPNESS = 8  # its power: for noise the signal is about a third, and for a bias it is 1
_LEAST_SHARE = 0.002  # of the gain, so that a bias far below the noise is still found in the end


class OffsetEstimator:
    """A running mean of the model's one-step prediction error, in the scaled units of `system`.

    It is taken from what the plant did, not from the tracking error, so a reference out of reach winds nothing
    up. The mean is kept as terms in θ, so that it stays right when the estimate of θ moves.
    """

    def __init__(self, rig: Rig, system: System) -> None:
        self._terms, self._shape = -system.terms.reshape(-1, system.terms.shape[2]), system.constants.shape
        self._system, self._mean = system, np.zeros(self._shape)
        self._stiction = Stiction(rig, system) if rig.obeys_newton else None
        chain_gain = _GAIN_BESIDE_FRICTION if rig.friction.any() else _CHAIN_GAIN
        self._default_gain = chain_gain if self._stiction else _PEAK_GAIN
        self._innovation, self._innovation_size = [0.0] * system.states, (system.noise + 1e-12).tolist()

    def bias(self, theta: Array) -> Array:
        """(n,): the disturbance to expect at each step, for the parameters `theta`."""
        mean = self._mean[0] + theta.dot(self._mean[1:])
        return mean + self._stiction.expected if self._stiction else mean

    def update(self, before: Array | None, state: Array, reference: Array, theta: Array, gain: float | None) -> None:
        """Take in a sample. `before` is the last one's (x, u, 1), or None if the step from there is no data."""
        gain, stiction = self._default_gain if gain is None else gain, self._stiction
        if gain == 0:
            self._mean[:] = 0.0
            if stiction:
                stiction.let_go()
            return
        if stiction:
            stiction.watch(state)
        if before is not None and (stiction is None or stiction.informative):
            news = self._terms.dot(before).reshape(self._shape) - self._mean
            news[0] += state - stiction.acted if stiction else state
            if self._system.correction:
                news[0] -= self._system.beyond_affine(before[:-1], theta)
            if stiction is None:
                gain *= self._persistence(news[0] + theta.dot(news[1:]))
            else:
                self._mean[0] += stiction.breakaway
            self._mean += gain * news
        if stiction:
            stiction.aim(state, reference)
            self._mean[0] -= stiction.easing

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
