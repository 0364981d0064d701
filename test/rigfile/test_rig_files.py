import numpy as np
import pytest

from dampc_ros import DampcError, SettingError
from dampc_ros.rigfile.loading import read_rig, shipped_rigs

CART, TWO_STATE = (shipped_rigs()[name].read_text() for name in ("cart", "two_state"))


def load(tmp_path, content):
    path = tmp_path / "rig.yaml"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_rig(path)


@pytest.mark.parametrize(
    "content",
    [
        CART.encode("utf-8-sig"),
        CART.encode("utf-16"),
        CART.encode("utf-16-be"),
        ("# Dämpfung in µ\n" + CART).encode("cp1252"),
        CART.replace("\n", "\r\n"),
        CART.replace("1.0e-4", "1e-4").replace("0.02", "2E-2"),
        CART.replace("[220, 410]", "[220.0, 4.1e2]").replace("horizon: 10", "horizon: 010.0"),
        "---\n\n\n" + CART.replace("  type", "\u00a0\u00a0type") + "\n...\n",
    ],
    ids=["bom", "utf16", "utf16-no-bom", "cp1252", "crlf", "exponent", "integers", "pasted"],
)
def test_files_as_people_save_them_give_the_clean_rig(tmp_path, content):
    rig, clean = load(tmp_path, content), read_rig("cart")
    assert (rig.fingerprint, rig.controller) == (clean.fingerprint, clean.controller)


@pytest.mark.parametrize(
    ("text", "old", "new", "words"),
    [
        (CART, "horizon:", "horizn:", ["controller.horizn", "did you mean 'horizon'"]),
        (CART, "sample_time:", "sampletime:", ["did you mean 'sample_time'"]),
        (CART, "damping: damping}", "dampnig: damping}", ["model.links[0].dampnig", "'damping'"]),
        (CART, "lookahead: 4", "horizon: 4", ["controller.horizon", "repeated", "line 20"]),
        (CART, "lookahead: 4", "lookahead: 40", ["controller.lookahead", "longer than the horizon"]),
        (CART, "[220, 410]", "[410, 220]", ["parameters.stiffness.range", "reversed"]),
        (CART, "[4.5, 11.5]", "[.nan, 11.5]", ["parameters.damping.range", "NaN"]),
        (CART, "[4.5, 11.5]", "[4,5, 11,5]", ["parameters.damping.range", "decimals with a point"]),
        (CART, "time: 0.02", "time: 0,02", ["sample_time", "decimals with a point"]),
        (CART, "[0.9, 1.1]}", "[0.9, 1.1], guess: 2}", ["guess", "outside the range"]),
        (CART, "[wall, cart]", "[wall, kart]", ["between", "did you mean 'cart'"]),
        (CART, "stiffness: stiffness", "stiffness: stifness", ["did you mean 'stiffness'"]),
        (CART, "{cart: 1.75}", "{cart: -1}", ["model.masses.cart", "positive"]),
        (CART, "zoh", "zho", ["model.discretization", "zoh"]),
        (CART, "timing: ahead", "timing: [ahead]", ["controller.timing"]),
        (CART, "input: 10", "input: {lower: 2, upper: 1}", ["limits.input", "reversed"]),
        (CART, "[0.03, 0.4]", "[0.03, 0.4, 1]", ["limits.state", "list of 2"]),
        (CART, "format: 1", "format: 2", ["format", "reads 1"]),
        (CART, "time: 1.6", "time: 0.4", ["reference.points[2].time"]),
        (CART, "friction: 0.5", "friction: yes", ["simulation.friction", "expected a number"]),
        (CART, "  horizon", "\thorizon", ["tabs"]),
        (TWO_STATE, "[0.2, 0.7]]", "[0.2]]", ["model.A", "ragged"]),
        (TWO_STATE, "theta1: {A", "theta9: {A", ["model.terms.theta9", "not a parameter"]),
        (TWO_STATE, "{bound: [0.1, 0.1]}", "{normals: [[1, 0]], offsets: 1}", ["disturbance.normals", "unbounded"]),
        (TWO_STATE, "output_weight: 2", "output_weight: [1, 2, 3]", ["controller.output_weight"]),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) and len(value) < 60 else "",
)
def test_a_mistake_names_key_line_and_cause(tmp_path, text, old, new, words):
    with pytest.raises(SettingError) as caught:
        load(tmp_path, text.replace(old, new, 1))
    assert caught.value.line == text[: text.index(old)].count("\n") + 1
    assert all(word in str(caught.value) for word in words), str(caught.value)


BOMB = "a0: &a0 [1, 1]\n" + "".join(f"a{k + 1}: &a{k + 1} [{f'*a{k}, ' * 9}]\n" for k in range(30))


@pytest.mark.parametrize(
    ("content", "word"),
    [
        (BOMB, "aliases expanded"),
        ("a: " + "[" * 100_000, "nested deeper|nesting depth"),
        ("a: &a [*a]", "anchor"),
        ("#" * (2 << 20), "larger than"),
        ("a: !!python/object/apply:os.getcwd []", "tag"),
        (b"\x7fELF\0\0\0\x01" * 3 + b"\xff", "not"),
        ("", "empty"),
        (CART.replace("{cart: 1.75}", str({f"m{k}": 1 for k in range(17)})), "limit of 16"),
    ],
    ids=["bomb", "deep", "cycle", "large", "tag", "binary", "empty", "masses"],
)
def test_hostile_files_are_refused(tmp_path, content, word):
    with pytest.raises(DampcError, match=word):
        load(tmp_path, content)


def test_unknown_rig_suggests_a_shipped_one():
    with pytest.raises(DampcError, match="did you mean 'three_mass'"):
        read_rig("three_masses")


def test_limits_may_be_asymmetric_and_mixed(tmp_path):
    limits = "limits: {state: {lower: [-1, -2], upper: 3}, input: 2, "
    limits += "mixed: {state: [[1, 0]], input: [[0, 1]], offsets: [4]}}"
    rig = load(tmp_path, TWO_STATE.replace("limits: {state: [3, 3], input: [2, 2]}", limits))
    points = np.array([[-1.0, 0, 0, 0], [0, 1.5, 0, 0], [3, 0, 0, 2]])
    assert rig.load(points) == pytest.approx([1, 0.5, 1.25])
