"""`dampc calibrate` and `dampc design` on public recordings of real rigs, read as they are stored.

    python -m benchmarks.calibration.real FOLDER

FOLDER holds a clone of each repository that docs/results.md credits, under its own name. A missing one is passed over.
"""

import argparse
import json
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

from benchmarks.calibration.synthetic import rough_file
from benchmarks.lab.cases import CASES

_ECP = "Control-Linear-Vibrations/src/Tests/Identification/0503_validation_tests"
_ECP_RIG = rough_file("mass", {"mass": [0.5, 5], "spring": [50, 1000], "damper": [0, 30]}, [0.03, 0.5], 8.3)
_ECP_FLAGS = "--period 0.005 --column position=2 --scale position=0.01 --column force=3 --scale force=-1.66"
_TWO_CARTS_FLAGS = (
    "--period 0.005 --column a/position=2 --column b/position=3 --scale a/position=0.01 --scale b/position=0.01 "
    "--column force=4 --scale force=-1.66"
)
_TWO_CARTS = _ECP_RIG | {
    "model": {
        "type": "chain",
        "masses": {"a": "mass_a", "b": "mass_b"},
        "links": [
            {"between": ["wall", "a"], "stiffness": "spring_a", "damping": "damper_a"},
            {"between": ["a", "b"], "stiffness": "spring_ab"},
            {"between": ["wall", "b"], "damping": "damper_b"},
        ],
        "actuators": {"a": 1},
        "outputs": ["b"],
    },
    "parameters": {
        **{name: {"range": [0.5, 5]} for name in ("mass_a", "mass_b")},
        **{name: {"range": [100, 1000]} for name in ("spring_a", "spring_ab")},
        **{name: {"range": [0, 30]} for name in ("damper_a", "damper_b")},
    },
    "limits": {"state": [0.03, 0.5] * 2, "input": 8.3},
}
_EMPS_RIG = rough_file("mass", {"mass": [30, 300], "damper": [20, 800]}, [], 350) | {
    "limits": {"state": {"lower": [-0.02, -0.3], "upper": [0.27, 0.3]}, "input": 350}
}
_TCLAB_RIG = CASES["two_heaters"].rough | {
    "limits": CASES["two_heaters"].rough["limits"]
    | {"state": {"heater1": [10, 90], "sensor1": [10, 70], "heater2": [10, 90], "sensor2": [10, 70]}},
    "parameters": CASES["two_heaters"].rough["parameters"]
    | {
        "heater_lag": {"range": [60, 600]},  # on a real board, it is the heater that is slow
        "sensor_lag": {"range": [5, 50]},
    },
}
_TCLAB_FLAGS = (
    "--column power1=2 --column power2=3 --column sensor1=4 --column sensor2=5 --scale power1=1 --scale power2=1"
)
_TANKS_RIG = {
    "format": 1,
    "name": "cascaded_tanks",
    "sample_time": 4,
    "model": {
        "type": "equations",
        "equations": [
            "upper' = pump * volts - upper_drain * sqrt(upper)",
            "lower' = upper_drain * sqrt(upper) - lower_drain * sqrt(lower)",
        ],
        "inputs": ["volts"],
        "measured": ["lower"],
        "outputs": ["lower"],
    },
    "parameters": {
        **{name: {"range": [0.01, 0.1]} for name in ("pump", "upper_drain")},
        "lower_drain": {"range": [0.02, 0.2]},
    },
    "limits": {"state": {"upper": [1, 40], "lower": [2, 9.5]}, "input": {"volts": [0, 6.5]}},
}


@dataclass(frozen=True)
class Recording:
    files: str  # a pattern
    rig: dict[str, Any]
    flags: str
    published: dict[str, float]


