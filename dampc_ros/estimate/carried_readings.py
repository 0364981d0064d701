"""How far off the reading of a slow sensor can be, while the model carries it forward to the next one.

The runtime moves such a reading on from the last state that it showed: an inter-sample predictor, as in Karafyllis and
Kravaris (IEEE TAC 54, 2009). The sizes e of that prediction's errors obey e' <= M e + w, where M bounds the slopes of
the equations within the limits, and w what the parameters, the forces and the latency can add.
"""

from dataclasses import replace

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.estimate.estimation import Estimation
from dampc_ros.model import zoh
from dampc_ros.model.description import Description

_ROUNDS = 3  # each takes the errors of the other slow sensors from the one before


def _error_rates(rig: Description) -> Array:
    """(n, n + 1), physical: [M w]."""
    import casadi as ca  # it is slow to import

    from dampc_ros.model.equations.intervals import bounds

    n, forces, (_, state, force, theta) = rig.states, rig.discretization.forces, rig.equations.symbols()
    lacking = ca.SX.sym("lacking", len(forces))
    rates, symbols = rig.equations.rates(state, force, theta, lacking), ca.vertcat(state, force, theta, lacking)
    ends = np.hstack([[rig.lower, rig.upper], [rig.prior.lower, rig.prior.upper], [-forces, forces]])
    table = ca.densify(ca.jacobian(rates, symbols))
    found = np.array([bounds(entry, symbols, *ends) for entry in table.T.elements()]).reshape(n, -1, 2)
    sizes, timing = np.abs(found).max(axis=2), rig.timing
    mistimed = (rig.upper - rig.lower)[n:] * (timing.most_latency - timing.least_latency) / rig.sample_time
    doubts = np.concatenate([mistimed, np.maximum(rig.prior.upper - rig.middle, rig.middle - rig.prior.lower), forces])
    slopes = np.where(np.eye(n, dtype=bool), found[:, :n, 1], sizes[:, :n])
    return np.column_stack([slopes, sizes[:, n:] @ doubts])


def with_carried_readings(rig: Description) -> Description:
    """`rig`, with the error of each slow sensor raised to a bound on that of its carried reading.

    A state with no sensor is assumed to be known as well as if all were read at the slowest rate, or each sample.
    """
    sensor, signals, period = rig.sensor, rig.signals, rig.reading_period
    if sensor is None or rig.rough or not sensor.periods.any():
        return rig
    step, own = zoh.discretize(_error_rates(rig), period), signals.placed(sensor.error)
    carried = np.setdiff1d(signals.measured[sensor.periods > 0], signals.disturbances)  # those are only held
    errors = np.nan_to_num(own)
    errors[carried] = (rig.upper - rig.lower)[carried]
    if step[np.ix_(carried, hidden := np.flatnonzero(np.isnan(own)))].any():
        slowly = replace(sensor, rate=1 / min(sensor.periods.max(), rig.sample_time), periods=0 * sensor.periods)
        errors[hidden] = Estimation(replace(rig, sensor=slowly)).state_error[hidden] * rig.scale[hidden]
    for place in np.tile(carried, _ROUNDS):
        now = worst = own[place]
        others = step[place] @ np.append(errors, 1.0) - step[place, place] * errors[place]
        for _ in range(int(rig.longest_ages[place] / period)):
            worst = max(worst, now := min(step[place, place] * now + others, errors[place]))
        errors[place] = worst
    return replace(rig, sensor=replace(sensor, error=errors[signals.measured]))
