"""A CasADi function, called on many rows at once and with no copies."""

import functools
import threading
from collections.abc import Callable
from typing import Any

import casadi as ca
import numpy as np

from dampc_ros.arrays import Array


class Batched:
    """Evaluates the column `result` for each row of values of the column of `symbols`."""

    def __init__(self, symbols: ca.SX, result: ca.SX) -> None:
        self.function = ca.Function("row", [symbols], [ca.densify(result)], {"cse": True})
        self._inputs, self._outputs = symbols.numel(), result.numel()

    def __call__(self, *parts: Array) -> Array:
        """(rows, results). The `parts` stand side by side in a row. The first is (rows, any); others may be one row."""
        values, start = np.empty((len(parts[0]), self._inputs)), 0
        for part in parts:
            values[:, start : (start := start + part.shape[-1])] = part
        results = np.empty((len(values), self._outputs))
        if results.size:
            buffer, evaluate = _buffer(self, len(values), threading.get_ident())
            buffer.set_arg(0, values.ravel().data)
            buffer.set_res(0, results.ravel().data)
            evaluate()
        return results


@functools.lru_cache(maxsize=512)
def _buffer(batched: Batched, rows: int, _thread: int) -> tuple[Any, Callable[[], None]]:
    return batched.function.map(rows).buffer()
