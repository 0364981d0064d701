"""The bounds on what a linear model leaves out hold everywhere in their box."""

from pathlib import Path

import casadi as ca
import numpy as np
import pytest
from nonlinear import RIGS, nonlinear, true_rates
from observed import observed

from dampc_ros.model.equations.intervals import Interval, bounds
from dampc_ros.model.equations.taylor import jumps, remainder, slope_changes
from dampc_ros.rigfile.loading import read_rig, rig_from_data

X, Y = SYMBOLS = ca.SX.sym("symbols", 2).elements()


each_expression = pytest.mark.parametrize(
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


@each_expression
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


@each_expression
def test_a_taylor_model_holds_the_remainder_and_closes_in_on_it(expression):
    random, point = np.random.default_rng(0), ca.vertcat(*SYMBOLS)
    lower, upper = ca.SX.sym("lower", 2), ca.SX.sym("upper", 2)
    tangent = ca.Function("tangent", [point], [expression, ca.gradient(expression, point)])
    changes = slope_changes(expression, point, point, lower, upper) + jumps(expression, point, lower, upper)
    bound = ca.Function("bound", [point, lower, upper], [remainder(expression, point, lower, upper), changes])
    for width in np.repeat([1.0, 0.1, 0.001], 10):
        middle = random.uniform(-2, 2, 2)
        box = middle + width * random.uniform(0, 1, (2, 2)) * [[-1], [1]]
        points = np.reshape(np.meshgrid(*np.linspace(*box, 31).T), (2, -1))
        (values, slopes), (value, slope) = ([part.full() for part in tangent(each)] for each in (points, middle))
        most, most_change = (each.full().ravel() for each in bound(middle, *box))
        assert np.abs(values - value - slope.T @ (points - middle[:, None])).max() <= most[0] + 1e-13
        assert (np.abs(slopes - slope).max(axis=1) <= most_change + 1e-12).all()
        assert width > 0.001 or most[0] < 1e3 * width**2


def test_a_root_of_what_may_be_negative_has_no_bound():
    lower, upper = ca.SX.sym("lower"), ca.SX.sym("upper")
    bound = ca.Function("bound", [X, lower, upper], [remainder(ca.sqrt(X), X, lower, upper)])
    assert np.isfinite(float(bound(1, 0.1, 2)))
    assert not np.isfinite(float(bound(1, -0.1, 2)))


@pytest.mark.parametrize("name", RIGS)
def test_the_linear_model_about_any_point_holds_the_true_rates(name):
    """The true rates are written out by hand. Each point is linearised about, and judged at another."""
    rig, random, shares = nonlinear(name), np.random.default_rng(0), []
    linearization, n = rig.linearization, rig.states

    def scaled(point, parameters):
        rates = true_rates(name, point[:n], point[n:], parameters, 0 * rig.force_bound) / rig.scale[:n]
        point = (point - rig.center) / rig.scale
        return point, rates, linearization.arguments_of(point, rates)[None]

    for distance in np.repeat([1, 0.1, 0.01], 40):
        first, far = random.uniform(rig.lower, rig.upper, (2, len(rig.lower)))
        parameters = rig.middle + distance * (random.uniform(rig.prior.lower, rig.prior.upper) - rig.middle)
        about = linearization.at(scaled(first, rig.middle)[2], rig.middle, 1 / 128)
        point, rates, arguments = scaled(first + distance * (far - first), parameters)
        plant = linearization.plant(about.slopes[0])
        force = np.linalg.lstsq(plant.by_force, rates - plant.rates @ point, rcond=None)[0]
        assert plant.rates @ point + plant.by_force @ force == pytest.approx(rates, abs=1e-9)
        left = np.abs(force - about.force[0] - about.by_parameter[0] @ (parameters - rig.middle))
        bound = linearization.remainder(about, Interval(arguments, arguments), Interval(parameters, parameters))[0]
        shares.append((left / (bound + 1e-10)).max())
    assert 0.7 < max(shares) <= 1 + 1e-6


def test_terms_that_differ_only_in_the_seventh_digit_stay_apart():
    rig = read_rig(Path(__file__).parents[1] / "cases" / "close_constants.yaml")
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
    assert pushed.discretization.lft.forces.sum() > quiet.discretization.lft.forces.sum() + 0.05


def test_a_wrong_belt_is_one_force_on_both_of_its_ends():
    """All else that it adds to the remainder is rounding, so the two masses cannot be pushed the same way."""
    rig, random = observed("belt", parameters={"load_mass": {"range": [2.5, 2.5 + 1e-9]}}), np.random.default_rng(0)
    linearization, n, radius = rig.linearization, rig.states, (rig.prior.upper - rig.prior.lower) / 2
    about = linearization.at(np.zeros((1, len(linearization.rows))), rig.middle, 1 / 128)
    plant, (direction,), shares = linearization.plant(about.slopes[0]), linearization.links.directions.T, []
    for _ in range(20):
        point, parameters = random.uniform(-1, 1, n + 1), random.uniform(rig.prior.lower, rig.prior.upper)
        rates = rig.matrices(parameters) @ (point * rig.scale) / rig.scale[:n]
        force = np.linalg.lstsq(plant.by_force, rates - plant.rates @ point, rcond=None)[0]
        (along,), (across,), *_ = np.linalg.lstsq(direction[:, None], force, rcond=None)
        arguments = linearization.arguments_of(point, rates)[None]
        shares.append(abs(along) / linearization.links.sizes(about, Interval(arguments, arguments), radius).item())
        assert across < 1e-12
    assert 0.8 < max(shares) <= 1 + 1e-6
