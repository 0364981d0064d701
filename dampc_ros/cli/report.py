"""`dampc report`."""

from pathlib import Path
from typing import Annotated

import typer

from dampc_ros.cli.calibrate import Topics
from dampc_ros.cli.common import AsJson, print_figures
from dampc_ros.errors import InputError
from dampc_ros.rigfile.loading import load_rig
from dampc_ros.storage.text import write_file


def report(
    log: Annotated[Path, typer.Argument(metavar="LOG", help="A run log, or a rosbag2 recording with control_step.")],
    out: Annotated[
        Path | None, typer.Option("--out", "-o", help="The page.  [default: LOG.html, in this folder]")
    ] = None,
    rig: Annotated[str | None, typer.Option(help="The rig of a bag that lacks rig_description.")] = None,
    topics: Topics = None,
    as_json: AsJson = False,
) -> None:
    """Turn a run into one self-contained HTML page."""
    from dampc_ros.records.reading import read_run
    from dampc_ros.report.page import render

    out = out or Path(f"{log.resolve().stem}.html")
    if out.resolve() == log.resolve():
        raise InputError(f"{out} is the recording itself; choose another --out")
    run = read_run(log, load_rig(rig) if rig else None, topics or ())
    if not run.samples:
        last = f"; its last event was {run.events[-1][1]}: {run.events[-1][2]}" if run.events else ""
        raise InputError(f"{log}: the run has no samples{last}")
    write_file(out, render(run, log.resolve().name))
    print_figures(run.summary() | {"report": str(out)}, as_json)
