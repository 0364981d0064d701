"""Reading `model.equations`."""

import math
import random

import casadi as ca
import numpy as np
import pytest
import yaml
from bench import changed
from nonlinear import ARM, CRANE, RIGS, nonlinear, true_rates

from dampc_ros import DampcError
from dampc_ros.rigfile.expressions import Line, Parser
from dampc_ros.rigfile.loading import read_rig, rig_from_data

PLAIN = "q'' + payload * sin(q) = torque - drag * q'"


def value_of(text, **values):
    symbols = {name: ca.SX.sym(name) for name in values}
    residual = Parser(Line(f"{text} = 0", ()), symbols, ca.SX.sym("highest"), {}).equation()
    return float(ca.Function("value", list(symbols.values()), [residual]).call(list(values.values()))[0])


def refusal(folder, data):
    (folder / "rig.yaml").write_text(yaml.safe_dump(data, sort_keys=False, width=10_000))
    with pytest.raises(DampcError) as caught:
        read_rig(folder / "rig.yaml")
    return str(caught.value)


@pytest.mark.parametrize("name", RIGS)
def test_the_equations_mean_what_is_written(name):
    rig, generator = nonlinear(name), np.random.default_rng(0)
    for _ in range(20):
        state, command = np.split(generator.uniform(rig.lower, rig.upper), [rig.states])
        parameters, lacking = generator.uniform(rig.prior.lower, rig.prior.upper), rig.force_bound
        found = rig.equations.rates(state, command, parameters, lacking).full().ravel()
        assert found == pytest.approx(true_rates(name, state, command, parameters, lacking))


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-a^2", -9),
        ("2^a^2", 512),
        ("2^-a", 0.125),
        ("12 / a / 2", 2),
        ("12 - a - 2", 7),
        ("a * -2", -6),
        ("1.5e-1 + .5 + 2.", 2.65),
        ("2 · a − 1 × a", 3),
        ("sign(-a) * abs(-a) * sqrt(a)^2", -9),
    ],
)
def test_precedence_is_that_of_mathematics(text, value):
    assert value_of(text, a=3) == pytest.approx(value)


def drawn_expression(generator, depth):
    """Its text, and its value at a = 0.7."""
    if depth == 0:
        return generator.choice([("a", 0.7), ("2.5", 2.5), ("1e-1", 0.1)])
    (left, one), (right, other) = (drawn_expression(generator, generator.randrange(depth)) for _ in range(2))
    return generator.choice(
        [
            (f"({left} + {right})", one + other),
            (f"({left}-{right})", one - other),
            (f"{left} * {right}", one * other),
            (f"{left} / (1 + ({right})^2)", one / (1 + other**2)),
            (f"-{left}", -one),
            *((f"{name}({left})", getattr(math, name)(one)) for name in ("sin", "cos", "tanh")),
        ]
    )


def test_random_expressions_have_their_values():
    generator = random.Random(0)
    for _ in range(300):
        text, value = drawn_expression(generator, 6)
        assert value_of(text, a=0.7) == pytest.approx(value), text


def test_random_damage_gives_a_rig_or_a_message():
    pieces = [
        *"+-*/^()='.,;\\\"{}[]0 9é\n\x00",
        "q",
        "q'",
        "q''",
        "sqrt(",
        "exp(",
        "log(",
        "tan(",
        "1e29",
        "^99",
        "drag",
    ]
    generator, refused = random.Random(0), 0
    for _ in range(400):
        text = PLAIN
        for _ in range(generator.randint(1, 3)):
            place = generator.randrange(len(text))
            text = text[:place] + generator.choice(pieces) + text[place + generator.randrange(3) :]
        try:
            rig = nonlinear("arm", model={"equations": [text]})
        except DampcError:
            refused += 1
        else:
            assert np.isfinite(rig.matrices(rig.middle)).all(), text
    assert 200 < refused < 400


