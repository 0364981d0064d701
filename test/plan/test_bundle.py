"""A bundle starts a controller with no compiler and no cache, and only on what it was made for."""

import json
import os
import shutil
import subprocess
import sys
import zipfile

import numpy as np
import pytest
import yaml
from bench import Driver, bench, bench_data
from command_line import dampc
from support import plant_for

from benchmarks.internals import inside
from dampc_ros import Controller, DesignError, InputError, Loop
from dampc_ros.plan.realtime.compiler import features_in_use, find_compiler
from dampc_ros.plan.realtime.installation import processor_features
from dampc_ros.rigfile.loading import read_rig

TUNING = """
from dampc_ros import Controller, load_rig
rig = load_rig("rig.yaml")
controller = Controller(rig, bundle="bench.bundle", input_change_weight=0)
for settings in ({}, {"input_change_weight": 0.01}, {"horizon": 30}):
    controller.tune(**settings)
    print(controller.step([0.16, 0], [[0.16]], rig.prior).status.value)
"""


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    folder = tmp_path_factory.mktemp("bundle")
    (folder / "rig.yaml").write_text(yaml.safe_dump(bench_data(), sort_keys=False))
    result = dampc("bundle", "rig.yaml", "--json", cwd=folder)
    assert json.loads(result.stdout)["bundle"] == "bench.bundle", result.stderr
    return folder / "bench.bundle"


def edited(bundle, folder, member, edit):
    """A copy in which `member` is changed by `edit`: a mapping of keys to replace, new content, or None to drop it."""
    with zipfile.ZipFile(bundle) as old, zipfile.ZipFile(folder / "edited.bundle", "w") as new:
        for name in old.namelist():
            content = old.read(name)
            if name == member:
                content = json.dumps(json.loads(content) | edit) if isinstance(edit, dict) else edit
            if content is not None:
                new.writestr(name, content)
    return folder / "edited.bundle"


def test_it_starts_and_is_tuned_with_no_compiler_and_no_cache(made, tmp_path):
    bare = os.environ | {"CC": "no-compiler", "DAMPC_CACHE_DIR": str(tmp_path / "cache")}
    assert (
        subprocess.check_output([sys.executable, "-c", TUNING], cwd=made.parent, env=bare).split() == [b"optimal"] * 3
    )
    assert not (tmp_path / "cache").exists()
    without = dampc("simulate", "two_state", cwd=tmp_path, env=bare)
    assert (without.returncode, "dampc bundle" in without.stderr) == (1, True)


@pytest.mark.skipif(bool(os.environ.get("ACADOS_SOURCE_DIR")), reason="the bundle must be for the package's own acados")
def test_it_finds_the_acados_that_it_was_made_with_whatever_the_environment_names(made, tmp_path):
    environment = os.environ | {"ACADOS_SOURCE_DIR": str(tmp_path)}
    assert b"optimal" in subprocess.check_output([sys.executable, "-c", TUNING], cwd=made.parent, env=environment)


def test_it_gives_the_same_commands(made):
    commands = []
    for loop in (Loop(bench()), Loop(bench(), bundle=made)):
        driver = Driver(loop, plant_for(inside(loop).rig))
        commands.append([sample.input for sample in driver.run(1, [0.18])[1]])
        driver.assert_sound()
    assert np.allclose(*commands, atol=1e-4)


def test_what_is_only_tuning_may_change(made):
    rig = bench(
        controller={"horizon": 9, "caution": 1},
        simulation=None,
        reference={"duration": 1, "points": [{"time": 0, "value": 0.16}]},
    )
    assert Controller(rig, bundle=made).step(rig.center[:2], [[0.16]], rig.prior).status == "optimal"


