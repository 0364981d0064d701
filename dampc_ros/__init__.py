"""Dual adaptive model predictive control. Importable with no ROS present."""

import pkgutil

# Run from a checkout, this folder hides the installed one, which holds the generated `msg` package.
__path__ = pkgutil.extend_path(__path__, __name__)

from dampc_ros.control.controller import Controller, Step
from dampc_ros.control.plan import Plan
from dampc_ros.control.selection import Status
from dampc_ros.errors import BuildError, DampcError, DesignError, InputError, RunError, SettingError
from dampc_ros.identify.identifier import Identifier
from dampc_ros.loop.loop import Loop
from dampc_ros.loop.modes import Mode
from dampc_ros.model.estimate import Estimate
from dampc_ros.model.loading import load_rig
from dampc_ros.model.rig import Rig

__all__ = [
    "BuildError",
    "Controller",
    "DampcError",
    "DesignError",
    "Estimate",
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
