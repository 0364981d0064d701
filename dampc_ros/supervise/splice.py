"""A reference that goes on as it was until another takes over."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.model.reference import Reference


class _Piece(NamedTuple):
    first: int  # the sample from which it counts
    reference: Reference
    shift: int  # its own sample, less the whole's


@dataclass(frozen=True, eq=False)
class Splice(Reference):
    """Its `samples` and `values` are those of its last piece."""

    pieces: tuple[_Piece, ...]

    @classmethod
    def of(cls, old: Reference, played: int, new: Reference, first: int) -> "Splice":
        """Sample 0 is the `old` one's sample `played`. The `new` one begins at the sample `first`."""
        pieces = old.pieces if isinstance(old, Splice) else (_Piece(0, old, 0),)
        ends = [each.first - played for each in pieces[1:]] + [first]
        kept = (
            _Piece(max(start - played, 0), reference, shift + played)
            for (start, reference, shift), end in zip(pieces, ends, strict=True)
            if end > 0 and start - played < first
        )
        return cls(new.samples, new.values, "splice", 0, (*kept, _Piece(first, new, -first)))

    def window(self, start: int, rows: int) -> Array:
        edges = np.clip([start, *(each.first for each in self.pieces[1:]), start + rows], start, start + rows).tolist()
        parts = zip(self.pieces, edges, edges[1:], strict=False)
        return np.vstack([each.reference.window(a + each.shift, b - a) for each, a, b in parts if b > a])

    def rates(self, sample: int) -> Array:
        piece = next((each for each in reversed(self.pieces) if each.first <= sample), self.pieces[0])
        return piece.reference.rates(sample + piece.shift)
