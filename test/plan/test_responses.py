"""The shortcuts by which a tube along a path adds up its responses, against plain sums."""

import numpy as np
import pytest
from nonlinear import nonlinear

from benchmarks.internals import planner_of
from dampc_ros import Controller
from dampc_ros.tubes.path.responses import response_sums
from dampc_ros.tubes.path.rest import Settling


@pytest.fixture(scope="module")
def steps():
    closed = planner_of(Controller(nonlinear("crane"))).design.closed(3)
    linearization = closed.loop.linearization
    return [closed.step(linearization.plant(share * linearization.central)) for share in (1, 1.05)]


def test_each_family_of_each_step_adds_what_its_sources_do(steps):
    row = tuple(steps[each] for each in (0, 0, 0, 1, 0, 1, 1, 1))
    basis = row[0].closed.basis
    found = response_sums(row).reshape(len(row), -1, len(row) + 1, len(basis))
    for index, step in enumerate(row):
        assert not found[index, :, : index + 1].any()
        sources = step.sources
        for time, following in enumerate([*row[index + 1 :], step], start=index + 1):
            assert found[index, :, time] == pytest.approx(step.by_family @ np.abs(sources @ basis.T), rel=1e-9)
            sources = sources @ following.transition.T


@pytest.mark.parametrize("first", [0, 1, 7, 40, 10**4])
def test_the_bounds_after_the_horizon_hold_those_of_each_step(steps, first):
    step, random = steps[0], np.random.default_rng(first)
    lasting, size, steady = step.lasting, len(step.transition), np.full(step.closed.loop.forced, 0.01)
    settling = Settling(step, np.zeros(step.onward.shape[1] - size), steady)
    sizes = 0.01 * random.random((len(lasting.starts), len(step.by_family)))
    radii = lasting.by_pieces(sizes)
    known, later = transient = settling.transient(0.01 * random.normal(size=size))
    found = settling.bounds(first, transient, radii, sizes)
    pieces = lasting.starts.searchsorted(first + np.arange(len(known.lower)), "right") - 1
    own = radii.take(first + np.arange(len(pieces) + 1), axis=0, mode="clip")
    own[-2:] += later
    spread = step.widths.spread(step.closed, own[:-1], own[1:], sizes[pieces], np.tile(steady, (len(pieces), 1)))
    assert (found.lower[pieces - pieces[0]] <= known.lower - spread + 1e-12).all()
    assert (found.upper[pieces - pieces[0]] >= known.upper + spread - 1e-12).all()
    assert found.upper.max(axis=0) == pytest.approx((known.upper + spread).max(axis=0), rel=0.05, abs=1e-9)
