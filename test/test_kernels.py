"""Each compiled kernel against its NumPy form, on the arguments of real closed loops and on spoiled ones."""

import dataclasses
import subprocess
import sys
from collections import defaultdict

import numpy as np
import pytest
from bench import Driver, bench
from support import hostile_run, plant_for

from dampc_ros import Controller, Loop, _kernels
from dampc_ros.compiled import NUMPY_FORMS
from dampc_ros.rigfile.loading import read_rig

NAMES = sorted(name for name in vars(_kernels) if not name.startswith("_"))
MEASURED = {"sensor": None, "disturbance": {"bound": [1e-4, 5e-3], "force": None}}


def closed_loops():
    delayed = bench(**MEASURED, model={"lag": None}, limits={"input_change": 6}, controller={"input_delay": 1})
    for rig, reference in ((bench(), 0.18), (delayed, 0.3), (read_rig("cart"), 0.05)):
        loop = Loop(rig, timing="ahead")
        gaps = np.random.default_rng(0)
        Driver(loop, plant_for(rig, physical=True)).run(0.8, [reference], heard=lambda gaps=gaps: gaps.random() > 0.1)
    hostile_run(Controller(read_rig("three_mass"), timing="ahead"), seed=1, steps=20)
    hostile_run(Controller(read_rig("two_state"), shrink_horizon=True), seed=1, steps=12)


@pytest.fixture(scope="module")
def calls():
    """The arguments of up to 300 calls of each kernel."""
    seen = defaultdict(list)

    def recording(name):
        def record(*arguments):
            seen[name].append([each.copy() if isinstance(each, np.ndarray) else each for each in arguments])
            return getattr(_kernels, name)(*arguments)

        return record

    with pytest.MonkeyPatch.context() as patch:
        for module in [each for name, each in sys.modules.items() if name.startswith("dampc_ros.")]:
            for name in NAMES:
                if module is not _kernels and vars(module).get(name) is getattr(_kernels, name):
                    patch.setattr(module, name, recording(name))
        closed_loops()
    return {name: found[:: 1 + len(found) // 300] for name, found in seen.items()}


def assert_same(name, arguments):
    with np.errstate(all="ignore"):
        expected, found = NUMPY_FORMS[name](*arguments), getattr(_kernels, name)(*arguments)
    for wanted, result in zip(
        *(each if isinstance(each, tuple) else [each] for each in (expected, found)), strict=True
    ):
        assert np.shape(result) == np.shape(wanted)
        np.testing.assert_allclose(np.asarray(result, float), wanted, rtol=1e-8, atol=1e-12)


def with_one_array_changed(arguments, change):
    """Every way to apply `change` to an array that is an argument, or a field of a plan or of a step."""
    for place, argument in enumerate(arguments):
        if isinstance(argument, np.ndarray):
            others = [change(argument.copy())]
        else:
            fields = vars(argument) if dataclasses.is_dataclass(argument) and hasattr(argument, "__dict__") else {}
            fields = fields | {
                name: getattr(argument, name, None) for name in ("before", "after", "acting", "older", "mistimed")
            }
            replace = getattr(type(argument), "_replace", dataclasses.replace)
            others = [
                replace(argument, **{name: change(value.copy())})
                for name, value in fields.items()
                if isinstance(value, np.ndarray) and name not in ("gain", "normals", "nominal")
            ]
        yield from ([*arguments[:place], other, *arguments[place + 1 :]] for other in others)


def test_every_kernel_has_a_numpy_form_and_every_form_a_kernel():
    assert sorted(NUMPY_FORMS) == NAMES


@pytest.mark.parametrize("name", NAMES)
def test_both_forms_agree_in_closed_loops(calls, name):
    assert len(calls[name]) > 50
    for arguments in calls[name]:
        assert_same(name, arguments)


@pytest.mark.parametrize("name", NAMES)
def test_both_forms_agree_when_one_number_is_wrong_or_not_a_number(calls, name):
    random = np.random.default_rng(1)

    def spoil(array):
        if array.size:
            array.flat[random.integers(array.size)] += random.choice([np.nan, 0.003, -0.003, 2.0, -2.0])
        return array

    for arguments in calls[name][::10]:
        for spoiled in with_one_array_changed(arguments, spoil):
            assert_same(name, spoiled)


@pytest.mark.parametrize("name", NAMES)
def test_the_layout_in_memory_does_not_matter(calls, name):
    for arguments in with_one_array_changed(calls[name][-1], lambda array: np.flip(np.flip(array).repeat(2, 0)[::2])):
        assert_same(name, arguments)


@pytest.mark.parametrize("name", NAMES)
def test_an_array_of_another_shape_is_refused_and_never_read(calls, name):
    for arguments in with_one_array_changed(
        calls[name][-1], lambda array: array[..., :0] if array.size else np.ones(3)
    ):
        with pytest.raises(ValueError, match="do not fit together"):
            getattr(_kernels, name)(*arguments)
    with pytest.raises(TypeError, match="arguments"):
        getattr(_kernels, name)()


def test_lists_and_whole_numbers_are_converted():
    assert _kernels.to_scaled([3, 5], np.array([1, 1]), np.array([2, 2], np.float32)).tolist() == [1, 2]


@pytest.mark.parametrize("name", NAMES)
def test_no_reference_is_kept_or_lost(calls, name):
    arguments, kernel = calls[name][-1], getattr(_kernels, name)
    counts = [sys.getrefcount(each) for each in arguments if not isinstance(each, float)]
    results = [kernel(*arguments) for _ in range(20)]
    assert [sys.getrefcount(each) for each in arguments if not isinstance(each, float)] == counts
    if isinstance(results[0], np.ndarray):
        assert sys.getrefcount(results.pop()) == sys.getrefcount(np.empty(1))


def test_an_install_without_the_kernels_gives_the_same_commands():
    program = """
import sys
if sys.argv[1] == "without":
    sys.modules["dampc_ros._kernels"] = None
from dampc_ros.rigfile.loading import read_rig
from dampc_ros import Loop, compiled
loop = Loop(read_rig("cart"))
loop.set_reference([0.01])
commands = [loop.update(0.02 * k, [0.0], [0.0]) for k in range(3)]
print(int(compiled.KERNELS is None), *commands[-1])
"""
    results = [subprocess.check_output([sys.executable, "-c", program, kind]).split() for kind in ("with", "without")]
    assert [int(result[0]) for result in results] == [0, 1]
    assert float(results[0][1]) == pytest.approx(float(results[1][1]), rel=1e-9)
    assert float(results[0][1]) != 0
