"""`dampc tune`."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from dampc_ros.cli.calibrate import Force, unused
from dampc_ros.cli.common import AsJson, RigName, SavedDesign, print_figures, safe_stem, say, working
from dampc_ros.design.commissioning import planner_for
from dampc_ros.design.saving import load_design
from dampc_ros.errors import InputError
from dampc_ros.report.tables import text
from dampc_ros.rigfile.loading import RIG_FILE, read_rig, rig_from_data, rig_text
from dampc_ros.storage.yaml_writer import rewritten

if TYPE_CHECKING:
    from dampc_ros.sim.step_test import Result


def _in_words(result: "Result") -> str:
    tried = ", ".join(
        f"{key} {text(result.settings[key])}" for key in ("horizon", "input_change_weight", "setpoint_ramp")
    )
    if not math.isfinite(result.settling):
        return f"{tried}: it does not settle"
    return f"{tried}: settles in {', '.join(f'{time:.3g}' for time in result.times)} s, chatter {result.chatter:.2%}"


def _why_not(result: "Result", wanted: float) -> str:
    if result.settling < wanted:
        return f"no setting was found that settles in {wanted:g} s; the nearest takes {result.settling:.3g} s"
    if result.limits:
        return f"{' and '.join(result.limits)} will not allow {wanted:g} s; the fastest is {result.settling:.3g} s"
    return (
        f"no limit is in the way of {wanted:g} s, but the rig's own dynamics and its sample time are; "
        f"the fastest is {result.settling:.3g} s"
    )


def tune(
    rig_name: RigName,
    settling: Annotated[
        float, typer.Option(min=1e-9, max=1e9, metavar="SECONDS", help="The wanted time to within 2% of a move.")
    ],
    move: Annotated[
        float | None,
        typer.Option(min=1e-30, max=1e30, help="Its size, in the output's unit.  [default: half the way to a limit]"),
    ] = None,
    out: Annotated[
        Path | None, typer.Option("--out", "-o", help="The new rig file.  [default: RIG_tuned.yaml]")
    ] = None,
    design: SavedDesign = None,
    force: Force = False,
    as_json: AsJson = False,
) -> None:
    """Find the horizon and the weights for a settling time, by simulation, and write them into a rig file."""
    from dampc_ros.sim.step_test import StepTest
    from dampc_ros.sim.tuner import Tuner

    rig, original = read_rig(rig_name), rig_text(rig_name)
    out = unused(out or Path(f"{safe_stem(rig.name)}_tuned.yaml"), RIG_FILE, force, rig_name)
    if math.isnan(settling + (move or 0)):
        raise InputError("--settling and --move must be numbers")
    with working("tuning") as progress:
        planner = planner_for(rig, design=load_design(rig, design) if design else None, progress=progress)
        test = StepTest(planner, move)
        tuner = Tuner(planner, test, settling, lambda result: progress(_in_words(result)))
        best = tuner.best()
    settings = (rig.document.get("controller") or {}) | best.settings
    if not settings["setpoint_ramp"]:
        del settings["setpoint_ramp"]
    RIG_FILE.write(out, rewritten(original, rig_from_data(rig.document | {"controller": settings}).document))
    figures = {
        "met": (met := tuner.meets(best)),
        "settling_time": best.settling,
        "overshoot": best.overshoot,
        "chatter": best.chatter,
        "move": dict(zip(rig.output_names, abs(test.move).tolist(), strict=True)),
        "limited_by": list(best.limits if not met and best.settling > settling else ()),
        "settings": best.settings,
        "rig": str(out),
    }
    print_figures(figures, as_json)
    if not met:
        say(f"warning: {_why_not(best, settling)}")
