"""A run's numbers as the page holds them. `series.js` reads them.

A browser opens a page at once only if it parses little. So a long run is cut into chunks, which are compressed, and
which the page unpacks when a zoom needs them. Until then it draws an outline of the extremes.
"""

import base64
import json
import zlib
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.records.run import Run

CHUNK = 4096  # samples
_OUTLINE = 1000  # stretches, each with its least and its largest value
_LEVELS = 50_000  # between the extremes of a series in a chunk


def _coded(values: Array, step: float | None = None) -> list[Any]:
    """The least value, the step, and the change from each level to the next; None where there is no number."""
    is_known = np.abs(values) < 1e150
    known = values[is_known]
    least = float(known.min()) if len(known) else 0.0
    step = step or (float(known.max() - least) / _LEVELS if len(known) else 0.0) or 1.0
    changes = np.full(len(values), None)
    changes[is_known] = np.diff(np.rint((known - least) / step).astype(np.int64), prepend=0)
    return [least, step, changes.tolist()]


def _extremes(values: Array, starts: np.ndarray) -> Array:
    return np.column_stack([np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)]).ravel()


class Series:
    """The columns that plots and the picture refer to by their numbers. The first is the time."""

    def __init__(self, run: Run) -> None:
        self._run, self._times = run, run.times()
        self._columns: list[Callable[[slice], Array]] = [self._times.__getitem__]

    def add(self, values: Array, late: bool = False) -> int:
        """If it is `late`, each sample shows the value of the one before, and the first has none."""

        def shifted(part: slice) -> Array:
            return values[part.start - 1 : part.stop - 1] if part.start else np.append(np.nan, values[: part.stop - 1])

        self._columns.append(shifted if late else values.__getitem__)
        return len(self._columns) - 1

    def add_entry(self, name: str, entry: int) -> int:
        """Of a field of the samples. It is taken only a part at a time, which saves memory."""
        self._columns.append(lambda part: self._run.column(name, part)[:, entry])
        return len(self._columns) - 1

    def _block(self, columns: Iterator[Array]) -> dict[str, Any]:
        times = _coded(next(columns), self._run.rig.sample_time)
        return {"columns": [times, *map(_coded, columns)]}

    def _parts(self) -> list[slice]:
        return [slice(first, min(first + CHUNK, len(self._times))) for first in range(0, len(self._times), CHUNK)]

    def index(self) -> dict[str, Any]:
        """What the page needs at once."""
        whole, outline = slice(0, len(self._times)), None
        if whole.stop > CHUNK:
            starts = np.unique(np.linspace(0, whole.stop, _OUTLINE, endpoint=False).astype(int))
            outline = self._block(_extremes(column(whole), starts) for column in self._columns)
        return {
            "starts": self._times[::CHUNK].tolist(),
            "end": self._times[-1],
            "sampleTime": self._run.rig.sample_time,
            "outline": outline,
        }

    def chunks(self) -> Iterator[str]:
        """Each as JSON, or if there are several, as the base 64 of its compressed JSON."""
        run, parts = self._run, self._parts()
        modes, causes, tubes = map(run.column, ("mode", "cause", "plan"))
        for part in parts:
            words = [": ".join(filter(None, pair)) for pair in zip(modes[part], causes[part], strict=True)]
            chunk = self._block(column(part) for column in self._columns) | {
                "words": [[place, text] for place, text in enumerate(words) if not place or text != words[place - 1]],
                "plans": [
                    [place, tube.ahead.tolist(), _coded_boxes(tube.boxes(run.rig))]
                    for place, tube in enumerate(tubes[part])
                    if tube
                ],
            }
            text = json.dumps(chunk, separators=(",", ":"), allow_nan=False)
            yield (
                text.replace("<", "\\u003c")
                if len(parts) == 1
                else base64.b64encode(zlib.compress(text.encode(), 4)).decode()
            )


def _coded_boxes(boxes: Array) -> list[list[Any]]:
    """For each state: the lower bound of each section, and then the upper ones."""
    return [_coded(sides.ravel()) for sides in boxes.T]
