"""Whether settings and parameter sets, each well formed by itself, fit a given rig."""

from typing import Any

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.errors import InputError, SettingError, suggestion
from dampc_ros.model.description import Description
from dampc_ros.model.parameter_set import Estimate
from dampc_ros.rigfile.fields import as_matrix, as_vector, as_weight
from dampc_ros.rigfile.settings import ControllerSettings, IdentifierSettings, SimulationSettings
from dampc_ros.rigfile.sizes import MAX_STATES, MAX_STATES_TIMES_HORIZON


def weights(rig: Description, settings: ControllerSettings) -> tuple[Array, Array]:
    """Q and R, as matrices."""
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


def checked_controller(rig: Description, settings: ControllerSettings) -> ControllerSettings:
    n = rig.states_with_commands(settings.input_delay)
    if n > MAX_STATES:
        raise SettingError(("input_delay",), f"motors and past commands take the state past {MAX_STATES} entries")
    if n * settings.horizon > MAX_STATES_TIMES_HORIZON:
        raise SettingError(("horizon",), f"the limit for {n} states is {MAX_STATES_TIMES_HORIZON // n}")
    if settings.terminal_set == "offline" and settings.solver != "ipopt":
        raise SettingError(("terminal_set",), "offline terminal sets need solver: ipopt")
    if settings.without_design == "best_effort" and settings.solver == "ipopt":
        raise SettingError(("without_design",), "best effort needs soft limits, which only solver: acados has")
    if settings.tube_shape == "reachable" and settings.needs_polytope:
        raise SettingError(
            (settings.needs_polytope,), "needs a polytopic tube, and not a reachable set: see tube_shape"
        )
    if rig.timing.changes and (settings.needs_polytope or settings.tube_shape == "polytope"):
        raise SettingError((settings.needs_polytope or "tube_shape",), "a polytopic tube cannot hold driver.latency")
    weights(rig, settings)
    as_weight(settings.input_change_weight, rig.inputs, ("input_change_weight",))
    given_design(rig, settings)
    return settings


def checked_safe_command(rig: Description, given: Any) -> Array:
    """(m,), if it is within the input limits."""
    command = as_vector(given, rig.inputs, ("safe_command",))
    if (command > rig.upper[rig.states :]).any() or (command < rig.lower[rig.states :]).any():
        raise SettingError(("safe_command",), f"{command.tolist()} would be outside the input limits")
    return command


def checked_identifier(rig: Description, settings: IdentifierSettings) -> IdentifierSettings:
    faces = 2 * len(rig.parameter_names)
    if settings.facets is not None and settings.facets < faces:
        raise SettingError(("facets",), f"a box of these parameters already has {faces}, got {settings.facets}")
    return settings


def checked_simulation(rig: Description, settings: SimulationSettings) -> SimulationSettings:
    """`true_parameters` comes back in file order."""
    as_vector(settings.initial_state, rig.states, ("initial_state",))
    for key in ("friction", "position_resolution", "velocity_noise"):
        as_vector(getattr(settings, key), len(rig.signals.joints), (key,), minimum=0.0)
    if settings.load is not None:
        as_vector(settings.load, len(rig.signals.joints), ("load",))
    if settings.lag is not None:
        as_vector(settings.lag, rig.inputs, ("lag",), minimum=0.0)
    for key in ("load", "lag", "encoders_only"):
        if np.any(getattr(settings, key)) and not (rig.obeys_newton or rig.physics.equations):
            raise SettingError((key,), "needs a zoh chain, or equations")
    truth, names = settings.true_parameters, rig.parameter_names
    if isinstance(truth, dict):
        for name in truth.keys() - set(names):
            raise SettingError(("true_parameters", name), f"not a parameter; {suggestion(name, names)}")
        if missing := [name for name in names if name not in truth]:
            raise SettingError(("true_parameters",), f"lacks {', '.join(missing)}")
        truth = [truth[name] for name in names]
    if truth is not None:
        truth = tuple(as_vector(truth, len(names), ("true_parameters",)).tolist())
        if (np.array(truth)[rig.physics.is_inertia] <= 0).any():
            raise SettingError(("true_parameters",), "a mass must be positive")
    return settings.model_copy(update={"true_parameters": truth})


def require_inside_prior(rig: Description, estimate: Estimate) -> None:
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
