"""A plant whose state is measured, and all that pushes it away from a plan in one sample. Scaled units."""

from dataclasses import dataclass

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.model.local import Box, local_model
from dampc_ros.model.system import System
from dampc_ros.tubes.channels import channels_of

_CACHED_NUMBERS = 16_000  # a product that is taken in parts of this size stays in the processor's cache


@dataclass(frozen=True, eq=False)
class OpenLoop:
    """x⁺ = `nominal` (x, u, 1) + `generators` a, with |a| <= `sizes` (1, ε) while ε bounds the `signals`."""

    system: System
    nominal: Array  # (n, n + m + 1): the plant's step at the middle of the box
    signals: Array  # (channels, n + m + 1): the rows whose sizes the parameters' errors are in proportion to
    generators: Array  # (n, sources)
    sizes: Array  # (sources, 1 + channels)
    sizes_by_parameter: Array  # (p, sources, channels): each parameter's part of those

    @classmethod
    def of(cls, system: System, box: Box) -> "OpenLoop":
        """For the parameters in `box`."""
        model, channels, n = local_model(system, box), channels_of(system), system.states
        count = len(channels.owners)
        sizes = np.zeros((n + count, 1 + count))
        sizes[:n, 0] = model.noise + model.spread.sum(axis=1) + model.radius @ channels.faint
        sizes[n:, 1:] = np.diag(model.radius[channels.owners])
        by_parameter = sizes[:, 1:] * np.equal.outer(np.arange(system.parameters), channels.owners)[:, None]
        generators = np.hstack([np.eye(n), channels.directions])
        return cls(system, model.nominal, channels.signals, generators, sizes, by_parameter)

    def support(self, rows: Array) -> Array:
        """(..., 1 + channels): the most that one sample adds to each of the (..., n) `rows`, as a row on (1, ε)."""
        flat, count = rows.reshape(-1, rows.shape[-1]), max(_CACHED_NUMBERS // len(self.sizes), 1)
        largest = np.empty((len(flat), self.sizes.shape[1]))
        for start in range(0, len(flat), count):
            responses = flat[start : start + count].dot(self.generators)
            largest[start : start + count] = np.abs(responses, out=responses).dot(self.sizes)
        return largest.reshape(*rows.shape[:-1], -1)
