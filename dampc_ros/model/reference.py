"""References: values at whole samples, and what lies between them."""

from dataclasses import dataclass

import numpy as np

from dampc_ros.arrays import Array


@dataclass(frozen=True, eq=False)
class Reference:
    """Outputs to track. The first value holds before its sample, and the last for ever after."""

    samples: Array  # (points,), increasing
    values: Array  # (points, outputs)
    interpolation: str  # hold, linear or smooth; a subclass has its own
    steps: int  # the length of the task

    @classmethod
    def constant(cls, outputs: Array) -> "Reference":
        return cls(np.zeros(1), outputs[None], "hold", 0)

    def window(self, start: int, rows: int) -> Array:
        """(rows, outputs): the reference from sample `start` on."""
        wanted = np.arange(start, start + rows)
        before = np.maximum(self.samples.searchsorted(wanted, side="right") - 1, 0)
        if self.interpolation == "hold":
            return self.values[before]
        after = np.minimum(before + 1, len(self.samples) - 1)
        share = ((wanted - self.samples[before]) / np.maximum(self.samples[after] - self.samples[before], 1)).clip(0, 1)
        if self.interpolation == "smooth":
            share = share * share * (3 - 2 * share)
        return self.values[before] + share[:, None] * (self.values[after] - self.values[before])

    def is_setpoint(self, outputs: Array) -> bool:
        """Whether it asks for these `outputs` from its first sample on, and for nothing else."""
        return self.interpolation == "hold" and self.samples[-1] <= 0 and np.array_equal(self.values[-1], outputs)

    def rates(self, sample: int) -> Array:
        """(2, outputs): the first and the second derivative by the sample, at this one."""
        now, later = self.window(sample, 2)
        return np.array([(later - now) * (self.interpolation != "hold"), 0 * now])


def nearest_sample(seconds: float, sample_time: float) -> int:
    """Halves round up, whichever side of the half the division lands on."""
    return int(seconds / sample_time + 0.5 + 1e-9)
