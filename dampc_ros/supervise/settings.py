"""The settings of the supervision, and the `Rules` that they make for one rig."""

import functools
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from pydantic import StrictBool

from dampc_ros.arrays import Array
from dampc_ros.errors import SettingError
from dampc_ros.feedback.safe_command import gentle_time
from dampc_ros.model.description import Description
from dampc_ros.model.system import System
from dampc_ros.rigfile.checks import checked_safe_command
from dampc_ros.settings.fields import Number, Numbers, OptionalNumbers, Section, Whole, as_vector
from dampc_ros.settings.sections import setting
from dampc_ros.tubes.design import LARGEST_SHARE, Design

_ANY = (-1e12, 1e12)
_TO_BRAKE_AND_SETTLE = 150  # samples
_SHORT_GAP_SECONDS, _SHORT_GAP_SAMPLES = 1.0, 25
_SHORTEST_TIMEOUT = 0.03  # seconds: a computer that is not real-time stalls for less now and then
_LIMIT = "Taken once a checked plan obeys it; never wider than the rig file's."


class SupervisorSettings(Section):
    """What to do when things go wrong, and the limits in force."""

    safe_command: Numbers = setting(
        0.0,
        "The command that is sent again and again while control is stopped, and at exit. A single 0: the rig file's, "
        "or else the one that the model finds safe. Write [0] for zero itself.",
    )
    check_readings: StrictBool = setting(
        True, "Hold back readings that the rig cannot have made, and stop if it does not answer its commands."
    )
    hold_still: StrictBool | None = setting(
        None,
        "Until a reference comes, hold the rig where control finds it, and do not play the rig file's. auto: it does, "
        "unless the driver is our own plant node.",
    )
    plan_every: Whole | None = setting(
        None,
        "Samples from one solve to the next. In between, the last plan's feedback acts, under the same guarantee. "
        "auto: a plan every 10 ms, or each sample if that is longer, but at least two in a horizon; and in a cruise, "
        "as often as they change anything. 1: no cruise.",
        live=True,
        ge=1,
        le=1000,
    )
    rejoin_time: Number | None = setting(
        None,
        "After a stop, the reference is rejoined at a speed that crosses half the travel in this many seconds; "
        "0: at once. auto: at a tenth of the velocity limit, but in no less than 1 s or 60 samples.",
        live=True,
        ge=0,
        le=3600,
    )
    max_parking_time: Number | None = setting(
        None,
        "The most seconds for which a stop waits while the rig is parked; 0: it never waits. auto: long enough to "
        "cross the travel at twice the automatic speed of rejoin_time, and 150 samples more.",
        live=True,
        ge=0,
        le=3600,
    )
    state_timeout: Number | None = setting(
        None,
        "Seconds with no fresh state before the safe command. auto: three samples and any driver.jitter, "
        "but at least 0.03.",
        live=True,
        ge=1e-3,
        le=3600,
    )
    proposal_timeout: Number | None = setting(
        None,
        "Seconds for which a proposal holds. With no newer one, the safety filter then brings the rig to rest. "
        "auto: five samples, and at least 0.1.",
        live=True,
        ge=1e-3,
        le=3600,
    )
    on_guarantee_lost: Literal["recover", "stop"] = setting(
        "recover", "recover: go on, from the initial parameter set if the data contradict the model. stop: a fault."
    )
    recovery_samples: Whole = setting(
        20,
        "How many samples in a row must fit the model before the guarantee counts as back.",
        live=True,
        ge=1,
        le=1_000_000,
    )
    max_recovery_losses: Whole = setting(
        30, "How many samples that do not fit the model turn a recovery into a fault.", live=True, ge=1, le=1_000_000
    )
    command_latency: Number = setting(
        0.001, "Bound on the seconds from sending a command to its effect, on a zoh chain.", live=True, ge=0, le=10
    )
    saturation: OptionalNumbers = setting(
        None,
        "The size of command at which the driver clips. Nothing is learned from larger ones. auto: it does not clip.",
    )
    state_lower: OptionalNumbers = setting(None, f"Lower limit of each state. {_LIMIT}", live=True, within=_ANY)
    state_upper: OptionalNumbers = setting(None, f"Upper limit of each state. {_LIMIT}", live=True, within=_ANY)
    input_lower: OptionalNumbers = setting(None, f"Lower limit of each input. {_LIMIT}", live=True, within=_ANY)
    input_upper: OptionalNumbers = setting(None, f"Upper limit of each input. {_LIMIT}", live=True, within=_ANY)


def stated_safe_command(rig: Description, setting: Any) -> Array | None:
    """(inputs,), by the setting or else the rig file. A single 0, which is the default, states none."""
    return rig.safe_command if np.ndim(setting) == 0 and setting == 0 else checked_safe_command(rig, setting)


