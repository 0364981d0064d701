import json
import os
from concurrent.futures import ThreadPoolExecutor

import pytest
from command_line import dampc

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
