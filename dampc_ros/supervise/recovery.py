"""The count of lost guarantees: when a recovery is over, and when it has failed."""

import math

from dampc_ros.supervise.settings import SupervisorSettings

_LIKELY = "look for a steady push, an encoder whose zero is off (an offset), or a parameter outside its range"
_LATE = "commands also left later than driver.latency allows, so widen that, or give the controller more processor time"


class Recovery:
    """One recovery runs from a loss until enough sound samples have followed in a row."""

    def __init__(self) -> None:
        self.last_loss = ""  # its cause, until an operator clears it
        self.cause = ""  # of the recovery that is under way, if one is
        self.was_late = False  # whether a command in it was
        self.outage = ""  # the cause of the last one that began under the guarantee
        self.lost_at = -math.inf  # the first sample whose policy knows of the newest loss
        self._losses = self._sound = 0

    def forget(self) -> None:
        self.cause, self.was_late, self._losses = "", False, 0

    def lose(self, cause: str, settings: SupervisorSettings, counts: bool) -> str:
        """Note a loss, which `counts` against the recovery unless it was only for a doubtful reading.

        Returns the cause of the fault that must follow, or nothing if control may go on.
        """
        self.cause = self.last_loss = cause
        self._losses, self._sound = self._losses + counts, 0
        if settings.on_guarantee_lost == "stop":
            return cause
        if self._losses >= settings.max_recovery_losses:
            return f"{cause}, {self._losses} times in one recovery: {_LATE if self.was_late else _LIKELY}"
        return ""

    def count_sound_sample(self, settings: SupervisorSettings, may_end: bool, samples: int = 1) -> None:
        """It `may_end` only on a plan that was made since the last loss: an older one rests on what was refuted."""
        self._sound += samples
        if may_end and self._sound >= settings.recovery_samples:
            self.forget()
