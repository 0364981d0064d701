"""Whether settings and parameter sets, each well formed by itself, fit a given rig."""

from typing import TYPE_CHECKING

import numpy as np

from dampc_ros.errors import InputError, SettingError, suggestion
from dampc_ros.model.estimate import Estimate
from dampc_ros.model.fields import as_vector, as_weight
from dampc_ros.model.settings import ControllerSettings, IdentifierSettings, SimulationSettings
from dampc_ros.model.sizes import MAX_STATES, MAX_STATES_TIMES_HORIZON

if TYPE_CHECKING:
    from dampc_ros.model.rig import Rig


def checked_controller(rig: "Rig", settings: ControllerSettings) -> ControllerSettings:
    n = rig.controlled_states(settings)
    if n > MAX_STATES:
        raise SettingError(("input_delay",), f"motors and past commands take the state past {MAX_STATES} entries")
    if n * settings.horizon > MAX_STATES_TIMES_HORIZON:
        raise SettingError(("horizon",), f"the limit for {n} states is {MAX_STATES_TIMES_HORIZON // n}")
    if settings.terminal_set == "offline" and settings.solver != "ipopt":
        raise SettingError(("terminal_set",), "offline terminal sets need solver: ipopt")
    if settings.tube_shape == "reachable" and settings.needs_polytope:
        raise SettingError(
            (settings.needs_polytope,), "needs a polytopic tube, and not a reachable set: see tube_shape"
        )
    rig.weights(settings)
    as_weight(settings.input_change_weight, rig.inputs, ("input_change_weight",))
    rig.given_design(settings)
    return settings


def checked_identifier(rig: "Rig", settings: IdentifierSettings) -> IdentifierSettings:
    faces = 2 * len(rig.parameter_names)
    if settings.facets is not None and settings.facets < faces:
        raise SettingError(("facets",), f"a box of these parameters already has {faces}, got {settings.facets}")
    return settings


def checked_simulation(rig: "Rig", settings: SimulationSettings) -> SimulationSettings:
    """`true_parameters` comes back in file order."""
    as_vector(settings.initial_state, rig.states, ("initial_state",))
    for key in ("friction", "position_resolution", "velocity_noise"):
        as_vector(getattr(settings, key), len(rig.masses), (key,), minimum=0.0)
    if settings.load is not None:
        as_vector(settings.load, len(rig.masses), ("load",))
    if settings.lag is not None:
        as_vector(settings.lag, rig.inputs, ("lag",), minimum=0.0)
    for key in ("load", "lag", "encoders_only"):
        if np.any(getattr(settings, key)) and not (rig.masses and rig.continuous):
            raise SettingError((key,), "needs a zoh chain")
    truth, names = settings.true_parameters, rig.parameter_names
    if isinstance(truth, dict):
        for name in truth.keys() - set(names):
            raise SettingError(("true_parameters", name), f"not a parameter; {suggestion(name, names)}")
        if missing := [name for name in names if name not in truth]:
            raise SettingError(("true_parameters",), f"lacks {', '.join(missing)}")
        truth = [truth[name] for name in names]
    if truth is not None:
        truth = tuple(as_vector(truth, len(names), ("true_parameters",)).tolist())
        if (np.array(truth)[rig.physics.is_mass] <= 0).any():
            raise SettingError(("true_parameters",), "a mass must be positive")
    return settings.model_copy(update={"true_parameters": truth})


def require_inside_prior(rig: "Rig", estimate: Estimate) -> None:
    slack = 1e-9 * rig.spread + 1e-15 * np.abs(rig.middle)
    narrowed = (estimate.lower > rig.prior.lower + slack) | (estimate.upper < rig.prior.upper - slack)
    for cause, wrong in (
        ("reaches outside the initial range", estimate.lower < rig.prior.lower - slack),
        ("reaches outside the initial range", estimate.upper > rig.prior.upper + slack),
        ("is narrower than the range of a parameter that varies", rig.varies & narrowed),
        ("is empty", estimate.lower > estimate.upper),
        ("does not hold its own center", estimate.center < estimate.lower - slack),
        ("does not hold its own center", estimate.center > estimate.upper + slack),
    ):
        if wrong.any():
            raise InputError(f"the set {cause} in '{rig.parameter_names[int(wrong.argmax())]}'")
    if (estimate.normals @ estimate.center > estimate.offsets + 1e3 * np.abs(estimate.normals) @ slack).any():
        raise InputError("the set's facets exclude its own center")
