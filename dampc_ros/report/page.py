"""A run as one HTML page that needs nothing else."""

import base64
import itertools
from pathlib import Path
from typing import Any

import jinja2
import numpy as np

from dampc_ros.records.run import Run
from dampc_ros.report import run_plots

_SECTIONS = (
    ("Tracking", run_plots.tracking, ""),
    ("Limits", run_plots.limits, "A share above 1 is a broken limit."),
    ("Tube", run_plots.tube, "Each state, in the band that the plan of the sample before allowed it."),
    (
        "Parameter set",
        run_plots.parameter_set,
        "Each range, the estimate in it and, if simulated, the true value (dashed).",
    ),
    ("Timing", run_plots.timing, ""),
)
_LABELS = {
    "steps": "samples",
    "limit_use": "largest share of a limit",
    "set_width": "final width of the set, as a share",
    "step_ms_median": "median step (ms)",
    "step_ms_worst": "worst step (ms)",
    "truth_in_set": "true parameters always in the set",
}


def incidents(run: Run) -> list[dict[str, Any]]:
    """Every stretch of samples that was not plain tracking, and every stop, in order of time."""
    times, stamps, broken = run_plots.run_times(run), run.column("time"), run.broken(run.loads())
    kinds = [
        ("limit broken" if bad else sample.status if sample.status != "optimal" else sample.mode, sample.cause)
        for sample, bad in zip(run.samples, broken, strict=True)
    ]
    found = []
    for (kind, cause), group in itertools.groupby(enumerate(kinds), key=lambda pair: pair[1]):
        first, *rest = (index for index, _ in group)
        if cause or kind not in ("tracking", "excitation"):
            found.append({"time": times[first], "samples": 1 + len(rest), "kind": kind, "cause": cause})
    for stamp, mode, cause in run.events:
        if mode in ("stale", "fault", "inactive"):
            before = int(np.where(stamps <= stamp, stamp - stamps, np.inf).argmin())
            found.append({"time": times[before] + stamp - stamps[before], "samples": "", "kind": mode, "cause": cause})
    return sorted(found, key=lambda incident: incident["time"])


def render(run: Run, source: str) -> str:
    """`run` must have a sample."""
    environment = jinja2.Environment(loader=jinja2.FileSystemLoader(Path(__file__).parent), autoescape=True)
    summary = run.summary()
    shown = {
        key: f"{value:.4g}"
        if isinstance(value, float)
        else {True: "yes", False: "no"}[value]
        if isinstance(value, bool)
        else value
        for key, value in summary.items()
    }
    return environment.get_template("page.html").render(
        name=run.rig.name,
        source=source,
        violations=summary["violations"],
        unguaranteed=sum(not sample.guaranteed for sample in run.samples),
        figures={_LABELS.get(key, key): value for key, value in shown.items() if key != "rig"},
        incidents=incidents(run),
        sections=[(title, base64.b64encode(draw(run)).decode(), note) for title, draw, note in _SECTIONS],
    )
