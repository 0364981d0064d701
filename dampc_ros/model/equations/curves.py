"""The curves of a model, such as sin(q) or sqrt(level), taken at the points of a schedule. Scaled units."""

from dataclasses import dataclass

import casadi as ca
import numpy as np

from dampc_ros.arrays import Array


@dataclass(frozen=True, eq=False)
class Curves:
    """A *schedule* says about where the curves' arguments will be in a sample. Any schedule is safe to use.

    Each curve then acts through its value there, which is known, and through the distance of the true arguments from
    there, which is one more signal. `held` gives what the plant's linear model takes as further inputs for a sample.
    """

    places: np.ndarray  # of the arguments in (x, motors, u)
    lower: Array  # their limits
    upper: Array
    function: ca.Function  # from the arguments to each curve less its line, which is within ±1

    def __len__(self) -> int:
        """The number of those further inputs."""
        return int(self.function.size1_out(0)) + len(self.places)

    def held(self, schedule: Array) -> Array:
        """(..., curves + arguments): the values, and then the arguments, for a (..., arguments) `schedule`."""
        within = schedule.clip(self.lower, self.upper)
        values = self.function(within.reshape(-1, len(self.places)).T).full().T
        return np.concatenate([values.reshape(*within.shape[:-1], -1), within], axis=-1)
