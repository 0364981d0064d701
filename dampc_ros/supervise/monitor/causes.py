"""What the operator is told when readings are not believed. Values are in the user's units."""

import enum
import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.feedback.flags import Flag
from dampc_ros.model.description import Description

BEYOND_THE_RECORDING = "the reference is held back, as it lies far beyond calibration.recorded: record more travel"
MORE_FRICTION = (
    "the data contradict the model, as there is more friction than the rig file says: warm the rig up, look for "
    "something that rubs, or calibrate again"
)
NO_NEW_PLANS = "the solver gives no new plan in time, so an old one is followed, and the reference may not be"
NOT_PROVED_YET = "control has begun, and the guarantee begins with the next plan"
MISSED_SAMPLE = "a sample had no command in time, as its reading was late or lost, or the controller was held up"
UNWATCHED = "the rig is not at rest, so one more sample is needed to check its readings"
ROUGH_ESTIMATE = "the states with no sensor are not yet known well enough"
OF_A_READING = {
    Flag.STAMP_REPEATS: "the stamps repeat; see use_stamps",
    Flag.STAMP_GOES_BACK: "the stamps go backwards; see use_stamps",
    Flag.UNSETTLED: ROUGH_ESTIMATE,
    Flag.TOO_FAR_APART: "the readings are too far apart to give a velocity",
}


class Remedy(enum.Enum):
    """What can still be done for a rig that the safe command would let pass a limit."""

    PARK = enum.auto()
    GO_BLIND = enum.auto()  # by the last plan, as feedback cannot be trusted
    NONE = enum.auto()  # as the motor cannot


@dataclass(frozen=True, slots=True)
class Alarm:
    """Control must stop."""

    cause: str
    is_fault: bool  # otherwise it resumes by itself, once the readings make sense
    remedy: Remedy
    sensors: Sequence[int] = ()  # the places in the state of those at fault, unless it is all of them


class _Words(NamedTuple):
    sensor: str
    actuator: str
    too_quick: str  # why feedback may swing a rig up
    off_zero: str
    slipped: str
    pushes: str
    steady: str  # what may mislead the model for good


_OF_JOINTS = _Words(
    "encoder",
    "amplifier",
    "a motor that is stronger than the rig file says, or a mass that is lighter",
    "the encoder's zero is off (an offset; see origin)",
    "the encoder slipped or its zero was moved (an offset), or a second source publishes the state. Home the rig",
    "pushes",
    "a steady push, an encoder whose zero is off (an offset)",
)
_OF_A_PROCESS = _Words(
    "sensor",
    "actuator",
    "or an input that acts more strongly or sooner than the rig file says",
    "the sensor has an offset",
    "its sensor has come loose or has an offset, or a second source publishes the state. See to the sensor",
    "else acts on",
    "a disturbance that the equations lack, a sensor with an offset",
)


def _words(rig: Description, entry: int | None = None) -> _Words:
    """For the rig, or for that `entry` of its state."""
    signals = rig.signals
    is_joint = bool(signals.joints) and entry in (None, *signals.positions, *signals.velocities)
    return _OF_JOINTS if is_joint else _OF_A_PROCESS


def frozen(rig: Description, sensors: Sequence[int] = ()) -> str:
    """Of the `sensors` at these places in the state, or else of all."""
    whose = f" of {', '.join(rig.state_names[place] for place in sensors)}" * bool(sensors)
    blocked = ", the rig is blocked" * bool(rig.signals.joints)
    return (
        f"the data contradict the model, as the readings{whose} stand still: the commands have no effect, as when the "
        f"{_words(rig).actuator} is off{blocked} or its ros2_control controller is inactive; or the sensor is frozen"
    )


def swinging(rig: Description) -> str:
    return (
        "the data contradict the model, and the recovery swings the rig to and fro: look for a delay of the commands, "
        f"{_words(rig).too_quick}"
    )


def unexplained(rig: Description) -> str:
    words = _words(rig)
    return (
        f"under the safe command the rig does not move as its model says: {words.off_zero}, a sign or a unit is wrong, "
        f"or something {words.pushes} the rig"
    )


def likely(rig: Description, suspects: Collection[str]) -> str:
    """Why the data keep contradicting the model. A change of any one of the `suspects` would explain each time."""
    words = _words(rig)
    usual = f"look for {words.steady}, or a parameter outside its range"
    if names := " or ".join(name for name in rig.parameter_names if name in suspects):
        return (
            f"{usual}. A change of {names} would explain it: if that can happen, widen its range and set varies: true"
        )
    return usual


def farthest(rig: Description, difference: Array) -> int:
    """The state in which `difference` is the largest share of the limit; a position, if one is near that."""
    shares = np.nan_to_num(np.abs(difference)) / rig.scale[: rig.states]
    shares[rig.signals.velocities] /= 10
    return int(shares.argmax())


def is_wrap(rig: Description, jump: Array) -> bool:
    """Whether `jump` is one turn, in radians or degrees."""
    size = abs(jump[farthest(rig, jump)])
    return any(abs(size / turn - 1) < 0.05 for turn in (2 * math.pi, 360.0))


