"""The runtime's C is held to its reference, call by call, on the readings of closed loops to which things happen."""

import functools
import re
import subprocess

import numpy as np
import pytest
from bench import bench
from mishaps import Scene
from policies import LIMITS, answered, new_follower, policy_for, rows_of
from recording import Recording, sanitized_program
from worked import Bench, worked

from benchmarks.internals import inside
from dampc_ros import Loop
from dampc_ros.estimate.estimation import estimation_of
from dampc_ros.feedback.follower import begin, hand_over
from dampc_ros.feedback.runtime import layout
from dampc_ros.feedback.runtime.block import LIBRARY
from dampc_ros.feedback.runtime.layout import C
from dampc_ros.feedback.tables import estimator_for
from dampc_ros.rigfile.loading import read_rig
from dampc_ros.settings.driver import DriverSettings

LOOPS = {"bench": {"input_delay": 1}, "arm": {"continuous_joints": ["q"]}, "cart": {}, "balancer": {}}
CLOCKS = {
    "bursts": {"driver": {"jitter": 0.012, "latency": [0.001, 0.013]}},
    "jitter": {"driver": {"jitter": 0.0012}},
    "repeats": {"driver": {"repeats": True}, "sensor": {"rate": 125}},
}


def in_a_loop(name):
    scene = Scene(name, **LOOPS[name])
    recording = Recording("estimator", inside(scene.loop).authority.sensing.runtime)
    scene.aim(0.3)
    scene.run(14)
    scene.jitter = 0.2
    scene.run(3)
    scene.once(scene.shifted(0.4))
    scene.run(3)
    scene.alter = lambda _: None
    scene.run(5)
    scene.mend()
    scene.run(8)
    scene.time -= 100
    scene.run(6)
    return recording


