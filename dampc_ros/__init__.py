"""Dual adaptive model predictive control. Importable with no ROS present.

Each name is imported when it is first used. So ROS's own Python, which lacks our libraries, can still import
`dampc_ros.msg` and run the launch files.
"""

import importlib
import importlib.util
import pkgutil
from typing import TYPE_CHECKING

# Run from a checkout, this folder hides the installed one, which holds the generated `msg` package.
__path__ = pkgutil.extend_path(__path__, __name__)

if TYPE_CHECKING:
    from dampc_ros.api.controller import Controller, Step
    from dampc_ros.api.exciter import Exciter
    from dampc_ros.api.identifier import Identifier
    from dampc_ros.api.loop import Loop
    from dampc_ros.api.rig import Rig, load_rig
    from dampc_ros.errors import BuildError, DampcError, DesignError, InputError, RunError, SettingError
    from dampc_ros.feedback.plan import Plan
    from dampc_ros.model.parameter_set import Estimate
    from dampc_ros.supervise.modes import Mode, Status

__all__ = [
    "BuildError",
    "Controller",
    "DampcError",
    "DesignError",
    "Estimate",
    "Exciter",
    "Identifier",
    "InputError",
    "Loop",
    "Mode",
    "Plan",
    "Rig",
    "RunError",
    "SettingError",
    "Status",
    "Step",
    "load_rig",
]

_NAMES_IN = {
    "api.controller": ("Controller", "Step"),
    "api.exciter": ("Exciter",),
    "api.identifier": ("Identifier",),
    "api.loop": ("Loop",),
    "api.rig": ("Rig", "load_rig"),
    "errors": ("BuildError", "DampcError", "DesignError", "InputError", "RunError", "SettingError"),
    "feedback.plan": ("Plan",),
    "model.parameter_set": ("Estimate",),
    "supervise.modes": ("Mode", "Status"),
}


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


if not TYPE_CHECKING:  # or a type checker would accept any name

    def __getattr__(name: str) -> object:
        for module, names in _NAMES_IN.items():
            if name in names:
                return getattr(importlib.import_module(f"{__name__}.{module}"), name)
        if name.isidentifier() and importlib.util.find_spec(f"{__name__}.{name}"):
            return importlib.import_module(f"{__name__}.{name}")
        raise AttributeError(f"module '{__name__}' has no attribute '{name}'")
