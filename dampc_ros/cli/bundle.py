"""`dampc bundle`."""

from pathlib import Path
from typing import Annotated

import typer

from dampc_ros.cli.common import (
    AsJson,
    RigName,
    SavedDesign,
    Settings,
    print_figures,
    safe_stem,
    split_settings,
    working,
)
from dampc_ros.design.designer import design_for
from dampc_ros.design.saving import load_design
from dampc_ros.rigfile.checks import controller_settings
from dampc_ros.rigfile.loading import read_rig


def bundle(
    rig_name: RigName,
    out: Annotated[Path | None, typer.Option("--out", "-o", help="The bundle.  [default: RIG.bundle]")] = None,
    design: SavedDesign = None,
    settings: Settings = None,
    as_json: AsJson = False,
) -> None:
    """Put the rig's design and compiled solver into one file, from which a controller starts with no compiler."""
    from dampc_ros.design.bundle import BUNDLE_FILE, save_bundle

    rig = read_rig(rig_name)
    resolved = controller_settings(rig, split_settings(settings)[0])
    out = BUNDLE_FILE.require_writable(out or Path(f"{safe_stem(rig.name)}.bundle"), inputs=[design])
    with working("making the bundle") as progress:
        found = load_design(rig, design, resolved) if design else design_for(rig, resolved, progress)
        save_bundle(rig, found, resolved, out, progress)
    figures = {"rig": rig.name, "tube_shape": found.shape, "margin": 1 - found.share}
    print_figures(figures | {"bytes": out.stat().st_size, "bundle": str(out)}, as_json)
