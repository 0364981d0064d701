"""The bounds on nonlinear terms hold everywhere within the limits and ranges."""

from pathlib import Path

import casadi as ca
import numpy as np
import pytest
from nonlinear import RIGS, nonlinear, true_rates
from scipy.optimize import linprog

from dampc_ros import load_rig
from dampc_ros.model.equations.intervals import bounds
from dampc_ros.model.gains import Gains
from dampc_ros.rigfile.loading import rig_from_data

X, Y = SYMBOLS = ca.SX.sym("symbols", 2).elements()


@pytest.mark.parametrize(
    "expression",
    [
        ca.sin(3 * X) * ca.cos(X + Y) - X,
        ca.tan(0.4 * X) / (4 + Y),
        ca.sqrt(X**2 + 0.1) - ca.log(4 + Y),
        ca.constpow(X, 3) - ca.constpow(Y, 4) + (4 + X) ** Y,
        ca.fabs(X - Y) * ca.sign(Y) + ca.tanh(5 * X),
        ca.exp(-X * Y) - ca.fmax(X, Y),
    ],
    ids=str,
)
def test_an_interval_holds_every_value_and_little_more(expression):
    random, symbols = np.random.default_rng(0), ca.vertcat(*SYMBOLS)
    for _ in range(8):
        lower, upper = np.sort(random.uniform(-3, 3, (2, 2)), axis=0)
        points = np.reshape(np.meshgrid(*np.linspace(lower, upper, 101).T), (2, -1))
        values = ca.Function("values", [symbols], [expression])(points).full()
        found = bounds(expression, symbols, lower, upper)
        assert found.lower <= values.min() <= values.max() <= found.upper
        assert 2 * found.radius < 1.3 * np.ptp(values)


def test_a_spike_between_any_samples_is_not_missed():
    spike = ca.exp(-((1e7 * (X - 0.123456789)) ** 2))
    assert bounds(spike, X, np.zeros(1), np.ones(1)).upper >= 1


@pytest.mark.parametrize("seed", range(6))
def test_the_bounds_on_a_gain_hold_through_its_echo(seed):
    random, gains = np.random.default_rng(seed), Gains.zeros(2, 2, 3)
    for array, size in ((gains.linear, 0.3), (gains.quadratic, 0.03), (gains.feedthrough, 0.5)):
        array[:] = random.uniform(-size, size, array.shape)
    gains.stray[:] = random.uniform(0, 0.02, gains.stray.shape)
    center, radius = random.uniform(-0.3, 0.3, 2), random.uniform(0.2, 0.7, 2)
    middle, by_parameter, strays = gains.enclosed(center, radius)
    assert strays.max() < 1
    for _ in range(200):
        theta = center + radius * random.uniform(-2, 2, 2).clip(-1, 1)
        own = np.einsum("p,pds", theta, gains.linear) + np.einsum("p,q,pqds", theta, theta, gains.quadratic)
        own += gains.stray * random.choice([-1, 1], own.shape)
        true = np.linalg.solve(np.eye(2) - own @ gains.feedthrough.T, own)
        assert (np.abs(true - middle) <= by_parameter.sum(axis=0) + strays).all()
        assert (np.abs(true - gains.at(center)) <= gains.largest_change(center, radius)).all()


