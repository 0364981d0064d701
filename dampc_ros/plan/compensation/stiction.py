"""Dry friction, as the prediction sees it: it opposes the way to the target, and holds a mass that has arrived."""

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.model.description import Description
from dampc_ros.model.system import System, setpoint_terms
from dampc_ros.model.zeros import unstable_zeros

# The dead band, in shares of an output's range and in encoder steps; the larger counts.
_ARRIVES = 5e-4, 0.6
_LEAVES = 1.5e-3, 1.6
_STUCK_SAMPLES = 2
_STUCK_SAMPLES_WITH_FRICTION = 3  # a push then starts with a step, which must not meet a motor that is still settling
_RAMP = 0.05  # of the largest unknown force
_EASING = 0.25  # of the same
_COMPENSATED = 0.9  # of the model's friction: more than there is would make a mass overshoot, and then hunt


def _steps(rig: Description) -> Array:
    """(joints,): the encoder's step. A joint with none goes by the coarsest."""
    if rig.sensor is None:
        return np.zeros(len(rig.signals.joints))
    encoders = rig.sensor.resolution[rig.signals.reads_position]
    steps = np.full(len(rig.signals.joints), encoders.max(initial=0.0))
    steps[rig.signals.measured_joints] = encoders
    return steps


def least_slide(rig: Description) -> Array:
    """(joints,): the scaled distance in a sample beyond which a mass has surely moved."""
    return np.maximum(_steps(rig) / rig.scale[rig.signals.positions], 1e-5)


def dead_band(rig: Description, system: System) -> tuple[Array, Array]:
    """The physical errors of each output at which it has arrived, and at which it has left again."""
    step = rig.output[:, rig.signals.positions] @ _steps(rig)
    arrives, leaves = (np.maximum(share * system.output_scale, count * step) for share, count in (_ARRIVES, _LEAVES))
    return arrives, leaves


def starts_the_wrong_way(rig: Description) -> bool:
    """Whether a rig with joints is non-minimum phase, as a cart that balances a pole is.

    It first moves away from its target, and it falls if it sticks. So the way to the target says nothing of friction.
    """
    return bool(len(unstable_zeros(rig)))


class Stiction:
    """For a rig with joints, in the scaled units of `system`."""

    def __init__(self, rig: Description, system: System, follows_motion: bool) -> None:
        """If it `follows_motion`, friction is expected to go on as it acts now, wherever the target is."""
        self._output, self._positions = system.output, rig.signals.positions
        joints = len(rig.signals.joints)
        self._arrives, self._leaves = dead_band(rig, system)
        self._least_slide = least_slide(rig)
        # How far each mass must move for a change of each output, and what its friction does in a sample.
        steady = np.linalg.pinv(setpoint_terms(system, steady=True)[0])[self._positions, system.states :]
        self._moves = np.where(np.abs(steady) > 1e-6, steady, 0.0) / system.output_scale
        parts, added = rig.discretization, ((0, system.states - rig.states), (0, 0))
        self._effect, self._largest_effect = (
            np.pad(-parts.effect_of(force_rates)[: rig.states], added)
            for force_rates in (parts.friction_rates, parts.largest_force_rates)
        )
        self._follows_motion = follows_motion
        self._has_friction = rig.friction > 0
        self._eases = joints > rig.inputs and not rig.friction.any()
        self._ended = np.zeros(joints)  # the directions of a push that has just brought the outputs to the target
        self._delay = rig.controller.input_delay + rig.timing.least_latency / rig.sample_time  # in samples
        self._stuck_after = (_STUCK_SAMPLES_WITH_FRICTION if rig.friction.any() else _STUCK_SAMPLES) + self._delay
        self._way, self._directions = np.zeros(rig.outputs), np.zeros(joints)  # of the outputs, and of the masses
        self._target, self._last = np.zeros(0), np.full(joints, np.inf)
        self._slid, self._still = np.zeros(joints), np.zeros(joints)  # which way, and samples since
        self._arrived = False  # every output is within the dead band: pushing on would only make it hunt

    @property
    def _stuck(self) -> np.ndarray:
        """(masses,) of bool: those that have not moved for a while."""
        return self._still >= self._stuck_after

    @property
    def informative(self) -> bool:
        """Whether the last step says anything of the other disturbances: a mass that sticks hides them."""
        return not self._arrived and bool(self._way.any() or self._slid[self._has_friction].all())

    @property
    def expected(self) -> Array:
        """(n,): what friction will do in each step on the way to the target."""
        return self._effect.dot(self._directions)

    @property
    def acted(self) -> Array:
        """(n,): what friction did in the last step. For a mass that stuck, it is what was expected."""
        return self._effect.dot(np.where(self._slid != 0, self._slid, self._directions))

    @property
    def breakaway(self) -> Array:
        """(n,): how much more friction to expect with each sample that a mass stays stuck short of its target."""
        return _RAMP * self._largest_effect.dot(self._directions * self._stuck)

    @property
    def easing(self) -> Array:
        """(n,): how much less friction to expect once a push has ended, if the model has none that ends with it.

        The push has left the driven mass about to slide, and noise would walk it on with the others in tow.
        """
        return _EASING * self._eases * self._largest_effect.dot(self._ended)

    def let_go(self) -> None:
        """Expect no friction."""
        self._way, self._directions = 0 * self._way, 0 * self._directions

    def watch(self, state: Array, steps: float) -> None:
        """Take in the state, so many `steps` after the last."""
        moved, self._last = state[self._positions] - self._last, state[self._positions]
        self._slid = np.sign(moved) * (np.abs(moved) > self._least_slide)
        self._still = np.where(self._slid, 0, self._still + steps)

    def aim(self, state: Array, reference: Array) -> None:
        """Choose the way to push, for `reference`, which has a row for each sample from now on.

        A push begins when the reference moves or the rig is stuck short of it, and ends when the output gets
        there. Pushing back at once after an overshoot would keep a lightly damped mass swinging.
        """
        if self._follows_motion:
            self._directions = _COMPENSATED * self._slid
            return
        first = not len(self._target)
        motion = reference[:2][-1] - (reference[0] if first else self._target)
        error, self._target = reference[0] - self._output.dot(state), reference[0]
        on_the_way = error * self._way > 0  # a push goes on to the narrow band, but only the wide one starts it
        # To break away from friction once more would overshoot by more than is left.
        has_stopped = self._has_friction.any() and self._stuck.all()
        outside = np.abs(error) > np.where(on_the_way & (not has_stopped), self._arrives, self._leaves)
        self._arrived = not (motion.any() or outside.any())
        keeps_on = first or self._stuck.all() or on_the_way
        self._way = np.where(motion != 0, motion, error * (outside & keeps_on))
        self._ended = self._directions * self._arrived
        wanted = _COMPENSATED * np.sign(self._moves.dot(self._way))
        # The prediction has friction drive a stuck mass back until a delayed push acts, and would make up for that.
        gently = self._directions + (wanted - self._directions) / (1 + 2 * self._delay)
        self._directions = np.where(self._stuck & (wanted != 0) & (not motion.any()), gently, wanted)
