"""Where the unmeasured masses are, by a model that knows dry friction. Scaled units.

The observer is linear, as the guarantee needs, and so takes friction for motion of the masses that it cannot see. Near
rest that error is as large as the motion, and a feedback that believed it would hunt.
"""

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.model.description import Description
from dampc_ros.model.regulator import kalman_gain
from dampc_ros.model.system import System
from dampc_ros.plan.compensation.stick_slip import StickSlip

_VELOCITY_ERROR = 0.5  # of what the unknown forces can do in a sample


class HiddenMasses:
    """A second filter, at the sample rate. At each sample, ask for the `corrected` state, and say what was `sent`."""

    def __init__(self, rig: Description, system: System, input_delay: int) -> None:
        assert rig.sensor is not None
        signals, parts, n = rig.signals, rig.discretization, rig.states
        self._simulation, self._no_forces = StickSlip(rig, system, input_delay), np.zeros(len(signals.joints))
        read = signals.measured[signals.reads_position]
        self._seen = np.concatenate([read, signals.measured_velocities])
        self._hidden = np.setdiff1d(np.arange(n), self._seen)
        transition, pushed = system.dynamics[0, :n, :n], parts.effect_of(parts.own_force_rates)[:n]
        noise = pushed @ pushed.T + 1e-14 * np.eye(n)
        errors = np.concatenate(
            [
                rig.sensor.error[signals.reads_position] / rig.scale[read],
                _VELOCITY_ERROR * np.sqrt(noise.diagonal()[signals.measured_velocities]),
            ]
        )
        seen, doubt = np.eye(n)[self._seen], np.diag(errors**2 + 1e-14)
        self._gain = kalman_gain(transition, seen, noise / noise.max(), doubt / noise.max())[self._hidden]
        self.forget()

    def forget(self) -> None:
        """The next sample does not follow the last."""
        self._expected: Array | None = None

    def corrected(self, state: Array) -> Array:
        """The observer's `state`, with the unmeasured masses where friction would have left them."""
        if (expected := self._expected) is None:
            return state
        state = state.copy()
        state[self._hidden] = expected[self._hidden] + self._gain.dot(state[self._seen] - expected[self._seen])
        return state

    def sent(self, point: Array, theta: Array) -> None:
        """`point` is the corrected state, and the input."""
        self._simulation.assume(theta)
        self._expected = self._simulation.step(point[:-1, None], point[-1:, None], self._no_forces)[:, 0]