def share_of_the_bounds(rig, pushes, random):
    """The least multiple of the bounds that explains the true rates, at a drawn point, schedule and parameters."""

    def drawn(lower, upper):
        return lower + (upper - lower) * random.uniform(-0.5, 1.5, np.shape(lower)).clip(0, 1)

    point, parameters, n = drawn(rig.lower, rig.upper), drawn(rig.prior.lower, rig.prior.upper), rig.states
    lacking = drawn(-rig.force_bound, rig.force_bound)
    true = true_rates(rig.name, point[:n], point[n:], parameters, lacking) / rig.scale[:n]
    scaled, theta = (point - rig.center) / rig.scale, rig.coordinates.scaled(parameters)
    if curves := pushes.curves:
        near = scaled[curves.places] + random.choice([0, 0.1, 2]) * random.uniform(-1, 1, len(curves.places))
        scaled = np.append(scaled, curves.held(near))
    signals = pushes.signals @ np.append(scaled, 1.0)
    left = true - pushes.rates @ np.append(scaled, 1.0) - pushes.directions @ pushes.gains.at(theta) @ signals
    allowed = pushes.directions * (pushes.forces + pushes.gains.beyond_slopes(theta, 0 * theta) @ np.abs(signals))
    count = allowed.shape[1]
    within = np.column_stack([np.vstack([np.eye(count), -np.eye(count)]), -np.ones(2 * count)])
    return linprog(
        np.eye(count + 1)[-1], within, np.zeros(2 * count), np.pad(allowed, ((0, 0), (0, 1))), left, (None, None)
    ).fun


@pytest.mark.parametrize("form", ["unknowns", "unscheduled"])
@pytest.mark.parametrize("name", RIGS)
def test_the_linear_model_encloses_the_true_rates_on_any_schedule(name, form):
    rig, random = nonlinear(name), np.random.default_rng(0)
    pushes = getattr(rig.discretization.expansion, form)
    assert 0.7 < max(share_of_the_bounds(rig, pushes, random) for _ in range(150)) <= 1 + 1e-7


def test_the_turned_forces_hold_every_force_in_a_box_and_shrink_with_it():
    pushes = nonlinear("crane", parameters={"rope": {"range": [0.34, 0.56]}}).discretization.unknowns
    gains, center, random, totals = pushes.gains, np.array([-0.5]), np.random.default_rng(0), []
    for radius in np.array([[0.5], [0.05]]):
        turned = pushes.turned(gains.at(center), gains.largest_change(center, radius))
        totals.append((turned.forces - pushes.own_forces).sum())
        for _ in range(50):
            own = gains.linear[0] * (center + radius * random.choice([-1, 1]))
            own += gains.stray * random.choice([-1, 1], own.shape)
            force = pushes.own_forces * random.choice([-1, 1], len(own))
            push = np.linalg.solve(np.eye(len(own)) - own @ gains.feedthrough.T, force)
            assert (np.abs(np.linalg.solve(turned.directions, push)) <= turned.forces + 1e-12).all()
    assert totals[1] < 0.5 * totals[0]


def test_terms_that_differ_only_in_the_seventh_digit_stay_apart():
    rig = load_rig(Path(__file__).parents[1] / "cases" / "close_constants.yaml")
    point = np.array([101325.0, 101325.0, 0.0])
    assert rig.physics.matrices(rig.middle) @ np.append(point, 1) == pytest.approx([-0.4, 0.2], abs=1e-6)


def test_a_force_bound_is_kept_where_the_inverse_inertia_has_a_negative_diagonal():
    equations = [
        "a'' + 0.9 * b'' + 0.9 * c'' = u - a - a'",
        "0.9 * a'' + b'' - 0.9 * c'' = -b - b'",
        "0.9 * a'' - 0.9 * b'' + c'' = -c - c'",
    ]
    model = {"type": "equations", "equations": equations, "inputs": ["u"], "measured": list("abc"), "outputs": ["a"]}
    limits = {"state": {name + rate: 1 for name in "abc" for rate in ("", "'")}, "input": 9}
    common = {"format": 1, "name": "coupled", "sample_time": 0.01, "model": model, "limits": limits}
    quiet, pushed = (
        rig_from_data(common | {"sensor": {"error": 1e-6}, "disturbance": {"force": [force, 0, 0]}}) for force in (0, 1)
    )
    assert pushed.inertias_at(pushed.middle)[0] < 0
    assert pushed.discretization.unknowns.forces.sum() > quiet.discretization.unknowns.forces.sum() + 0.05
