"""Where a tube along a path begins. Scaled units."""

from typing import NamedTuple

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.feedback.policy import InformationState
from dampc_ros.model.equations.intervals import Interval
from dampc_ros.tubes.path.loop import Loop


class Start(NamedTuple):
    """The loop's state ξ is `center` + `generators` d + `by_parameter` (θ − `parameters`), for some |d| <= 1."""

    center: Array
    generators: Array
    by_parameter: Array  # (ξ, p)
    parameters: Array  # physical

    @classmethod
    def fresh(cls, loop: Loop, now: InformationState) -> "Start":
        """From the newest estimate, and the observer's own bound on its error."""
        big, middle = loop.system.states, loop.rig.middle
        center = np.pad(now.state / loop.system.scale[:big], (0, loop.size - big))
        if not (error := now.error):
            return cls(center, np.zeros((loop.size, 0)), np.zeros((loop.size, len(middle))), middle)
        from_error = np.vstack([-loop.estimate[:, big:], np.eye(loop.size - big)])
        from_error[loop.rig.signals.unplanned] = 0.0
        return cls(center, from_error @ error.generators, from_error @ error.by_parameter, middle)

    def about(self, parameters: Interval) -> tuple[Array, Array]:
        """The centre for the middle of `parameters`, and what each of them adds at the end of its range."""
        shift = self.by_parameter @ (parameters.middle - self.parameters)
        return self.center + shift, self.by_parameter * parameters.radius
