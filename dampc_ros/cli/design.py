"""`dampc design`."""

from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from dampc_ros.arrays import Array
from dampc_ros.cli.common import AsJson, RigName, Settings, print_figures, safe_stem, say, split_settings, working
from dampc_ros.design.assumptions import rank_verdict
from dampc_ros.design.designer import design_for
from dampc_ros.design.saving import DESIGN_FILE, load_design, save_design
from dampc_ros.errors import Refusal
from dampc_ros.feedback.safe_command import SafeCommand
from dampc_ros.model.description import Description
from dampc_ros.model.system import System
from dampc_ros.progress import steps
from dampc_ros.rigfile.calibration_section import RECORD_MORE
from dampc_ros.rigfile.checks import controller_settings
from dampc_ros.rigfile.loading import read_rig
from dampc_ros.storage.outputs import PLOT


def _by_output(rig: Description, system: System, values: Array) -> dict[str, Any]:
    """`values` has a row for each output. Rounding errors are taken out."""
    rounded = np.round(values.T / system.output_scale, 9) * system.output_scale
    return dict(zip(rig.output_names, rounded.T.tolist(), strict=True))


def _with_shares(lengths: Array, travel: Array) -> str:
    shares = np.round(lengths / travel, 6)
    return ", ".join(f"{share * whole:.3g} ({share:.1%})" for share, whole in zip(shares, travel, strict=True))


def _explain(rig: Description, refusal: Refusal, as_json: bool) -> None:
    """The causes are given as shares of the limit that binds. The error itself follows."""
    if as_json:
        figures = {
            "limit_that_binds": refusal.limit,
            "taken_by": refusal.taken_by,
            "design_exists_with": refusal.change,
        }
        print_figures({"rig": rig.name, "certified": False} | figures, as_json)
        return
    width = max(map(len, refusal.taken_by))
    for cause, share in refusal.taken_by.items():
        say(f"taken by: {cause.ljust(width)}  {f'{share:.1%}' if np.isfinite(share) else 'without bound'}")


def design(
    rig_name: RigName,
    settings: Settings = None,
    save: Annotated[Path | None, typer.Option(help="Save the design as JSON.")] = None,
    load: Annotated[Path | None, typer.Option(help="Check a saved design instead of making one.")] = None,
    plot: Annotated[
        Path | None, typer.Option(help="Save the tube's plot here.  [default: RIG_design.png; none with --json]")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Design and certify the gain and the tube; print the setpoints within reach, and what takes the rest."""
    from dampc_ros.design.budget import budget_of
    from dampc_ros.design.setpoints import reachable_setpoints
    from dampc_ros.rigfile.tuning import short_horizon

    rig = read_rig(rig_name)
    resolved = controller_settings(rig, split_settings(settings)[0])
    if save:
        DESIGN_FILE.require_writable(save, inputs=[load])
    if plot := plot or (None if as_json else Path(f"{safe_stem(rig.name)}_design.png")):
        PLOT.require_writable(plot)
    with working("designing") as progress:
        try:
            found = load_design(rig, load, resolved) if load else design_for(rig, resolved, progress)
        except Refusal as refusal:
            _explain(rig, refusal, as_json)
            raise
        with steps(progress, silence=2) as begin:
            begin("working out what takes the travel")
            budget = budget_of(rig, found, resolved.input_delay)
            slow = short_horizon(rig, resolved.horizon)
    system, warnings = found.system, budget.warnings(rig)
    figures: dict[str, Any] = {
        "rig": rig.name,
        "certified": found.safe if as_json or not warnings else "yes, but of little use: see the warning",
        "tube_shape": found.shape,
        "facets": len(found.tube.normals),
        "contraction": found.rate,
        "limit_share_at_rest": found.share,
        "margin": 1 - found.share,
        "setpoint_rank_condition": rank_verdict(system, steady=resolved.setpoints == "steady"),
        "gain": dict(zip(rig.input_names, found.physical_gain.tolist(), strict=True)),
        "disturbance_bound": (system.noise * system.scale[: system.states])[: rig.states].tolist(),
    }
    within = rig.setpoint_range[..., None]
    for label, radius in (("before", 1.0), ("after", 0.0)):
        figures[f"setpoints_{label}_learning"] = _by_output(
            rig, system, reachable_setpoints(found, radius).clip(*within)
        )
    if (np.clip(whole := reachable_setpoints(found, 1.0), *within) != whole).any():
        warnings = [*warnings, f"the setpoints end near the travel in calibration.recorded. {RECORD_MORE}"]
    figures["travel"] = _by_output(rig, system, budget.travel)
    figures["span_before_learning"] = _by_output(rig, system, budget.before)
    causes = sorted(budget.taken, key=lambda cause: -(budget.taken[cause] / budget.travel).sum())
    if as_json:
        figures["taken_by"] = {cause: _by_output(rig, system, budget.taken[cause]) for cause in causes}
        figures |= {"warnings": warnings + slow, "tube": found.physical_tube}
    else:
        figures["taken_by"] = {cause: _with_shares(budget.taken[cause], budget.travel) for cause in causes}
    figures["best_change"] = budget.advice
    figures["a_stop"] = SafeCommand(rig).in_words()
    if save:
        save_design(rig, found, save)
        figures["saved"] = str(save)
    if plot:
        from dampc_ros.report.offline_plots import tube

        PLOT.write(plot, tube(rig, found))
        figures["plot"] = str(plot)
    print_figures(figures, as_json)
    for warning in warnings + slow:
        say(f"warning: {warning}")
