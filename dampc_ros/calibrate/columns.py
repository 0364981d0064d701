"""Which column of a table holds which signal of the rig, and in what unit."""

import re
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from dampc_ros.calibrate.tracks import Track
from dampc_ros.errors import InputError, suggestion
from dampc_ros.model.rig import Rig
from dampc_ros.records.tables import Table, read_table

_UNIT = re.compile(r"[\[(]\s*([^\])]*?)\s*[\])]")
_NOT_SI = {
    "ms",
    "us",
    "µs",
    "ns",
    "min",
    "mm",
    "cm",
    "um",
    "µm",
    "in",
    "mm/s",
    "cm/s",
    "counts",
    "ticks",
    "a",
    "ma",
    "v",
    "mv",
    "%",
}


def _plain(name: str) -> str:
    return re.sub(r"[\W_]+", "_", _UNIT.sub("", name).lower()).strip("_")


def signals(rig: Rig) -> dict[str, set[str]]:
    """Time, the states and the inputs, each with the spellings that a header may use."""
    words = {"position": ("position", "pos", "x"), "velocity": ("velocity", "vel", "v")}
    found = {"time": {"time", "t", "timestamp", "stamp", "time_s", "t_s", "seconds"}}

    def spellings(owner: str, kinds: tuple[str, ...], alone: bool) -> set[str]:
        return {_plain(text) for kind in kinds for text in (f"{owner} {kind}", f"{kind} {owner}", *[kind] * alone)}

    for name in rig.state_names:
        joint, _, part = name.rpartition("/")
        found[name] = spellings(joint, words[part], len(rig.masses) == 1) if rig.masses else {_plain(name)}
    for index, name in enumerate(rig.input_names):
        kinds = ("input", "command", "force", "effort", "u")
        found[f"{name}/input" if rig.masses else name] = spellings(name, kinds, rig.inputs == 1) | {
            _plain(name),
            f"u{index + 1}",
        }
    return found


@dataclass(frozen=True)
class Mapping:
    """By signal: its column's name or number, and value = (cell − zero) × scale."""

    columns: dict[str, str] = field(default_factory=dict)
    scales: dict[str, float] = field(default_factory=dict)
    zeros: dict[str, float] = field(default_factory=dict)
    period: float | None = None  # between rows that have no time

    def resolved(self, rig: Rig) -> "Mapping":
        """The same, with every signal under its own name."""
        known = signals(rig)

        def own(given: str) -> str:
            for name, spellings in known.items():
                if given == name or (given not in known and _plain(given) in spellings):
                    return name
            raise InputError(f"'{given}' is not a signal of this rig; {suggestion(given, known)}")

        parts = ({own(name): value for name, value in part.items()} for part in (self.columns, self.scales, self.zeros))
        return Mapping(*parts, self.period)  # type: ignore[call-arg, arg-type]

    def convert(self, rig: Rig, track: Track) -> Track:
        """`track` in the rig's units."""
        scale, zero = (
            np.array([part.get(name, rest) for name in signals(rig)])
            for part, rest in ((self.scales, 1.0), (self.zeros, 0.0))
        )
        n = 1 + rig.states
        return replace(
            track,
            times=track.times * scale[0],
            states=(track.states - zero[1:n]) * scale[1:n],
            inputs=(track.inputs - zero[n:]) * scale[n:],
        )


def _by_position(rig: Rig, table: Table) -> dict[str, int]:
    """With no names at all: time if the first column steps evenly, then the states, then the inputs."""
    steps = np.diff(table.columns([0])[:200, 0])
    timed = len(steps) > 0 and steps.min() > 0.5 * np.median(steps) > 0
    names = list(signals(rig))[not timed :]
    for candidate in (names, [name for name in names if not (rig.masses and name.endswith("/velocity"))]):
        if len(candidate) == table.width:
            return {name: index for index, name in enumerate(candidate)}
    raise InputError(f"{table.path}: {table.width} columns and no header; number them, as in --column {names[-1]}=3")


def _places(rig: Rig, table: Table, mapping: Mapping) -> dict[str, int]:
    if not table.headers and not mapping.columns:
        return _by_position(rig, table)
    wanted = signals(rig) | {name: {_plain(column)} for name, column in mapping.columns.items()}
    header = max(
        reversed(table.headers),
        key=lambda row: sum(_plain(cell) in names for cell in row for names in wanted.values()),
        default=[],
    )
    places = {}
    for name, spellings in wanted.items():
        given = mapping.columns.get(name, "")
        matches = [k for k, cell in enumerate(header) if cell == given != ""] or [
            k for k, cell in enumerate(header) if _plain(cell) in spellings
        ]
        if given.isdigit() and 1 <= int(given) <= table.width:
            matches = [int(given) - 1]
        if len(matches) > 1:
            raise InputError(
                f"{table.path}: columns {' and '.join(str(k + 1) for k in matches)} could each be {name}; "
                "choose with --column"
            )
        if matches:
            places[name] = matches[0]
        elif given or not (name == "time" or (rig.masses and name.endswith("/velocity"))):
            hint = suggestion(given or name, header) if header else f"it has {table.width} columns and no header"
            raise InputError(f"{table.path}: no column for {name} (--column {name}={given or 'COLUMN'}); {hint}")
    if "time" not in places and mapping.period is None:
        for cell in header:
            if _plain(cell).startswith(("time", "t_")):
                raise InputError(
                    f"{table.path}: '{cell}' may be the time: say so with --column and --scale, or give --period"
                )
    for name, place in places.items():
        units = {
            unit.lower()
            for row in table.headers
            for unit in (*_UNIT.findall(row[place]), *[row[place]] * (row is not header))
        }
        if units & _NOT_SI and name not in mapping.scales:
            raise InputError(
                f"{table.path}: {name} is in {min(units & _NOT_SI)}: give --scale {name}=FACTOR (1 if the rig is too)"
            )
    return places


def table_tracks(rig: Rig, paths: list[Path], mapping: Mapping, notes: list[str]) -> list[Track]:
    """A track for each file. A file with no header takes that of the file before it."""
    tracks, before = [], None
    for path in paths:
        table = read_table(path)
        if not table.headers and before and before.width == table.width:
            table = replace(table, headers=before.headers)
        places, before = _places(rig, table, mapping), table
        values = dict(zip(places, table.columns(list(places.values())).T, strict=True))
        rows = len(table.rows)
        if missing := int((~np.isfinite(list(values.values()))).any(axis=0).sum()):
            notes.append(f"{path}: {missing} rows with an empty or NaN cell count as gaps")
        if "time" not in values:
            period = mapping.period or rig.sample_time
            values["time"] = np.arange(rows) * period / mapping.scales.get("time", 1.0)
            notes += (
                []
                if mapping.period
                else [f"{path}: no time column, so rows are taken to be {period:g} s apart; see --period"]
            )
        matrix = np.column_stack([values.get(name, np.full(rows, np.nan)) for name in signals(rig)])
        tracks.append(
            mapping.convert(rig, Track(matrix[:, 0], matrix[:, 1 : 1 + rig.states], matrix[:, 1 + rig.states :]))
        )
    return tracks
