"""Somebody else's commands, on their way to the safety filter: whether they are followed, and which one is in force."""

import math
from typing import Any

import numpy as np

from dampc_ros.arrays import Array, finite_vector
from dampc_ros.errors import InputError
from dampc_ros.model.description import Description
from dampc_ros.supervise.braking import Brake

_NONE_YET = "no proposal yet"
_HANDOVER = 20  # samples
_LARGEST = 1e30


class Proposals:
    """`take` each as it comes, and ask for the one that is `due` at each sample."""

    def __init__(self, rig: Description) -> None:
        self._rig = rig
        self.are_followed = False  # otherwise the reference is
        self.are_held_off = False  # the model was found wrong, and the filter with it
        self.problem = ""  # why the rig is brought to rest, as of the last sample
        self._newest: Array | None = None
        self._flaw, self._time = _NONE_YET, -math.inf  # of the newest
        self._brake: Brake | None = None

    def take(self, values: Any, now: float) -> None:
        """Whatever `values` are, this does not raise."""
        try:
            self._newest = finite_vector(values, self._rig.inputs, "the proposal").clip(-_LARGEST, _LARGEST)
            self._flaw, self._time = "", now
        except InputError as error:
            self.reject(str(error), now)

    def reject(self, flaw: str, now: float) -> None:
        """One came that cannot be used. The one before it is not used any more either."""
        self._newest, self._flaw, self._time = None, flaw, now

    def due(self, now: float, timeout: float) -> Array | None:
        """The one to filter at this sample, if any."""
        if not self.are_followed:
            self._brake = None
            return None
        self.problem = f"no proposal for {timeout:g} s" if timeout < abs(now - self._time) < math.inf else self._flaw
        if self.problem or self.are_held_off:
            self._brake = self._brake or Brake(self._rig)
            return None
        self._brake = None
        return self._newest

    def reference(self, state: Array, index: int, horizon: int) -> Array:
        """(horizon + 1, outputs). After a proposal a plan brakes, and so its reference is where the rig is."""
        if self._brake:
            return self._brake.reference(state, index, horizon)
        return np.tile(self._rig.output.dot(state), (horizon + 1, 1))


class Handover:
    """Bumpless transfer: after a switch, the last `command` fades out while the new ones fade in."""

    def __init__(self, command: Array, index: int) -> None:
        """`index` is the sample of that command."""
        self._command, self._index = command, index

    def is_over(self, index: int) -> bool:
        return index - self._index >= _HANDOVER

    def blended(self, new: Array, index: int) -> Array:
        """The command to propose at the sample `index`."""
        return self._command + (index - self._index) / _HANDOVER * (new - self._command)
