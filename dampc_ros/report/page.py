"""A run as one HTML page that needs nothing else."""

import base64
import hashlib
import itertools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
from matplotlib.figure import Figure

from dampc_ros.records.run import Run
from dampc_ros.records.sample import Sample
from dampc_ros.report import run_plots, scene
from dampc_ros.report.figures import rendered

_HERE = Path(__file__).parent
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
    "proposals_changed": "proposals that the safety filter changed",
    "truth_in_set": "true parameters always in the set",
}


def incidents(run: Run) -> list[dict[str, Any]]:
    """Every stretch of samples that was not plain tracking, and every stop, in order of time."""
    times, stamps, broken = run_plots.run_times(run), run.column("time"), run.broken(run.loads())
    coverage = run.coverage

    def cause_of(sample: Sample) -> str:
        return "; ".join(part for part in sample.cause.split("; ") if part != coverage)

    kinds = [
        ("limit broken" if bad else sample.status if sample.status != "optimal" else sample.mode, cause_of(sample))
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


def _plot(draw: Callable[[Run], Figure], run: Run) -> dict[str, Any]:
    """Its image, and for each panel the times that it spans and its place, in percent of the image."""
    image, figure = rendered(lambda: draw(run))
    panels = []
    for axes in filter(lambda axes: axes.has_data(), figure.axes):
        box = axes.get_position()
        place = {"left": box.x0, "bottom": box.y0, "width": box.width, "height": box.height}
        panels.append({"times": axes.get_xlim(), "place": {key: round(100 * share, 3) for key, share in place.items()}})
    return {"image": base64.b64encode(image).decode(), "panels": panels}


def _animation(run: Run) -> dict[str, Any]:
    """What `scene.html` needs. The page's security policy lets no script run but the one with this hash."""
    drawn, script = scene.scene_of(run), (_HERE / "player.js").read_text(encoding="utf-8")
    return {
        "scene": drawn,
        "width": scene.WIDTH,
        "frames": scene.frames(run, drawn),
        "is_thinned": len(run.samples) > scene.MAX_FRAMES,
        "script": script,
        "script_hash": base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    }


def _flat(summary: dict[str, Any]) -> dict[str, Any]:
    by_limit = {f"changed by {limit}": count for limit, count in summary.get("changed_by", {}).items()}
    return {key: value for key, value in summary.items() if key != "changed_by"} | by_limit


def render(run: Run, source: str) -> str:
    """`run` must have a sample."""
    environment = jinja2.Environment(loader=jinja2.FileSystemLoader(_HERE), autoescape=True)
    summary = run.summary()
    shown = {
        key: f"{value:.4g}"
        if isinstance(value, float)
        else {True: "yes", False: "no"}[value]
        if isinstance(value, bool)
        else value
        for key, value in _flat(summary).items()
    }
    return environment.get_template("page.html").render(
        name=run.rig.name,
        source=source,
        violations=summary["violations"],
        coverage=run.coverage,
        unguaranteed=sum(not sample.guaranteed for sample in run.samples),
        figures={_LABELS.get(key, key): value for key, value in shown.items() if key != "rig"},
        incidents=incidents(run),
        sections=[(title, _plot(draw, run), note) for title, draw, note in _SECTIONS],
        **_animation(run),
    )
