"""Recordings of a cart whose truth is known, and the way from files to a calibration."""

import functools

import numpy as np

from benchmarks.calibration.synthetic import SPRING, Cart
from dampc_ros.calibrate.calibration import calibrate
from dampc_ros.calibrate.sources.mapping import Mapping
from dampc_ros.calibrate.sources.recordings import read_tracks
from dampc_ros.calibrate.tracks import Track
from dampc_ros.rigfile.loading import rig_from_data

RIG, TRUTH = rig_from_data(SPRING), [400, 5, 1.5]


@functools.cache
def _pushed(rows, cart):
    return cart.pushed(rows)


def pushed(rows=2000, **cart):
    """Rows of time, position and force."""
    return _pushed(rows, Cart(**cart)).copy()


def tracks_of(*paths, rig=RIG, topics=(), notes=None, **mapping):
    return read_tracks(rig, list(paths), Mapping(**mapping), list(topics), [] if notes is None else notes)


def rows_of(*paths, **options):
    """What was read of a single mass, as rows like those of `pushed`."""
    (track,) = tracks_of(*paths, **options)
    return np.column_stack([track.times, track.states[:, 0], track.inputs])


def from_rows(rows, rig=RIG, notes=None, **options):
    """`rows` hold the time, each position, and the input."""
    states = np.stack([rows[:, 1:-1], np.full_like(rows[:, 1:-1], np.nan)], axis=2).reshape(len(rows), -1)
    return calibrate(rig, [Track(rows[:, 0], states, rows[:, -1:])], [] if notes is None else notes, **options)


def assert_holds(result, truth=TRUTH, share=0.12):
    assert ((result.lower <= truth) & (truth <= result.upper)).all()
    assert (result.upper - result.lower < share * np.abs(truth)).all()
