"""Every setting, declared once. Rig files, keyword arguments, ROS parameters and the docs come from here."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from pydantic import Field, StrictBool

from dampc_ros.errors import SettingError, suggestion
from dampc_ros.settings.fields import NamedNumbers, Number, Numbers, OptionalNumbers, Section, SectionT, Whole, validate

MAX_HORIZON = 10_000
AUTO = "auto"  # how a setting left to its default, `None`, is spelt where there is no null


def setting(default: Any, description: str, *, live: bool = False, **bounds: Any) -> Any:
    """A field; `live` ones can change in a running node. `within` is the range of an array's entries."""
    extra = {"live": live, "within": bounds.pop("within", None)}
    return Field(default, description=description, json_schema_extra=extra, **bounds)


class ControllerSettings(Section):
    """The `controller` section of a rig file."""

    horizon: Whole = setting(
        8,
        "How many samples a plan looks ahead. A long one may get steps of several samples.",
        live=True,
        ge=1,
        le=MAX_HORIZON,
    )
    lookahead: Whole | None = setting(
        None,
        "How many samples of future learning the cost takes into account. With 0, the controller never probes. With "
        "acados, any other value counts as at least horizon − 6. auto: min(4, horizon).",
        live=True,
        ge=0,
        le=MAX_HORIZON,
    )
    caution: Number = setting(
        0.1,
        "How much the cost minds what is unknown of the parameters, and so how keen the controller is to probe. 1 "
        "is the paper's worst case, and 0 takes the estimate for the truth. It never affects safety.",
        live=True,
        ge=0,
        le=1,
    )
    output_weight: Numbers = setting(
        1.0,
        "The price of the tracking error (Q): a number, a diagonal, or a matrix row after row.",
        live=True,
        within=(-1e12, 1e12),
    )
    input_weight: Numbers = setting(
        1.0, "The price of the input (R), given in the same way.", live=True, within=(-1e12, 1e12)
    )
    input_change_weight: Numbers = setting(
        0.0,
        "The price of the command's change from one sample to the next, given in the same way. It quiets the motor.",
        live=True,
        within=(-1e12, 1e12),
    )
    setpoint_ramp: Number = setting(
        0.0,
        "Seconds over which each step of the reference is spread, as an S-curve. A trajectory is left as it is. 0: it "
        "stays a step.",
        live=True,
        ge=0,
        le=1e6,
    )
    offset_gain: Number | None = setting(
        None,
        "How quickly a steady offset is removed: the largest share of a sample's prediction error that goes into "
        "the disturbance estimate. 0 turns that off. It never affects safety. auto: 0.35 for a rig with joints, "
        "or 0.15 if its model has friction, and half of that if a parameter varies; else 0.5.",
        live=True,
        ge=0,
        le=1,
    )
    cost_to_go_rate: Number | None = setting(
        None,
        "The factor by which the cost is taken to decay in each sample after the horizon. Near 1, the end of a plan "
        "weighs most. auto: the tube's contraction.",
        live=True,
        ge=0,
        le=0.9999,
    )
    setpoints: Literal["steady", "dynamic"] = setting(
        "steady",
        "Which input counts as holding the reference. steady: the equilibrium of each reference value. dynamic: the "
        "model's inverse along the reference, as in the paper.",
    )
    gain: OptionalNumbers = setting(
        None, "The feedback gain K that holds the plant near a plan, in physical units. auto: the designer finds it."
    )
    tube: OptionalNumbers = setting(
        None, "The rows H of the tube's shape {H x <= 1}, in physical units. auto: the designer finds them."
    )
    tube_shape: Literal["auto", "polytope", "reachable"] = setting(
        "auto",
        "polytope: the paper's tube. reachable: the closed loop's own reachable set, which suits lightly damped "
        "rigs with few motors. auto: the reachable set if the rig has an observer, or if it holds clearly more of the "
        "travel; the manual's page on the design has the rule.",
    )
    without_design: Literal["refuse", "best_effort"] = setting(
        "refuse",
        "What to do if no design is found. best_effort: control with no guarantee, with a design for a share of the "
        "disturbance, and soft limits beyond it.",
    )
    solver: Literal["acados", "ipopt"] = setting(
        "acados", "acados: the real-time iteration. ipopt: the paper's program, to convergence."
    )
    timing: Literal["immediate", "ahead"] = setting(
        "immediate", "immediate: solve, then command. ahead: command from the last checked plan, then solve."
    )
    deadline: Number | None = setting(
        None,
        "Seconds that a node waits for a solve in immediate timing before it commands from the last "
        "checked plan. auto: half a sample.",
        live=True,
        ge=0,
        le=3600,
    )
    input_delay: Whole = setting(0, "Whole samples between a command and its effect.", ge=0, le=10_000)
    tube_centers: Literal["auto", "free", "carried"] = setting(
        "auto",
        "Only for acados with a polytope. free: the solver chooses the tube's centres. carried: they lie between "
        "the predicted state and the last plan's centres, which is faster. auto: free up to six states.",
    )
    inclusions: Literal["auto", "vertices", "approximation"] = setting(
        "auto",
        "Only for ipopt. Whether one section of the tube is fitted into the next at each vertex, or by the paper's "
        "approximation. auto: by the tube's size.",
    )
    terminal_set: Literal["online", "offline"] = setting(
        "online",
        "Where a plan ends. online: the solver chooses. offline: it is fixed from the initial ranges, as in the "
        "paper's passive controller; only for ipopt.",
    )
    shrink_horizon: StrictBool = setting(
        False, "Plan no further than the end of a finite task. The limits are then guaranteed only until that end."
    )

    @property
    def learning_steps(self) -> int:
        """`lookahead`, with its default filled in."""
        return min(4, self.horizon) if self.lookahead is None else self.lookahead

    @property
    def prices_changes(self) -> bool:
        return bool(np.any(self.input_change_weight))

    @property
    def needs_polytope(self) -> str:
        """The setting that only a polytopic tube can serve, if there is one."""
        needs = {"tube": self.tube is not None, "solver": self.solver == "ipopt", "shrink_horizon": self.shrink_horizon}
        return next((key for key, is_set in needs.items() if is_set), "")

    def require_endless(self) -> None:
        """Refuse what only suits a task with a known end."""
        if self.shrink_horizon:
            raise SettingError(("shrink_horizon",), "a loop's task has no end, so its horizon cannot shrink")


