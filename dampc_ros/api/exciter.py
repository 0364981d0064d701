"""The excitation experiment as a library: readings in, commands out."""

import logging
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from dampc_ros.api.rig import Rig
from dampc_ros.arrays import Array, seconds
from dampc_ros.excite.direct import FilteredExperiment, UnfilteredExperiment
from dampc_ros.excite.excitation import ExcitationSettings, too_short
from dampc_ros.model.description import described
from dampc_ros.records.log import DirectLog
from dampc_ros.records.run import Run
from dampc_ros.settings.driver import DriverSettings
from dampc_ros.settings.sections import overridden, sorted_settings
from dampc_ros.supervise.direct import DirectLoop

_log = logging.getLogger(__name__)


class Exciter:
    """Moves the rig with random pushes, and records it for `dampc calibrate`. Use it as you would a `Loop`.

    By itself it needs no design, and has no guarantee: its pushes grow slowly and give way near a limit, and it stops
    at `stop_at`. Through the safety filter it needs a calibrated rig, and may then push as hard as you like.

    Args:
        rig: from `load_rig`. A rough file will do, except for the safety filter.
        log_file: where to write the recording. An existing file is kept, and a number added to the name.
        safety_filter: propose the pushes to a `Loop`, which keeps the limits. `stop_at` then has no effect.
        **settings: `duration`, `amplitude`, `stop_at`, `seed` and those of the driver; with the safety filter, also
            anything that `Loop` takes.

    Raises:
        InputError: a setting is wrong, or the log cannot be written.
    """

    def __init__(
        self, rig: Rig, *, log_file: Path | str | None = None, safety_filter: bool = False, **settings: Any
    ) -> None:
        inner = described(rig)
        own = {key: settings.pop(key) for key in ExcitationSettings.model_fields if key in settings}
        excitation = overridden(ExcitationSettings(), own)
        if warning := too_short(inner, excitation):
            _log.warning(warning)
        self._inner: FilteredExperiment | UnfilteredExperiment
        if safety_filter:
            self._inner = FilteredExperiment(DirectLoop.of(inner, log_file=log_file, **settings), excitation)
            self.log_file = self._inner.loop.log_file  # the path that is written, if any
            return
        given = sorted_settings(settings, (ExcitationSettings, DriverSettings))[1]
        driver = overridden(DriverSettings(), {"estimate_velocity": True} | given)
        log = None if log_file is None else DirectLog(Path(log_file), Run(inner, inner.controller))
        self._inner = UnfilteredExperiment(inner, excitation, driver, log.put if log else lambda _: None)
        self.log_file = log.path if log else None

    @property
    def finished(self) -> bool:
        """Whether the experiment is over, and the safe command has been returned."""
        return self._inner.finished

    @property
    def cause(self) -> str:
        """Why it has yet to begin, or why it ended early. Otherwise it is empty."""
        return self._inner.cause

    def update(self, time: float, positions: ArrayLike, velocities: ArrayLike | None = None) -> Array | None:
        """Take one reading of the driver, as `Loop.update` does. Returns the command to send now, or None."""
        return self._inner.update(seconds(time), positions, velocities)

    def wait(self, time: float) -> Array | None:
        """Say that no reading has come by `time`. Returns the command to send now, or None."""
        return self._inner.wait(seconds(time))

    def stop(self) -> Array | None:
        """End at once. Returns the safe command, or None if nothing was ever commanded."""
        return self._inner.stop()
