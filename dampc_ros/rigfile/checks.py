"""Whether settings and parameter sets, each well formed by itself, fit a given rig."""

from typing import Any

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.errors import SettingError, suggestion
from dampc_ros.model.description import Description
from dampc_ros.model.timing import samples_for_a_dead_time
from dampc_ros.settings.fields import as_matrix, as_vector, as_weight
from dampc_ros.settings.sections import ControllerSettings, IdentifierSettings, SimulationSettings, overridden
from dampc_ros.settings.sizes import MAX_STATES, MAX_STATES_TIMES_HORIZON, MOST_STEPS


def cost_weights(rig: Description, settings: ControllerSettings) -> tuple[Array, Array]:
    """The weights of `settings` as matrices: Q (outputs, outputs) and R (inputs, inputs)."""
    return (
        as_weight(settings.output_weight, rig.outputs, ("output_weight",)),
        as_weight(settings.input_weight, rig.inputs, ("input_weight",)),
    )


def given_design(rig: Description, settings: ControllerSettings) -> tuple[Array | None, Array | None]:
    """The gain and the tube's rows, as matrices."""
    n = rig.states_with_commands(settings.input_delay)
    return (
        None if settings.gain is None else as_matrix(settings.gain, rig.inputs, n, ("gain",)),
        None if settings.tube is None else as_matrix(settings.tube, None, n, ("tube",)),
    )


def controller_settings(
    rig: Description, changes: dict[str, Any], base: ControllerSettings | None = None
) -> ControllerSettings:
    """`base`, by default the file's controller settings, with `changes`, checked against `rig`."""
    settings = overridden(base or rig.controller, changes)
    n = rig.states_with_commands(settings.input_delay)
    if n > MAX_STATES:
        cause = f"motors and past commands take the state past {MAX_STATES} entries"
        if rig.continuous and (samples := samples_for_a_dead_time(settings.input_delay, rig.inputs)) > 1:
            seconds, delay = samples * rig.sample_time, round(settings.input_delay / samples)
            cause += (
                f". So long a dead time needs fewer commands: use sample_time: {seconds:g} and input_delay: {delay}"
            )
        raise SettingError(("input_delay",), cause)
    wants_polytope = settings.needs_polytope or ("tube_shape" if settings.tube_shape == "polytope" else "")
    has_long_steps = rig.observed and not wants_polytope
    if n * (min(settings.horizon, MOST_STEPS) if has_long_steps else settings.horizon) > MAX_STATES_TIMES_HORIZON:
        raise SettingError(("horizon",), f"the limit for {n} states is {MAX_STATES_TIMES_HORIZON // n}")
    if settings.terminal_set == "offline" and settings.solver != "ipopt":
        raise SettingError(("terminal_set",), "offline terminal sets need solver: ipopt")
    if settings.without_design == "best_effort" and settings.solver == "ipopt":
        raise SettingError(("without_design",), "best effort needs soft limits, which only solver: acados has")
    if settings.tube_shape == "reachable" and settings.needs_polytope:
        raise SettingError(
            (settings.needs_polytope,), "needs a polytopic tube, and not a reachable set: see tube_shape"
        )
    if rig.timing.changes and wants_polytope:
        raise SettingError((wants_polytope,), "a polytopic tube cannot hold driver.latency")
    cost_weights(rig, settings)
    as_weight(settings.input_change_weight, rig.inputs, ("input_change_weight",))
    given_design(rig, settings)
    return settings


def checked_safe_command(rig: Description, given: Any) -> Array:
    """(m,), if it is within the input limits."""
    command = as_vector(given, rig.inputs, ("safe_command",))
    if (command > rig.upper[rig.states :]).any() or (command < rig.lower[rig.states :]).any():
        raise SettingError(("safe_command",), f"{command.tolist()} would be outside the input limits")
    return command


def identifier_settings(
    rig: Description, changes: dict[str, Any], base: IdentifierSettings | None = None
) -> IdentifierSettings:
    """`base`, by default the file's identifier settings, with `changes`, checked against `rig`."""
    settings = overridden(base or rig.identifier, changes)
    faces = 2 * len(rig.parameter_names)
    if settings.facets is not None and settings.facets < faces:
        raise SettingError(("facets",), f"a box of these parameters already has {faces}, got {settings.facets}")
    return settings


def simulation_settings(
    rig: Description, changes: dict[str, Any], base: SimulationSettings | None = None
) -> SimulationSettings:
    """`base`, by default the file's simulation settings, with `changes`. `true_parameters` comes in file order."""
    settings = overridden(base or rig.simulation, changes)
    as_vector(settings.initial_state, rig.signals.own_states, ("initial_state",))
    for key in ("friction", "position_resolution", "velocity_noise"):
        as_vector(getattr(settings, key), len(rig.signals.joints), (key,), minimum=0.0)
    if settings.load is not None:
        as_vector(settings.load, len(rig.signals.joints), ("load",))
    if settings.lag is not None:
        as_vector(settings.lag, rig.inputs, ("lag",), minimum=0.0)
    for key in ("load", "lag", "encoders_only"):
        if np.any(getattr(settings, key)) and rig.physics.is_linear and not rig.obeys_newton:
            raise SettingError((key,), "needs a zoh chain, or equations")
    truth, names = settings.true_parameters, rig.parameter_names
    if isinstance(truth, dict):
        for name in truth.keys() - set(names):
            raise SettingError(("true_parameters", name), f"not a parameter; {suggestion(name, names)}")
        truth = {name: rig.prior.center[names.index(name)] for name in rig.disturbance_names} | truth
        if missing := [name for name in names if name not in truth]:
            raise SettingError(("true_parameters",), f"lacks {', '.join(missing)}")
        truth = [truth[name] for name in names]
    if truth is not None:
        truth = tuple(as_vector(truth, len(names), ("true_parameters",)).tolist())
        if (np.array(truth)[rig.physics.is_inertia] <= 0).any():
            raise SettingError(("true_parameters",), "a mass must be positive")
    return settings.model_copy(update={"true_parameters": truth})


def joint_names(rig: Description, renamed: list[str] | None) -> list[str]:
    """The driver's name for each mass."""
    if renamed is not None and not len(renamed) == len(set(renamed)) == len(rig.signals.joints):
        raise SettingError(
            ("joints",), f"expected {len(rig.signals.joints)} different names, one for each mass of a chain"
        )
    return renamed or list(rig.signals.joints)
