"""Seconds from starting the controller node until it is ready for a state: with an empty cache, and from a bundle.

python -m benchmarks.first_start [RIG...]
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.timing import hardware


def seconds_to_start(rig: str, folder: Path, *parameters: str, **environment: str) -> float:
    command = [sys.executable, "-m", "dampc_ros.nodes.controller", "--ros-args", "-p", f"rig:={rig}", *parameters]
    private = {"ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST", "ROS_DOMAIN_ID": str(1 + os.getpid() % 100)}
    start = time.monotonic()
    with subprocess.Popen(
        command, env=os.environ | private | environment, cwd=folder, stderr=subprocess.PIPE, text=True
    ) as node:
        assert node.stderr is not None
        is_ready = any("waiting: no state yet" in line for line in node.stderr)
        seconds = time.monotonic() - start
        node.terminate()
        node.communicate()
    if not is_ready:
        raise RuntimeError(f"the controller did not start on {rig}")
    return seconds


def main(rigs: list[str]) -> None:
    print(f"{hardware()}\n| rig | empty cache (s) | bundle (s) | ratio |")
    for rig in rigs:
        with tempfile.TemporaryDirectory() as scratch:
            folder, cache = Path(scratch), {"DAMPC_CACHE_DIR": f"{scratch}/cache"}
            cold = seconds_to_start(rig, folder, **cache)
            make = [sys.executable, "-m", "dampc_ros.cli.main", "bundle", rig, "--out", "rig.bundle"]
            subprocess.run(make, env=os.environ | cache, cwd=folder, capture_output=True, check=True)
            bare = {"DAMPC_CACHE_DIR": f"{scratch}/empty", "CC": "no-compiler"}
            bundled = seconds_to_start(rig, folder, "-p", "bundle_file:=rig.bundle", **bare)
        print(f"| {Path(rig).stem} | {cold:.1f} | {bundled:.1f} | {cold / bundled:.0f} |", flush=True)


if __name__ == "__main__":
    main(
        [
            os.path.abspath(rig) if os.path.exists(rig) else rig
            for rig in sys.argv[1:] or ("cart", "three_mass", "two_carts")
        ]
    )