@pytest.mark.parametrize(
    ("sections", "settings", "words"),
    [
        ({"name": "other"}, {}, "another rig: 'bench', and this is 'other'"),
        ({"limits": {"input": 13}}, {}, "another rig: the rig file's limits changed"),
        ({"disturbance": {"force": 0.6}, "sample_time": 0.01}, {}, "sample_time and disturbance changed"),
        ({}, {"input_delay": 1}, "made for input_delay 0"),
        ({}, {"gain": [[-100, -10, 0]]}, "not made with the gain"),
        ({}, {"solver": "ipopt"}, "solver is ipopt"),
    ],
)
def test_another_rig_is_refused(made, sections, settings, words):
    with pytest.raises(InputError, match=words):
        Controller(bench(**sections), bundle=made, **settings)


@pytest.mark.parametrize(
    ("member", "edit", "words"),
    [
        ("bundle.json", {"version": "0123"}, "another version of dampc_ros: 0123"),
        ("bundle.json", {"processor": "riscv64"}, "another processor: riscv64"),
        ("bundle.json", {"processor_features": ["avx9000"]}, "another processor: this one lacks avx9000"),
        ("bundle.json", {"acados": "0123"}, "another acados"),
        ("bundle.json", {"structures": []}, "a problem of another shape"),
        ("bundle.json", {"format": 3}, "format 3 is unknown"),
        ("bundle.json", {"input_delay": "none"}, "no valid 'input_delay'"),
        ("bundle.json", b"[", "damaged"),
        ("design.json", None, "design.json"),
        ("solver.so", b"not a library", "does not load"),
    ],
)
def test_another_version_or_processor_and_a_broken_bundle_are_refused(made, tmp_path, member, edit, words):
    with pytest.raises(InputError, match=words):
        Controller(bench(), bundle=edited(made, tmp_path, member, edit))


def test_a_solver_that_is_cut_short_is_refused_before_it_is_loaded(made, tmp_path):
    with zipfile.ZipFile(made) as archive:
        whole = archive.read("solver.so")
    with pytest.raises(InputError, match="damaged"):
        Controller(bench(), bundle=edited(made, tmp_path, "solver.so", whole[: len(whole) // 2]))


def test_the_design_is_certified_again(made, tmp_path):
    gain = Controller(bench()).design.physical_gain
    with pytest.raises(DesignError, match="does not hold for this rig"):
        Controller(bench(), bundle=edited(made, tmp_path, "design.json", {"gain": (-gain).tolist()}))
    other = Controller(bench(), bundle=edited(made, tmp_path, "design.json", {"gain": (1.01 * gain).tolist()}))
    assert other.design.physical_gain == pytest.approx(1.01 * gain)
    assert other.step([0.16, 0], [[0.16]], bench().prior).status == "optimal"


def test_damage_anywhere_is_refused_or_harmless(made, tmp_path):
    content, path, rig, refused = made.read_bytes(), tmp_path / "damaged.bundle", bench(), 0
    places = [*np.random.default_rng(0).integers(len(content), size=30), *range(len(content) - 280, len(content), 7)]
    for place in places:
        path.write_bytes(content[:place] + bytes([content[place] ^ 0x55]) + content[place + 1 :])
        try:
            assert Controller(rig, bundle=path).step(rig.center[:2], [[0.16]], rig.prior).status == "optimal"
        except InputError:
            refused += 1
    assert refused >= 30
    path.write_bytes(content[: len(content) // 2])
    with pytest.raises(InputError, match="damaged"):
        Controller(rig, bundle=path)


def test_no_other_file_is_replaced_and_a_design_is_not_given_twice(made, tmp_path):
    mine = shutil.copy(made.with_name("rig.yaml"), tmp_path)
    result = dampc("bundle", "two_state", "--out", mine, cwd=tmp_path)
    assert (result.returncode, read_rig(mine).name) == (2, "bench")
    with pytest.raises(InputError, match="its own design"):
        Controller(bench(), bundle=made, design=Controller(bench()).design)


@pytest.mark.skipif("avx2" not in processor_features(), reason="needs an x86 processor with AVX2")
def test_a_compiler_flag_for_the_processor_is_noticed():
    assert "avx2" in features_in_use([*find_compiler(), "-mavx2"])
    assert "avx2" not in features_in_use([*find_compiler(), "-march=x86-64"])