def file_limits(rig: Description) -> dict[str, list[float]]:
    """The rig file's limits, as settings."""
    parts = {"state": slice(rig.states), "input": slice(rig.states, None)}
    return {
        f"{name}_{side}": getattr(rig, side)[part].tolist()
        for name, part in parts.items()
        for side in ("lower", "upper")
    }


@dataclass(frozen=True, eq=False)
class Rules:
    """`SupervisorSettings`, checked against a rig and with the defaults filled in."""

    settings: SupervisorSettings
    safe_command: Array | None  # if one is stated
    saturation: Array
    timeout: float
    patience: float  # seconds by which a reading may be late, before the last plan answers its sample
    longest_gap: float  # seconds with no reading, after which control does not go on by itself
    proposal_timeout: float
    shares: tuple[Array, Array]  # (n + m,) of each of the file's upper limits that is in force, and of its lower ones
    rejoin_rate: Array | None  # (outputs,): how far the reference may move in a sample, on the way back after a stop
    parking_rate: Array  # the same, on the way to where the safe command holds the rig
    parking_time: float  # the longest, in seconds
    waits_for_feasible_start: bool = True  # otherwise control begins with the recovery

    @classmethod
    def of(cls, rig: Description, settings: SupervisorSettings) -> "Rules":
        rig.require_complete()
        lower, upper = (
            np.concatenate([_limit(rig, settings, name, side) for name in ("state", "input")])
            for side in ("lower", "upper")
        )
        safe = stated_safe_command(rig, settings.safe_command)
        kept = rig.idle_input if safe is None else safe
        if (kept > upper[rig.states :]).any() or (kept < lower[rig.states :]).any():
            raise SettingError(("safe_command",), f"{kept.tolist()} would be outside the input limits")
        upper_shares, lower_shares = (
            np.minimum((given - rig.center) / (widest - rig.center), 1.0)
            for given, widest in ((upper, rig.upper), (lower, rig.lower))
        )
        saturation = np.inf if settings.saturation is None else settings.saturation
        by_samples = settings.state_timeout or 3 * rig.sample_time + rig.timing.jitter
        timeout = settings.state_timeout or max(by_samples, _SHORTEST_TIMEOUT)
        if timeout <= rig.sample_time:
            raise SettingError(("state_timeout",), f"must be longer than the sample time, {rig.sample_time:g} s")
        saturation = as_vector(saturation, rig.inputs, ("saturation",), minimum=0.0)
        rejoin = gentle_time(rig) if settings.rejoin_time is None else settings.rejoin_time
        longest = settings.max_parking_time
        return cls(
            settings,
            safe,
            saturation,
            timeout,
            patience=(by_samples - rig.sample_time) / 4,
            longest_gap=max(_SHORT_GAP_SECONDS, _SHORT_GAP_SAMPLES * rig.sample_time, timeout),
            proposal_timeout=settings.proposal_timeout or max(5 * rig.sample_time, 0.1),
            shares=(upper_shares, lower_shares),
            rejoin_rate=_rate(rig, rejoin) if rejoin else None,
            parking_rate=_rate(rig, gentle_time(rig) / 2),
            parking_time=gentle_time(rig) + _TO_BRAKE_AND_SETTLE * rig.sample_time if longest is None else longest,
        )

    def limits(self, design: Design) -> Array:
        """The right-hand side of each row of the design's limits."""
        return _levels(self, design.system)

    def require_room(self, design: Design) -> None:
        """Refuse limits in which `design` cannot rest."""
        limits = self.limits(design)
        share = (design.resting_use / np.maximum(limits, 1e-3)).max()
        if share > LARGEST_SHARE or limits.min() <= 0:
            raise SettingError(
                (), f"the limits leave no room: the smallest invariant tube would take {share:.0%} of one"
            )


@functools.lru_cache(maxsize=4)
def _levels(rules: Rules, system: System) -> Array:
    return system.limit_levels(*rules.shares)


def _rate(rig: Description, seconds: float) -> Array:
    """(outputs,): the step in each sample that crosses half the travel in so many `seconds`."""
    return rig.output_radius * rig.sample_time / seconds


def _limit(rig: Description, settings: SupervisorSettings, name: str, side: str) -> Array:
    """One of the four limits of `settings`, if it lies between the rig's centre and its file's."""
    key, part = f"{name}_{side}", slice(rig.states) if name == "state" else slice(rig.states, None)
    widest, center, given = getattr(rig, side)[part], rig.center[part], getattr(settings, key)
    limit = as_vector(widest if given is None else given, len(widest), (key,))
    shares = (limit - center) / (widest - center)
    if (shares > 1 + 1e-12).any():
        raise SettingError((key,), f"is wider than the rig file's {widest.tolist()}, for which the design was made")
    if (shares <= 0).any():
        inside = f"the operating point {np.round(center, 9).tolist()}" if center.any() else "zero"
        raise SettingError((key,), f"must leave {inside} strictly inside the limits")
    return limit
