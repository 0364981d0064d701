"""`dampc design`."""

from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from dampc_ros.cli.common import AsJson, RigName, Settings, print_figures, safe_stem, say, split_settings
from dampc_ros.design.assumptions import rank_verdict
from dampc_ros.design.designer import design_for
from dampc_ros.design.saving import load_design, save_design
from dampc_ros.model.loading import load_rig
from dampc_ros.storage.text import write_file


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
    """Design and certify the gain and the tube; print their margins and the setpoints within reach."""
    from dampc_ros.design.reach import reachable_setpoints

    rig = load_rig(rig_name)
    resolved = rig.controller_settings(split_settings(settings)[0])
    found = load_design(rig, load, resolved) if load else design_for(rig, resolved, say)
    system = found.system
    figures: dict[str, Any] = {
        "rig": rig.name,
        "certified": found.safe,
        "facets": len(found.tube.normals),
        "contraction": found.rate,
        "limit_share_at_rest": found.share,
        "margin": 1 - found.share,
        "setpoint_rank_condition": rank_verdict(system, steady=resolved.setpoints == "steady"),
        "gain": dict(zip(rig.input_names, found.physical_gain.tolist(), strict=True)),
        "disturbance_bound": (system.noise * system.scale[: system.states])[: rig.states].tolist(),
    }
    for label, radius in (("before", 1.0), ("after", 0.0)):
        ranges = (
            np.round(reachable_setpoints(found, radius) / system.output_scale[:, None], 9)
            * system.output_scale[:, None]
        )
        figures[f"setpoints_{label}_learning"] = dict(zip(rig.output_names, ranges.tolist(), strict=True))
    if as_json:
        figures["tube"] = found.physical_tube
    if save:
        save_design(rig, found, save)
        figures["saved"] = str(save)
    if plot := plot or (None if as_json else Path(f"{safe_stem(rig.name)}_design.png")):
        from dampc_ros.report.offline_plots import tube

        write_file(plot, tube(rig, found))
        figures["plot"] = str(plot)
    print_figures(figures, as_json)
