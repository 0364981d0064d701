"""A horizon and weights that suit a calibrated rig."""

from typing import Any

import numpy as np

from dampc_ros.rigfile.rig import Rig
from dampc_ros.rigfile.sizes import MAX_STATES_TIMES_HORIZON

_SHORTEST, _LONGEST = 10, 40  # of the horizons that are suggested
_FOR_EACH_UNDRIVEN = 0.4  # the share more for each mass without a motor: every plan must bring its swing to rest too
_SHARE_OF_A_MOVE = 0.7  # a longer horizon gains no speed, and its wider tube holds the rig further from the limits
_COST_TO_GO_RATE = 0.8  # the tube contracts far more slowly than a move ends, and would overweigh the last stage
_INPUT_PRICE = 0.02  # of a whole input, against an error of a whole output range in a sample
_CHANGE_PRICE = 0.006  # the same for its change, for each sample of the horizon: a move lasts about as long


def _move_seconds(rig: Rig) -> float:
    """About how long a chain needs to cross half its travel, and to come to rest there."""
    n, rates = rig.states, rig.matrices(rig.prior.center)
    masses, speeds = rig.masses_at(rig.prior.center), rig.scale[rig.signals.velocities]
    acceleration = masses @ np.abs(rates[rig.signals.velocities, n:]) @ rig.scale[n:] / masses.sum()
    swings = np.linalg.eigvals(rates[:, :n]).imag
    slowest = swings[swings > 1e-6].min(initial=np.inf)
    crossing = (rig.scale[rig.signals.positions] / speeds).max()
    return float(crossing + max(np.pi / slowest, 3 * speeds.min() / max(acceleration, 1e-100)))


def suggested_settings(rig: Rig) -> dict[str, Any]:
    """Controller settings. The weights are arrays, which measure each signal in shares of its limits."""
    n, is_bench_rig = rig.states, rig.obeys_newton
    undriven = max(len(rig.signals.joints) - rig.inputs, 0) if is_bench_rig else 0
    horizon = _SHARE_OF_A_MOVE * _move_seconds(rig) / rig.sample_time if is_bench_rig else 0
    horizon = min(max(horizon, _SHORTEST) * (1 + _FOR_EACH_UNDRIVEN * undriven), _LONGEST)
    horizon = min(round(horizon), MAX_STATES_TIMES_HORIZON // rig.controlled_states(rig.controller))
    settings = {
        "horizon": horizon,
        "output_weight": 1 / np.maximum(np.abs(rig.output) @ rig.scale[:n], 1e-12),
        "input_weight": _INPUT_PRICE / rig.scale[n:],
    }
    if is_bench_rig:
        settings |= {
            "input_change_weight": _CHANGE_PRICE * horizon / rig.scale[n:],
            "cost_to_go_rate": _COST_TO_GO_RATE,
            "timing": "ahead",
        }
    return settings
