"""`dampc excite` and `dampc calibrate`."""

import math
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from dampc_ros.arrays import Array
from dampc_ros.calibrate.result import Prediction, UnusableFitError
from dampc_ros.calibrate.tracks import Track
from dampc_ros.cli.common import AsJson, RigName, Settings, print_figures, safe_stem, say, split_settings, working
from dampc_ros.errors import InputError, RunError
from dampc_ros.excite import excitation
from dampc_ros.model.description import Description
from dampc_ros.progress import steps
from dampc_ros.records.log import SIMULATED_EXPERIMENT, save_log
from dampc_ros.rigfile.checks import simulation_settings
from dampc_ros.rigfile.loading import RIG_FILE, read_rig, rig_text
from dampc_ros.settings.fields import number, validate
from dampc_ros.sim import experiment
from dampc_ros.sim.plants import make_plant
from dampc_ros.storage.outputs import PLOT, FileKind
from dampc_ros.storage.resources import rig_path
from dampc_ros.storage.yaml_reader import parse_scalar

Force = Annotated[bool, typer.Option("--force", help="Replace an earlier output of this kind, unless it is an input.")]
Topics = Annotated[
    list[str] | None, typer.Option("--topic", help="A bag's topic to use, where several could be meant.")
]
_DEFAULT = excitation.ExcitationSettings()


def unused(path: Path, kind: FileKind, force: bool, rig_name: str) -> Path:
    """`path`, if it is free; or with `force`, if it holds a file of this `kind` that is not the command's rig."""
    if kind.require_writable(path, inputs=[rig_path(rig_name)]).is_file() and not force:
        raise InputError(f"{path} exists; choose another --out, or replace it with --force")
    return path


def _pairs(texts: list[str] | None, flag: str, numeric: bool = True) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for text in texts or ():
        name, _, value = text.partition("=")
        try:
            if not value:
                raise ValueError("expected SIGNAL=VALUE")
            found[name] = number(parse_scalar(value)) if numeric else value
        except ValueError as error:
            raise InputError(f"{flag} {text}: {error}") from None
    return found


def _scores(prediction: Prediction | None) -> dict[str, float | None]:
    found = zip(prediction.names, prediction.scores.tolist(), strict=True) if prediction else ()
    return {name: score if math.isfinite(score) else None for name, score in found}


def _show_unusable(error: UnusableFitError, plot: Path, as_json: bool) -> None:
    from dampc_ros.report.calibration_plot import prediction_plot

    figures: dict[str, Any] = {"value": error.parameters, "held_out_fit": _scores(error.prediction)}
    if error.prediction:
        PLOT.write(plot, prediction_plot(error.prediction))
        figures["plot"] = str(plot)
    print_figures(figures, as_json)


def _columns(tracks: list[Track]) -> dict[str, str]:
    """What each signal was taken from, in any of the `tracks`."""
    taken: dict[str, dict[str, None]] = {}
    for track in tracks:
        for signal, column in track.source.columns.items():
            taken.setdefault(signal, {})[column] = None
    return {signal: ", ".join(columns) for signal, columns in taken.items()}


def _by_parameter(rig: Description, lower: Array, upper: Array) -> dict[str, list[float]]:
    return dict(zip(rig.parameter_names, np.column_stack([lower, upper]).tolist(), strict=True))


def excite(
    rig_name: RigName,
    out: Annotated[Path, typer.Option(help="The run log to write.")] = Path("excitation.jsonl"),
    duration: Annotated[float, typer.Option(help="Seconds.")] = _DEFAULT.duration,
    amplitude: Annotated[float, typer.Option(help="The largest input, as a share of its limit.")] = _DEFAULT.amplitude,
    stop_at: Annotated[float, typer.Option(help="Stop at this share of any limit.")] = _DEFAULT.stop_at,
    seed: Annotated[int | None, typer.Option(min=0, help="Seed of the input and of the simulated plant.")] = None,
    settings: Settings = None,
    force: Force = False,
    as_json: AsJson = False,
) -> None:
    """Record a bounded excitation of the simulated plant. On a driver, exciter_node does the same."""
    rig = read_rig(rig_name)
    chosen = validate(
        excitation.ExcitationSettings,
        {"duration": duration, "amplitude": amplitude, "stop_at": stop_at, "seed": seed or 0},
    )
    unused(out, SIMULATED_EXPERIMENT, force, rig_name)
    if warning := excitation.too_short(rig, chosen):
        say(f"warning: {warning}")
    run = experiment.excite(rig, make_plant(rig, simulation_settings(rig, split_settings(settings, seed)[2])), chosen)
    save_log(out, run, SIMULATED_EXPERIMENT)
    print_figures({"steps": len(run.samples), "limit_use": float(run.loads().max()), "log": str(out)}, as_json)
    if cause := run.samples[-1].cause:
        raise RunError(f"stopped early, with the samples so far recorded: {cause}")


