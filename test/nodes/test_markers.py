"""Where the markers draw the rig."""

import pytest

from dampc_ros import Controller
from dampc_ros.nodes.markers import markers
from dampc_ros.records.sample import Sample
from dampc_ros.rigfile.loading import read_rig


def test_a_mass_and_its_tube_are_drawn_at_their_shares_of_the_limit():
    rig = read_rig("cart")
    state, controller = rig.upper[:2] * [0.2, 0], Controller(rig)
    step = controller.step(state, [0.5 * rig.upper[0]], rig.prior)
    fields = {"status": "optimal", "mode": "tracking", "cause": "", "reference": 0.5 * rig.upper[:1]}
    sample = Sample.unplanned(0, 0.0, state, step.input, rig.prior, **fields)
    drawn = {each.ns: each.points for each in markers(rig, sample, step.plan, 0 * step.plan.centers[:2]).markers}
    assert [drawn["masses"][0].x, drawn["reference"][0].x] == pytest.approx([0.2, 0.5])
    assert [point.x for point in drawn["tube"][::2]] == pytest.approx(step.plan.centers[:, 0] / rig.upper[0])
