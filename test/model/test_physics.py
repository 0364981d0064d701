"""The model of a real rig: its equations, its affine form, its simulator, and mistakes in its keys."""

import itertools

import numpy as np
import pytest
import yaml
from bench import bench, bench_data
from command_line import dampc
from scipy.integrate import solve_ivp
from support import plant_for

from dampc_ros import Identifier, SettingError
from dampc_ros.estimate.estimation import estimation_of
from dampc_ros.identify.saving import load_set, save_set
from dampc_ros.model import zoh
from dampc_ros.rigfile.loading import read_rig, rig_from_data

TWO = bench(
    model={
        "masses": {"cart": "mass", "free": "other"},
        "links": [
            {"between": ["wall", "cart"], "damping": "damper"},
            {"between": ["cart", "free"], "stiffness": "spring"},
        ],
        "origin": [0.15, 0.16],
        "load": {"free": -1},
    },
    parameters={"other": {"range": [0.8, 1.3]}},
    limits={"state": {"lower": [0.11, -0.5] * 2, "upper": [0.19, 0.5] * 2}},
    simulation=None,
)


def test_the_simulator_matches_an_ode_solver_with_every_effect():
    plant = plant_for(bench(), initial_state=[0.14, 0.05])
    plant.advance(np.array([6.0]), 0.0333)

    def rates(_, x):
        return [x[1], (x[2] + 2 - 180 * (x[0] - 0.15) - 3 * x[1] - 0.4) / 2.2, (6 - x[2]) / 0.006]

    exact = solve_ivp(rates, (0, 0.0333), [0.14, 0.05, 0], rtol=1e-10, atol=1e-12)
    assert plant.state == pytest.approx(exact.y[:2, -1], rel=1e-7)
    assert plant.reading() == ([round(plant.state[0] / 1e-5) * 1e-5], None)


def test_the_simulator_starts_at_rest_under_its_own_load():
    assert plant_for(bench()).state == pytest.approx([0.15 + 2 / 180, 0])
    assert plant_for(bench(), load=-3).state == pytest.approx([0.15 - 3 / 180, 0])


@pytest.mark.parametrize("rig", [bench(), TWO], ids=["one mass", "two masses"])
def test_the_affine_form_holds_the_exact_plant_within_its_remainder(rig):
    system, errors = rig.discretization.plant, []
    for theta in map(np.array, itertools.product((-1, 0.3, 1), repeat=system.parameters)):
        matrices = rig.physics.with_motors(rig.physics.matrices(rig.coordinates.physical(theta)))
        step = zoh.discretize(matrices, rig.sample_time)
        moved = step @ np.append(system.center, 1) - system.center[: system.states]
        exact = np.column_stack([step[:, :-1] * system.scale, moved]) / system.scale[: system.states, None]
        errors.append(np.abs(exact - np.tensordot(np.append(1, theta), system.terms, 1)).sum(axis=1))
    worst, remainder = np.max(errors, axis=0), rig.discretization.remainder
    assert (worst[: rig.states] <= remainder).all()
    assert (remainder <= 6 * worst[: rig.states]).all()
    assert worst[rig.states :] < 1e-12


@pytest.mark.parametrize("facets", [None, 12])
def test_a_mass_is_learned_saved_and_shown_in_kilograms(tmp_path, facets):
    rig = bench(sensor=None, disturbance={"bound": [1e-5, 1e-3], "force": None}, model={"friction": None})
    plant, identifier = plant_for(rig, disturbance="bounds"), Identifier(rig, facets=facets)
    assert (identifier.estimate.lower[0], identifier.estimate.upper[0]) == (2, 2.4)
    for command in np.random.default_rng(0).uniform(-6, 4, (200, 1)):
        state = plant.measure()
        plant.advance(command, rig.sample_time)
        assert identifier.update(state, command, plant.measure()).contains(plant.parameters)
    estimate = identifier.estimate
    assert 2.05 < estimate.lower[0] < estimate.center[0] < estimate.upper[0] < 2.35
    save_set(rig, estimate, tmp_path / "set.json")
    identifier.reset(load_set(rig, tmp_path / "set.json"))
    assert identifier.estimate.offsets == pytest.approx(estimate.offsets)


