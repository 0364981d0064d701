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
    from dampc_ros.calibrate.exciter import Exciter
    from dampc_ros.control.controller import Controller, Step
    from dampc_ros.control.plan import Plan
    from dampc_ros.control.selection import Status
    from dampc_ros.errors import BuildError, DampcError, DesignError, InputError, RunError, SettingError
    from dampc_ros.identify.identifier import Identifier
    from dampc_ros.loop.loop import Loop
    from dampc_ros.loop.modes import Mode
    from dampc_ros.model.parameter_set import Estimate
    from dampc_ros.rigfile.loading import load_rig
    from dampc_ros.rigfile.rig import Rig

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
    "calibrate.exciter": ("Exciter",),
    "control.controller": ("Controller", "Step"),
    "control.plan": ("Plan",),
    "control.selection": ("Status",),
    "errors": ("BuildError", "DampcError", "DesignError", "InputError", "RunError", "SettingError"),
    "identify.identifier": ("Identifier",),
    "loop.loop": ("Loop",),
    "loop.modes": ("Mode",),
    "model.parameter_set": ("Estimate",),
    "rigfile.loading": ("load_rig",),
    "rigfile.rig": ("Rig",),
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
