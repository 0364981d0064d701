"""`dampc study`."""

import signal
from pathlib import Path
from typing import Annotated

import typer

from dampc_ros.cli.common import AsJson, RigName, print_rows, progress_bar, safe_stem, say
from dampc_ros.errors import InputError, RunError
from dampc_ros.rigfile.loading import read_rig
from dampc_ros.sim.variants import PRESETS, default_variants, parse_variant
from dampc_ros.storage.outputs import PLOT
from dampc_ros.storage.text import to_json

_HELP = (
    f"One of {', '.join(PRESETS)}; settings; or both, as in dual:lookahead=2,horizon=6. "
    "Repeat it; the first is the baseline."
)


def study(
    rig_name: RigName,
    controllers: Annotated[list[str] | None, typer.Option("--controller", "-c", help=_HELP)] = None,
    runs: Annotated[int, typer.Option(min=1, max=100_000, help="Runs of each controller.")] = 20,
    repeats: Annotated[int, typer.Option(min=1, help="Runs that share one draw of the parameters.")] = 1,
    seed: Annotated[int, typer.Option(min=0, help="The first seed.")] = 0,
    jobs: Annotated[int, typer.Option(help="Processes; -1 is one a processor.")] = -1,
    out: Annotated[
        Path | None, typer.Option(help="Folder of the results; its finished runs are reused.  [default: RIG_study]")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Compare controllers by Monte Carlo, on the same parameters and disturbances."""
    from dampc_ros.report.study_plots import figures
    from dampc_ros.sim.study import Study

    if jobs == 0:
        raise InputError("--jobs must not be 0")
    rig = read_rig(rig_name)
    folder = out or Path(f"{safe_stem(rig.name)}_study")
    work = Study(
        rig, [parse_variant(rig, text) for text in controllers or default_variants(rig)], folder, runs, repeats, seed
    )
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with progress_bar("runs", work.remaining) as advance:
            work.run(jobs, advance, say)
    except KeyboardInterrupt:
        say("interrupted: saving the finished runs")
    work.save()
    for name, image in figures(work).items():
        PLOT.write(folder / name, image)
    summary = work.summary()
    if as_json:
        print(to_json(summary))
    else:
        columns = (
            "controller",
            "runs",
            "cost",
            "difference",
            "difference_interval",
            "violations",
            "fallbacks",
            "step_ms_median",
        )
        titles = ["controller", "runs", "cost", "less the first", "paired 95%", "violations", "fallbacks", "step (ms)"]
        print_rows([titles, *([row[column] for column in columns] for row in summary["controllers"])])
        print(f"tables and figures are in {folder}")
    if work.remaining:
        raise RunError(f"{work.remaining} runs are left; the same command goes on from here")
    if violations := sum(row["violations"] for row in summary["controllers"]):
        raise RunError(f"a limit was broken at {violations} samples")