@pytest.mark.parametrize(
    ("text", "place", "words"),
    [
        (PLAIN.replace("torque", "torqe"), "torqe", "'torqe' is unknown; did you mean 'torque'?"),
        (PLAIN.replace("sin", "sine"), "sine", "not a function; did you mean 'sin'?"),
        (PLAIN.replace("q''", "q''^2"), "^2", "q'' enters nonlinearly"),
        (PLAIN.replace("q''", "tanh(q'')"), "tanh", "q'' enters nonlinearly"),
        (PLAIN.replace("sin", "sqrt"), "sqrt", "under the root can be negative"),
        (PLAIN.replace("* sin(q)", "/ cos(q)"), "/", "the divisor can be zero"),
        (PLAIN.replace("drag *", "1 / (drag - 0.07) *"), "/", "the divisor can be zero"),
        (PLAIN.replace("sin", "tan"), "tan", "can be zero"),
        (PLAIN.replace("sin(q)", "exp(exp(9 * q))"), "exp", "can overflow"),
        (PLAIN.replace("sin(q)", "q**2"), "**", "write a power as ^"),
        (PLAIN.replace("sin(q)", "p'"), "p'", "the state p has no limit"),
        (PLAIN.replace("torque", "torque'"), "torque'", "is an input, and cannot have a derivative"),
        (PLAIN.replace("payload *", "payload"), "sin", "expected an operator"),
        (PLAIN + " + __import__(q)", "__import__", "not a function"),
    ],
)
def test_a_mistake_is_named_with_its_line_and_place(tmp_path, text, place, words):
    message = refusal(tmp_path, changed(ARM, model={"equations": [text]}))
    assert "rig.yaml, line 7" in message
    assert f"at character {text.index(place) + 1} " in message
    assert words in message


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (PLAIN + " + q" * 100_000, "more than the limit of 1,000"),
        (PLAIN + " + " + "(" * 400 + "q" + ")" * 400, "nested deeper than the limit of 32"),
        (PLAIN + " + " + "-" * 900 + "q", "nested deeper than the limit of 32"),
        (PLAIN + "+q" * 300, "more operations than the limit of 200"),
        (PLAIN + " + 1" + " * (sin(q) + drag)" * 40, "more terms than the limit of 200"),
    ],
    ids=["length", "brackets", "signs", "operations", "terms"],
)
def test_each_limit_of_size_is_named(text, words):
    with pytest.raises(DampcError, match=words):
        nonlinear("arm", model={"equations": [text]})


@pytest.mark.parametrize(
    ("sections", "words"),
    [
        ({"model": {"equations": CRANE["model"]["equations"][:1]}}, "too few equations: 1 for x'', swing''"),
        ({"model": {"equations": CRANE["model"]["equations"][:1] * 2}}, "one follows from the others"),
        ({"limits": {"state": {"x": 1, "x'": 1, "swing": 1}}}, "the state swing' has no limit"),
        ({"parameters": {"wind": {"range": [0, 1]}}}, "the equations do not use it"),
        ({"model": {"outputs": ["swng"]}}, "did you mean 'swing'?"),
    ],
)
def test_a_model_that_does_not_add_up_is_refused(tmp_path, sections, words):
    assert words in refusal(tmp_path, changed(CRANE, **sections))


def test_the_order_and_the_sides_of_the_equations_do_not_matter():
    turned = [" = ".join(text.split(" = ")[::-1]) for text in CRANE["model"]["equations"][::-1]]
    rig, same = nonlinear("crane"), rig_from_data(changed(CRANE, model={"equations": turned}))
    point = ([0.1, 0.2, 0.1, 1], 2, 0.45, [0.3, 0.1])
    assert same.equations.rates(*point).full() == pytest.approx(rig.equations.rates(*point).full())


def test_a_sign_of_a_velocity_is_dry_friction_and_adds_to_the_force_bound():
    rig = nonlinear("arm", model={"equations": [f"{PLAIN} - 2 * drag * sign(q')"]})
    assert rig.friction == pytest.approx([0.16])
    assert rig.physics.force_with_friction(rig.force_bound, rig.friction, rig.prior) == pytest.approx([0.1 + 0.2])