def beyond_its_range(rig: Description, state: Array) -> str:
    """Of the first disturbance that is read so in `state`; or nothing."""
    for place in rig.signals.disturbances.tolist():
        assert rig.sensor is not None
        lower, upper = rig.lower[place], rig.upper[place]
        if abs(state[place] - (lower + upper) / 2) > rig.sensor.error[rig.signals.measured == place][0]:
            return f"the disturbance {rig.state_names[place]} has left its range of {lower:g} to {upper:g}"
    return ""


def overdue(names: list[str]) -> str:
    return f"no new reading of {', '.join(names)} has come; if that sensor is so slow, say so in sensor.rate"


def not_as_carried(rig: Description, surprises: Array) -> str:
    """Of the first slow sensor whose newest reading has not borne out the model; or nothing."""
    for place in np.flatnonzero(~(surprises <= 1)):
        if np.isnan(surprises[place]):
            return f"no reading of {rig.state_names[place]} has borne out the model yet; the next one may"
        return f"the data contradict the model: between two readings, {rig.state_names[place]} did not move as it says"
    return ""


def too_old(age: float) -> str:
    return f"states arrive {age:.3f} s after their stamps; see max_state_age and use_stamps"


def too_seldom(period: float) -> str:
    return (
        f"the readings come less often than the {1 / period:.4g} a second that the design counts on: "
        "speed the driver up, or calibrate through it, which sets sensor.rate"
    )


def unexpected(rig: Description, reading: Array, expected: Array) -> str:
    entry = farthest(rig, reading - expected)
    return (
        f"the data contradict the model: {rig.state_names[entry]} read {reading[entry]:.4g} where "
        f"{expected[entry]:.4g} was expected, and was not acted on"
    )


def jumped(rig: Description, jump: Array) -> str:
    entry = farthest(rig, jump)
    start = f"{rig.state_names[entry]} jumped by {jump[entry]:.4g}, which the rig cannot have done"
    if is_wrap(rig, jump):
        return f"{start}: the angle wraps; name it in continuous_joints"
    return f"{start}: {_words(rig, entry).slipped}, and call clear_fault"


def second_source(rig: Description, reading: Array, expected: Array) -> str:
    entry = farthest(rig, reading - expected)
    return (
        f"a second source publishes the state, or the driver mixes in false readings: {rig.state_names[entry]} "
        f"keeps leaping to {reading[entry]:.4g} and back"
    )


def senseless(rig: Description, difference: Array) -> str:
    words = _words(rig, entry := farthest(rig, difference))
    return (
        f"the data contradict the model: the rig cannot move as {rig.state_names[entry]} says. Look for a failing "
        f"{words.sensor}, a second source of states, or a {'velocity' if words is _OF_JOINTS else 'reading'} with the "
        "wrong sign or unit"
    )


def cannot_rest(rig: Description, state: Array, rest: Array) -> str:
    entry = farthest(rig, state - rest)
    return (
        f"{rig.state_names[entry]} rests at {state[entry]:.2g}, but under the safe command it should rest near "
        f"{round(rest[entry], 9) + 0.0:.2g}: {_words(rig, entry).off_zero}, or something holds the rig"
    )


def dead(rig: Description, which: str) -> str:
    return (
        f"the commands have no effect{which}: the {_words(rig).actuator} is off or far too weak, or no driver takes "
        "them, as when its ros2_control controller is inactive, or they come with a delay of several samples"
    )


def reversed_sign(rig: Description, which: str) -> str:
    parts = "motor or of the encoder" if rig.signals.joints else "input or of the sensor"
    return (
        f"the rig moves against its commands{which}: the sign of the {parts} is reversed, or they come "
        "with a delay of several samples"
    )


def more_friction(unless: str) -> str:
    """`unless` is a sign of late commands, which look much the same."""
    return f"either {unless}; or {MORE_FRICTION}" if unless else MORE_FRICTION


def late_commands(seconds: float) -> str:
    return (
        f"the commands act about {seconds * 1e3:.2g} ms later than the rig file says: calibrate through this driver, "
        "or state the delay in input_delay and driver.latency"
    )


def beyond_latency(seconds: float) -> str:
    return f"a command left {seconds * 1e3:.2g} ms after its sample, which is more than driver.latency allows"


def false_velocity(name: str) -> str:
    return (
        f"{name} is not the rate of its position, so all velocities are now taken from the positions: the driver's is "
        "filtered, zero or in other units. Calibrate through this driver"
    )


def reversed_encoder(joint: str) -> str:
    return f"joint '{joint}' reads against its forces: the sign of its encoder is reversed"


REVERSED_VELOCITY = "the positions move against the velocities: the sign of one of them is reversed"


def no_start(rig: Description, state: Array, why: str) -> str:
    """There is no plan from `state`, and the solver says `why`."""
    lower, upper = rig.stated_limits[:, : rig.states]
    beyond = np.maximum(state - upper, lower - state).clip(0)
    if not beyond.any():
        return f"no feasible start: {why}"
    words = _words(rig, entry := farthest(rig, beyond))
    other = "the encoder's zero is off (an offset), or its angle wraps" if words is _OF_JOINTS else words.off_zero
    return (
        f"no feasible start: {rig.state_names[entry]} is outside its limits. If the rig is, call bring_inside. "
        f"If not, {other}"
    )