RECORDINGS = {
    "ECP 210, Km2M": Recording(f"{_ECP}/1dof/Km2M/data*.txt", _ECP_RIG, _ECP_FLAGS, {"mass": 1.877, "spring": 340}),
    "ECP 210, KlNoM": Recording(f"{_ECP}/1dof/KlNoM/data*.txt", _ECP_RIG, _ECP_FLAGS, {"mass": 0.891, "spring": 216}),
    "ECP 210, KhKm-noM-2M": Recording(
        f"{_ECP}/2dof/KhKm-noM-2M/data*.txt", _TWO_CARTS, _TWO_CARTS_FLAGS, {"spring_a": 721, "spring_ab": 340}
    ),
    "ECP 210, KlKh-1M-2M": Recording(
        f"{_ECP}/2dof/KlKh-1M-2M/data*.txt",
        _TWO_CARTS,
        f"{_TWO_CARTS_FLAGS} --drop-outliers",
        {"mass_a": 1.384, "mass_b": 1.555, "spring_a": 216, "spring_ab": 721},
    ),
    "EMPS": Recording(
        "sysid-neural-continuous/examples/EMPS/data/DATA_EMPS.mat",
        _EMPS_RIG,
        "--column time=t --column position=qm --column force=vir --scale force=35.15",
        {"mass": 95.1, "damper": 203.5},
    ),
    "cascaded tanks": Recording(
        "sysid-neural-continuous/examples/CTS/data/dataBenchmark.csv",
        _TANKS_RIG,
        "--period 4 --column volts=uEst --column lower=yEst",
        {},
    ),
    "HSM150": Recording(
        "HSM150-data/Data/Identification/idf_*.mat",
        rough_file("mass", {"mass": [3e-5, 3e-4], "damper": [0, 1e-3]}, [5000, 300], 0.29),
        "--column time=1 --column angle=3 --column torque=5",
        {"mass": 1.2e-4, "damper": 7.03e-5},
    ),
    "pendulum": Recording(
        "torque_limited_simple_pendulum/results/control_method_pd/system_identification/data_measured.csv",
        rough_file("mass", {"mass": [0.02, 0.2], "spring": [0.3, 3], "damper": [0, 1]}, [3.2, 10], 6),
        "",
        {"mass": 0.0626},
    ),
    "TCLab, both heaters": Recording(
        "arduino/2_Regression/Energy_balance_MIMO/Python_minimize/data.txt", _TCLAB_RIG, _TCLAB_FLAGS, {}
    ),
}


def _dampc(folder: str, *arguments: Any) -> dict[str, Any] | str:
    """The command's figures, or its error."""
    command = [sys.executable, "-m", "dampc_ros.cli.main", *arguments, "--json"]
    result = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
    return result.stderr.splitlines()[-1] if result.returncode else json.loads(result.stdout)


def _cells(recording: Recording, files: list[Path]) -> list[str]:
    published = ", ".join(f"{name} {value:g}" for name, value in recording.published.items())
    with tempfile.TemporaryDirectory() as scratch:
        Path(scratch, "rough.yaml").write_text(yaml.safe_dump(recording.rig, sort_keys=False))
        found = _dampc(scratch, "calibrate", "rough.yaml", *files, *recording.flags.split(), "--out", "rig.yaml")
        if isinstance(found, str):
            return [published, found]
        design = _dampc(scratch, "design", "rig.yaml")
    if not isinstance(design, str):
        design = "{:.3g} to {:.3g}".format(*next(iter(design["setpoints_before_learning"].values())))
    ours = ", ".join("{:.3g} to {:.3g}".format(*found["range"][name]) for name in recording.published or found["range"])
    fits = ", ".join("none" if fit is None else f"{fit:.0%}" for fit in found["held_out_fit"].values())
    return [published, ours, fits, design, "; ".join(found["warnings"])]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder.resolve()
    print("| recording | published | ours | held-out fit | reach before learning | warnings |")
    for name, recording in RECORDINGS.items():
        files = sorted(folder.glob(recording.files))
        cells = _cells(recording, files) if files else [f"not found: {recording.files}"]
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