def test_a_continuous_state_space_model_is_the_chain_with_the_same_equations():
    cart = read_rig("cart")
    terms = {
        name: {"A": term[:, :2].tolist(), "B": term[:, 2:].tolist()}
        for name, term in zip(cart.parameter_names, cart.terms[1:], strict=True)
    }
    model = {
        "type": "state_space",
        "continuous": True,
        "A": [[0, 1], [0, 0]],
        "B": [[0], [0]],
        "C": [[1, 0]],
        "terms": terms,
    }
    data = {key: value for key, value in cart.document.items() if key != "simulation"} | {"model": model}
    rig = rig_from_data(data)
    assert estimation_of(rig).system.dynamics == pytest.approx(estimation_of(cart).system.dynamics)
    assert (rig.between_samples, cart.between_samples) == (True, True)


TEXT = yaml.safe_dump(bench_data(simulation=None), sort_keys=False, default_flow_style=None)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("{cart: mass}", "{cart: mas}", ["model.masses.cart", "did you mean 'mass'"]),
        ("range: [2, 2.4]", "range: [0, 2.4]", ["parameters.mass.range", "positive"]),
        ("stiffness: spring", "stiffness: mass", ["model.links[0].stiffness", "is a mass"]),
        ("origin: 0.15", "origin: [0.15, 0.2]", ["model.origin", "list of 1"]),
        ("origin: 0.15", "origin: middle", ["model.origin", "expected a number"]),
        ("origin: 0.15", "origin: 0,15", ["model.origin", "decimals with a point"]),
        ("load: {cart: 2}", "load: {kart: 2}", ["model.load.kart", "did you mean 'cart'"]),
        ("load: {cart: 2}", "load: {cart: weight}", ["model.load.cart", "not a parameter"]),
        ("load: {cart: 2}", "load: {cart: .nan}", ["model.load.cart", "NaN"]),
        ("friction: 0.4", "friction: -0.4", ["model.friction", "at least 0"]),
        ("friction: 0.4", "friction: {cart: yes}", ["model.friction.cart", "expected a number"]),
        ("friction: 0.4", "friction: 0.4\n  discretization: euler", ["model.friction", "zoh"]),
        ("lag: 0.006", "lag: 6", ["model.lag", "in seconds"]),
        ("lag: 0.006", "lag: {cart: -1}", ["model.lag.cart", "at least 0"]),
        ("lag: 0.006", "lagg: 0.006", ["model.lagg", "did you mean 'lag'"]),
        ("range: [2, 4]", "varies: often\n    range: [2, 4]", ["parameters.damper.varies", "boolean"]),
        ("rate: 500", "rate: 5", ["sensor.rate", "at least the sample rate"]),
        ("resolution: 1.0e-05", "resolution: -1", ["sensor.resolution", "at least 0"]),
        ("force: 0.5", "force: [1, 2, 3]", ["disturbance.force", "list of 1"]),
        ("force: 0.5", "sliding: -1, force: 0.5", ["disturbance.sliding", "at least 0"]),
        ("force: 0.5", "sliding: 0.1", ["disturbance.sliding", "needs disturbance.force"]),
        ("  input: 14", "  input_change: 0\n  input: 14", ["limits.input_change", "positive"]),
        ("  input: 14", "  between_samples: 2\n  input: 14", ["limits.between_samples", "boolean"]),
        ("  state:\n    lower: [0.11, -0.5]", "  state:\n    lower: [0.11, 0.1]", ["limits.state", "velocity"]),
        ("input_change_weight: 0.006", "input_change_weight: -1", ["controller.input_change_weight", "at least 0"]),
    ],
)
def test_a_mistake_names_key_line_and_cause(tmp_path, old, new, words):
    (tmp_path / "rig.yaml").write_text(TEXT.replace(old, new, 1))
    with pytest.raises(SettingError) as caught:
        read_rig(tmp_path / "rig.yaml")
    assert caught.value.line == TEXT[: TEXT.index(old)].count("\n") + 1
    assert all(word in str(caught.value) for word in words), str(caught.value)


@pytest.mark.parametrize("command", ["design", "simulate", "study", "demo"])
def test_the_other_commands_ask_for_a_missing_disturbance(tmp_path, command):
    (tmp_path / "rough.yaml").write_text(yaml.safe_dump(bench_data(disturbance=None, controller=None)))
    result = dampc(command, "rough.yaml", cwd=tmp_path)
    assert result.returncode == 2
    assert "disturbance: is required: `dampc calibrate`" in result.stderr
