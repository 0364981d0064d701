"""The controllers that a study compares: ours, the paper's, and its baselines."""

from dataclasses import dataclass
from typing import Any

from dampc_ros.design.commissioning import planner_for
from dampc_ros.errors import InputError, suggestion
from dampc_ros.identify.identifier import SetMembership
from dampc_ros.model.description import Description
from dampc_ros.plan.planner import Planner
from dampc_ros.progress import Progress, quiet
from dampc_ros.rigfile.checks import controller_settings, identifier_settings
from dampc_ros.settings.sections import ControllerSettings, IdentifierSettings
from dampc_ros.storage.yaml_reader import parse_yaml

_LONGEST = 1000  # samples of a horizon
PRESETS: dict[str, dict[str, Any]] = {
    "default": {},
    "dual": {"caution": 1},
    "nlp": {"caution": 1, "solver": "ipopt"},
    "passive": {"caution": 1, "lookahead": 0},
    "pampc": {"caution": 1, "lookahead": 0, "solver": "ipopt", "terminal_set": "offline", "shrink_horizon": True},
    "ce": {"caution": 0, "lookahead": 0},
    "known": {"caution": 0, "lookahead": 0},
    "fhocp": {"caution": 0, "lookahead": 0, "shrink_horizon": True},
}
_TOLD_THE_TRUTH = ("known", "fhocp")


@dataclass(frozen=True)
class Variant:
    """A controller with its identifier; with none, it is told the true parameters."""

    label: str
    controller: ControllerSettings
    identifier: IdentifierSettings | None

    def make_planner(self, rig: Description, progress: Progress = quiet) -> Planner:
        return planner_for(rig, progress=progress, **dict(self.controller))

    def make_identifier(self, rig: Description) -> SetMembership | None:
        if self.identifier is None:
            return None
        return SetMembership(rig, **dict(self.identifier))


def parse_assignments(text: str) -> dict[str, Any]:
    """`key=value,key=[1, 2]` as a mapping."""
    data = parse_yaml("{" + text.replace("=", ": ") + "}", f"'{text}'").data
    for key, value in data.items():
        if value is None:
            raise InputError(f"'{text}': expected key=value, got '{key}'")
    return dict(data)


def parse_variant(rig: Description, text: str) -> Variant:
    """A preset, controller or identifier settings, or both: `pampc`, `caution=0.5`, `dual:lookahead=2`."""
    name, _, rest = text.partition(":") if "=" not in text.partition(":")[0] else ("default", "", text)
    if name not in PRESETS:
        raise InputError(f"'{name}' is not a controller; {suggestion(name, PRESETS)}")
    changes = PRESETS[name] | ({"horizon": min(rig.reference.steps, _LONGEST)} if name == "fhocp" else {})
    changes |= parse_assignments(rest)
    identifier = identifier_settings(
        rig, {key: changes.pop(key) for key in IdentifierSettings.model_fields if key in changes}
    )
    return Variant(text, controller_settings(rig, changes), None if name in _TOLD_THE_TRUTH else identifier)


def default_variants(rig: Description) -> list[str]:
    """The rig's own settings, the paper's lookaheads that fit, and one baseline for each effect."""
    lookaheads = sorted({min(steps, rig.controller.horizon) for steps in (2, 5, 8)})
    return ["default", *(f"dual:lookahead={steps}" for steps in lookaheads), "passive", "ce", "known"]
