import numpy as np
import pytest
from scipy.optimize import linprog, minimize
from support import corner, plant_for, variant

from benchmarks.internals import inside
from dampc_ros import DampcError, Identifier
from dampc_ros.identify.centers import chebyshev
from dampc_ros.identify.listener import Listener
from dampc_ros.identify.membership import ShrinkingSet, facet_normals
from dampc_ros.identify.saving import load_set, save_set
from dampc_ros.rigfile.loading import read_rig

RIG = read_rig("three_mass")


def samples(rig, count, seed=0, **simulation):
    plant, random = plant_for(rig, False, seed=seed, **simulation), np.random.default_rng(seed)
    data = []
    for _ in range(count):
        plant.state = random.uniform(-0.5, 0.5, rig.states) * rig.upper[: rig.states]
        state, command = plant.measure(), random.uniform(-0.5, 0.5, rig.inputs) * rig.upper[rig.states :]
        plant.advance(command, rig.sample_time)
        data.append((state, command, plant.measure()))
    return plant.parameters, data


def learned(data, rig=RIG, **settings):
    identifier = Identifier(rig, **settings)
    for sample in data:
        identifier.update(*sample)
    return identifier


@pytest.mark.parametrize("settings", [{}, {"facets": 24}, {"estimator": "least_squares"}, {"window": 1}], ids=str)
@pytest.mark.parametrize("name", ["three_mass", "two_state", "cart"])
def test_sets_are_nested_and_keep_a_corner_under_extreme_disturbances(name, settings):
    rig = read_rig(name)
    truth, data = samples(rig, 300, true_parameters=corner(rig, 1), disturbance="bounds")
    identifier = Identifier(rig, **settings)
    for sample in data:
        before, after = identifier.estimate, identifier.update(*sample)
        assert after.consistent
        assert after.contains(truth)
        assert (after.offsets <= before.offsets).all()
        assert (after.normals @ after.center <= after.offsets + 1e-8).all()
    assert rig.width(after.lower, after.upper) < 0.3


def test_incremental_set_equals_the_full_linear_programs():
    _, data = samples(RIG, 40)
    estimate = learned(data, window=40, facets=16).estimate
    slopes = np.vstack([(RIG.terms[1:] @ np.append(x, u)).T for x, u, _ in data])
    rest = np.concatenate([following - RIG.terms[0] @ np.append(x, u) for x, u, following in data])
    rows, bounds = np.vstack([slopes, -slopes]), np.concatenate([0.05 + rest, 0.05 - rest])
    box = list(zip(RIG.prior.lower, RIG.prior.upper, strict=True))
    exact = np.array([-linprog(-normal, rows, bounds, bounds=box).fun for normal in estimate.normals])
    assert (estimate.offsets >= exact).all()
    assert estimate.offsets == pytest.approx(exact, abs=2e-3)


@pytest.mark.parametrize("facets", [4, 8])
@pytest.mark.parametrize("smoothing", [0.01, 3.0])
def test_chebyshev_estimate_solves_the_papers_program(facets, smoothing):
    region, previous = ShrinkingSet(facet_normals(2, facets)), np.array([0.9, -0.8])
    region.cut(np.array([[1.0, 0.2], [-0.3, -1.0]]), np.array([0.1, 0.2]), 5)
    lengths = np.linalg.norm(region.normals * region.radius, axis=1)
    inside = {"type": "ineq", "fun": lambda v: region.offsets - region.normals @ v[:2] - v[2] * lengths}
    best = minimize(
        lambda v: smoothing * np.sum(((v[:2] - previous) / region.radius) ** 2) - v[2],
        np.zeros(3),
        constraints=inside,
        bounds=[(None, None)] * 2 + [(0, None)],
        tol=1e-12,
    )
    assert chebyshev(region, previous, smoothing)[0] == pytest.approx(best.x[:2], abs=1e-3)


def test_a_contradiction_is_reported_and_poisons_nothing():
    _, data = samples(RIG, 60)
    identifier = learned(data[:30])
    before = identifier.estimate
    after = identifier.update(*data[30][:2], data[30][2] + 0.15)
    assert not after.consistent
    assert np.array_equal(after.offsets, before.offsets)
    for sample in data[30:]:
        assert identifier.update(*sample).consistent
    assert identifier.estimate.offsets == pytest.approx(learned(data).estimate.offsets, abs=2e-3)


def test_rows_that_are_only_empty_together_are_a_contradiction():
    region = ShrinkingSet(facet_normals(2, None))
    assert region.cut(np.array([[1.0, 1.0]]), np.array([0.0]), 5)
    assert not region.cut(np.array([[-1.0, -1.0]]), np.array([-0.1]), 5)


@pytest.mark.parametrize("state", [np.full(6, np.nan), np.zeros(5), "text"])
def test_bad_samples_are_refused(state):
    with pytest.raises(DampcError, match="state"):
        Identifier(RIG).update(state, np.zeros(3), np.zeros(6))


@pytest.mark.parametrize("facets", [None, 16])
def test_saved_set_resumes_only_on_the_same_rig(tmp_path, facets):
    estimate, path = learned(samples(RIG, 30)[1], facets=facets).estimate, tmp_path / "set.json"
    save_set(RIG, estimate, path)
    resumed = Identifier(RIG, facets=facets)
    resumed.reset(load_set(RIG, path))
    assert resumed.estimate.offsets == pytest.approx(estimate.offsets, abs=1e-9)
    assert [file.name for file in tmp_path.iterdir()] == ["set.json"]
    with pytest.raises(DampcError, match="another rig"):
        load_set(variant("three_mass", disturbance={"bound": 0.04}), path)


def test_listener_learns_only_from_consecutive_vouched_samples():
    state, command, following = samples(RIG, 1)[1][0]
    for second, learns in (((7, 0, 1), True), ((7, 0, 2), False), ((8, 0, 1), False), ((7, 1, 1), False)):
        for slack in (np.zeros(6), None):
            listener = Listener(inside(Identifier(RIG)))
            listener.add(7, 0, 0, state, command, None)
            listener.add(*second, following, command, slack)
            assert listener.identifier.samples == (learns and slack is not None)
