"""The safe command: the constant input that a rig is left with when control stops. Physical units."""

from collections import deque

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.model.description import Description
from dampc_ros.model.equilibria import Equilibria
from dampc_ros.model.free_motion import FreeMotion

_WINDOW, _SHORTEST_WINDOW = 50, 20  # samples at rest, from which the model's error is taken
_STILL = 0.05  # of a limit: the most that a state may move in them
_PLACES = np.linspace(0, 1.8, 10)  # to try, as shares of the way from the rig to its operating point


def gentle_time(rig: Description) -> float:
    """The seconds in which a rig crosses half its travel gently."""
    widths = rig.upper - rig.lower
    at_a_tenth = 10 * (widths[rig.signals.positions] / widths[rig.signals.velocities]).max(initial=0.0)
    return float(max(1.0, 60 * rig.sample_time, at_a_tenth))


def _takes_setpoints(rig: Description) -> bool:
    """Whether an input is where an output comes to rest, whatever the parameters are, as with a position drive."""
    n = rig.states
    elsewhere = rig.center[:n] + 0.3 * (rig.upper - rig.center)[:n]
    commands = [Equilibria(rig, each).with_outputs_of(elsewhere)[n:] for each in (rig.prior.lower, rig.prior.upper)]
    misses = np.abs(np.subtract.outer(commands, rig.output @ elsewhere)).max(axis=0)
    return bool((misses < 1e-6 * rig.scale[n:, None]).any())


class SafeCommand:
    """It is `fixed` if one is stated, or if the model rests within its limits under the input nearest zero.

    Otherwise it is the input that holds the rig where it has come to rest. So it is for a drive that takes
    positions, to which zero would be one more place to go to.
    """

    def __init__(self, rig: Description, stated: Array | None = None) -> None:
        """With none `stated` here, the rig file's counts as stated."""
        self._rig, self._free = rig, FreeMotion(rig, rig.rough_guess if rig.rough else rig.prior.center)
        self.fixed = rig.safe_command if stated is None else stated
        self.is_stated = self.fixed is not None
        self.idle_state = Equilibria(rig, self.parameters).under(rig.idle_input, rig.center[: rig.states])
        self._takes_setpoints = _takes_setpoints(rig)
        self.must_be_held = self.idle_state is None or self._takes_setpoints  # whatever is stated
        if self.fixed is None and not self.must_be_held:
            self.fixed = rig.idle_input
        self._recent: deque[tuple[int, Array, Array]] = deque(maxlen=_WINDOW)

    @property
    def parameters(self) -> Array:
        """(p,): those that it goes by. Set them as they are learned."""
        return self._free.parameters

    @parameters.setter
    def parameters(self, parameters: Array) -> None:
        self._free.parameters = parameters

    @property
    def is_a_place(self) -> bool:
        """Whether it is a drive's setpoint. That goes out of date unless the rig is seen, as it may have been moved."""
        return self.fixed is None and self._takes_setpoints

    @property
    def presumed(self) -> Array | None:
        """The input that is taken to act before the first command; None if that must be worked out from the readings.

        A chain's inputs are forces, which no driver applies unasked.
        """
        return self.fixed if self._rig.forces_share_a_unit else None

    def note(self, index: int, states: Array, acting: Array) -> None:
        """At the samples up to `index` the rig was at these (any, n) `states`, and `acting` drove it on."""
        if self.fixed is None:
            if self._recent and self._recent[-1][0] != index - len(states):
                self._recent.clear()
            self._recent.extend(zip(range(index + 1 - len(states), index + 1), states, acting, strict=True))

    def _drift(self) -> Array | float:
        """(n,): what the rig has had beyond its model while it rested. With friction, a rest says little of that."""
        rig = self._rig
        if len(self._recent) < _SHORTEST_WINDOW or rig.friction.any():
            return 0.0
        _, states, commands = map(np.array, zip(*self._recent, strict=True))
        if (np.ptp(states, axis=0) > _STILL * rig.scale[: rig.states]).any():
            return 0.0
        rate = (states[-1] - states[0]) / (len(states) - 1) / rig.step_size
        mean = np.append((states[1:] + states[:-1]).mean(axis=0) / 2, commands[:-1].mean(axis=0))
        drift = rate - Equilibria(rig, self.parameters).imbalance(mean)
        drift[rig.signals.positions] = 0.0
        return drift

    def _holding(self, state: Array, drift: Array | float = 0.0) -> Array | None:
        """The (x, u) in which the rig stays with the outputs of `state`; None if it would run away from there."""
        equilibria = Equilibria(self._rig, self.parameters, drift)
        point = equilibria.with_outputs_of(state)
        return point if equilibria.is_stable(point) else None

    def _at(self, state: Array, drift: Array | float = 0.0) -> Array:
        if self.fixed is not None:
            return self.fixed
        point = self._holding(state, drift)
        return self._rig.idle_input if point is None else point[self._rig.states :]

    def at(self, state: Array) -> Array:
        """(m,): the command for a rig that is let go at the (n,) `state`; the idle one if no input holds it."""
        return self._at(state, self._drift())

    def after(self, command: Array) -> Array:
        """(m,): the safe command for a rig of which nothing is known but its last `command`."""
        center = self._rig.center[: self._rig.states]
        if self.fixed is None and Equilibria(self._rig, self.parameters).under(command, center) is not None:
            return command
        return self.at(center)

    def holds_by_itself(self, state: Array) -> bool:
        """Whether a constant input could keep the rig at the outputs of `state`."""
        return self._holding(state) is not None

    def would_overrun(self, state: Array) -> bool:
        """Whether letting go at `state` may take the rig past a limit that it could be kept within."""
        if self.fixed is None and (
            self._free.is_fast(state) or (not self.holds_by_itself(state) and self.resting_place(state) is not None)
        ):
            return True
        return self._free.would_overrun(state, self._at(state))

    def resting_place(self, state: Array) -> Array | None:
        """(n,): a state near `state` in which the rig can be let go; None if there is none."""
        if self.fixed is not None:
            return self._free.resting_place(state, self.fixed)
        n = self._rig.states
        points = (self._holding(state + share * (self._rig.center[:n] - state)) for share in _PLACES)
        return next((point[:n] for point in points if point is not None and self._rig.load(point) < 1), None)

    def in_words(self) -> str:
        """What a stop will do."""
        rig, center = self._rig, self._rig.center[: self._rig.states]
        place = self.resting_place(center)
        if self.fixed is None and place is not None:
            return "it brakes the rig, and then leaves on the input that holds it where it has come to rest"
        command = _named(rig.input_names, rig.idle_input if self.fixed is None else self.fixed)
        if place is None or not self.holds_by_itself(place):
            return f"it slows the rig, and then sends {command}. That does not hold it, so it may pass a limit"
        place = Equilibria(rig, self.parameters).under(self.at(place), place)
        rest = "" if place is None else f", under which it rests at {_named(rig.output_names, rig.output @ place)}"
        return f"it sends {command}{rest}. If letting go would take the rig past a limit, it parks it first"


def _named(names: tuple[str, ...], values: Array) -> str:
    return ", ".join(f"{name} = {round(value, 6) + 0.0:.3g}" for name, value in zip(names, values, strict=True))
