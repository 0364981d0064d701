"""ROS parameters made from the declared settings: one validation for files, overrides and `ros2 param`."""

from typing import Any

import numpy as np
from rcl_interfaces.msg import FloatingPointRange, IntegerRange, ParameterDescriptor, SetParametersResult
from rclpy.node import Node
from rclpy.parameter import Parameter

from dampc_ros.errors import InputError, SettingError, suggestion
from dampc_ros.model.fields import Section
from dampc_ros.model.loading import load_rig
from dampc_ros.model.rig import Rig
from dampc_ros.model.settings import AUTO, is_live
from dampc_ros.nodes.settings import NODE_SETTINGS, RIG_DESCRIPTION, value_range

_BUILT_IN = ("rig", "use_sim_time", "start_type_description_service")


def _to_ros(value: Any) -> Any:
    """ROS has no null, no nested list and no list of mixed types."""
    if value is None or (isinstance(value, list | tuple) and not value):
        return AUTO
    if isinstance(value, list | tuple) and not isinstance(value[0], str):
        return np.ravel(value).astype(float).tolist()
    return value


def _from_ros(parameter: Parameter) -> Any:
    value = parameter.value
    return value if value is None or isinstance(value, bool | int | float | str) else list(value)


def _descriptor(section: Section, key: str) -> ParameterDescriptor:
    field = type(section).model_fields[key]
    # Dynamic typing lets 2 stand for 2.0, and a list for a number; our own validation is stricter.
    descriptor = ParameterDescriptor(
        description=field.description, read_only=not is_live(section, key), dynamic_typing=True
    )
    if not descriptor.read_only:
        lowest, highest, whole = value_range(field)
        if whole:
            descriptor.integer_range = [IntegerRange(from_value=int(lowest), to_value=int(highest))]
        else:
            descriptor.floating_point_range = [FloatingPointRange(from_value=float(lowest), to_value=float(highest))]
    return descriptor


class RigNode(Node):  # type: ignore[misc]
    """A node whose parameters are `rig` and the fields of its settings, and which `process.spin` can run."""

    rig: Rig
    warnings: dict[str, str]  # for /diagnostics

    def load_rig(self) -> Rig:
        """The first thing that a node does."""
        self.warnings = {}
        self._given = {name: _from_ros(parameter) for name, parameter in self._parameter_overrides.items()}
        if not self._given.get("rig"):
            raise InputError("the parameter rig is required: pass --ros-args -p rig:=three_mass, or a path")
        self.rig = load_rig(str(self._given["rig"]))
        self.declare_parameter(
            "rig", str(self._given["rig"]), ParameterDescriptor(description=RIG_DESCRIPTION, read_only=True), True
        )
        self.set_descriptor(
            "use_sim_time",
            ParameterDescriptor(
                type=Parameter.Type.BOOL.value, description="Take the time from /clock.", read_only=True
            ),
        )
        # One file often serves all three nodes, so only a key that none of them has is a mistake.
        known = [
            *_BUILT_IN,
            *(key for sections in NODE_SETTINGS.values() for kind in sections for key in kind.model_fields),
        ]
        for name in self._given:
            if name not in known and not name.startswith("qos_overrides."):
                self.warn(name, f"unknown parameter '{name}' is ignored; {suggestion(name, dict.fromkeys(known))}")
        return self.rig

    def warn(self, subject: str, message: str) -> None:
        """Log `message` once, and show it on /diagnostics until `subject` is taken out of `warnings`."""
        if self.warnings.get(subject) != message:
            self.warnings[subject] = message
            self.get_logger().warning(message)

    def given(self, kind: type[Section]) -> dict[str, Any]:
        """The start-up values for the fields of `kind`."""
        return part(self._given, kind)

    def declare(self, *sections: Section) -> None:
        for section in sections:
            for key, value in section:
                self.declare_parameter(key, _to_ros(value), _descriptor(section, key), ignore_override=True)

    def finished(self) -> bool:
        """Whether the process should end. It raises if the node cannot go on."""
        return False

    def on_exception(self, error: Exception) -> None:
        """A callback raised; the node lives on."""
        self.warn("error", f"internal error: {error!r}")

    def close(self, cause: str) -> None:
        """The last chance to publish."""

    def retune(self, changes: dict[str, Any]) -> tuple[Section, ...]:
        """Apply all of `changes` or raise `InputError`. Returns the settings that then hold."""
        raise NotImplementedError

    def set_parameters_atomically(self, parameter_list: list[Parameter]) -> SetParametersResult:
        """Where every parameter service ends up."""
        changes = {}
        try:
            for parameter in parameter_list:
                name, value = parameter.name, _from_ros(parameter)
                if not self.has_parameter(name):
                    raise InputError(
                        f"'{name}' is not a parameter; {suggestion(name, self.get_parameters_by_prefix(''))}"
                    )
                if value is None:
                    raise SettingError((name,), "cannot be deleted")
                if not self.describe_parameter(name).read_only:
                    changes[name] = value
                elif value != _from_ros(self.get_parameter(name)):  # the same value passes, so that a dump loads
                    raise SettingError((name,), "is read-only: set it when the node starts")
            values = {
                key: _to_ros(value) for section in (self.retune(changes) if changes else ()) for key, value in section
            }
        except InputError as error:
            return SetParametersResult(successful=False, reason=str(error))
        changed = [
            Parameter(key, value=value) for key, value in values.items() if value != _from_ros(self.get_parameter(key))
        ]
        return super().set_parameters_atomically(changed) if changed else SetParametersResult(successful=True)


def part(changes: dict[str, Any], kind: type[Section]) -> dict[str, Any]:
    """The changes that belong to `kind`."""
    return {key: value for key, value in changes.items() if key in kind.model_fields}
