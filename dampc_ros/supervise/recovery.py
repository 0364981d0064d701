"""The count of lost guarantees: when a recovery is over, and when it has failed."""

import math

from dampc_ros.model.description import Description
from dampc_ros.supervise.monitor import causes
from dampc_ros.supervise.settings import SupervisorSettings

_LATE = "commands also left later than driver.latency allows, so widen that, or give the controller more processor time"


class Recovery:
    """One recovery runs from a loss until enough sound samples have followed in a row."""

    def __init__(self, rig: Description) -> None:
        self._rig = rig
        self._suspects: frozenset[str] | None = None  # the parameters that could each have made all its contradictions
        self.last_loss = ""  # its cause, until an operator clears it
        self.cause = ""  # of the recovery that is under way, if one is
        self.was_late = False  # whether a command in it was
        self.outage = ""  # the cause of the last one that began under the guarantee
        self.lost_at = -math.inf  # the first sample whose policy knows of the newest loss
        self._losses = self._sound = 0

    def forget(self) -> None:
        self.cause, self.was_late, self._losses, self._suspects = "", False, 0, None

    def suspect(self, parameters: frozenset[str]) -> None:
        """A change of any one of these would explain the newest contradiction."""
        self._suspects = parameters if self._suspects is None else parameters & self._suspects

    def lose(self, cause: str, settings: SupervisorSettings, counts: bool) -> str:
        """Note a loss, which `counts` against the recovery unless it was only for a doubtful reading.

        Returns the cause of the fault that must follow, or nothing if control may go on.
        """
        self.cause = self.last_loss = cause
        self._losses, self._sound = self._losses + counts, 0
        if settings.on_guarantee_lost == "stop":
            return cause
        if self._losses >= settings.max_recovery_losses:
            advice = _LATE if self.was_late else causes.likely(self._rig, self._suspects or ())
            return f"{cause}, {self._losses} times in one recovery: {advice}"
        return ""

    def count_sound_sample(self, settings: SupervisorSettings, may_end: bool, samples: int = 1) -> None:
        """It `may_end` only on a plan that was made since the last loss: an older one rests on what was refuted."""
        self._sound += samples
        if may_end and self._sound >= settings.recovery_samples:
            self.forget()
