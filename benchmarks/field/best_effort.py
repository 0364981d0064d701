"""Best effort on bench rigs whose force bound is twice their motor's force, so that they have no design.

python -m benchmarks.field.best_effort [RIG...]
"""

import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.field import trial
from benchmarks.harness import Score
from benchmarks.internals import inside
from dampc_ros import Loop
from dampc_ros.rigfile.loading import rig_from_data

_RIGS = ("cart", "tilted_cart", "flexible_joint", "two_carts", "belt")


def score(name: str, folder: Path) -> Score:
    """It raises if the guarantee is ever claimed."""
    spec = trial.SHIPPED[name]
    data = trial.calibrated(name, spec, folder)
    data["disturbance"]["force"] = 2 * spec.force
    loop = Loop(rig_from_data(data), without_design="best_effort")

    def policy(time: float, positions: np.ndarray, reference: float) -> float | None:
        loop.set_reference([reference])
        command = loop.update(time, positions[inside(loop).rig.signals.measured_joints])
        if loop.guaranteed:
            raise RuntimeError(f"{name} claims the guarantee at {time:.2f} s")
        return None if command is None else float(command[0])

    return trial.run(spec, policy)


if __name__ == "__main__":
    for each in sys.argv[1:] or _RIGS:
        with tempfile.TemporaryDirectory() as scratch:
            print(f"{each}: {score(each, Path(scratch))}", flush=True)
