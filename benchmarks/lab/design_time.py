"""The processor time of a design for each calibrated lab rig, and of a refusal once its force bound is far too wide.

    python -m benchmarks.lab.design_time [RIG...]

Any warning of NumPy is an error.
"""

import os
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import yaml

from benchmarks.lab.cases import CASES
from benchmarks.lab.trial import calibrate
from dampc_ros import DesignError
from dampc_ros.design.best_effort import design_to_control
from dampc_ros.rigfile.loading import rig_from_data

RIGS = ("maglev", "furuta", "reactor", "quadrotor", "four_tanks")
_TOO_WIDE = 1000  # times the calibrated force bound


def _timed(document: dict) -> tuple[float, str]:
    """With an empty cache. Returns the seconds, and the cause of any refusal."""
    with tempfile.TemporaryDirectory() as cache, warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        os.environ["DAMPC_CACHE_DIR"], rig, start = cache, rig_from_data(document), time.process_time()
        try:
            design_to_control(rig, rig.controller)
        except DesignError as error:
            return time.process_time() - start, str(error)
        return time.process_time() - start, ""


def main() -> None:
    print("| rig | design (s) | refusal (s) | its cause |")
    for name in sys.argv[1:] or RIGS:
        with tempfile.TemporaryDirectory() as scratch:
            os.environ["DAMPC_CACHE_DIR"] = scratch
            document = yaml.safe_load(calibrate(CASES[name], Path(scratch)).read_text())
        seconds, cause = _timed(document)
        if cause:
            sys.exit(f"{name} has no design: {cause}")
        document["disturbance"]["force"] = (_TOO_WIDE * np.array(document["disturbance"]["force"])).tolist()
        refusing, cause = _timed(document)
        print(f"| {name} | {seconds:.0f} | {refusing:.0f} | {cause or 'it is not refused'} |", flush=True)


if __name__ == "__main__":
    main()
