import json
import os
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import yaml
from command_line import dampc
from support import variant

from dampc_ros import Controller
from dampc_ros.design.designer import design_for
from dampc_ros.storage.cache import cached


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("DAMPC_CACHE_DIR", str(tmp_path / "cache"))
    return tmp_path / "cache"


def test_a_second_start_compiles_nothing_and_a_damaged_cache_heals(folder, tmp_path):
    def start(**environment):
        return dampc("simulate", "two_state", "--json", cwd=tmp_path, env=os.environ | environment)

    missing = start(CC="no-such-compiler")
    assert missing.returncode == 1
    assert "no C compiler" in missing.stderr
    first = start()
    assert "compiling" in first.stderr
    second = start(CC="no-such-compiler")
    assert "compiling" not in second.stderr
    for entry in folder.iterdir():
        entry.write_bytes(entry.read_bytes()[:-9])
    third = start()
    assert "compiling" in third.stderr
    assert len({json.loads(result.stdout)["cost"] for result in (first, second, third)}) == 1


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("two_state", {"disturbance": {"bound": 0.07}, "limits": {"input": 1.7}}),
        ("cart", {"parameters": {"stiffness": {"range": [250, 420]}}, "limits": {"input": 11}}),
        ("two_carts", {"parameters": {"k1": {"range": [290, 350]}}}),
        ("arm", {"parameters": {"weight": {"range": [2.6, 2.7]}}, "disturbance": {"force": 0.03}}),
    ],
)
def test_a_second_design_of_the_same_structure_needs_no_compiler(name, changes, tmp_path):
    shape = {"controller": {"tube_shape": "reachable"}} if name == "two_carts" else {}  # the two are close rivals there
    first, other = Controller(variant(name, **shape)), variant(name, **changes, **shape)
    (tmp_path / "other.yaml").write_text(yaml.safe_dump(other.document, sort_keys=False))
    assert not np.array_equal(design_for(other).system.terms, first.design.system.terms)
    result = dampc("simulate", "other.yaml", "--json", cwd=tmp_path, env=os.environ | {"CC": "no-such-compiler"})
    assert (result.returncode, "compiling" in result.stderr) == (0, False), result.stderr
    programs = (each.program(other.controller) for each in (first.design, design_for(other)))
    assert len({program.structure.key for program in programs}) == 1


def test_an_entry_under_another_name_is_not_believed(folder):
    cached("one", lambda: b"1")
    (folder / "one").rename(folder / "two")
    assert cached("two", lambda: b"2") == b"2"


def test_an_entry_that_anyone_could_write_is_not_believed(folder):
    cached("one", lambda: b"1")
    (folder / "one").chmod(0o666)
    assert cached("one", lambda: b"again") == b"again"


def test_a_cache_that_cannot_be_written_still_gives_the_result(folder, caplog):
    folder.write_text("a file where the folder should be")
    assert cached("one", lambda: b"1") == b"1"
    assert "cannot write" in caplog.text


@pytest.mark.usefixtures("folder")
def test_of_many_at_once_one_builds():
    builds = []
    with ThreadPoolExecutor(6) as pool:
        results = list(pool.map(lambda _: cached("one", lambda: builds.append(1) or b"1" * 10**7), range(6)))
    assert (len(builds), len(set(results))) == (1, 1)
