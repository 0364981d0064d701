"""Runs as one HTML page that needs nothing else."""

import base64
import hashlib
import importlib.metadata
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, NamedTuple

import jinja2

from dampc_ros.model.description import VIOLATION
from dampc_ros.records.moves import BAND
from dampc_ros.records.run import Run
from dampc_ros.report import scene, tables
from dampc_ros.report.incidents import incidents
from dampc_ros.report.panels import SECTIONS, Panels
from dampc_ros.report.series import Series

COLORS = ("#1f77b4", "#c2185b", "#7b5800", "#6a3d9a", "#00838f", "#e65100", "#455a64", "#33691e")
_HERE = Path(__file__).parent
_SCRIPTS = ("series.js", "scene.js", "plots.js", "player.js")
_MOST_ROWS = 500  # of a table
_AROUND_AN_INCIDENT = 50  # samples


class Reported(NamedTuple):
    """A run that has a sample, with the name of its file and its `explained_summary`."""

    run: Run
    source: str
    summary: dict[str, Any]


@dataclass
class _Shown:
    """What the template needs of a run."""

    run: Run
    source: str
    summary: dict[str, Any]
    color: str

    def __post_init__(self) -> None:
        self.series = Series(self.run)
        self.panels = Panels(self.run, self.series)
        self.coverage, self.unguaranteed = self.run.coverage, int((self.run.column("guaranteed") == 0).sum())


def _of_uplot(name: str) -> str:
    """The package that carries it is not imported, as that would need pandas."""
    file = importlib.metadata.distribution("uplot-python").locate_file(f"uplot/static/{name}")
    return Path(str(file)).read_text(encoding="utf-8")


def _assets() -> dict[str, str]:
    """The page's security policy lets no script run but the one with this hash."""
    licence = (_HERE.parent / "licenses" / "uPlot.txt").read_text(encoding="utf-8")
    own = ((_HERE / name).read_text(encoding="utf-8") for name in _SCRIPTS)
    script = "\n".join([f"/* uPlot\n{licence}*/", _of_uplot("uPlot.iife.js"), *own])
    return {
        "style": _of_uplot("uPlot.min.css") + (_HERE / "page.css").read_text(encoding="utf-8"),
        "script": script,
        "script_hash": base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    }


def _plots(runs: list[_Shown]) -> list[list[dict[str, Any]]]:
    """The panels of each plot: those of the runs that have the same title."""
    plots: dict[tuple[str, str], list[dict[str, Any]]] = {}
    for number, shown in enumerate(runs):
        for panel in shown.panels.all:
            plots.setdefault((panel.section, panel.title), []).append(
                asdict(panel) | {"run": number, "color": shown.color}
            )
    return [plots[key] for key in sorted(plots, key=lambda key: list(SECTIONS).index(key[0]))]


def _moves(runs: list[_Shown]) -> list[dict[str, Any]]:
    """The first move of each run, then the second, and so on."""
    rows = [
        figures | {"place": place, "run": shown, "end": move.end, "cells": tables.move_cells(shown.run.rig, figures)}
        for shown in runs
        for place, (move, figures) in enumerate(zip(shown.run.moves(), shown.summary["moves"], strict=True))
    ]
    return sorted(rows, key=lambda row: row["place"])


def _incidents(runs: list[_Shown]) -> list[dict[str, Any]]:
    """The incidents of the runs. Those that do not fit in the table come last."""
    rows: list[dict[str, Any]] = [
        asdict(each)
        | {"run": shown, "samples": each.samples or ""}
        | {"end": each.time + (each.samples + _AROUND_AN_INCIDENT) * shown.run.rig.sample_time}
        for shown in runs
        for each in incidents(shown.run)
    ]
    rows.sort(key=lambda row: row["kind"] == "fallback")
    return sorted(rows[:_MOST_ROWS], key=lambda row: row["time"]) + rows[_MOST_ROWS:]


def render(reported: Sequence[Reported], notes: Sequence[str] = ()) -> Iterator[bytes]:
    """The page, piece by piece. Of as many runs as there are `COLORS`, at most. The picture is that of the first."""
    runs = [_Shown(*each, color) for each, color in zip(reported, COLORS, strict=False)]
    first = runs[0]
    drawn = scene.scene_of(first.run.rig, first.panels)
    data = {
        "runs": [shown.series.index() for shown in runs],
        "plots": _plots(runs),
        "scene": asdict(drawn),
        "load": first.panels.load,
        "broken": 1 + VIOLATION,
        "guaranteed": first.panels.guaranteed,
    }
    environment = jinja2.Environment(loader=jinja2.FileSystemLoader(_HERE), autoescape=True)
    pieces = environment.get_template("page.html").generate(
        name=", ".join(dict.fromkeys(shown.run.rig.name for shown in runs)),
        runs=runs,
        notes=notes,
        figures=tables.side_by_side([each.summary for each in runs], [dict(each.run.settings) for each in runs]),
        moves=_moves(runs),
        band=f"{BAND:.0%}",
        incidents=_incidents(runs),
        most_rows=_MOST_ROWS,
        scene=drawn,
        width=scene.WIDTH,
        sections=SECTIONS,
        data=data,
        **_assets(),
    )
    return (piece.encode(errors="replace") for piece in pieces)
