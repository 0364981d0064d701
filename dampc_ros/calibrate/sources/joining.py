"""Signals that were recorded at times of their own, put on the rows of one clock."""

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.model.timing import SLOWER

_HOLE = 2.5  # times a signal's usual step: it is not interpolated across a longer one


def on_the_clock(values: Array, own: Array, clock: Array, may_be_slow: bool) -> Array:
    """A state, which is at the increasing times `own`, at those of `clock`.

    If it `may_be_slow`, and is, it has a value only at the row nearest each of its own times.
    """
    between = np.interp(clock, own, values, left=np.nan, right=np.nan)
    if len(own) < 2:
        return between
    after, usual = own.searchsorted(clock).clip(1, len(own) - 1), np.median(np.diff(own))
    is_known = (own[after] - own[after - 1] <= _HOLE * usual) | (own[after - 1] >= clock) | (clock >= own[after])
    if may_be_slow and len(clock) > 1 and usual > SLOWER * (step := np.nanmedian(np.diff(clock))):
        nearest = own.searchsorted(clock - step / 2).clip(max=len(own) - 1)
        is_known &= np.abs(own[nearest] - clock) <= step / 2
    return np.where(is_known, between, np.nan)
