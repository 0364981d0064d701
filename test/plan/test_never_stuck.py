"""A reference is never ignored in silence."""

from collections import deque
from pathlib import Path

import numpy as np
import pytest
from mishaps import Scene

from benchmarks.internals import inside, planner_of
from dampc_ros import Loop
from dampc_ros.rigfile.loading import read_rig
from dampc_ros.supervise.repetitions import Repetitions


@pytest.mark.parametrize("seed", range(20))
def test_the_solver_always_finds_its_way_back_from_the_edge_of_its_reach(seed):
    rig, samples = read_rig(Path(__file__).parents[1] / "stuck.yaml"), []
    plant, loop = rig.discrete(np.random.default_rng(seed).uniform(-1, 1, 3)), Loop(rig)
    state, waiting, inside(loop).on_sample = np.zeros(3), deque([np.zeros(1)] * 2), samples.append
    for time in range(120):
        loop.set_reference([(0.15, -0.15, 0)[time // 40]])
        waiting.append(loop.update(time, state))
        state = plant @ np.append(state, waiting.popleft())
    assert sum(sample.status != "optimal" for sample in samples) <= 3
    assert all(sample.guaranteed for sample in samples)
    assert abs(state[0]) < 0.01


def test_a_long_run_of_fallbacks_is_shown_as_a_cause():
    scene = Scene("slow_cart").hold(0.2)
    solver = planner_of(scene.loop).solver
    solve, solver.solve = solver.solve, lambda *_: None
    scene.run(30)
    assert (scene.loop.mode, scene.loop.guaranteed, "no new plan" in scene.loop.cause) == ("tracking", True, True)
    solver.solve = solve
    scene.run(2)
    assert scene.loop.cause == ""


def test_a_cause_whose_numbers_change_is_logged_once_and_then_rarely():
    said = Repetitions()
    ages = [said.is_news(f"stale: states arrive {0.05 + 1e-3 * k:.3f} s late", 0.1 * k) for k in range(150)]
    assert np.flatnonzero(ages).tolist() == [0, 100]
    assert [said.is_news(f"m{joint} jumped", 15.0) for joint in (1, 2)] == [True, True]
