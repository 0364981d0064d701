"""What an install beside a system Python rests on. `make test-installs` tries the whole of each route."""

import importlib.metadata
import importlib.util
import os
import platform
import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import dampc_ros
from dampc_ros.storage.resources import package_folder

ROOT = Path(__file__).parents[1]
VENDOR = runpy.run_path(str(ROOT / "cmake/vendor_acados.py"))
LIBRARIES = re.findall(r"^([\w.-]+)>=", (ROOT / "requirements.txt").read_text(), re.MULTILINE)
needs_ros = pytest.mark.skipif(not importlib.util.find_spec("rclpy"), reason="needs rclpy")


def python(*arguments, **options):
    return subprocess.run(
        [sys.executable, *map(str, arguments)], capture_output=True, text=True, check=False, **options
    )


def test_rosdep_is_told_of_every_library_that_has_a_system_package():
    declared = set(re.findall(r"<exec_depend>python3-([\w.-]+)<", (ROOT / "package.xml").read_text()))
    no_key = "casadi charset-normalizer daqp lz4 mcap rosbags ruamel.yaml threadpoolctl uplot-python zstandard"
    assert set(LIBRARIES) - declared == set(no_key.split())


def test_what_a_launch_file_imports_needs_no_library():
    modules = python("-c", "import sys, dampc_ros.nodes.launch_arguments; print(*sys.modules)").stdout.split()
    assert "dampc_ros.storage.resources" in modules
    assert not set(LIBRARIES) & set(modules)


def test_the_public_names_come_when_they_are_used():
    assert all(getattr(dampc_ros, name).__name__ == name for name in dampc_ros.__all__)
    assert set(dampc_ros.__all__) <= set(dir(dampc_ros))
    assert python("-c", "import dampc_ros; dampc_ros.errors.InputError").returncode == 0
    assert not hasattr(dampc_ros, "Controler")


def test_the_acados_in_use_is_the_pinned_one():
    assert VENDOR["folder_hash"](package_folder("_acados")) == VENDOR["PINS"][platform.machine()].folder
    assert f"{VENDOR['WHEEL']}=={VENDOR['VERSION']}" in (ROOT / "pyproject.toml").read_text()


@pytest.mark.parametrize(("content", "words"), [(b"PK another wheel", "its SHA-256 is"), (None, "is not a file")])
def test_another_wheel_is_refused(tmp_path, content, words):
    if content:
        (tmp_path / "acados.whl").write_bytes(content)
    environment = os.environ | {"DAMPC_ACADOS_WHEEL": str(tmp_path / "acados.whl")}
    result = python(ROOT / "cmake/vendor_acados.py", tmp_path / "target", env=environment)
    assert (result.returncode, (tmp_path / "target").exists()) == (1, False)
    assert words in result.stderr


def test_a_wheel_that_cannot_be_downloaded_leads_to_the_other_ways(tmp_path):
    environment = os.environ | {"PIP_NO_INDEX": "1", "PIP_FIND_LINKS": str(tmp_path), "DAMPC_ACADOS_WHEEL": ""}
    result = python(ROOT / "cmake/vendor_acados.py", tmp_path / "target", env=environment)
    assert result.returncode == 1
    assert "DAMPC_ACADOS_WHEEL" in result.stderr.splitlines()[-1]


@needs_ros
def test_the_programs_run_in_an_environment_that_sees_ros_and_keeps_its_numpy(tmp_path):
    shutil.copytree(ROOT / "scripts", tmp_path / "scripts")
    shutil.copy(ROOT / "requirements.txt", tmp_path)
    installed = python(tmp_path / "scripts/install_libraries.py", "--no-index")
    assert installed.returncode == 0, installed.stderr
    assert f"numpy=={importlib.metadata.version('numpy')[0]}.*" in installed.stdout

    program = tmp_path / "controller_node"
    program.write_text((ROOT / "scripts/start").read_text().replace("@DAMPC_ENVIRONMENT@", str(tmp_path / ".venv-ros")))
    assert "rig" in python(program).stderr  # the node's own complaint

    packages = next(tmp_path.glob(".venv-ros/lib/*/site-packages"))
    (packages / "pydantic.py").write_text("")  # as an old one, it lacks what we import
    result = python(program)
    assert result.returncode == 1
    assert result.stderr.startswith(f"error: {tmp_path}/.venv-ros/bin/python lacks a library")
    assert "install_libraries.py" in result.stderr


@pytest.mark.parametrize(
    ("name", "words"), [("qpOASES", "LESSER GENERAL PUBLIC"), ("uPlot", "Leon Sorokin"), ("t_renderer", "Prouillet")]
)
def test_the_licence_texts_of_what_we_ship_come_with_the_package(name, words):
    texts = [path.read_text() for path in (Path(dampc_ros.__file__).parent / "licenses").glob("*.txt")]
    assert any(name.lower() in text.lower() for text in texts)
    assert any(words.lower() in text.lower() for text in texts)
