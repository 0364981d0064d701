"""The whole controller as a library: readings in, commands out."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dampc_ros.api.rig import Rig
from dampc_ros.arrays import Array, finite_array, finite_vector, seconds
from dampc_ros.errors import InputError
from dampc_ros.model.description import described
from dampc_ros.model.parameter_set import Estimate
from dampc_ros.progress import Progress, quiet
from dampc_ros.records.sample import Sample
from dampc_ros.supervise.direct import DirectLoop
from dampc_ros.supervise.modes import Mode
from dampc_ros.supervise.trajectory import Point, Trajectory
from dampc_ros.tubes.design import Design


class Loop:
    """The whole controller, without ROS: give it your driver's readings, and send the commands that it returns.

    It holds the observer, the identifier, the controller and all the supervision of the controller node. By default
    it has no thread or clock, so the same readings give the same commands. Times are in seconds, and every other
    value is in the units of the rig file.

    Args:
        rig: from `load_rig`.
        design: a design from `load_design`. By default, one is found or taken from the cache.
        bundle: the path of a file from `dampc bundle`, in place of `design`. It holds code, so it must be trusted.
        log_file: where to write a run log, for `dampc report` and `dampc calibrate`. An existing file is kept, and a
            number added to the name.
        progress: is called with a line of text at each slow step of a first start.
        background: plan and learn on threads of its own, so that no call waits for a solve. The commands then depend
            on when each plan is ready. It implies `timing="ahead"`, and shortens Python's switch interval.
        **settings: any setting of the controller, the identifier or the supervision. They override the rig file's.

    Raises:
        InputError: a setting or the bundle is wrong. It is a `DesignError` if the rig cannot be made safe.
        BuildError: the solver could not be compiled.
    """

    def __init__(
        self,
        rig: Rig,
        *,
        design: Design | None = None,
        bundle: Path | str | None = None,
        log_file: Path | str | None = None,
        progress: Progress = quiet,
        background: bool = False,
        **settings: Any,
    ) -> None:
        self._inner = DirectLoop.of(
            described(rig),
            design=design,
            bundle=bundle,
            log_file=log_file,
            progress=progress,
            background=background,
            **settings,
        )

    @property
    def log_file(self) -> Path | None:
        """The path of the run log that is written, if any."""
        return self._inner.log_file

    @property
    def mode(self) -> Mode:
        """What the loop is doing now."""
        return self._inner.authority.mode

    @property
    def cause(self) -> str:
        """Why the mode is not `tracking`, in words. While tracking it is empty, unless new plans stay away."""
        return self._inner.authority.modes.cause

    @property
    def guaranteed(self) -> bool:
        """Whether the limits are guaranteed from the last sample on."""
        return self._inner.authority.guaranteed

    @property
    def coverage(self) -> str:
        """In best effort, how much of the rig's uncertainty the design covers, in words. Otherwise it is empty."""
        return str(self._inner.authority.coverage or "")

    @property
    def estimate(self) -> Estimate:
        """The parameter values that the data still allow, in the units of the rig file."""
        return self._inner.authority.estimate

    @property
    def sample(self) -> Sample | None:
        """The last sample that was answered, or None before the first.

        Its fields are those of a run log's line, such as `state` (states,), `input` (inputs,) and `status`.
        """
        return self._inner.authority.last

    def set_reference(self, values: ArrayLike) -> None:
        """Track the (outputs,) `values`, in the units of the outputs, until the next call.

        Before the first call, the rig is held still. A value beyond safe reach is only approached.
        """
        self._inner.set_reference(finite_vector(values, self._inner.rig.outputs, "the reference").clip(-1e30, 1e30))

    def set_trajectory(
        self,
        times: ArrayLike,
        values: ArrayLike,
        start: float | None = None,
        velocities: ArrayLike | None = None,
        accelerations: ArrayLike | None = None,
    ) -> None:
        """Track a path from the present reference through some points, and then hold the last.

        Args:
            times: (points,) seconds after `start`, increasing. With no points, the reference stops where it is.
            values: (points, outputs), in the units of the outputs.
            start: seconds, on the clock of `update`. By default, the time of the last reading, or the moment at
                which control begins.
            velocities: (points, outputs). With these, the points are joined by cubics instead of straight lines.
            accelerations: (points, outputs). With these too, by quintics.
        """
        rig, times = self._inner.rig, finite_array(times, "times").ravel()

        def rows(given: ArrayLike | None, name: str) -> Array:
            if given is None and name != "values":
                return np.zeros((len(times), 0))
            if (array := finite_array(given, name)).size != len(times) * rig.outputs:
                raise InputError(f"{name} must hold {len(times)} rows of {rig.outputs}, got {array.size} numbers")
            return array.reshape(len(times), rig.outputs)

        parts = rows(values, "values"), rows(velocities, "velocities"), rows(accelerations, "accelerations")
        points = [Point(*point) for point in zip(times.tolist(), *parts, strict=True)]
        start = None if start is None else float(finite_vector(start, 1, "start")[0])
        self._inner.set_trajectory(Trajectory(rig.output_names, (), points, start), start)

    def update(
        self,
        time: float,
        positions: ArrayLike,
        velocities: ArrayLike | None = None,
        *,
        proposal: ArrayLike | None = None,
    ) -> Array | None:
        """Take one reading of the driver. Call it for every reading, however many there are in a sample.

        Args:
            time: when the reading was made, in seconds on any steady clock.
            positions: what the sensors read, in the order of `model.measured`. By default, that is the position of
                every joint, and every other state that is no velocity.
                NaN means not measured: if that lasts, the safe command follows.
            velocities: those of the same masses, for a chain whose driver measures them.
            proposal: the (inputs,) command of a controller of your own. The loop is then a safety filter, until the
                next `set_reference` or `set_trajectory`: it returns this very command if that is safe, and otherwise
                the nearest safe one. A proposal that is NaN, of the wrong size or stale brings the rig to rest.

        Returns:
            The (inputs,) command to send now, or None if none is due. While control is stopped, the safe command is
            returned about once a sample.
        """
        return self._inner.update(seconds(time), positions, velocities, proposal)

    def wait(self, time: float) -> Array | None:
        """Say that no reading has come by `time`, in seconds on the clock of `update`.

        Returns the (inputs,) command to send now, or None. Once a sample is overdue, that is the last plan's. After
        `state_timeout` it is the safe command, as soon as that would not let the rig pass a limit.

        In `ahead` timing, a driver with one reading a sample should call this once the command is out: the
        solve is then done here, and not before the next command.
        """
        return self._inner.wait(seconds(time))

    def stop(self) -> Array | None:
        """End control at once, even if the rig then coasts or drops.

        Returns the (inputs,) safe command, or None if nothing was ever commanded.
        """
        return self._inner.stop()

    def park(self) -> Array | None:
        """End control as `stop` does; but if the safe command would let the rig pass a limit, park it first.

        Returns the command that is due, if any. Keep calling `update` while the mode is `braking`.
        """
        return self._inner.park()

    def brake(self) -> None:
        """Bring the rig to rest under the guarantee, and hold it there until `resume` or `stop`.

        A reference that is set meanwhile waits. Keep calling `update`.
        """
        self._inner.brake()

    def bring_inside(self) -> None:
        """If control waits because the rig rests just outside its limits, as on an end stop, bring it inside gently.

        The guarantee holds only once it is inside. A rig that is over 20% beyond a limit is not moved.
        """
        self._inner.supervisor.operator.bring_inside()

    def resume(self) -> None:
        """Go on after `brake` or a long gap. After `stop`, `park` or a fault, take control again when feasible.

        A fault also resets the parameter set.
        """
        self._inner.resume()

    def tune(self, **settings: Any) -> None:
        """Change live settings, such as `horizon=12`, from the next sample on.

        Raises `SettingError`, and changes nothing, if a value is wrong or cannot change while the loop runs.
        """
        self._inner.tune(settings)
