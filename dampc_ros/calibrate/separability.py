"""The parameters that no recording could tell apart, as they only ever act together."""

from dataclasses import replace

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.calibrate.unknowns import Unknowns, Values
from dampc_ros.errors import InputError
from dampc_ros.model.description import Description

_PROBES = 64  # points within the limits


def fix_inseparable(rig: Description, unknowns: Unknowns) -> list[list[int]]:
    """Fix one of each such group, and return the groups. One on which a hidden state's motion depends is refused."""
    shown = _model if rig.physics.is_linear else _true_rates
    groups = unknowns.fix_inseparable(lambda free: shown(rig, unknowns.values(unknowns.whole(free))))
    if not len(rig.signals.unmeasured):
        return groups
    for group in unknowns.fix_inseparable(lambda free: _responses(rig, unknowns.values(unknowns.whole(free)))):
        names = ", ".join(rig.parameter_names[place] for place in group)
        hidden = ", ".join(rig.signals.short_names(rig.signals.unmeasured))
        raise InputError(
            f"no recording of these sensors can separate {names}, and the motion of {hidden} depends on them. "
            f"Measure one, such as {rig.parameter_names[group[0]]}, and give it as a range with equal ends"
        )
    return groups


def _true_rates(rig: Description, values: Values) -> Array:
    """The scaled rates of the states at some points within the limits, with each friction either way."""
    equations, n, random = rig.equations.true, rig.states, np.random.default_rng(0)
    points = random.uniform(rig.lower, rig.upper, (_PROBES, len(rig.lower))).T
    friction = rig.signals.on_equations(values.friction * random.choice([-1, 1], (_PROBES, len(values.friction)))).T
    return (equations.rates(points[:n], points[n:], values.parameters, friction).full().T / rig.scale[:n]).ravel()


def _model(rig: Description, values: Values) -> Array:
    """The scaled right-hand side, flattened, with each friction as one more input."""
    matrices = rig.physics.matrices(values.parameters)
    by_force = rig.physics.force_response(values.parameters)[:, rig.signals.velocities]
    matrices[:, -1] += by_force @ values.load
    units = np.concatenate([rig.scale, np.ones(1 + len(values.friction))]) / rig.scale[: rig.states, None]
    return (np.hstack([matrices, by_force * values.friction]) * units).ravel()


def _responses(rig: Description, values: Values) -> Array:
    """All that exact readings could show of the model: their frequency response to each input and each friction."""
    n, rates = rig.states, np.geomspace(1e-3, 2, 24) / rig.sample_time
    points = (1j * rates if rig.continuous else np.exp(1j * rates * rig.sample_time))[:, None, None]

    def responses(values: Values) -> np.ndarray:
        model = _model(rig, values).reshape(n, -1)
        return np.linalg.solve(points * np.eye(n) - model[:, :n], model[None, :, n:])[:, rig.signals.measured]

    found = responses(values)
    found[1:, :, rig.inputs] = 0.0  # a constant shows only at rest
    found /= (
        np.abs(responses(replace(values, parameters=rig.rough_guess))[..., : rig.inputs]).max(axis=2, keepdims=True)
        + 1e-300
    )
    return np.concatenate([found.real.ravel(), found.imag.ravel()])
