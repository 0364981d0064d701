"""The report as a real browser shows it, with a real pointer."""

import re

import numpy as np
import pytest
from browser import BROWSER, browser
from support import page_of, run, variant

from benchmarks.report_size import write_long_log
from dampc_ros.records.reading import read_run
from dampc_ros.rigfile.loading import read_rig

pytestmark = pytest.mark.skipif(not BROWSER, reason="needs Chromium")
NASTY = "</script><b>&amp;<!--"


@pytest.fixture(scope="module")
def tab(tmp_path_factory):
    with browser(tmp_path_factory.mktemp("profile")) as opened:
        yield opened


@pytest.fixture
def show(tab, tmp_path, request):
    def show_runs(*runs, address=""):
        (path := tmp_path / f"{request.node.originalname}.html").write_text(
            page_of(*runs, source=NASTY), encoding="utf-8"
        )
        tab.open(path, address)

    yield show_runs
    assert not tab.problems
    assert all(address.startswith(("file:", "data:")) for address in tab.requests)


def text(tab, selector):
    return tab.value(f"document.querySelector('{selector}').textContent")


def path_of(tab, selector, plot=0):
    """The corners of a path over a plot, in the plot's own units."""
    corners = re.findall(
        r"([-\d.]+),([-\d.]+)", tab.value(f"plots[{plot}].element.querySelector('{selector}').getAttribute('d')")
    )
    return np.array(
        [
            tab.value(f"[plots[{plot}].chart.posToVal({x}, 'x'), plots[{plot}].chart.posToVal({y}, 'y')]")
            for x, y in corners
        ]
    )


def spot(tab, time):
    """Where on the screen that time is in the first plot."""
    tab.value("plots[0].element.scrollIntoView({block: 'center'})")
    box = tab.value("plots[0].chart.over.getBoundingClientRect().toJSON()")
    return box["left"] + tab.value(f"plots[0].chart.valToPos({time}, 'x')"), box["top"] + 40


def spans(tab):
    return np.array(tab.value("plots.map((plot) => [plot.chart.scales.x.min, plot.chart.scales.x.max])"))


def test_the_cart_the_cursors_and_the_planned_tube_stand_at_the_time_and_words_stay_text(tab, show):
    result = run(variant("cart", name=NASTY, units={"cart": NASTY}))
    sample = next(each for each in result.samples[38:] if each.plan)
    sample.cause, time = NASTY, sample.index * result.rig.sample_time
    show(result, address=f"#t={time}")
    cart = tab.value("page.scene.parts[0]")
    place = tab.value("document.querySelector('.cart .marker').transform.baseVal[0].matrix.e")
    found = np.interp(place, [cart["left"], cart["right"]], [cart["lower"], cart["upper"]])
    assert found == pytest.approx(sample.state[0], abs=1e-6)
    assert [path_of(tab, ".cursor", plot)[0, 0] for plot in range(5)] == pytest.approx([time] * 5, abs=1e-3)
    outline, boxes = path_of(tab, ".plan"), sample.plan.boxes(result.rig)[..., 0]
    assert outline[:, 1] == pytest.approx([*boxes[:, 0], *boxes[::-1, 1]], abs=1e-4)
    assert outline[:, 0].max() == pytest.approx(time + sample.plan.length * result.rig.sample_time, abs=1e-3)
    assert (text(tab, "#words"), text(tab, "h1")) == (f"tracking: {NASTY}", NASTY)
    assert (NASTY in text(tab, ".plot figcaption"), tab.value("document.querySelectorAll('b').length")) == (True, 0)


def test_a_drag_zooms_every_plot_the_pointer_moves_the_cursor_and_a_double_click_shows_all(tab, show):
    show(result := run(read_rig("cart")))
    (left, y), (right, _) = spot(tab, 1), spot(tab, 2)
    tab.mouse("Moved", left, y)
    tab.mouse("Pressed", left, y, button="left", clickCount=1)
    tab.mouse("Moved", right, y, button="left", buttons=1)
    tab.mouse("Released", right, y, button="left", clickCount=1)
    tab.until("view.from > 0 && plots.at(-1).chart.scales.x.min > 0")
    assert spans(tab) == pytest.approx(np.tile([1, 2], (len(spans(tab)), 1)), abs=0.01)
    tab.mouse("Moved", *spot(tab, 1.6))
    tab.until("byId('time').textContent === '1.600 s'")
    error = result.samples[80].state[0] - result.samples[80].reference[0]
    assert float(tab.value("plots[1].element.querySelector('.values').textContent").split()[1]) == pytest.approx(
        error, rel=1e-3
    )
    for kind in ("Pressed", "Released"):
        tab.mouse(kind, left, y, button="left", clickCount=2)
    tab.until("plots.at(-1).chart.scales.x.min === 0")
    tab.value("document.querySelectorAll('#moves a')[1].click()")
    tab.until("plots[0].chart.scales.x.min > 1")
    assert spans(tab)[0, 0] < result.moves()[1].time < result.moves()[1].end == pytest.approx(spans(tab)[0, 1])


def test_two_runs_are_overlaid_with_their_figures_side_by_side(tab, show):
    runs = run(read_rig("cart")), run(read_rig("cart"), caution=1.0)
    runs[1].samples = runs[1].samples[:150]
    show(*runs)
    errors = tab.value("plots[1].chart.data.slice(1)")
    for drawn, own in zip(errors, runs, strict=True):
        expected = (own.column("state")[:, :1] - own.column("reference"))[:, 0]
        assert drawn[: len(expected)] == pytest.approx(expected, abs=1e-6)
    rows = tab.value("[...byId('figures').rows].map((row) => [...row.cells].map((cell) => cell.textContent))")
    assert [row for row in rows if row[0] in ("samples", "caution")] == [
        ["samples", "200", "150"],
        ["caution", "0.1", "1"],
    ]


def test_a_long_run_opens_as_an_outline_that_keeps_its_peak_and_a_zoom_shows_each_sample(tab, show, tmp_path):
    short = run(read_rig("two_state"))
    write_long_log(log := tmp_path / "long.jsonl", short, 30_000)
    log.write_text(re.sub(r'("time":2000.1\d*,"state":\[)[^,]*', r"\g<1>3.5", log.read_text()))
    show(read_run(log))
    drawn = tab.value("plots[0].chart.data[3]")
    assert (len(drawn), max(drawn), tab.value("runs[0].kept.size")) == (2000, pytest.approx(3.5), 1)
    tab.value("location.hash = '#t=2000.1&from=1995&to=2005'")
    tab.until("byId('time').textContent === '2000.100 s'")
    times, values = np.array(tab.value("[plots[0].chart.data[0], plots[0].chart.data[3]]"))
    assert values[(times > 2000.15) & (times < 2005.05)] == pytest.approx(short.column("state")[2:51, 0], abs=1e-4)
    assert text(tab, "#words") == "limit broken; tracking"
    assert "outside" in tab.value("document.querySelector('.level .marker').className.baseVal")


def test_an_arm_turns_with_its_angle(tab, show):
    result = run(variant("gym_pendulum", reference={"duration": 2, "points": [{"time": 0, "value": 0.1}]}))
    show(result, address="#t=1.5")
    turn = tab.value("document.querySelector('.arm .marker').transform.baseVal[0].angle")
    assert np.radians(turn + 180) == pytest.approx(result.samples[30].state[0], abs=1e-4)
