"""The count of lost guarantees: when a recovery is over, and when it has failed."""

from dampc_ros.loop.settings import SupervisorSettings


class Recovery:
    """One recovery runs from a loss until enough sound samples have followed in a row."""

    def __init__(self) -> None:
        self.last_loss = ""  # its cause, until an operator clears it
        self._losses = self._sound = 0

    @property
    def under_way(self) -> bool:
        return self._losses > 0

    def forget(self) -> None:
        self._losses = 0

    def lose(self, cause: str, settings: SupervisorSettings) -> str:
        """Count a loss. Returns the cause of the fault that must follow, or nothing if control may go on."""
        self.last_loss, self._losses, self._sound = cause, self._losses + 1, 0
        if settings.on_guarantee_lost == "stop":
            return cause
        if self._losses >= settings.max_recovery_losses:
            return f"{cause}, {self._losses} times in one recovery"
        return ""

    def count_sound_sample(self, settings: SupervisorSettings) -> None:
        self._sound += 1
        if self._sound >= settings.recovery_samples:
            self._losses = 0
