"""A horizon and weights that suit a calibrated rig. They are tried, and if need be raised, by simulating its model."""

import functools
import math
from dataclasses import replace
from typing import Any

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.calibrate.moves import INPUT_PRICE, Planner, usual_target
from dampc_ros.rigfile.rig import Rig
from dampc_ros.rigfile.sizes import MAX_STATES_TIMES_HORIZON

_SHORTEST, _LONGEST_GUESS, _LONGEST = 10, 40, 100  # horizons
_FOR_EACH_UNDRIVEN = 0.4  # the share more for each mass without a motor: every plan must bring its swing to rest too
_SHARE_OF_A_MOVE = 0.7  # a longer horizon gains no speed, and its wider tube holds the rig further from the limits
_COST_TO_GO_RATE = 0.8  # the tube contracts far more slowly than a move ends, and would overweigh the last stage
_CHANGE_PRICE = 0.006  # of a whole input's change, for each sample of the horizon: a move lasts about as long
_MOST_STATES = 12  # of a model that is simulated
_FOR_THE_TUBE = 1.3  # a plan with a tube needs so many times the horizon of one without
_LONGER = 1.15  # each horizon that is tried, than the last
_ARRIVED = 0.05  # of a move
_LATE = 1.25  # times the least that a move can lag
_QUIET = 0.015  # of the input's range: its r.m.s. change from sample to sample
_HIGHEST_PRICE = 4.0
_NOISY_SAMPLES = 24


class _Trials:
    """Of the rig's usual move, with plans that have no tube."""

    def __init__(self, rig: Rig) -> None:
        self._rig, self._system = rig, rig.with_commands(rig.discretization.plant, rig.controller.input_delay)
        self._target = usual_target(self._system)
        self._best_errors = functools.cache(self._errors_of_the_best_move)
        errors = self._best_errors(0.0)
        self.arrival = int(np.argmax(errors < _ARRIVED)) if (errors < _ARRIVED).any() else _LONGEST  # in samples
        self._samples = min(2 * self.arrival + 2, _LONGEST)

    def _planner(self, horizon: int, change_price: float) -> Planner:
        return Planner(self._system, self._target, horizon, change_price)

    def _errors_of_the_best_move(self, change_price: float) -> Array:
        planner = self._planner(_LONGEST, change_price)
        return planner.errors(planner.plan(0 * self._target))

    def _least_lateness(self, change_price: float, samples: int = _LONGEST) -> float:
        return 1 + float(self._best_errors(change_price)[:samples].sum())

    def slowness(self, horizon: int, change_price: float) -> float:
        """How many times the error of the best move at this price is made with this horizon."""
        planner = self._planner(max(round(horizon / _FOR_THE_TUBE), 1), change_price)
        return (planner.lateness(self._samples) + 1) / self._least_lateness(change_price, self._samples)

    def long_enough(self, horizon: int, change_price: float = 0.0) -> int:
        """`horizon`, or the first longer one with which the move is not late."""
        while horizon < _LONGEST and self.slowness(horizon, change_price) > _LATE:
            horizon = min(math.ceil(_LONGER * horizon), _LONGEST)
        return horizon

    def quiet_enough(self, horizon: int, price: float) -> float:
        """`price` on the input's change, doubled until noise leaves the command quiet, or a move would be late."""
        noise = np.pad(_estimate_noise(self._rig), ((0, 0), (0, self._system.states - self._rig.states)))
        while noise.any() and price < _HIGHEST_PRICE and self._planner(horizon, price).chatter(noise) > _QUIET:
            if self._least_lateness(2 * price) > _LATE * self._least_lateness(0.0):
                break
            price *= 2
        return price


def _estimate_noise(rig: Rig) -> Array:
    """(samples, states): scaled errors of the observer's estimate, from the sensors' steps and noise alone."""
    assert rig.sensor is not None
    parts, random = rig.discretization, np.random.default_rng(0)
    errors = parts.errors_for(parts.first_noise_model)
    sticks = np.isin(rig.signals.measured, rig.signals.positions[rig.friction > 0])  # its encoder is still at rest
    shares = np.tile(~sticks * rig.sensor.resolution / 2 / np.maximum(rig.sensor.error, 1e-300), parts.moments.readings)
    error, found = np.zeros(len(errors.transition)), []
    for _ in range(2 * _NOISY_SAMPLES):
        error = errors.transition @ error + errors.by_reading @ random.uniform(-shares, shares)
        found.append(errors.reported[: rig.states] @ error)
    return np.array(found[_NOISY_SAMPLES:])


def _chain_horizon(rig: Rig) -> float:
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


def _trials(rig: Rig) -> _Trials | None:
    can_be_simulated = rig.equilibrium is not None and rig.controlled_states(rig.controller) <= _MOST_STATES
    return _Trials(rig) if can_be_simulated else None


def signal_weights(rig: Rig) -> dict[str, Any]:
    """Arrays, which measure each output and input in shares of its limits."""
    return {
        "output_weight": 1 / np.maximum(np.abs(rig.output) @ rig.scale[: rig.states], 1e-12),
        "input_weight": INPUT_PRICE / rig.scale[rig.states :],
    }


def change_pricing(rig: Rig, price: float) -> dict[str, Any]:
    """The settings that put this `price` on the change of a whole input."""
    return {"input_change_weight": price / rig.scale[rig.states :], "cost_to_go_rate": _COST_TO_GO_RATE}


def suggested_settings(rig: Rig) -> dict[str, Any]:
    """Controller settings. The weights are arrays."""
    trials, is_chain, added = _trials(rig), rig.obeys_newton and not rig.physics.equations, 0
    if trials is None and (added := rig.controller.input_delay):  # a move takes as long with a dead time as without
        trials = _trials(replace(rig, controller=rig.controller.model_copy(update={"input_delay": 0})))
    guess = _chain_horizon(rig) if is_chain else _FOR_THE_TUBE * trials.arrival if trials else 0
    horizon = round(min(max(guess, _SHORTEST), _LONGEST_GUESS))
    horizon = trials.long_enough(horizon) if trials else horizon
    price = _CHANGE_PRICE * horizon if rig.obeys_newton or rig.observed else 0.0
    # While friction holds a rig, a controller with a delay answers its own waiting commands, and can chatter.
    price *= 1 + rig.friction.any() * (rig.controller.input_delay + rig.timing.least_latency / rig.sample_time)
    if trials and rig.observed and (quiet := trials.quiet_enough(horizon, price)) > price:
        horizon, price = trials.long_enough(horizon, quiet), quiet
    settings = {"horizon": min(horizon + added, MAX_STATES_TIMES_HORIZON // rig.controlled_states(rig.controller))}
    settings |= signal_weights(rig) | (change_pricing(rig, price) if price else {})
    return settings | ({"timing": "ahead"} if rig.obeys_newton else {})


def short_horizon(rig: Rig, horizon: int) -> list[str]:
    """A warning, if simulation shows that moves are slow for want of a longer horizon."""
    trials = _trials(rig)
    if trials is None or (slowness := trials.slowness(horizon, 0.0)) < 2:
        return []
    return [
        f"the horizon of {horizon} samples is too short for this rig: in simulation, a move's error is {slowness:.2g} "
        f"times what it could be. Set horizon: {trials.long_enough(horizon)}"
    ]
