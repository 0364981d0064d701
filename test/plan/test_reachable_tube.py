"""The proof for the reachable set, attacked: whatever the check passes must be safe on the true plant, for ever."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from bench import bench
from support import assert_safe, hostile_run, request_at, variant

from benchmarks.internals import planner_of
from dampc_ros import Controller, Estimate
from dampc_ros.design.designer import design_for
from dampc_ros.estimate.estimation import estimation_of
from dampc_ros.feedback.plan import planned_input, section_at
from dampc_ros.feedback.policy import InformationState
from dampc_ros.model.regulator import lqr
from dampc_ros.rigfile.checks import controller_settings
from dampc_ros.rigfile.loading import read_rig, rig_from_data
from dampc_ros.tubes.reachable.check import ReachablePlan
from dampc_ros.tubes.reachable.design import ReachableDesign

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
            gain = lqr(estimation_of(rig).system.dynamics[0], np.eye(rig.states), np.eye(rig.inputs))
            self.design = ReachableDesign(estimation_of(rig).system, gain)
            if self.design.share < 0.7 and self.design.rate < 0.9:
                break
        ends = np.sort(random.uniform(rig.prior.lower, rig.prior.upper, (2, len(rig.middle))), axis=0)
        self.estimate = Estimate.box(*ends, ends.mean(axis=0)) if seed % 2 else rig.prior
        self.state = 0.02 * random.normal(size=rig.states)
        self.request = request_at(self.design, rig, self.state, estimate=self.estimate)
        self.reachable = self.design.reachable_set(self.request.parameters.rounded)
        offsets = random.normal(size=(SECTIONS, rig.inputs))
        self.plan = self.planned(offsets * largest_passing(lambda size: not self.flaw(self.planned(size * offsets))))
        self.tube, self.anchor = self.design.check(self.plan, self.request)

    def flaw(self, plan, **changes):
        checked = self.design.check(plan, replace(self.request, **changes))
        return checked if isinstance(checked, str) else None

    def located(self, state, age):
        return self.tube.locate(InformationState(age, state), age, self.anchor, None)

    def planned(self, offsets):
        """The plan u = K x + offsets[k], with the least envelope that can pass."""
        rig, reachable, gain = self.rig, self.reachable, self.design.physical_gain
        points, state = [], self.state
        for offset in offsets.take(range(80), axis=0, mode="clip"):
            points.append(np.append(np.append(state, gain @ state + offset) / rig.scale, 1.0))
            state = reachable.nominal @ points[-1] * rig.scale[: rig.states]
        signals = np.abs(np.array(points) @ reachable.signals.T).max(axis=0)
        envelope = reachable.envelope_for(signals + reachable.by_noise[reachable.limits :] + 1e-3)
        centers, inputs = np.hsplit(np.array(points)[:SECTIONS, :-1] * rig.scale, [rig.states])
        sizes = np.ones(SECTIONS)
        shared = centers, inputs, sizes, sizes, centers, gain, self.design.physical_tube
        return ReachablePlan(*shared, envelope=envelope)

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
                point = np.append(
                    now, planned_input(plan, now, section_at(plan, section + age)) + (0 if age else change)
                )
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
    distance = largest_passing(lambda size: attack.located(center + size * direction, section) is not None)
    assert distance > 0
    assert attack.worst_use(center + distance * direction, section) <= 1


def test_so_is_the_share_of_another_input_that_it_allows(attack):
    section, change = attack.random.integers(1, SECTIONS), 10 * attack.random.normal(size=attack.rig.inputs)
    state = attack.plan.centers[section]
    inputs = planned_input(attack.plan, state, section) + np.outer([0, 1], change)
    share = attack.tube.safe_share(attack.located(state, section), section, inputs, may_saturate=False)
    assert attack.worst_use(state, section, share * change) <= 1 < attack.worst_use(state, section, change)


def test_the_plan_covers_every_state_that_can_follow_even_if_the_parameters_keep_jumping(attack):
    rig, plan, state, corners = attack.rig, attack.plan, attack.state, list(attack.corners())
    for age in range(60):
        anchor = attack.located(state, age)
        assert anchor is not None
        point = np.append(state, planned_input(plan, state, section_at(plan, age)))
        assert rig.load(point) <= 1
        push = attack.random.choice([-1, 1], rig.states) * rig.disturbance.sizes
        state = rig.discrete(corners[attack.random.integers(len(corners))]) @ point + push
        lower, upper = attack.tube.next_box(anchor, age, np.append(point / rig.scale, 1.0))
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
    ],
)
def test_the_check_rejects_a_tampered_plan(tamper, words):
    attack = Attack(0)
    assert words in attack.flaw(replace(attack.plan, **tamper(attack.plan)))


def test_a_plan_is_checked_against_the_limits_and_the_set_of_its_request():
    attack = Attack(1)
    assert "breaks" in attack.flaw(attack.plan, limits=0.9 * attack.request.limits)
    assert "breaks" in attack.flaw(attack.plan, parameters=attack.design.parameter_box(attack.rig, attack.rig.prior))


@pytest.mark.parametrize("timing", ["immediate", "ahead"])
@pytest.mark.parametrize("last_solve", [3, 22, 45])
def test_the_solvers_plans_are_followed_to_their_end_with_the_solver_off(last_solve, timing):
    controller = Controller(read_rig("two_carts"), timing=timing, tube_shape="reachable")
    assert controller.design.shape == "reachable"
    solver, calls = planner_of(controller).solver, itertools.count()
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
    assert design_for(rig, controller_settings(rig, {"tube_shape": "reachable"})).shape == "reachable"
    assert Controller(rig, solver="ipopt").design.shape == "polytope"
