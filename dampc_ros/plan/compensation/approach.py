"""The last few percent of a move, on a rig whose output is pulled against dry friction through a spring.

A linear prediction cannot tell where such a mass will stick, so it hunts. Here a well-damped feedback u = K x + c takes
over, with the c that `Landing` finds. The result is only a preference: the command moves from the plan's towards it as
far as is provably safe.
"""

from collections import deque
from dataclasses import dataclass

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.model.description import Description
from dampc_ros.model.system import System
from dampc_ros.plan.compensation.hidden_masses import HiddenMasses
from dampc_ros.plan.compensation.landing import Landing
from dampc_ros.plan.compensation.stiction import least_slide
from dampc_ros.plan.request import Request

# In shares of the output's range:
_BEGINS, _ENDS = 0.05, 0.15  # errors
_BRAKED = 0.08  # it begins only once the masses move so slowly that they would swing no farther than this
_STALLED = 0.01  # an output that moves no more in half a swing has gone as far as the limits let it

# In dead bands:
_CLOSE, _NEAR, _LEAVES = 0.6, 1.25, 1.35  # errors
_CREEP = 1.2  # how far the masses would swing

_STUCK_SAMPLES = 2
_RELEASE = 0.25  # of the way to the input that needs no friction


def suits(rig: Description) -> bool:
    """Whether `rig` is a chain with one motor and one output, whose friction a linear prediction cannot follow.

    That is so with friction on several masses, and with any friction if a mass is unmeasured.
    """
    needed = 1 if len(rig.signals.unmeasured) else 2
    is_chain = rig.signals.are_all_joints and rig.continuous and not len(rig.signals.free) and _is_simple(rig)
    return is_chain and rig.inputs == rig.outputs == 1 and int(np.count_nonzero(rig.friction)) >= needed


def _is_simple(rig: Description) -> bool:
    """Whether its linear model is all that there is to simulate, and each force moves only its own mass."""
    return np.count_nonzero(rig.physics.force_response(rig.middle)) == rig.states and not rig.physics.nonlinear_in


@dataclass(frozen=True)
class _Stall:
    """Where the limits stopped the output, and the parameter box and the limits that did so."""

    output: float
    allowance: list[float]


class Approach:
    """At each sample, ask for the `preferred_input`, and then say what was `sent`. Inside, units are scaled."""

    def __init__(self, rig: Description, system: System, input_delay: int) -> None:
        self._system, self._landing = system, Landing(rig, system, input_delay)
        self._positions = rig.signals.positions
        self._least_slide = least_slide(rig)
        # The newest (x, u), since the reference last moved.
        self._points: deque[Array] = deque(maxlen=self._landing.samples // 2 + 1)
        self._hidden = HiddenMasses(rig, system, input_delay) if len(rig.signals.unmeasured) else None
        self.forget()

    def forget(self) -> None:
        """The next sample does not follow the last."""
        if self._hidden:
            self._hidden.forget()
        self._let_go()

    def _let_go(self) -> None:
        self._reference, self._still_for = np.nan, 0
        self._points.clear()
        self._lands = False
        self._stall: _Stall | None = None
        self._resting: float | None = None  # the input that holds the rig, once it has landed or stalled

    @property
    def steers(self) -> bool:
        return self._lands

    @property
    def _target(self) -> float:
        return self._stall.output if self._stall else self._reference

    def preferred_input(self, state: Array, reference: Array, allowance: list[float]) -> Array | None:
        """The physical input that is wanted at this `state`, if any. `allowance` is all that sets how far it may go."""
        system, landing = self._system, self._landing
        state, rows = state / system.scale[:-1], reference / system.output_scale
        state = self._hidden.corrected(state) if self._hidden else state
        output, stall = landing.output.dot(state), self._stall
        strayed = self._lands and abs(self._target - output) > _ENDS
        freed = stall and stall.allowance != allowance
        if strayed or freed or not (rows == self._reference).all():
            self._let_go()
            self._reference = float(rows[0, 0])
        moved = np.abs(state - self._points[-1][:-1])[self._positions] if self._points else np.inf
        self._still_for = self._still_for + 1 if np.all(moved <= self._least_slide) else 0
        error = abs(self._target - output) / landing.band
        if self._lands and error >= _LEAVES:
            self._resting = None
        elif self._lands and self._resting is None and self._has_landed(state, error, np.max(moved) / landing.band):
            self._resting = self._released(self._points[-1])
            landing.pause()
        command = landing.command(state) if self._lands and self._resting is None else self._resting
        return None if command is None else command * system.scale[-1:]

    def sent(self, request: Request, point: Array) -> None:
        """Take in the sample's scaled (x, u), and prepare the next preferred input."""
        landing, theta = self._landing, request.parameters.point
        if self._hidden:
            point = np.append(self._hidden.corrected(point[:-1]), point[-1])
            self._hidden.sent(point, theta)
        self._points.append(point)
        if not self.steers and len(self._points) > 1 and landing.swing(point[:-1]) < _BRAKED:
            if abs(self._reference - landing.output.dot(point[:-1])) < _BEGINS:
                self._lands = True
                landing.begin(self._reference, theta)
            elif self._has_stalled(request):
                # At the very edge of what is safe, each encoder step would move the motor.
                output = landing.output.dot(np.mean(self._points, axis=0)[:-1])
                self._lands, self._stall = True, _Stall(output, [*request.parameters.radius, *request.limits])
                landing.begin(output, theta)
        if self._lands and self._resting is None:
            landing.aim(point, theta, is_stuck=self._still_for >= _STUCK_SAMPLES)

    def _has_landed(self, state: Array, error: float, step: float) -> bool:
        """`error`, and the largest `step` of any mass since the last sample, are in dead bands.

        A creep is too slow for the simulation to see, so it is stopped as it reaches the target. But the masses
        are as slow where a swing turns, and then the simulation shows that they would not stay.
        """
        landing = self._landing
        if self._still_for >= _STUCK_SAMPLES:
            return error < _NEAR
        creeps = step * landing.samples / (2 * np.pi) < _CREEP
        if not (creeps and error < _CLOSE):
            return False
        return landing.coasting_error(state, self._released(self._points[-1])) < _LEAVES * landing.band

    def _has_stalled(self, request: Request) -> bool:
        """Whether the output has stopped, and the plan does not expect to get much closer either."""
        if request.previous is None or len(self._points) != self._points.maxlen:
            return False
        outputs = np.array(self._points)[:, :-1] @ self._landing.output
        foreseen = self._landing.output.dot(request.previous.plan.nominal[-1] / self._system.scale[:-1])
        return bool(np.ptp(outputs) < _STALLED and (self._reference - foreseen) / (self._reference - outputs[-1]) > 0.5)

    def _released(self, point: Array) -> float:
        """The last push has left the masses about to slide. Easing off a little holds them firmly."""
        return float(point[-1] + _RELEASE * (self._landing.balancing(point[:-1]) - point[-1]))
