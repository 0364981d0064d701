"""`dampc simulate`."""

from pathlib import Path
from typing import Annotated

import typer

from dampc_ros.cli.common import (
    AsJson,
    BundleFile,
    RigName,
    SavedDesign,
    Seed,
    Settings,
    conclude,
    progress_bar,
    require_run_outputs,
    safe_stem,
    split_settings,
    working,
)
from dampc_ros.design.commissioning import planner_for
from dampc_ros.design.saving import load_design
from dampc_ros.identify.identifier import SetMembership
from dampc_ros.rigfile.checks import controller_settings, simulation_settings
from dampc_ros.rigfile.loading import read_rig
from dampc_ros.sim import loop
from dampc_ros.sim.plants import make_plant


def simulate(
    rig_name: RigName,
    settings: Settings = None,
    seed: Seed = None,
    design: SavedDesign = None,
    bundle: BundleFile = None,
    plot: Annotated[
        Path | None, typer.Option(help="Save the plot here.  [default: RIG_simulate.png; none with --json]")
    ] = None,
    log: Annotated[Path | None, typer.Option(help="Write a run log.")] = None,
    bare: Annotated[
        bool, typer.Option("--bare", help="Run the control law alone: no wait for a safe start, no checks, no faults.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Run the rig's reference in one process, with no ROS, supervised as on a real rig."""
    rig = read_rig(rig_name)
    plot = plot or (None if as_json else Path(f"{safe_stem(rig.name)}_simulate.png"))
    require_run_outputs(plot, log)
    control, identification, simulation = split_settings(settings, seed)
    resolved, plant = controller_settings(rig, control), make_plant(rig, simulation_settings(rig, simulation))
    identifier = SetMembership(rig, **identification)
    with working("preparing the controller") as progress:
        saved = load_design(rig, design, resolved) if design else None
        planner = planner_for(rig, design=saved, bundle=bundle, progress=progress, **control)
    with progress_bar("samples", rig.reference.steps) as advance:
        run = loop.simulate(planner, identifier, plant, on_sample=lambda _: advance(), supervised=not bare)
    conclude(run, planner.design, plot, log, as_json)
