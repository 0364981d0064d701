"""All that the code of a solver depends on. A design's numbers are not part of it: they are data for that code."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

import casadi as ca
import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.storage.digests import digest

if TYPE_CHECKING:
    from dampc_ros.plan.realtime.stage import RobustStage, Stage


@dataclass(frozen=True, eq=False)
class Structure:
    """Designs with the same `key` share one compiled solver.

    Attributes:
        whole: the stage of the program whose solutions are plans.
        relaxed: that of a smaller program to try first, if there is one.
        facts: sizes, switches and lists of places, by name. They must be plain Python values.
        patterns: for each of the design's matrices, the entries that may be other than zero.
    """

    whole: type["RobustStage"]
    relaxed: type["Stage"] | None
    facts: SimpleNamespace
    patterns: Mapping[str, np.ndarray]

    @cached_property
    def key(self) -> str:
        patterns = [each for pair in self.patterns.items() for each in pair]
        return digest(self.whole, self.relaxed, self.facts, *patterns)

    def packed(self, matrices: Mapping[str, Array]) -> Array:
        """The entries of `matrices` that have a symbol, in the order of `symbols().all`."""
        return np.concatenate([as_matrix(matrices[name]).T[pattern.T] for name, pattern in self.patterns.items()])

    def symbols(self, whole: Any = None) -> SimpleNamespace:
        """A sparse CasADi matrix for each name, from the entries of the vector `whole`. That is kept as `all`."""
        ends = np.cumsum([0, *(pattern.sum() for pattern in self.patterns.values())]).tolist()
        whole, parts = ca.SX.sym("data", ends[-1]) if whole is None else whole, {}
        for (name, pattern), start, end in zip(self.patterns.items(), ends, ends[1:], strict=False):
            sparsity = ca.Sparsity.triplet(*pattern.shape, *(each.tolist() for each in pattern.nonzero()))
            parts[name] = type(whole)(sparsity, whole[start:end]) if end > start else type(whole)(*pattern.shape)
        return SimpleNamespace(all=whole, **parts)


def as_matrix(array: Array) -> Array:
    """A vector becomes a column, and a stack of matrices one above the other."""
    return array[:, None] if array.ndim == 1 else array.reshape(int(np.prod(array.shape[:-1])), array.shape[-1])


def pattern_of(array: Array, is_dense: bool) -> np.ndarray:
    """The entries of `as_matrix(array)` that get a symbol.

    Unless it `is_dense`, the zeros of a row that is mostly zero are taken to be so in every design, as on a long chain.
    In any other row, a zero is chance.
    """
    used = as_matrix(array) != 0
    return used | (is_dense or array.ndim == 1) | (used.sum(axis=1, keepdims=True) > max(used.shape[1] / 2, 1))
