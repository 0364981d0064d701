"""Every stretch of a run that was not plain tracking, and every stop."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from dampc_ros.records.run import Run


@dataclass(frozen=True)
class Incident:
    time: float
    samples: int  # none for a stop between two samples
    kind: str
    cause: str


def _stretches(run: Run) -> Iterator[Incident]:
    times, coverage, first = run.times(), run.coverage, 0
    samples = zip(run.broken(run.loads()), *map(run.column, ("status", "mode", "cause")), strict=True)
    kinds = (
        ("limit broken" if bad else mode if status == "optimal" else status, why) for bad, status, mode, why in samples
    )
    for (kind, whole_cause), group in itertools.groupby(kinds):
        count, cause = sum(1 for _ in group), "; ".join(part for part in whole_cause.split("; ") if part != coverage)
        if cause or kind not in ("tracking", "excitation"):
            yield Incident(times[first], count, kind, cause)
        first += count


def _stops(run: Run) -> Iterator[Incident]:
    times, stamps = run.times(), run.column("time")
    for stamp, mode, cause in run.events:
        if mode in ("stale", "fault", "inactive"):
            before = int(np.where(stamps <= stamp, stamp - stamps, np.inf).argmin())
            yield Incident(times[before] + stamp - stamps[before], 0, mode, cause)


def incidents(run: Run) -> list[Incident]:
    """In order of time."""
    return sorted([*_stretches(run), *_stops(run)], key=lambda incident: incident.time)
