import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

UNSHARE = ["unshare", "--net", "--mount", *["--map-root-user"] * (os.geteuid() != 0)]


def test_a_cut_link_leaves_the_rig_safe_and_control_resumes(tmp_path):
    if (
        not (shutil.which("ip") and shutil.which("unshare"))
        or subprocess.run([*UNSHARE, "true"], check=False).returncode
    ):
        assert not os.environ.get("CI"), "CI must be able to make network namespaces"
        pytest.skip("needs iproute2, and the right to make network namespaces")
    here = Path(__file__).parent
    environment = os.environ | {"ROS_STATIC_PEERS": "10.77.0.2", "PYTHONPATH": f"{here.parent}:{here.parents[1]}"}
    subprocess.run(
        [*UNSHARE, sys.executable, here / "two_hosts.py", tmp_path], env=environment, check=True, timeout=300
    )
    result = json.loads((tmp_path / "result.json").read_text())
    assert (result["during"]["status"], result["during"]["mode"], result["during"]["input"]) == (
        "stopped",
        "stale",
        [0],
    )
    assert result["largest"][0] <= 0.03
    assert result["largest"][1] <= 0.4
