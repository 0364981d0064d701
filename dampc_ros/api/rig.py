"""A rig, as a program sees it."""

import os

from numpy.typing import ArrayLike

from dampc_ros.arrays import Array, finite_vector
from dampc_ros.model.parameter_set import Estimate
from dampc_ros.rigfile.loading import read_rig


class Rig:
    """A plant with its parameter ranges, disturbance, limits and settings, as its file gives them. See `load_rig`."""

    def __init__(self, rig: str | os.PathLike[str]) -> None:
        self._inner = read_rig(rig)

    @property
    def sample_time(self) -> float:
        """The seconds between two commands."""
        return self._inner.sample_time

    @property
    def inputs(self) -> int:
        """The number of entries of a command."""
        return self._inner.inputs

    @property
    def prior(self) -> Estimate:
        """The parameters' ranges and guesses, in the order and the units of the file."""
        return self._inner.prior

    def discrete(self, parameters: ArrayLike) -> Array:
        """(states, states + inputs): [A B] at these `parameters`, such that the next state is A x + B u.

        It has no load, friction or lag. For nonlinear equations, it is the linear model that stands in for them.
        """
        return self._inner.discrete(finite_vector(parameters, len(self._inner.middle), "parameters"))


def load_rig(rig: str | os.PathLike[str]) -> Rig:
    """Read and check a rig file.

    Args:
        rig: the name of a shipped rig, such as "cart", or the path of a YAML file.

    Raises:
        InputError: the file is missing or wrong. A `SettingError` also holds the key and the line.
    """
    return Rig(rig)
