"""A horizon and weights that suit a rig, by formulas in its own speed and its sensors' noise."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.estimate.estimation import estimation_of
from dampc_ros.model.description import Description
from dampc_ros.model.timing import Timing
from dampc_ros.model.zeros import unstable_zeros
from dampc_ros.rigfile.usual_move import RegulatedMove, quickest_response
from dampc_ros.settings.sections import MAX_HORIZON
from dampc_ros.settings.sizes import MAX_STATES_TIMES_HORIZON

_SHORTEST, _LONGEST, _LONGEST_IF_INVERSE = 10, 40, 100  # horizons
_TOO_FINE, _FINE_ENOUGH = (
    2.5,
    0.6,
)  # times the longest: a move beyond the first gets longer steps, until it is within the second
_TIMES_THE_LAG = 2.0  # a move lags by the sum of its errors, and is over after about twice that
_TIMES_A_ZERO = 3.0  # its time constant: a plan that sees much less lets the state run away, to hold the outputs now
_CHANGES_IN_A_MOVE = 4.0  # of a whole input, to start and to stop. The horizon must be long enough to repay their price
_FOR_EACH_UNDRIVEN = 0.4  # the share more for each mass without a motor: every plan must bring its swing to rest too
_SHARE_OF_A_MOVE = 0.7  # a longer horizon gains no speed, and its wider tube holds the rig further from the limits
_COST_TO_GO_RATE = 0.8  # the tube contracts far more slowly than a move ends, and would overweigh the last stage
_SETTLING = 50  # samples, for the noise in the estimate
_INPUT_PRICE = 0.02  # of a whole input, against an error of a whole output range in a sample
# Of a whole input's change:
_CHANGE_PRICE = 0.006  # for each sample of the horizon, as a move lasts about as long
_CHATTER_PRICE, _HIGHEST_PRICE = 140.0, 3.0  # for each unit of `_chatter`, fitted on the lab rigs


def _response(rig: Description) -> RegulatedMove | None:
    """None if no regulator holds the rig."""
    parts = rig.discretization
    try:
        return quickest_response(parts.as_planned(parts.plant)) if rig.equilibrium is not None else None
    except (np.linalg.LinAlgError, ValueError):
        return None


def _chatter(rig: Description, gain: Array) -> float:
    """The r.m.s. change of the scaled command from sample to sample, under `gain` and the sensors' rounding alone."""
    assert rig.sensor is not None
    estimation = estimation_of(rig)
    observer = estimation.observer_for(estimation.first_noise_model, rig.sample_time / estimation.readings)
    sticks = np.isin(rig.signals.measured, rig.signals.positions[rig.friction > 0])  # its encoder is still at rest
    deviations = ~sticks * rig.sensor.resolution / np.sqrt(12) / rig.scale[rig.signals.measured]
    on_filter = gain[:, : rig.states] @ np.eye(rig.states, len(observer.gain)) * (1 - observer.measured.sum(axis=0))
    effects, responses = observer.gain * deviations, []  # of a reading of each age
    for _ in range(_SETTLING * estimation.readings):
        responses.append(on_filter @ effects)
        effects = observer.error_transition @ effects
    responses[0] = responses[0] + gain[:, observer.sensors] * deviations
    changes = np.diff(np.reshape(responses, (_SETTLING, -1, *responses[0].shape)), axis=0, prepend=0)
    return float(np.sqrt((changes**2).sum(axis=(0, 1, 3)).max()))


def _chain_horizon(rig: Description) -> float:
    """From how long a chain needs to cross half its travel, and to come to rest there."""
    n, rates = rig.states, rig.matrices(rig.prior.center)
    masses, speeds = rig.masses_at(rig.prior.center), rig.scale[rig.signals.velocities]
    acceleration = masses @ np.abs(rates[rig.signals.velocities, n:]) @ rig.scale[n:] / masses.sum()
    swings = np.linalg.eigvals(rates[:, :n]).imag
    slowest = swings[swings > 1e-6].min(initial=np.inf)
    crossing = (rig.scale[rig.signals.positions] / speeds).max()
    seconds = float(crossing + max(np.pi / slowest, 3 * speeds.min() / max(acceleration, 1e-100)))
    undriven = max(len(rig.signals.joints) - rig.inputs, 0)
    return max(_SHARE_OF_A_MOVE * seconds / rig.sample_time, _SHORTEST) * (1 + _FOR_EACH_UNDRIVEN * undriven)


