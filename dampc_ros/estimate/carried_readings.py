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

_ROUNDS = 3  # each takes the errors of the other states from the one before


def _error_rates(rig: Description) -> tuple[Array, Array]:
    """(n, n + 1), physical: [M w]. And (n,): the fastest that each state can move."""
    import casadi as ca  # it is slow to import

    from dampc_ros.model.equations.intervals import bounds

    n, forces, (_, state, force, theta) = rig.states, rig.discretization.forces, rig.equations.symbols()
    lacking = ca.SX.sym("lacking", len(forces))
    rates, symbols = rig.equations.rates(state, force, theta, lacking), ca.vertcat(state, force, theta, lacking)
    ends = np.hstack([[rig.lower, rig.upper], [rig.prior.lower, rig.prior.upper], [-forces, forces]])
    table = ca.densify(ca.horzcat(ca.jacobian(rates, symbols), rates))
    found = np.array([bounds(entry, symbols, *ends) for entry in table.T.elements()]).reshape(n, -1, 2)
    sizes, timing = np.abs(found).max(axis=2), rig.timing
    mistimed = (rig.upper - rig.lower)[n:] * (timing.most_latency - timing.least_latency) / rig.sample_time
    doubts = np.concatenate([mistimed, np.maximum(rig.prior.upper - rig.middle, rig.middle - rig.prior.lower), forces])
    slopes = np.where(np.eye(n, dtype=bool), found[:, :n, 1], sizes[:, :n])
    return np.column_stack([slopes, sizes[:, n:-1] @ doubts]), sizes[:, -1]


def with_carried_readings(rig: Description) -> Description:
    """`rig`, with the error of each slow sensor raised to a bound on that of its carried reading."""
    sensor, signals, n, period = rig.sensor, rig.signals, rig.states, rig.reading_period
    if sensor is None or rig.rough or not sensor.periods.any():
        return rig
    rates, speeds = _error_rates(rig)
    step, errors, found = zoh.discretize(rates, period), (rig.upper - rig.lower)[:n], rig
    carried = np.setdiff1d(signals.measured[sensor.periods > 0], signals.disturbances)  # those are only held
    own = signals.placed(sensor.error)
    errors = np.where(np.isnan(own) | np.isin(np.arange(n), carried), errors, own)
    for _ in range(_ROUNDS):
        for place in carried:
            now = worst = own[place] + 1.5 * period * speeds[place]  # it may wait for a reading of the other sensors
            others = step[place] @ np.append(errors, 1.0) - step[place, place] * errors[place]
            for _ in range(int(rig.longest_ages[place] / period)):
                worst = max(worst, now := min(step[place, place] * now + others, errors[place]))
            errors[place] = min(worst, errors[place])
        found = replace(rig, sensor=replace(sensor, error=errors[signals.measured]))
        if step[np.ix_(carried, hidden := signals.unmeasured)].any():
            errors[hidden] = np.minimum(errors, Estimation(found).state_error * rig.scale[:n])[hidden]
    return found
