"""The runs, and the stretches of them, that the user leaves out with `--skip`."""

import math
import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from dampc_ros.calibrate.tracks import Track
from dampc_ros.errors import InputError

_SECONDS = r"(\d+\.?\d*|\.\d+)?"
_STRETCH = re.compile(rf"(?:(.*)@)?{_SECONDS}:{_SECONDS}")


@dataclass(frozen=True)
class Skip:
    """Seconds count from the first row of each run."""

    text: str
    run: str = ""  # every run, if it is empty
    start: float = 0.0
    end: float = math.inf

    @classmethod
    def parse(cls, text: str) -> "Skip":
        """From RUN, FROM:TO or RUN@FROM:TO. Either end may be missing."""
        if not (found := _STRETCH.fullmatch(text)):
            return cls(text, text)
        skip = cls(text, found[1] or "", float(found[2] or 0), float(found[3] or math.inf))
        if skip.start >= skip.end:
            raise InputError(f"--skip {text}: the stretch must end after it begins")
        return skip

    def rows(self, track: Track) -> np.ndarray:
        """(rows,) of bool: those that it leaves out."""
        name = track.source.name
        file = name.rpartition(", ")[0] or name
        is_meant = self.run in ("", name, name.rpartition(", ")[2], file, Path(file).name, Path(file).stem)
        seconds = track.times - np.fmin.reduce(track.times, initial=np.inf)
        return is_meant & ~((seconds < self.start) | (seconds >= self.end))


def _without(track: Track, unwanted: np.ndarray) -> Track:
    """The first row of each stretch stays, with no values, to mark the gap."""
    kept = ~unwanted | ~np.append(True, unwanted[:-1])
    states = np.where(unwanted[:, None], np.nan, track.states)
    source = replace(track.source, numbers=np.asarray(track.source.numbers[: len(kept)])[kept])
    return replace(track, times=track.times[kept], states=states[kept], inputs=track.inputs[kept], source=source)


def skipped(tracks: list[Track], skips: list[Skip], notes: list[str]) -> list[Track]:
    unwanted = [np.zeros(len(track.times), dtype=bool) for track in tracks]
    for skip in skips:
        own = [skip.rows(track) for track in tracks]
        if not (count := sum(int(rows.sum()) for rows in own)):
            names = "; ".join(track.source.name for track in tracks[:20])
            raise InputError(f"--skip {skip.text}: no row is there. Give RUN, FROM:TO or RUN@FROM:TO; runs: {names}")
        notes.append(f"--skip {skip.text} leaves out {count} rows")
        unwanted = [before | rows for before, rows in zip(unwanted, own, strict=True)]
    pairs = zip(tracks, unwanted, strict=True)
    return [_without(track, rows) if rows.any() else track for track, rows in pairs if not rows.all()]
