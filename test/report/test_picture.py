"""What the report draws for each kind of rig."""

import numpy as np
import pytest
from support import run, variant

from dampc_ros.records.run import Run
from dampc_ros.records.sample import Sample
from dampc_ros.report.panels import Panels
from dampc_ros.report.scene import scene_of
from dampc_ros.report.series import Series
from dampc_ros.rigfile.loading import read_rig
from dampc_ros.rigfile.units import units_of


def at_rest(rig):
    state, command = np.split(rig.center, [rig.states])
    fields = {"status": "optimal", "mode": "tracking", "cause": "", "reference": rig.output @ state}
    resting = Run(rig, rig.controller, [Sample.unplanned(0, 0.0, state, command, rig.prior, **fields)])
    panels = Panels(resting, Series(resting))
    return panels, scene_of(rig, panels)


@pytest.mark.parametrize(
    ("name", "bodies"),
    [
        ("three_mass", ["cart"] * 3),
        ("crane", ["cart", "hanging arm on 0"]),
        ("cart_pole", ["cart", "upright arm on 0"]),
        ("arm", ["hanging arm on None"]),
        ("tanks", ["level", "level"]),
    ],
)
@pytest.mark.parametrize("has_units", [True, False])
def test_each_rig_has_its_bodies(name, bodies, has_units):
    _, scene = at_rest(read_rig(name) if has_units else variant(name, units=None))
    found = [
        f"{'upright' if part.is_upright else 'hanging'} arm on {part.rides}" if part.kind == "arm" else part.kind
        for part in scene.parts
    ]
    assert [kind for kind in found if kind != "gauge"] == bodies
    assert scene.links == ([(0, 2), (2, 4)] if name == "three_mass" else [])


def test_an_output_that_mixes_states_has_a_gauge_of_its_own():
    first, second, mixed, *_ = at_rest(variant("two_state", model={"C": [[2, 0], [1, -1]]}))[1].parts
    assert (first.reference_factor, second.reference) == (0.5, None)
    assert (mixed.lower, mixed.upper, mixed.has_limits) == (-6, 6, False)


def test_plots_have_their_units_and_say_what_is_not_measured(caplog):
    titles = {panel.title: panel.unit for panel in at_rest(read_rig("crane"))[0].all}
    assert (
        titles.items() >= {"x less its reference": "m", "swing/velocity, not measured": "rad/s", "force": "N"}.items()
    )
    assert units_of(variant("cart", units=None)).states == ("m or rad", "m/s or rad/s")
    variant("cart", units={"carts": "m"})
    assert "units.carts is no signal or parameter, and is not used; did you mean 'cart'?" in caplog.text


@pytest.mark.parametrize("name", ["three_mass", "two_carts"])
def test_a_logged_tube_holds_the_state_that_it_was_planned_from(name):
    result = run(rig := read_rig(name))
    kept = [sample for sample in result.samples if sample.plan]
    assert len(result.samples) / 20 < len(kept) < len(result.samples) / 2
    for sample in kept:
        lower, upper = sample.plan.boxes(rig)[0]
        assert ((lower <= sample.state) & (sample.state <= upper)).all()
