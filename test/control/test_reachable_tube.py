"""The proof for the reachable set, attacked: whatever the check passes must be safe on the true plant, for ever."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from bench import bench
from support import assert_safe, hostile_run, variant

from dampc_ros import Controller, Estimate, load_rig
from dampc_ros.control.problem import ParameterBox, Request
from dampc_ros.control.reachable_plan import ReachableCertifier, ReachablePlan
from dampc_ros.design.designer import design_for
from dampc_ros.design.reachable import ReachableDesign
from dampc_ros.model.regulator import lqr
from dampc_ros.rigfile.loading import rig_from_data

FOR_EVER = 250  # samples; by then, every response of these plants has died away
SECTIONS = 8
PLANTS = 24


def random_rig(random):
    """Discrete or continuous, stable or not, with lopsided limits and one that mixes states and inputs."""
    n, m, p = random.integers([1, 1, 1], [5, 3, 4])
    a, continuous = random.normal(size=(n, n)), bool(random.integers(2))
    a *= random.uniform(0.5, 1.2) / np.abs(np.linalg.eigvals(a)).max()
    terms = {
        f"p{k}": {"A": 0.06 * random.normal(size=(n, n)), "B": 0.08 * random.normal(size=(n, m))} for k in range(p)
    }
    model = {"A": a, "B": random.normal(size=(n, m)), "C": random.normal(size=(1, n)), "terms": terms}
    return rig_from_data(
        {
            "format": 1,
            "name": "random",
            "sample_time": 0.5,
            "model": model | {"type": "state_space", "continuous": continuous},
            "parameters": {name: {"range": [-1, random.uniform(-0.5, 1)]} for name in terms},
            "disturbance": {"bound": random.uniform(0, 0.03, n)},
            "limits": {
                "state": {"lower": -random.uniform(1, 3, n), "upper": random.uniform(1, 3, n)},
                "input": {"lower": -random.uniform(1, 3, m), "upper": random.uniform(1, 3, m)},
                "mixed": {"state": random.normal(size=(1, n)), "input": random.normal(size=(1, m)), "offsets": 2},
                "between_samples": False,
            },
        }
    )


def largest_passing(passes):
    """The largest size, from 0 to 20, that `passes`."""
    low, high = 0.0, 20.0
    for _ in range(20):
        middle = (low + high) / 2
        low, high = (middle, high) if passes(middle) else (low, middle)
    return low


class Attack:
    """A random plant with a safe design, a part of its ranges, and the boldest random plan that the check passes."""

    def __init__(self, seed):
        self.random = random = np.random.default_rng(seed)
        for _ in range(100):
            self.rig = rig = random_rig(random)
            gain = lqr(rig.system.dynamics[0], np.eye(rig.states), np.eye(rig.inputs))
            self.design = ReachableDesign(rig.system, gain)
            if self.design.share < 0.7 and self.design.rate < 0.9:
                break
        ends = np.sort(random.uniform(rig.prior.lower, rig.prior.upper, (2, len(rig.middle))), axis=0)
        self.estimate = Estimate.box(*ends, ends.mean(axis=0)) if seed % 2 else rig.prior
        self.parameter_box, self.state = (
            ParameterBox(rig, self.design, self.estimate),
            0.02 * random.normal(size=rig.states),
        )
        offsets = random.normal(size=(SECTIONS, rig.inputs))
        self.plan = self.planned(offsets * largest_passing(lambda size: not self.flaw(self.planned(size * offsets))))
        assert self.flaw(self.plan) is None

    def flaw(self, plan):
        request = Request(self.state, np.zeros((1, 1)), self.parameter_box, np.inf, np.ones(len(self.rig.limits)))
        return ReachableCertifier(self.design).flaw(plan, request)

    def planned(self, offsets):
        """The plan u = K x + offsets[k], with the least envelope that can pass."""
        rig, reachable, gain = self.rig, self.parameter_box.reachable, self.design.physical_gain
        points, state = [], self.state
        for offset in offsets.take(range(80), axis=0, mode="clip"):
            points.append(np.append(np.append(state, gain @ state + offset) / rig.scale, 1.0))
            state = reachable.nominal @ points[-1] * rig.scale[: rig.states]
        signals = np.abs(np.array(points) @ reachable.signals.T).max(axis=0)
        envelope = reachable.envelope_for(signals + reachable.by_noise[reachable.limits :] + 1e-3)
        centers, inputs = np.hsplit(np.array(points)[:SECTIONS, :-1] * rig.scale, [rig.states])
        sizes, limits = np.ones(SECTIONS), np.ones(len(rig.limits))
        shared = centers, inputs, sizes, sizes, centers, gain, self.design.physical_tube
        return ReachablePlan(*shared, reachable=reachable, envelope=envelope, limits=limits)

    def corners(self):
        return map(np.array, itertools.product(*zip(self.estimate.lower, self.estimate.upper, strict=True)))

    def worst_use(self, state, section=0, change=0.0):
        """The largest share of any limit, at any corner and any later sample, under the worst disturbance for it.

        The plant is the exact one of the rig file. `change` is added to the first input.
        """
        rig, plan, worst = self.rig, self.plan, -np.inf
        feedback = np.vstack([np.eye(rig.states), plan.gain])
        for parameters in self.corners():
            step, now, response, pushed = rig.discrete(parameters), state, rig.limits @ feedback, 0.0
            for age in range(FOR_EVER):
                point = np.append(now, plan.policy(now, plan.section(section + age)) + (0 if age else change))
                worst = max(worst, (rig.limits @ point + pushed).max())
                pushed = pushed + np.abs(response) @ rig.disturbance.sizes
                now, response = step @ point, response @ step @ feedback
        return worst


@pytest.fixture(scope="module")
def attacks():
    return [Attack(seed) for seed in range(PLANTS)]


@pytest.fixture(params=range(PLANTS))
def attack(attacks, request):
    attacks[request.param].random = np.random.default_rng(request.param)
    return attacks[request.param]


def test_a_checked_plan_is_safe_for_ever_and_wastes_little(attacks):
    uses = [attack.worst_use(attack.state) for attack in attacks]
    assert 0.99 < max(uses) <= 1
    assert np.median(uses) > 0.85


def test_so_is_every_state_that_it_covers(attack):
    section, direction = attack.random.integers(1, SECTIONS), attack.random.normal(size=attack.rig.states)
    center = attack.plan.centers[section]
    distance = largest_passing(lambda size: attack.plan.covering(center + size * direction, section) is not None)
    assert distance > 0
    assert attack.worst_use(center + distance * direction, section) <= 1


def test_so_is_the_share_of_another_input_that_it_allows(attack):
    section, change = attack.random.integers(1, SECTIONS), 10 * attack.random.normal(size=attack.rig.inputs)
    state = attack.plan.centers[section]
    share = attack.plan.safe_share(section, state, change)
    assert attack.worst_use(state, section, share * change) <= 1 < attack.worst_use(state, section, change)


def test_the_plan_covers_every_state_that_can_follow_even_if_the_parameters_keep_jumping(attack):
    rig, plan, state, corners = attack.rig, attack.plan, attack.state, list(attack.corners())
    for age in range(60):
        section = plan.covering(state, age)
        assert section is not None
        point = np.append(state, plan.policy(state, section))
        assert rig.load(point) <= 1
        push = attack.random.choice([-1, 1], rig.states) * rig.disturbance.sizes
        state = rig.discrete(corners[attack.random.integers(len(corners))]) @ point + push
        lower, upper = plan.reachable.next_box(np.append(point / rig.scale, 1.0)) * rig.scale[: rig.states]
        assert ((lower - 1e-12 <= state) & (state <= upper + 1e-12)).all()


def test_the_tube_narrows_with_the_set_down_to_the_disturbances_own(attack):
    design, count = attack.design, len(attack.rig.middle)
    sets = [design.reachable_set(((0.0,) * count, (radius,) * count)) for radius in (1.0, 0.5, 0.1, 0.0)]
    taken = np.array([(each.by_noise + each.by_signal.sum(axis=1))[: each.limits] for each in sets])
    assert (np.diff(taken, axis=0) < 0).all()
    rig, feedback = attack.rig, np.vstack([np.eye(attack.rig.states), design.physical_gain])
    loop = rig.discrete(rig.middle) @ feedback
    responses = np.array([rig.limits @ feedback @ np.linalg.matrix_power(loop, age) for age in range(FOR_EVER)])
    assert taken[-1] == pytest.approx(np.abs(responses).sum(axis=0) @ rig.disturbance.sizes, rel=1e-3)


@pytest.mark.parametrize(
    ("tamper", "words"),
    [
        (lambda plan: {"inputs": plan.inputs * 1.05}, "breaks"),
        (lambda plan: {"envelope": plan.envelope * 0.9}, "its envelope"),
        (lambda plan: {"envelope": plan.envelope * 2}, "a limit"),
        (lambda plan: {"envelope": -plan.envelope}, "breaks"),
        (lambda plan: {"envelope": plan.envelope * np.nan}, "not a number"),
        (lambda plan: {"inputs": np.vstack([plan.inputs[:-1], plan.inputs[-1] + 50])}, "breaks"),
        (lambda plan: {"centers": plan.centers * np.nan}, "not a number"),
        (lambda plan: {"inputs": plan.inputs[:-1]}, "do not fit"),
        (lambda plan: {"gain": plan.gain * 1.1}, "another gain"),
        (lambda plan: {"limits": plan.limits * 1.1}, "other limits"),
        (lambda plan: {"reachable": Attack(1).plan.reachable}, "another parameter set"),
    ],
)
def test_the_check_rejects_a_tampered_plan(tamper, words):
    attack = Attack(0)
    assert words in attack.flaw(replace(attack.plan, **tamper(attack.plan)))


@pytest.mark.parametrize("timing", ["immediate", "ahead"])
@pytest.mark.parametrize("last_solve", [3, 22, 45])
def test_the_solvers_plans_are_followed_to_their_end_with_the_solver_off(last_solve, timing):
    controller = Controller(load_rig("two_carts"), timing=timing, tube_shape="reachable")
    assert controller.design.shape == "reachable"
    solver, calls = controller.planner.solver, itertools.count()
    real = solver.solve
    solver.solve = lambda *arguments: real(*arguments) if next(calls) <= last_solve else None
    result = hostile_run(controller, last_solve)
    assert_safe(result)
    assert {sample.status for sample in result.samples[last_solve + 2 :]} == {"fallback"}


def test_it_serves_an_origin_a_load_a_lag_a_delay_and_a_limit_on_changes():
    rig = bench(
        sensor=None,
        disturbance={"bound": [1e-4, 5e-3], "force": None},
        limits={"input_change": 6},
        controller={"input_delay": 1, "tube_shape": "reachable"},
    )
    controller, uses = Controller(rig), []
    for seed in range(3):
        result = hostile_run(controller, seed)
        assert_safe(result)
        assert np.abs(np.diff(result.column("input"), axis=0)).max() <= 6
        uses.append(result.loads().max())
    assert max(uses) > 0.9


def test_the_papers_program_keeps_the_papers_tube():
    rig = variant("two_state", controller={"tube": None})
    assert design_for(rig, rig.controller_settings({"tube_shape": "reachable"})).shape == "reachable"
    assert Controller(rig, solver="ipopt").design.shape == "polytope"
