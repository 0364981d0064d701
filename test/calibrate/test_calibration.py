import json

import bags
import numpy as np
import pytest
from command_line import dampc
from support import assert_safe, plant_for, variant

from benchmarks.internals import simulate
from dampc_ros import Controller, DampcError, Identifier
from dampc_ros.calibrate.calibration import calibrate
from dampc_ros.calibrate.sources.mapping import Mapping
from dampc_ros.calibrate.sources.recordings import read_tracks
from dampc_ros.excite.excitation import ExcitationSettings
from dampc_ros.rigfile.loading import read_rig, shipped_rigs
from dampc_ros.sim.experiment import excite

RIG, TRUTH = read_rig("cart"), np.array([330.0, 7.0, 1.04])


@pytest.fixture(scope="module")
def fast():
    """(time, position, velocity, force) at five rows a sample."""
    commands = excite(RIG, plant_for(RIG, true_parameters=TRUTH), ExcitationSettings(duration=12)).column("input")
    plant, rows = plant_for(RIG, true_parameters=TRUTH), []
    for k, command in enumerate(np.repeat(commands, 5, axis=0)):
        rows.append([0.004 * k, *plant.measure(), *command])
        plant.advance(command, 0.004)
    return np.array(rows)


def table(rows, header="time,position,velocity,force", delimiter=","):
    return (
        "\n".join(
            [
                *filter(None, [header.replace(",", delimiter)]),
                *(delimiter.join(f"{value:.10g}" for value in row) for row in rows),
            ]
        )
        + "\n"
    )


def calibrated(tmp_path, *contents, rig=RIG, options=None, **mapping):
    paths = [content if hasattr(content, "exists") else tmp_path / f"{k}.csv" for k, content in enumerate(contents)]
    for path, content in zip(paths, contents, strict=True):
        if path is not content:
            path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return calibrate(rig, read_tracks(rig, paths, Mapping(**mapping), [], []), [], **options or {})


def assert_plausible(result, largest=0.0095):
    assert ((result.lower <= TRUTH) & (result.upper >= TRUTH)).all()
    assert result.upper[0] - result.lower[0] < 100
    assert 0.005 < result.bound[1] < largest  # friction alone gives 0.0057


def test_the_whole_way_from_excitation_to_control(tmp_path):
    guessed = shipped_rigs()["cart"].read_text().replace("[220, 410]", "[100, 800]").replace("[1.0e-4, 8.0e-3]", "0")
    (tmp_path / "mine.yaml").write_text(
        guessed.replace("simulation: {", f"simulation: {{true_parameters: {TRUTH.tolist()}, ")
    )
    assert dampc("excite", "mine.yaml", cwd=tmp_path).returncode == 0
    arguments = ("calibrate", "mine.yaml", "excitation.jsonl", "--out", "new.yaml", "--json")
    figures = json.loads(dampc(*arguments, cwd=tmp_path).stdout)
    assert (figures["outliers"], figures["held_out_failures"], figures["unexcited"]) == (0, 0, [])
    assert (tmp_path / figures["plot"]).exists()
    written = (tmp_path / "new.yaml").read_text()
    again = dampc(*arguments, "--margin", 1, cwd=tmp_path)
    assert (again.returncode, (tmp_path / "new.yaml").read_text()) == (2, written)
    assert json.loads(dampc("design", "new.yaml", "--json", cwd=tmp_path).stdout)["certified"]
    rig = read_rig(tmp_path / "new.yaml")
    assert_safe(simulate(Controller(rig), Identifier(rig), plant_for(rig, seed=9)))


@pytest.mark.parametrize("name", ["cart", "two_carts", "three_mass", "two_state"])
def test_excitation_is_bounded_and_calibrates(tmp_path, name):
    rig = read_rig(name)
    run = excite(rig, plant_for(rig, seed=4), ExcitationSettings(duration=800 * rig.sample_time))
    assert len(run.samples) == 800
    assert run.loads().max() < 0.8
    assert (np.abs(run.column("input")) <= 0.4 * rig.upper[rig.states :] + 1e-12).all()
    result = calibrated(
        tmp_path, table(np.column_stack([run.column(key) for key in ("time", "state", "input")]), ""), rig=rig
    )
    assert ((result.lower <= run.true_parameters) & (run.true_parameters <= result.upper)).all()
    assert result.warnings == []
    assert (result.smallest <= 1.02 * rig.disturbance.bounds[1]).all()


def test_excitation_stops_at_the_limits_when_the_model_is_far_off():
    run = excite(RIG, plant_for(RIG, true_parameters=[20, 1, 3]), ExcitationSettings())
    assert "limit" in run.samples[-1].cause
    assert run.samples[-1].input == 0
    assert run.loads().max() < 1


FORMS = {
    "semicolons and decimal commas": lambda rows: table(rows, delimiter=";").replace(".", ","),
    "tabs in utf-16": lambda rows: table(rows, delimiter="\t").encode("utf-16"),
    "spaces": lambda rows: table(rows, "# time,position,velocity,force", delimiter="  "),
    "bom and crlf": lambda rows: table(rows).replace("\n", "\r\n").encode("utf-8-sig"),
    "titles, units, empty rows": lambda rows: (
        "Versuch für Dämpfung\nRate,250\n\n"
        + table(rows, "Time [s],Position (m),Velocity,Force\ns,m,m/s,N").replace("\n", "\n,,,\n", 9)
    ).encode("cp1252"),
    "no header": lambda rows: table(rows, ""),
    "no header or time": lambda rows: table(rows[:, 1:], ""),
    "shuffled, with notes": lambda rows: table(rows[:, ::-1], "cart/input,cart/velocity,cart/position,t").replace(
        "\n", ",ok\n"
    ),
    "an empty column of comments": lambda rows: (
        table(rows[:, ::-1], "force,vel,pos,t").replace("\n", ",\n").replace("t,\n", "t,comment\n")
    ),
    "cut off": lambda rows: table(rows) + "12.0,0.0",
}


