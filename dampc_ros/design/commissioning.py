"""From a rig and what a user passes with it to a planner that is ready to run."""

from pathlib import Path
from typing import Any

from dampc_ros.design.best_effort import design_to_control
from dampc_ros.errors import InputError
from dampc_ros.model.description import Description
from dampc_ros.plan.planner import Planner
from dampc_ros.progress import Progress, quiet
from dampc_ros.rigfile.checks import controller_settings
from dampc_ros.tubes.design import Design


def planner_for(
    rig: Description,
    *,
    design: Design | None = None,
    bundle: Path | str | None = None,
    progress: Progress = quiet,
    **given: Any,
) -> Planner:
    """With the `given` controller settings. The design is that of the `bundle`, or `design`, or else a new one."""
    settings = controller_settings(rig, given)
    if bundle is not None and design is not None:
        raise InputError("a bundle holds its own design: give one or the other")
    if bundle is not None:
        from dampc_ros.design.bundle import load_bundle

        loaded = load_bundle(rig, bundle, settings)
        return Planner.of(rig, loaded.design, settings, progress, loaded.solvers)
    if design and (setting := design.unserved(settings)):
        progress(f"{setting} needs a polytopic tube, so the given design is not used")
        design = None
    if design is None:
        return Planner.of(rig, design_to_control(rig, settings, progress), settings, progress)
    return Planner.of(rig, design.moved_to(rig, settings.input_delay).certified(), settings, progress)
