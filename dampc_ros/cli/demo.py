"""`dampc demo`: the three nodes as processes of their own, watched through the controller's run log."""

import contextlib
import importlib.util
import json
import os
import random
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Annotated, Any

import typer

from dampc_ros.cli.common import (
    AsJson,
    BundleFile,
    RigName,
    Seed,
    Settings,
    conclude,
    progress_bar,
    require_run_outputs,
    safe_stem,
    say,
    split_settings,
    working,
)
from dampc_ros.design.commissioning import planner_for
from dampc_ros.errors import RunError
from dampc_ros.nodes.launch_arguments import LAUNCH_PROCESS
from dampc_ros.records.log import read_log
from dampc_ros.records.log_lines import Completer
from dampc_ros.rigfile.checks import identifier_settings, simulation_settings
from dampc_ros.rigfile.loading import read_rig
from dampc_ros.sim.plants import make_plant
from dampc_ros.storage.yaml_writer import dumped

_TOO_QUICK = 0.001  # seconds between two readings: with less, an observer cannot be started on the wall clock
_LEAST_URGENT = 19  # a nice value
_PATIENCE = 60.0  # seconds with no new sample


@contextlib.contextmanager
def _nodes(parameters: dict[str, dict[str, Any]], folder: Path) -> Iterator[dict[str, "subprocess.Popen[bytes]"]]:
    """Start a process for each node, cut off from every other ROS on the machine, and end them all afterwards."""
    environment = os.environ | {
        "ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST",
        "ROS_DOMAIN_ID": str(random.randint(1, 100)),
    }
    if os.environ.get("ROS_DISTRO") == "humble":  # which has no discovery range. Later ones warn of this variable
        environment["ROS_LOCALHOST_ONLY"] = "1"
    environment |= {"ROS_STATIC_PEERS": "", "ROS_LOG_DIR": str(folder), LAUNCH_PROCESS: str(os.getpid())}
    file, processes = folder / "params.yaml", {}
    file.write_text(dumped({f"/**/{name}": {"ros__parameters": values} for name, values in parameters.items()}))
    try:
        for name in parameters:
            arguments = [
                "--ros-args",
                "--params-file",
                str(file),
                "-r",
                f"__ns:=/demo_{os.getpid()}",
                "-r",
                "/clock:=clock",
            ]
            with (folder / f"{name}.txt").open("wb") as output:
                processes[name] = subprocess.Popen(
                    [sys.executable, "-m", f"dampc_ros.nodes.{name}", *arguments],
                    env=environment,
                    stdout=output,
                    stderr=output,
                    start_new_session=True,
                )
        os.setpriority(os.PRIO_PROCESS, processes["identifier"].pid, _LEAST_URGENT)  # no command waits for it
        yield processes
    finally:
        interrupt = signal.signal(signal.SIGINT, signal.SIG_IGN)  # a second Ctrl-C must not cut this short
        for process in processes.values():  # the controller first, so that the plant hears its safe command
            process.terminate()
            try:
                process.wait(5)
            except subprocess.TimeoutExpired:
                process.kill()
                process.wait()
        signal.signal(signal.SIGINT, interrupt)


def _watch(processes: dict[str, "subprocess.Popen[bytes]"], log: Path, steps: int, advance: Callable[[], None]) -> None:
    """Return once the log holds `steps` samples."""
    position, deadline, cause = 0, time.monotonic() + _PATIENCE, "it did not start"
    completer = Completer()
    while steps > 0:
        for name, process in processes.items():
            if process.poll() is not None:
                output = log.with_name(f"{name}.txt").read_text(errors="replace").strip()[-2000:]
                raise RunError(f"the {name} node ended with exit code {process.returncode}: {output}")
        time.sleep(0.1)
        if log.exists():
            with log.open("rb") as file:
                file.seek(position)
                lines = file.read().split(b"\n")[:-1]
            records = map(json.loads, lines if position else lines[1:])  # the first line is the header
            position += sum(len(line) + 1 for line in lines)
            for record in map(completer.whole, records):
                cause = record.get("cause") or cause
                if record.get("event") == "fault":
                    raise RunError(f"the controller stopped with a fault: {cause}")
                if record.get("status", "stopped") != "stopped" and steps > 0:
                    steps, deadline = steps - 1, time.monotonic() + _PATIENCE
                    advance()
        if time.monotonic() > deadline:
            raise RunError(f"the controller sent no command for {_PATIENCE:g} s: {cause}")


def demo(
    rig_name: RigName = "three_mass",
    settings: Settings = None,
    seed: Seed = None,
    speed: Annotated[
        float | None, typer.Option(min=0.01, max=1000, help="Use simulated time, this much faster.")
    ] = None,
    plot: Annotated[Path | None, typer.Option(help="Save the plot here.  [default: RIG_demo.png]")] = None,
    log: Annotated[Path | None, typer.Option(help="Keep the run log.")] = None,
    bundle: BundleFile = None,
    as_json: AsJson = False,
) -> None:
    """Run the rig's reference with the identifier, controller and plant as three processes over DDS."""
    rig = read_rig(rig_name)
    plot = plot or Path(f"{safe_stem(rig.name)}_demo.png")
    require_run_outputs(plot, log)
    control, identification, simulation = split_settings(settings, seed)
    identifier_settings(rig, identification)
    if waits := speed is None and rig.observed and rig.reading_period < _TOO_QUICK:
        say("Python cannot keep up with the readings of this rig, so time is simulated, and waits for each plan")
        speed, control = 1.0, {"timing": "immediate", "deadline": _PATIENCE} | control
    rig.require_complete()
    plant = make_plant(rig, simulation_settings(rig, simulation))
    truth = plant.parameters
    if not all(map(importlib.util.find_spec, ("rclpy", "dampc_ros.msg"))):
        raise RunError(
            "the demo needs ROS 2: source it, or install with pip install '.[ros]'. `dampc simulate` runs without"
        )
    with working("preparing the controller") as progress:  # design and compile here, in plain view
        planner = planner_for(rig, bundle=bundle, progress=progress, **control)
    delay = planner.settings.input_delay
    if isinstance(simulation.get("true_parameters"), dict):
        simulation["true_parameters"] = truth.tolist()
    for number in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.default_int_handler)
    with tempfile.TemporaryDirectory(prefix="dampc-") as scratch:
        file, shared = Path(scratch, "run.jsonl"), {"rig": rig_name, "use_sim_time": bool(speed)}
        files = {"log_file": str(file), "bundle_file": str(bundle or "")}
        parameters = {
            "controller": shared | control | files | {"hold_still": False},
            "identifier": shared | identification,
            "plant": shared | simulation | {"input_delay": delay, "publish_clock": bool(speed), "speed": speed or 1.0},
        }
        parameters["plant"] |= {"command_wait": _PATIENCE} if waits else {}
        say("starting the identifier, controller and plant nodes")
        with _nodes(parameters, Path(scratch)) as processes, progress_bar("samples", rig.reference.steps) as advance:
            _watch(processes, file, rig.reference.steps, advance)
        run = read_log(file)
    run.samples, run.true_parameters = run.samples[: rig.reference.steps], truth
    run.events = [event for event in run.events if event[0] <= run.samples[-1].time]
    conclude(run, planner.design, plot, log, as_json, in_real_time=True)