class IdentifierSettings(Section):
    """The `identifier` section of a rig file."""

    window: Whole = setting(
        20,
        "How many samples of data are kept, at least. Data that bound the set are kept longer.",
        live=True,
        ge=1,
        le=10_000,
    )
    smoothing: Number = setting(
        0.01,
        "The price of moving the Chebyshev estimate, with the present ranges scaled to ±1.",
        live=True,
        ge=1e-6,
        le=1e6,
    )
    facets: Whole | None = setting(None, "How many flat faces the parameter set has. auto: it is a box.", ge=0, le=512)
    estimator: Literal["chebyshev", "least_squares"] = setting(
        "chebyshev",
        "The point estimate. chebyshev: the centre of the set. least_squares: the least-squares fit, moved into the "
        "set.",
    )


class SimulationSettings(Section):
    """The `simulation` section of a rig file."""

    friction: Numbers = setting(0.0, "Coulomb friction on each mass of a zoh chain, in N. 0: the model's.")
    position_resolution: Numbers = setting(0.0, "Step of each position sensor of a zoh chain. 0: the file's.")
    velocity_noise: Numbers = setting(0.0, "Bound of the uniform noise on each velocity of a zoh chain.")
    load: OptionalNumbers = setting(None, "Constant force on each mass of a zoh chain, in N. auto: the model's.")
    lag: OptionalNumbers = setting(None, "Time constant of each motor of a zoh chain, in seconds. auto: the model's.")
    encoders_only: StrictBool | None = setting(
        None, "The driver gives no velocities. auto: if the rig has an observer."
    )
    jump_interval: Number = setting(
        0.0, "Seconds between random jumps of the parameters that vary. 0: they hold still.", ge=0
    )
    disturbance: Literal["uniform", "bounds", "none"] = setting(
        "uniform", "How the disturbance is drawn, unless friction or sensor errors stand in for it."
    )
    true_parameters: NamedNumbers = setting(
        None, "The plant's parameters, in file order. auto: drawn from the ranges.", live=True, within=(-1e12, 1e12)
    )
    seed: Whole = setting(0, "Seed of everything random.", ge=0, le=2**53)
    initial_state: Numbers = setting(0.0, "The state at the start. A single 0: at rest under no input.")


def overridden(settings: SectionT, changes: dict[str, Any]) -> SectionT:
    """`settings` with `changes`, validated. A shorter horizon alone takes the lookahead down with it."""
    given = {key: None if isinstance(value, str) and value == AUTO else value for key, value in changes.items()}
    defaults = {key: field.default for key, field in type(settings).model_fields.items()}
    given = {key: defaults.get(key) if value is None else value for key, value in given.items()}
    result = validate(type(settings), dict(settings) | given)
    if isinstance(result, ControllerSettings) and result.learning_steps > result.horizon:
        if "lookahead" in changes:
            raise SettingError(("lookahead",), f"{result.lookahead} is longer than the horizon, {result.horizon}")
        return result.model_copy(update={"lookahead": result.horizon})
    return result


def is_live(settings: Section, key: str) -> bool:
    """Whether the setting can change in a running node."""
    extra = type(settings).model_fields[key].json_schema_extra
    return isinstance(extra, dict) and bool(extra["live"])


def sorted_settings(given: dict[str, Any], kinds: Sequence[type[Section]]) -> list[dict[str, Any]]:
    """The entries of `given` that belong to each of `kinds`. One that belongs to none is an error."""
    known = [key for kind in kinds for key in kind.model_fields]
    for key in given:
        if key not in known:
            raise SettingError((key,), f"unknown setting; {suggestion(key, known)}")
    return [{key: value for key, value in given.items() if key in kind.model_fields} for kind in kinds]