def at_random(name):
    """Stamps and values that no driver should give, among good ones."""
    rig, random, time = bench(**CLOCKS[name]), np.random.default_rng(0), 0.0
    runtime = estimator_for(rig, DriverSettings(continuous_joints=["cart"]), estimation_of(rig))
    recording, runtime.latest = Recording("estimator", runtime), 10 * C.TICKS
    for count in range(1200):
        time += 0.002 if random.random() < 0.98 else random.choice([0, 0.004, 0.009, 0.1, 5, -0.001, -3, 1e6])
        stamp = time + random.uniform(0, rig.timing.jitter)
        runtime.given[0] = 0.15 + 1e-4 * (count // 4 % 9) if random.random() < 0.99 else random.choice([1e300, -7.0])
        if runtime.read(stamp, time) == C.UNUSUAL:
            runtime.arrive(runtime.even_time, time)
            runtime.believe(runtime.even_time, time, False)
            runtime.fill(first_stamp=runtime.even_time, observed=0, corrected=0, is_trusted=True)
        if random.random() < 0.2:
            runtime.command[:] = random.normal()
            runtime.commanded(random.choice([np.nan, time, time + 0.05]))
    return recording


def with_a_slow_sensor():
    """It gives NaN, then repeats itself, then surprises, and then stops."""
    plant, loop = Bench("reactor", command=18), Loop(worked("reactor"))
    recording = Recording("estimator", inside(loop).authority.sensing.runtime)
    plant.hold(loop, 7, 30)
    for product in (plant.state[1], 9.0, np.nan):
        plant.run(11, lambda time, readings, value=product: loop.update(time, [readings[0], value]))
    return recording


def in_a_cruise():
    scene = Scene("fast_bench")
    recording = Recording("follower", runtime := inside(scene.loop).authority.control.cruise.runtime)
    scene.hold(0.5, 150)
    runtime.overrule()  # which takes the proof away, inside the tube
    scene.run(30)
    scene.push = 0.3
    scene.run(80)
    return recording


def handed_anything():
    """Policies and samples that no host should give, among good ones."""
    runtime, random, index = new_follower(gain=-1.5), np.random.default_rng(0), 0
    recording = Recording("follower", runtime)
    runtime.fill(largest_change=0.8, ending=-0.3, at_once=0.35, easing=4)
    begin(runtime, 0, LIMITS, rows_of(0.1, 3))
    for _ in range(600):
        if random.random() < 0.4:
            serial, follows = runtime.newest + random.choice([0, 1, 1, 1]), runtime.newest * random.integers(2)
            first, rows = index + random.integers(-1, 4), random.choice([0, 1, 3, 8, 9])
            entry = np.outer([-1, 1], np.full(runtime.states + runtime.past, random.choice([0.2, 9])))
            policy = policy_for(runtime, random.uniform(-1, 1), first, serial, follows, first - 2, rows, entry)
            policy[random.integers(len(policy))] += random.choice([0] * 6 + [1, 1e300])
            hand_over(runtime, policy[: random.choice([99] * 8 + [3, 12])])
        for _ in range(random.choice([0] * 8 + [2, 12])):
            runtime.go_blind(runtime.blind_time + random.choice([0, 0.3, 1, 1, 7]))
        if random.random() < 0.03:
            runtime.command[:] = random.normal()
            runtime.overrule()
        if random.random() < 0.2:
            runtime.answer(index)
            runtime.command += random.choice([0, 0, 0.1])
            runtime.answer_as_given(index, runtime.newest - random.integers(2))
        answered(runtime, index, random.choice([random.normal(0, 0.3)] * 20 + [np.nan, 1e300]))
        index += random.choice([1] * 30 + [2, 1000, -3])
    return recording


FOLLOWERS = {"cruise": in_a_cruise, "anything": handed_anything}


@functools.cache
def recorded(name):
    if name == "slow":
        return with_a_slow_sensor()
    return FOLLOWERS[name]() if name in FOLLOWERS else in_a_loop(name) if name in LOOPS else at_random(name)


@pytest.fixture(scope="module")
def programs(tmp_path_factory):
    return functools.cache(lambda part: sanitized_program(part, tmp_path_factory.mktemp("sanitized")))


@pytest.mark.parametrize("name", [*LOOPS, *CLOCKS, *FOLLOWERS, "slow"])
def test_the_reference_does_the_same(name):
    assert LIBRARY is not None
    for call, result, differences in recorded(name).by_the_reference():
        assert (result, differences) == (call.result, []), call[:2]
    function, results = (
        ("answer", {0, C.INSIDE, C.INSIDE | C.PROVED}) if name in FOLLOWERS else ("read", {C.UNUSUAL, C.SAMPLE})
    )
    assert {call.result for call in recorded(name).calls if call.name == function} >= results


def test_the_recordings_call_every_function():
    called = {call.name for name in LOOPS for call in recorded(name).calls}
    assert called | {"regular"} == {name for _, name, _ in recorded("arm").functions}  # `read` calls that one
    assert {call.name for call in recorded("anything").calls} == {name for _, name, _ in recorded("anything").functions}
    assert len({call.result for call in recorded("anything").calls if call.name == "hand_over"}) >= 5


@pytest.mark.parametrize("name", [*LOOPS, *CLOCKS, *FOLLOWERS, "slow"])
def test_the_sanitizers_find_nothing(name, programs):
    program = programs(recorded(name).part)
    assert recorded(name).under_the_sanitizers(program) == ([call.result or 0 for call in recorded(name).calls], [])


def test_it_needs_only_mathematics_and_copies():
    listed = subprocess.run(["nm", "-D", "-u", LIBRARY._name], capture_output=True, text=True, check=True).stdout
    needed = set(re.findall(r" U (\w+)", listed)) - {"__stack_chk_fail"}
    mathematics = {name.lower() for name in layout.OPERATIONS} | {"remainder", "rint", "ceil", "floor", "nextafter"}
    assert needed
    assert {name for name in needed if "mem" not in name} <= mathematics


@pytest.mark.parametrize("name", ["crane", "furuta", "heater", "maglev", "tanks"])
def test_the_tape_moves_a_rig_as_its_equations_do(name):
    rig = read_rig(name)
    runtime, random = estimator_for(rig, DriverSettings(), estimation_of(rig)), np.random.default_rng(0)
    point = random.uniform(-0.3, 0.3, runtime.plant + rig.inputs)
    runtime.estimate[: runtime.plant], runtime.queue[:, 1:] = np.split(point, [runtime.plant])
    runtime.predict(3000, 0.0)
    expected = rig.discretization.flow(point[None], rig.middle, 3000 * runtime.tick)[0]
    assert np.abs(expected - point[: runtime.plant]).max() > 1e-3
    assert runtime.estimate[: runtime.plant] == pytest.approx(expected, abs=1e-12)
