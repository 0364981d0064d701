"""Named parts of one flat vector, shared by CasADi expressions and NumPy buffers."""

import math
from collections.abc import Mapping
from types import SimpleNamespace
from typing import Any

import casadi as ca

from dampc_ros.arrays import Array

Shapes = Mapping[str, int | tuple[int, int]]


class Layout:
    """Each part has a length or a matrix shape. Matrices are stored column by column, as CasADi does."""

    def __init__(self, **shapes: int | tuple[int, int]) -> None:
        self._shapes = {name: shape if isinstance(shape, tuple) else (shape,) for name, shape in shapes.items()}
        self.slices: dict[str, slice] = {}
        self.size = 0
        for name, shape in self._shapes.items():
            self.slices[name] = slice(self.size, self.size + math.prod(shape))
            self.size = self.slices[name].stop

    def symbols(self) -> SimpleNamespace:
        """A symbol for each part, and `all` for the whole vector."""
        parts = {name: ca.SX.sym(name, *shape) for name, shape in self._shapes.items()}
        return SimpleNamespace(all=self.join(**parts), **parts)

    def join(self, **parts: Any) -> ca.SX:
        """The whole vector, from an expression for each part; a number fills its part, and an empty one needs none."""
        sizes = {name: part.stop - part.start for name, part in self.slices.items()}
        sized = (ca.vec(parts[name]) + ca.SX.zeros(size) for name, size in sizes.items() if size)
        return ca.densify(ca.vertcat(*sized))

    def views(self, buffer: Array) -> SimpleNamespace:
        """Arrays that write through to `buffer`."""
        return SimpleNamespace(
            **{name: buffer[self.slices[name]].reshape(shape, order="F") for name, shape in self._shapes.items()}
        )
