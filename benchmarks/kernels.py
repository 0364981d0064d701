"""What each C kernel gains over its NumPy form, as a share of the whole sample, in closed loops.

The two forms take turns, run by run, and are timed where they are called, with the caches as they then are.
"""

import contextlib
import sys
import time
from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any
from unittest import mock

import numpy as np

from benchmarks.internals import planner_of
from benchmarks.timing import hardware, timed_run
from dampc_ros import Controller
from dampc_ros.compiled import KERNELS, NUMPY_FORMS
from dampc_ros.rigfile.checks import simulation_settings
from dampc_ros.rigfile.loading import read_rig
from dampc_ros.sim.plants import make_plant

_LOOPS = (("three_mass", "immediate"), ("cart", "ahead"), ("two_carts", "ahead"), ("arm", "ahead"))
_ROUNDS = 5


@contextlib.contextmanager
def _timed(forms: dict[str, Callable[..., Any]]) -> Iterator[Counter[str]]:
    """Yields the seconds in each of `forms`, which stand in for the kernels meanwhile."""
    seconds = Counter[str]()

    def timing(name: str) -> Callable[..., Any]:
        def call(*arguments: Any) -> Any:
            start = time.perf_counter()
            result = forms[name](*arguments)
            seconds[name] += time.perf_counter() - start
            return result

        return call

    with contextlib.ExitStack() as stack:
        for module in [each for name, each in sys.modules.items() if name.startswith("dampc_ros.")]:
            for name in forms:
                if module is not KERNELS and vars(module).get(name) is getattr(KERNELS, name):
                    stack.enter_context(mock.patch.object(module, name, timing(name)))
        yield seconds


def gains(controller: Controller) -> dict[str, float]:
    rig, shares = planner_of(controller).rig, []
    for seed in range(_ROUNDS):
        taken = []
        for forms in ({name: getattr(KERNELS, name) for name in NUMPY_FORMS}, NUMPY_FORMS):
            with _timed(forms) as seconds:
                whole = (
                    timed_run(controller, make_plant(rig, simulation_settings(rig, {"seed": seed}))).seconds[:, 0].sum()
                )
            taken.append((whole, seconds))
        (whole, with_kernels), (without, with_numpy) = taken
        shares.append([*((with_numpy[name] - with_kernels[name]) / whole for name in NUMPY_FORMS), without / whole - 1])
    return dict(zip([*NUMPY_FORMS, "all together"], np.median(shares, axis=0), strict=True))


if __name__ == "__main__":
    found = [gains(Controller(read_rig(name), timing=timing)) for name, timing in _LOOPS]
    print(f"{hardware()}\n| without the kernel, a sample takes longer by | {' | '.join(name for name, _ in _LOOPS)} |")
    for kernel in found[0]:
        print(f"| `{kernel}` | {' | '.join(f'{each[kernel]:.1%}' for each in found)} |")
