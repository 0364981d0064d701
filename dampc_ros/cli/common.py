"""What the commands share. Results go to stdout, and progress to stderr."""

import contextlib
import itertools
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Annotated, Any

import typer
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

from dampc_ros.errors import RunError
from dampc_ros.model.description import Description
from dampc_ros.records.log import SIMULATED_RUN, save_log
from dampc_ros.records.reasons import explained_summary
from dampc_ros.records.run import Run
from dampc_ros.report import tables
from dampc_ros.settings.sections import ControllerSettings, IdentifierSettings, SimulationSettings, sorted_settings
from dampc_ros.sim.variants import parse_assignments
from dampc_ros.storage.outputs import PLOT
from dampc_ros.storage.text import to_json
from dampc_ros.supervise.monitor.causes import NOT_PROVED_YET
from dampc_ros.tubes.design import Design

RigName = Annotated[str, typer.Argument(metavar="RIG", help="A shipped rig's name, or the path of a rig file.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON object.")]
Seed = Annotated[int | None, typer.Option(min=0, help="Seed of the simulated parameters and disturbances.")]
SavedDesign = Annotated[Path | None, typer.Option("--design", help="Use a design saved by `dampc design --save`.")]
BundleFile = Annotated[
    Path | None, typer.Option("--bundle", help="Start from a trusted file that `dampc bundle` made; it holds code.")
]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", "-s", metavar="KEY=VALUE", help="Override a controller, identifier or simulation setting."),
]
_MOST_MOVES = 20  # that are printed


def say(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def split_settings(assignments: list[str] | None, seed: int | None = None) -> list[dict[str, Any]]:
    """The controller's, the identifier's and the simulation's overrides."""
    given = {key: value for text in assignments or () for key, value in parse_assignments(text).items()}
    given |= {} if seed is None else {"seed": seed}
    return sorted_settings(given, (ControllerSettings, IdentifierSettings, SimulationSettings))


@contextlib.contextmanager
def working(title: str) -> Iterator[Callable[[str], None]]:
    """Yields what prints the steps of some long work. On a terminal, a spinner and a clock run below them."""
    console = Console(stderr=True)
    if not console.is_terminal:
        yield say
        return
    columns = (SpinnerColumn(), TextColumn(title), TimeElapsedColumn())
    with Progress(*columns, console=console, transient=True, redirect_stdout=False) as spinner:
        spinner.add_task(title, total=None)
        yield lambda message: console.print(message, markup=False, highlight=False, emoji=False, soft_wrap=True)


@contextlib.contextmanager
def progress_bar(title: str, total: int) -> Iterator[Callable[[], None]]:
    """Yields what to call after each unit of work. Off a terminal, a line for each quarter."""
    console, done = Console(stderr=True), 0
    with Progress(
        *Progress.get_default_columns(),
        MofNCompleteColumn(),
        console=console,
        transient=True,
        disable=not console.is_terminal,
    ) as bar:
        task = bar.add_task(title, total=total)

        def advance() -> None:
            nonlocal done
            done += 1
            bar.advance(task)
            if not console.is_terminal and 4 * done // total > 4 * (done - 1) // total:
                say(f"{title}: {done}/{total}")

        yield advance


def print_rows(rows: list[list[Any]]) -> None:
    cells = [[tables.text(value) for value in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        print("  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip())


def print_figures(figures: dict[str, Any], as_json: bool) -> None:
    """A nested mapping gives a line for each of its entries."""
    if as_json:
        print(to_json(figures))
        return
    rows = []
    for key, value in figures.items():
        label = key.replace("_", " ")
        rows += (
            [[f"{label}: {name}", item] for name, item in value.items()]
            if isinstance(value, dict)
            else [[label, value]]
        )
    print_rows(rows)


def print_summary(rig: Description, summary: dict[str, Any], as_json: bool) -> None:
    """Of a run. In words, its first moves follow as a table, and then the reason for each that rests short."""
    print_figures(summary if as_json else {key: value for key, value in summary.items() if key != "moves"}, as_json)
    if as_json or not (moves := summary["moves"][:_MOST_MOVES]):
        return
    print()
    print_rows(
        [["time (s)", *tables.MOVE_HEADINGS], *([move["time"], *tables.move_cells(rig, move)] for move in moves)]
    )
    if len(summary["moves"]) > len(moves):
        print(f"and {len(summary['moves']) - len(moves)} more moves, which --json gives")
    for move in moves:
        if move["reason"]:
            print(f"{move['output']} rests short of {move['target']:.4g}: {move['reason']}")


def safe_stem(name: str) -> str:
    """A rig's name as part of a file name."""
    return "".join(letter if letter.isalnum() or letter in "-_" else "_" for letter in name)[:100]


def require_run_outputs(plot: Path | None, log: Path | None) -> None:
    """Refuse, before a run, the files that `conclude` would not write after it."""
    for kind, path in ((PLOT, plot), (SIMULATED_RUN, log)):
        if path:
            kind.require_writable(path)


def conclude(
    run: Run, design: Design, plot: Path | None, log: Path | None, as_json: bool, in_real_time: bool = False
) -> None:
    """Save a run's log and plot, and print its summary. It has failed if it broke a limit or lost the guarantee.

    `in_real_time`, a busy machine can make a command late, so a loss that broke no limit is only a warning.
    A run in best effort has no guarantee to lose.
    """
    summary = explained_summary(run, lambda: design)
    try:
        if log:
            save_log(log, run)
        if plot:
            from dampc_ros.report.run_plots import overview

            PLOT.write(plot, overview(run))
            summary["plot"] = str(plot)
    finally:  # a full disk does not take the summary with it
        print_summary(run.rig, summary, as_json)
    begun = itertools.dropwhile(lambda sample: sample.cause.startswith(NOT_PROVED_YET), run.samples)
    lost = next((sample for sample in begun if not sample.guaranteed and not run.coverage), None)
    if run.events and len(run.samples) < run.rig.reference.steps:
        raise RunError(f"control stopped after {len(run.samples)} samples: {run.events[-1][2]}{_false_ranges(run)}")
    if lost and (summary["violations"] or not in_real_time):
        raise RunError(f"the guarantee was lost at sample {lost.index}: {lost.cause}{_false_ranges(run)}")
    if summary["violations"]:
        raise RunError(f"a limit was broken at {summary['violations']} samples{_false_ranges(run)}")
    if lost:
        say(f"warning: the guarantee was lost for a time from sample {lost.index}: {lost.cause}{_false_ranges(run)}")


def _false_ranges(run: Run) -> str:
    """A sentence on the simulated parameters that lie outside their ranges, if any do."""
    rig, truth = run.rig, run.true_parameters
    rows = zip(rig.parameter_names, rig.prior.lower, rig.prior.upper, () if truth is None else truth, strict=False)
    wrong = [
        f"{name} is {value:g}, not in [{low:g}, {high:g}]"
        for name, low, high, value in rows
        if not low <= value <= high
    ]
    return f". simulation.true_parameters are outside the ranges: {'; '.join(wrong)}" if wrong else ""