def calibrate(
    rig_name: RigName,
    logs: Annotated[
        list[Path],
        typer.Argument(metavar="LOG...", help="Run logs, bags, CSV, .mat, .tdms, .lvm, .xlsx, .npy or .npz files."),
    ],
    out: Annotated[
        Path | None, typer.Option("--out", "-o", help="The new rig file.  [default: RIG_calibrated.yaml]")
    ] = None,
    column: Annotated[
        list[str] | None,
        typer.Option(metavar="SIGNAL=COLUMN", help="A signal's column, by name or number; a sum of them; or none."),
    ] = None,
    scale: Annotated[
        list[str] | None, typer.Option(metavar="SIGNAL=FACTOR", help="From the file's unit to the rig's.")
    ] = None,
    zero: Annotated[
        list[str] | None, typer.Option(metavar="SIGNAL=VALUE", help="What the file holds where the signal is zero.")
    ] = None,
    period: Annotated[
        float | None, typer.Option(min=1e-9, max=1e9, help="Seconds between rows that have no time.")
    ] = None,
    skip: Annotated[
        list[str] | None,
        typer.Option(metavar="RUN@FROM:TO", help="Leave out a run, these seconds of every run, or those of one."),
    ] = None,
    topics: Topics = None,
    margin: Annotated[float, typer.Option(min=0, max=100, help="Share added to the smallest bound.")] = 0.25,
    drop_outliers: Annotated[bool, typer.Option("--drop-outliers", help="Leave outliers out of the bound.")] = False,
    force: Force = False,
    as_json: AsJson = False,
) -> None:
    """Find the parameters, friction, load, lag and disturbance bound from a recording; write a rig file that runs."""
    from dampc_ros.calibrate import calibration, writing
    from dampc_ros.calibrate.sources.mapping import Mapping
    from dampc_ros.calibrate.sources.recordings import read_tracks
    from dampc_ros.calibrate.sources.skips import Skip, skipped
    from dampc_ros.report.calibration_plot import calibration_plot

    rig, notes = read_rig(rig_name), list[str]()
    original = rig_text(rig_name)
    out = unused(out or Path(f"{safe_stem(rig.name)}_calibrated.yaml"), RIG_FILE, force, rig_name)
    plot = PLOT.require_writable(out.with_name(f"{out.stem}_residuals.png"))
    if margin != margin or period != period:
        raise InputError("--margin and --period must be numbers")
    mapping = Mapping(
        _pairs(column, "--column", numeric=False), _pairs(scale, "--scale"), _pairs(zero, "--zero"), period
    )
    skips = [Skip.parse(text) for text in skip or ()]
    with working("calibrating") as progress, steps(progress, silence=3) as begin:
        begin("reading the recording")
        tracks = skipped(read_tracks(rig, logs, mapping, topics or [], notes), skips, notes)
        try:
            result = calibration.calibrate(rig, tracks, notes, margin, drop_outliers, begin)
        except InputError as error:
            if isinstance(error, UnusableFitError):
                _show_unusable(error, plot, as_json)
            taken = "; ".join(f"{signal} from {column}" for signal, column in _columns(tracks).items())
            raise InputError(f"{error} (taken: {taken})") from None
        begin("writing the rig file and the plot")
        text, picture = writing.calibrated_text(rig, result, original), calibration_plot(rig, result)
    outliers = result.times[result.outliers] - result.times.min()
    PLOT.write(plot, picture)
    RIG_FILE.write(out, text)
    figures: dict[str, Any] = {
        "column": _columns(tracks),
        "samples": len(result.times),
        "smallest_bound": result.smallest.tolist(),
        "bound": result.bound.tolist(),
    }
    if len(outliers) and not drop_outliers:
        figures["bound_without_outliers"] = result.bound_without_outliers.tolist()
    in_file = _by_parameter(rig, result.lower, result.upper)
    figures |= {
        "value": dict(zip(rig.parameter_names, result.estimate.tolist(), strict=True)),
        "range": in_file if result.estimated is None else _by_parameter(rig, *result.estimated),
        **({} if result.estimated is None else {"closed_in_the_file_to": in_file}),
        "recorded": result.recorded,
        **{key: values for key, values in result.model.items() if key != "origin"},
        **({} if result.force is None else {"force_bound": result.force.tolist()}),
        **({"reading_error": result.sensor["error"]} if result.sensor else {}),
        "input_logged_late_by": result.shift,
        "unexcited": result.unexcited,
        "inseparable": result.inseparable + result.entangled,
        "outliers": len(outliers),
        **({"fit": _scores(result.simulation)} if result.simulation else {}),
        "held_out": result.held_out,
        "held_out_failures": result.held_out_failures,
        "held_out_fit": _scores(result.prediction),
        "rig": str(out),
        "plot": str(plot),
    }
    if as_json:
        figures |= {"outlier_times": outliers, "notes": notes + result.warnings, "warnings": result.warnings}
        figures["doubts"] = result.doubts
    print_figures(figures, as_json)
    for note in notes:
        say(f"note: {note}")
    for warning in result.warnings:
        say(f"warning: {warning}")
    if result.doubts:
        say(f"warning: {out} gives no design until you have read calibration.doubts in it, and set accepted to true")
