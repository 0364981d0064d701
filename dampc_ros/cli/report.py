"""`dampc report`."""

import functools
from pathlib import Path
from typing import Annotated

import typer

from dampc_ros.cli.calibrate import Topics
from dampc_ros.cli.common import AsJson, print_rows, print_summary, say, working
from dampc_ros.design.best_effort import design_to_control
from dampc_ros.design.saving import load_design
from dampc_ros.errors import InputError
from dampc_ros.progress import Progress
from dampc_ros.records.reasons import explained_summary
from dampc_ros.records.run import Run
from dampc_ros.report.tables import side_by_side
from dampc_ros.rigfile.loading import read_rig
from dampc_ros.storage.outputs import FileKind
from dampc_ros.storage.text import to_json
from dampc_ros.tubes.design import Design

_REPORT = FileKind.marked("a report", b"<!doctype html>", b": run report</title>")


def _names(logs: list[Path]) -> list[str]:
    """Of the files alone, if that tells them apart."""
    names = [log.resolve().name for log in logs]
    return names if len(set(names)) == len(names) else list(map(str, logs))


def _design(run: Run, saved: Path | None, progress: Progress) -> Design:
    return load_design(run.rig, saved, run.settings) if saved else design_to_control(run.rig, run.settings, progress)


def report(
    log: Annotated[Path, typer.Argument(metavar="LOG", help="A run log, or a rosbag2 recording with control_step.")],
    others: Annotated[list[Path] | None, typer.Argument(metavar="[LOG]...", help="More, to lay over it.")] = None,
    out: Annotated[
        Path | None, typer.Option("--out", "-o", help="The page.  [default: LOG.html, in this folder]")
    ] = None,
    rig: Annotated[str | None, typer.Option(help="The rig of a bag that lacks rig_description.")] = None,
    design: Annotated[
        Path | None, typer.Option(help="The saved design or the bundle that the runs used, to explain a short rest by.")
    ] = None,
    topics: Topics = None,
    as_json: AsJson = False,
) -> None:
    """Turn runs into one self-contained HTML page."""
    from dampc_ros.records.reading import read_run
    from dampc_ros.report.page import COLORS, Reported, render

    logs = [log, *(others or ())]
    out, notes, reported = out or Path(f"{log.resolve().stem}.html"), list[str](), []
    if len(logs) > len(COLORS):
        raise InputError(f"{len(logs)} runs cannot be told apart on one page; give at most {len(COLORS)}")
    _REPORT.require_writable(out, inputs=logs)
    given_rig = read_rig(rig) if rig else None
    with working("reporting") as progress:
        for path, name in zip(logs, _names(logs), strict=True):
            run = read_run(path, given_rig, topics or (), notes)
            if not run.samples:
                last = f"; its last event was {run.events[-1][1]}: {run.events[-1][2]}" if run.events else ""
                raise InputError(f"{path}: the run has no samples{last}")
            reported.append(
                Reported(run, name, explained_summary(run, functools.partial(_design, run, design, progress)))
            )
        _REPORT.write(out, render(reported, notes))
    if len(reported) == 1:
        print_summary(reported[0].run.rig, reported[0].summary | {"report": str(out)}, as_json)
    elif as_json:
        print(to_json({"runs": [each.summary | {"log": each.source} for each in reported], "report": str(out)}))
    else:
        table = side_by_side([each.summary for each in reported], [dict(each.run.settings) for each in reported])
        print_rows([["", *(each.source for each in reported)], *([title, *row] for title, row in table.items())])
        say(f"report: {out}")
    for note in notes:
        say(f"note: {note}")
