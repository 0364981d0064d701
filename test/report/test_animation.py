"""The report's animation: its data, and the page as a real browser shows it."""

import html
import json
import os
import re
import shutil
import subprocess

import numpy as np
import pytest
from support import run, variant

from dampc_ros import load_rig
from dampc_ros.report import scene
from dampc_ros.report.page import render

NASTY = "</script><b>&amp;"
BROWSER = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)


def test_a_chain_has_carts_with_springs_and_the_rest_are_gauges():
    result = run(load_rig("three_mass"))
    drawn = scene.scene_of(result)
    assert [cart.name for cart in drawn.carts] == ["m1/position", "m2/position", "m3/position"]
    assert (drawn.links, len(drawn.gauges)) == ([(0, 1), (1, 2)], 6)
    assert np.array_equal(drawn.carts[1].reference, result.column("reference")[:, 1])
    for lane in [*drawn.carts, *drawn.gauges[:3]]:
        assert (lane.tube[0] <= lane.values).all()
        assert (lane.values <= lane.tube[1]).all()


def test_an_output_that_mixes_states_has_a_gauge_of_its_own():
    result = run(variant("two_state", model={"C": [[2, 0], [1, -1]]}))
    first, second, mixed, *_ = scene.scene_of(result).gauges
    assert np.array_equal(2 * first.reference, result.column("reference")[:, 0])
    assert (second.reference, mixed.lower, mixed.upper, mixed.has_limits) == (None, -6, 6, False)


def test_a_long_run_is_thinned_but_keeps_its_trouble(monkeypatch):
    monkeypatch.setattr(scene, "MAX_FRAMES", 10)
    result = run(load_rig("two_state"))
    result.samples[13].guaranteed = False
    result.samples[57].state = np.array([np.nan, 0])
    data = json.loads(json.dumps(scene.frames(result, scene.scene_of(result)), allow_nan=False))
    assert (len(data["times"]), data["times"][1], data["times"][5]) == (10, 1.3, 5.7)
    assert (data["guaranteed"][1], data["broken"][5], data["lanes"][0]["values"][5]) == (False, True, None)


@pytest.mark.skipif(not BROWSER, reason="needs Chromium")
def test_in_a_browser_the_cart_and_the_cursors_stand_at_the_time_and_words_stay_text(tmp_path):
    result = run(load_rig("cart"))
    sample = result.samples[60]
    sample.cause = NASTY
    (tmp_path / "run.html").write_text(render(result, NASTY))
    flags = [
        "--headless",
        "--disable-gpu",
        "--disable-background-networking",
        "--disable-component-update",
        f"--user-data-dir={tmp_path / 'profile'}",
    ]
    flags += ["--no-sandbox"] if os.geteuid() == 0 else []
    address = f"{(tmp_path / 'run.html').as_uri()}#t={60 * result.rig.sample_time}"
    page = subprocess.run(
        [BROWSER, *flags, "--dump-dom", address], capture_output=True, text=True, timeout=120, check=True
    ).stdout

    cart = scene.scene_of(result).carts[0]
    place = float(re.search(r'class="marker"[^>]* transform="translate\(([\d.]+) 0\)"', page)[1])
    assert np.interp(place, [cart.left, cart.right], [cart.lower, cart.upper]) == pytest.approx(
        sample.state[0], abs=1e-6
    )
    cursors = re.findall(r'data-start="(.+?)" data-end="(.+?)".*?class="cursor" style="left: ([\d.]+)%', page)
    times = [np.interp(float(share), [0, 100], [float(start), float(end)]) for start, end, share in cursors]
    assert len(times) == page.count('class="panel"') >= 5
    assert times == pytest.approx([60 * result.rig.sample_time] * len(times), abs=1e-3)
    assert f">tracking: {html.escape(NASTY)}</span>" in page
