"""config/fastdds.xml, which keeps a tool from holding up the nodes that publish to it."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from rig_driver import CALM, RIG, RigDriver

from dampc_ros.storage.resources import shared_folder

WITH_PROFILE = {"FASTDDS_DEFAULT_PROFILES_FILE": str(shared_folder("config") / "fastdds.xml")}
TOOL = "import rclpy; rclpy.init(); node = rclpy.create_node('tool'); print(open('/proc/self/maps').read())"


def has_shared_memory_port(variables):
    mapped = subprocess.check_output([sys.executable, "-c", TOOL], env=os.environ | variables, text=True)
    return bool(re.search(r"/dev/shm/fast(dds|rtps)_port", mapped))


def test_a_tool_with_the_profile_has_no_shared_memory_port():
    assert has_shared_memory_port({})
    assert not has_shared_memory_port(WITH_PROFILE)


def test_a_node_with_the_profile_still_talks_to_one_without(lab):
    lab.start("controller", RIG, prefix=["env", *map("=".join, WITH_PROFILE.items())], **CALM)
    RigDriver(lab).hold(0.2)
    assert lab.get("controller", "rig") == [RIG]


@pytest.mark.parametrize("own", [None, "FASTRTPS_DEFAULT_PROFILES_FILE", "FASTDDS_DEFAULT_PROFILES_FILE"])
def test_the_workspaces_hook_gives_a_shell_the_profile_unless_it_has_its_own(tmp_path, own):
    shutil.copytree(shared_folder("config"), tmp_path / "share" / "dampc_ros" / "config")
    hook = (Path(__file__).parents[2] / "cmake" / "fastdds_profile.sh.in").read_text()
    hook = hook.replace("@CMAKE_INSTALL_PREFIX@", str(tmp_path)).replace("@PROJECT_NAME@", "dampc_ros")
    shell = subprocess.check_output(["sh", "-uc", f"{hook}\nenv"], env={own: "mine.xml"} if own else {}, text=True)
    variables = dict(line.split("=", 1) for line in shell.splitlines() if line.startswith("FAST"))
    assert variables == {own: "mine.xml"} if own else not has_shared_memory_port(variables)