@pytest.mark.parametrize("form", FORMS)
def test_tables_as_labs_save_them_give_the_clean_result(tmp_path, fast, form):
    period = fast[5, 0] - fast[0, 0] if form == "no header or time" else None
    clean, result = calibrated(tmp_path, table(fast[::5])), calibrated(tmp_path, FORMS[form](fast[::5]), period=period)
    assert_plausible(clean)
    assert result.bound == pytest.approx(clean.bound)
    assert result.lower == pytest.approx(clean.lower)


def test_counts_and_amperes_are_mapped_and_scaled(tmp_path, fast):
    rows = fast[::5] / [1e-3, 1.8e-5, 1, 2.5] + [0, 4000, 0, 0]
    columns, scales = (
        {"time": "1", "position": "enc", "cart/input": "I [A]"},
        {"time": 1e-3, "position": 1.8e-5, "force": 2.5},
    )
    result = calibrated(
        tmp_path, table(rows, "ms,enc,vel,I [A]"), columns=columns, scales=scales, zeros={"position": 4000}
    )
    assert result.bound == pytest.approx(calibrated(tmp_path, table(fast[::5])).bound, rel=1e-4)


def test_a_run_split_over_files_in_any_order_is_one_run(tmp_path, fast):
    result = calibrated(tmp_path, table(fast[1003:2001]), table(fast[2000:], ""), table(fast[:1003]))
    assert result.bound == pytest.approx(calibrated(tmp_path, table(fast)).bound)


def test_faster_rates_and_missing_velocity(tmp_path, fast):
    assert_plausible(calibrated(tmp_path, table(fast[2:])))
    assert_plausible(calibrated(tmp_path, table(fast[3:, 1:], ""), period=0.004))
    assert_plausible(calibrated(tmp_path, table(np.delete(fast, np.s_[700:811], axis=0))))
    for rows in (fast, fast[::5]):
        assert_plausible(calibrated(tmp_path, table(rows[:, [0, 1, 3]], "time,position,force")), largest=0.02)


def test_outliers_are_shown_and_count_unless_dropped(tmp_path, fast):
    rows = fast[::5].copy()
    rows[500, 2] += 0.05
    kept, dropped = (calibrated(tmp_path, table(rows), options={"drop_outliers": drop}) for drop in (False, True))
    assert kept.outliers.tolist() == [499, 500]
    assert kept.held_out_failures == 2
    assert kept.bound[1] > 0.04
    assert_plausible(dropped)


def test_an_unexcited_parameter_keeps_its_range_and_a_wrong_range_is_replaced(tmp_path):
    rig = variant("two_state", parameters={"theta1": {"range": [-3, -2]}})
    plant, random, rows = plant_for(rig, true_parameters=[-1.5, 0.3]), np.random.default_rng(0), []
    for _ in range(400):
        command = np.array([random.uniform(-1, 1), 0])
        rows.append([*plant.measure(), *command])
        plant.advance(command, 0.1)
    result = calibrated(tmp_path, table(rows, "x1,x2,u1,u2"), rig=rig, period=0.1)
    assert (result.unexcited, result.contradicted) == (["theta2"], ["theta1"])
    assert (result.lower[1], result.upper[1]) == (-1, 1)
    assert result.lower[0] < -1.5 < result.upper[0]


@pytest.mark.parametrize("plugin", ["MCAP", "SQLITE3"])
def test_a_drivers_bag(tmp_path, fast, plugin):
    entries = []
    for k, (time, position, velocity, force) in enumerate(fast + np.array([50, 0, 0, 0])):
        values = {"position": np.array([9, position]), "velocity": np.array([9, velocity]), "effort": np.zeros(0)}
        entries.append(
            (
                "/joint_states",
                time + 2e-4,
                bags.message("sensor_msgs/msg/JointState", time, name=["other", "slide"], **values),
            )
        )
        if k % 5 == 0:
            layout = bags.message("std_msgs/msg/MultiArrayLayout", dim=[], data_offset=0)
            entries.append(
                (
                    "/force/commands",
                    time + 8e-4,
                    bags.message("std_msgs/msg/Float64MultiArray", layout=layout, data=np.array([force])),
                )
            )
    bag = bags.write(tmp_path / "bag", plugin, entries)
    assert_plausible(calibrated(tmp_path, bag, columns={"position": "slide"}))
    (bag / "metadata.yaml").unlink()
    with pytest.raises(DampcError, match="no 'cart' among other, slide"):
        calibrated(tmp_path, bag)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda text: text.replace("force", "current"), "no column for cart/input"),
        (lambda text: text.replace("position", "position [mm]"), "is in mm"),
        (lambda text: text.replace("\n0.04,", "\nhello,"), "line 4, column 1: 'hello'"),
        (lambda text: text.replace(".", ","), "decimal|cells"),
        (lambda text: text.replace(",", ";").replace(".", ",", 50), "ambiguous"),
        (lambda text: "\n".join(text.split("\n")[::3]), "0.06 s apart"),
        (lambda text: "\n".join(text.split("\n")[:20]), "at least 50"),
        (lambda text: "", "no column of numbers"),
    ],
)
def test_what_cannot_be_read_is_named(tmp_path, fast, change, words):
    with pytest.raises(DampcError, match=words):
        calibrated(tmp_path, change(table(fast[::5])))
