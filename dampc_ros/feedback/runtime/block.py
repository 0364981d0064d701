"""A block of the runtime's memory, with its fields and its functions as attributes."""

import ctypes
import functools
import importlib.util
import math
from typing import Any

import numpy as np

from dampc_ros.feedback.runtime import layout, reference

_TYPES: dict[str, Any] = {
    "double": ctypes.c_double,
    "double *": ctypes.c_void_p,
    "int64_t": ctypes.c_int64,
    "void": None,
}
_ARRAYS = {"ARRAY": np.float64, "INDICES": np.int64}
_built = importlib.util.find_spec(f"{__package__}._compiled")
# Calls keep the interpreter's lock: they take microseconds, and winning it back can take far longer.
LIBRARY = ctypes.PyDLL(_built.origin) if _built else None


class Block(ctypes.Structure):
    """Numbers are read and set as attributes. Arrays are views, to be written in place.

    Attributes:
        memory: all of it, as doubles.
    """

    def fill(self, **tables: Any) -> None:
        """Set these fields."""
        for name, values in tables.items():
            if isinstance(field := getattr(self, name), np.ndarray):
                field[...] = values
            else:
                setattr(self, name, values)


@functools.cache
def _structure(part: str) -> type[Block]:
    fields = [
        (f"_{name}" if kind in _ARRAYS else name, ctypes.c_double if kind == "NUMBER" else ctypes.c_int64)
        for kind, name, _ in layout.entries(f"{part}.def")
    ]
    return type(part, (Block,), {"_fields_": fields})


def new_block(part: str, sizes: dict[str, int], library: ctypes.CDLL | None = LIBRARY) -> Block:
    """For the `part` that has a list of that name, with all else zero. With no `library`, it runs the reference."""
    arrays = {
        name: (_ARRAYS[kind], layout.shape_of(product, sizes))
        for kind, name, product in layout.entries(f"{part}.def")
        if kind in _ARRAYS
    }
    structure = _structure(part)
    ends = np.cumsum([ctypes.sizeof(structure) // 8, *(math.prod(shape) for _, shape in arrays.values())])
    block = structure.from_buffer((memory := np.zeros(ends[-1])).data)
    block.memory = memory
    block.fill(**sizes)
    for (name, (kind, shape)), own in zip(arrays.items(), np.split(memory, ends[:-1])[1:], strict=True):
        setattr(block, name, own.view(kind).reshape(shape))
    for result, name, arguments in layout.functions(f"Dampc{part.title()}"):
        if library:
            prototype = ctypes.PYFUNCTYPE(_TYPES[result], ctypes.c_void_p, *(_TYPES[each] for each in arguments))
            setattr(block, name, functools.partial(prototype((f"dampc_{name}", library)), memory.ctypes.data))
        elif not name.startswith("bind_"):
            setattr(block, name, functools.partial(getattr(getattr(reference, part), name), block))
    if library and getattr(block, f"bind_{part}")() != memory.nbytes:
        raise RuntimeError("the compiled runtime does not match its sources: install the package again")
    return block
