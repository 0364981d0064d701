"""The controller's modes, and the one table of how it moves between them."""

import enum
from collections.abc import Callable


class Mode(str, enum.Enum):
    """What a `Loop`, or the controller node, is doing. Each mode equals its name in lower case."""

    INACTIVE = "inactive"  # not activated
    STARTING = "starting"  # the solver is being built
    WAITING = "waiting"  # for a fresh, feasible state
    TRACKING = "tracking"
    RECOVERING = "recovering"  # still in control, but the guarantee was lost
    BRAKING = "braking"  # coming to rest, or holding there: on request, before a stop, or as the states have stopped
    STALE = "stale"  # states stopped or cannot be believed, and the safe command is on
    FAULT = "fault"  # stopped until the fault is cleared

    def __str__(self) -> str:
        return str(self.value)


class Status(str, enum.Enum):
    """Which plan a command came from. Each status equals its name in lower case."""

    OPTIMAL = "optimal"  # the newest solve, checked
    FALLBACK = "fallback"  # an earlier checked plan; the guarantee holds
    RECOVERY = "recovery"  # no plan covers the state; the guarantee is lost
    STOPPED = "stopped"  # a node sent its safe command

    def __str__(self) -> str:
        return str(self.value)


class Event(enum.Enum):
    STARTED_WITHOUT_SOLVER = enum.auto()  # activated, or the fault was cleared
    STARTED = enum.auto()  # the same with a solver, or the solver has come
    GUARANTEE_HOLDS = enum.auto()
    GUARANTEE_LOST = enum.auto()
    BRAKES = enum.auto()
    STATES_STOPPED = enum.auto()
    FAILED = enum.auto()
    DEACTIVATED = enum.auto()


HALTED = frozenset({Mode.INACTIVE, Mode.FAULT})  # only an operator gets out of these
READY = frozenset({Mode.WAITING, Mode.STALE})  # a good state starts control
IN_CONTROL = frozenset({Mode.TRACKING, Mode.RECOVERING, Mode.BRAKING})

# Each event: the modes in which it counts, and the mode that follows.
TRANSITIONS: dict[Event, tuple[frozenset[Mode], Mode]] = {
    Event.STARTED_WITHOUT_SOLVER: (HALTED, Mode.STARTING),
    Event.STARTED: (HALTED | {Mode.STARTING}, Mode.WAITING),
    Event.GUARANTEE_HOLDS: (READY | IN_CONTROL, Mode.TRACKING),
    Event.GUARANTEE_LOST: (READY | IN_CONTROL, Mode.RECOVERING),
    Event.BRAKES: (READY | IN_CONTROL, Mode.BRAKING),
    Event.STATES_STOPPED: (IN_CONTROL, Mode.STALE),
    Event.FAILED: (frozenset(Mode) - {Mode.INACTIVE}, Mode.FAULT),
    Event.DEACTIVATED: (frozenset(Mode), Mode.INACTIVE),
}


class Modes:
    """The present mode and its cause. `announce(mode, cause, now)` hears of every change in either."""

    def __init__(self, announce: Callable[[Mode, str, float], None]) -> None:
        self.mode, self.cause, self._announce = Mode.INACTIVE, "not activated", announce

    def allows(self, event: Event) -> bool:
        return self.mode in TRANSITIONS[event][0]

    def fire(self, event: Event, cause: str, now: float) -> None:
        """An event that does not count in the present mode changes nothing."""
        if self.allows(event):
            self._enter(TRANSITIONS[event][1], cause, now)

    def explain(self, cause: str, now: float) -> None:
        """Say why control has not begun, in the modes that wait for it."""
        if self.mode in READY:
            self._enter(self.mode, cause, now)

    def _enter(self, mode: Mode, cause: str, now: float) -> None:
        if (mode, cause) != (self.mode, self.cause):
            self.mode, self.cause = mode, cause
            self._announce(mode, cause, now)