def _wanted(rig: Description, response: RegulatedMove | None) -> tuple[float, int]:
    """The samples that a move takes, and the most steps that are worth planning for it.

    A plan that must first move the wrong way gains nothing unless it sees the whole move, however long that is.
    """
    errors = response.errors if response else np.ones(1)
    by_chain = _chain_horizon(rig) if rig.obeys_newton and rig.forces_share_a_unit else 0.0
    by_zeros = _TIMES_A_ZERO / unstable_zeros(rig).min(initial=np.inf)
    if errors.max() > 1.01:
        return max(by_chain, by_zeros, _TIMES_THE_LAG * errors.sum()), _LONGEST_IF_INVERSE
    return max(by_chain or _TIMES_THE_LAG * errors.sum(), by_zeros), _LONGEST_IF_INVERSE if by_zeros else _LONGEST


def _horizon(rig: Description, response: RegulatedMove | None, noise_price: float = 0.0) -> int:
    wanted, longest = _wanted(rig, response)
    horizon = round(min(max(wanted, _SHORTEST), longest))
    horizon = max(horizon, min(horizon + round(_CHANGES_IN_A_MOVE * noise_price), _LONGEST))
    delay = rig.controller.input_delay
    return min(horizon + delay, MAX_STATES_TIMES_HORIZON // rig.states_with_commands(delay))


def _in_steps(rig: Description) -> tuple[Description, RegulatedMove | None, int]:
    """`rig` as if each sample were a step of a plan; its usual move; and how many samples such a step has."""
    coarse, stride, response = rig, 1, _response(rig)
    while rig.observed and rig.continuous and stride * _LONGEST_IF_INVERSE * 2 <= MAX_HORIZON:
        wanted, longest = _wanted(coarse, response)
        if wanted <= (_TOO_FINE * longest if stride == 1 else _FINE_ENOUGH * longest):
            break
        stride *= 2
        seconds, delay = stride * rig.sample_time, rig.controller.input_delay // stride
        controller = rig.controller.model_copy(update={"input_delay": delay})
        coarse = replace(rig, sample_time=seconds, timing=Timing(seconds), controller=controller)
        response = _response(coarse)
    return coarse, response, stride


def signal_weights(rig: Description) -> dict[str, Any]:
    """Arrays, which measure each output and input in shares of its limits."""
    return {
        "output_weight": 1 / np.maximum(np.abs(rig.output) @ rig.scale[: rig.states], 1e-12),
        "input_weight": _INPUT_PRICE / rig.scale[rig.states :],
    }


def change_pricing(rig: Description, price: float, stride: int = 1) -> dict[str, Any]:
    """The settings that put this `price` on the change of a whole input, for each of `stride` samples."""
    return {
        "input_change_weight": stride * price / rig.scale[rig.states :],
        "cost_to_go_rate": round(_COST_TO_GO_RATE ** (1 / stride), 4),
    }


def suggested_settings(rig: Description) -> dict[str, Any]:
    """Controller settings. The weights are arrays."""
    (rig, response, stride), noise_price = _in_steps(rig), 0.0
    if response and rig.observed:
        noise_price = min(
            _CHATTER_PRICE * _chatter(rig, rig.discretization.on_own_states(response.gain)), _HIGHEST_PRICE
        )
    horizon = _horizon(rig, response, noise_price)
    price = _CHANGE_PRICE * horizon if rig.obeys_newton or rig.observed else 0.0
    # While friction holds a rig, a controller with a delay answers its own waiting commands, and can chatter.
    price *= 1 + rig.friction.any() * (rig.controller.input_delay + rig.timing.least_latency / rig.sample_time)
    price = max(price, noise_price)
    settings = (
        {"horizon": stride * horizon} | signal_weights(rig) | (change_pricing(rig, price, stride) if price else {})
    )
    return settings | ({"timing": "ahead"} if rig.obeys_newton else {})


def default_settings(rig: Description, given: Collection[str]) -> dict[str, Any]:
    """The controller settings of a continuous rig whose file has the `given` ones, if none of those is a weight.

    No one number suits the units of every rig. How the rig is timed is left as it is.
    """
    if rig.rough or not rig.continuous or rig.equilibrium is None or any(key.endswith("_weight") for key in given):
        return {}
    with np.errstate(all="ignore"):
        found = suggested_settings(rig)
    return {key: np.asarray(value).tolist() for key, value in found.items() if key not in (*given, "timing")}


def short_horizon(rig: Description, horizon: int) -> list[str]:
    """A warning, if `horizon` sees under a quarter of what is suggested, or under two thirds of what a zero asks."""
    coarse, response, stride = _in_steps(rig)
    suggested = stride * _horizon(coarse, response)
    drifts = 1.5 * horizon < min(_TIMES_A_ZERO / unstable_zeros(rig).min(initial=np.inf), suggested)
    if 4 * horizon >= suggested and not drifts:
        return []
    effect = "it must first move the wrong way, and will drift off" if drifts else "moves will be slow"
    return [f"the horizon of {horizon} samples is too short for this rig: {effect}. Set horizon: {suggested}"]
