"""ROS parameters made from the declared settings: one validation for files, overrides and `ros2 param`."""

import contextlib
import functools
import sys
from collections.abc import Callable
from typing import Any

import numpy as np
from rcl_interfaces.msg import FloatingPointRange, IntegerRange, ParameterDescriptor, SetParametersResult
from rclpy.node import Node
from rclpy.parameter import Parameter
from rclpy.qos import QoSProfile

from dampc_ros.errors import InputError, SettingError, suggestion
from dampc_ros.model.description import Description
from dampc_ros.nodes import qos
from dampc_ros.nodes.parameter_files import dropped_settings, node_sections
from dampc_ros.nodes.settings import NODE_SETTINGS, RIG_DESCRIPTION, is_switch, setting_names, value_range
from dampc_ros.rigfile.loading import read_rig
from dampc_ros.settings.fields import Section
from dampc_ros.settings.sections import AUTO, is_live
from dampc_ros.storage.yaml_reader import parse_yaml

_BUILT_IN = ("rig", "use_sim_time", "start_type_description_service")
_FIELDS = {
    name: field for kinds in NODE_SETTINGS.values() for kind in kinds for name, field in kind.model_fields.items()
}
_NUMERIC = {name for name, field in _FIELDS.items() if not isinstance(field.default, str) and "joints" not in name}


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


def _as_meant(name: str, value: Any) -> Any:
    """`ros2 param` passes 1e-1, and a list such as [1, 2.5], on as text."""
    if isinstance(value, list):
        return [_as_meant(name, item) for item in value]
    if isinstance(value, str) and name in _NUMERIC:
        with contextlib.suppress(InputError):
            if isinstance(parsed := parse_yaml(value, name).data, int | float | list):
                return _to_ros(_as_meant(name, parsed)) if isinstance(parsed, list) else parsed
    return value


def _descriptor(section: Section, key: str) -> ParameterDescriptor:
    field = type(section).model_fields[key]
    # Dynamic typing lets 2 stand for 2.0, and a list for a number; our own validation is stricter.
    descriptor = ParameterDescriptor(
        description=field.description, read_only=not is_live(section, key), dynamic_typing=True
    )
    if not (descriptor.read_only or is_switch(field)):
        lowest, highest, whole = value_range(field)
        if whole:
            descriptor.integer_range = [IntegerRange(from_value=int(lowest), to_value=int(highest))]
        else:
            descriptor.floating_point_range = [FloatingPointRange(from_value=float(lowest), to_value=float(highest))]
    return descriptor


class RigNode(Node):  # type: ignore[misc]
    """A node whose parameters are `rig` and the fields of its settings, and which `process.spin` can run."""

    rig: Description
    warnings: dict[str, str]  # for /diagnostics
    ending = False  # set by a signal

    def __init__(self, kind: str) -> None:
        """`kind` is its name in `NODE_SETTINGS`, and its name in ROS unless that is remapped."""
        super().__init__(kind)
        self.kind = kind

    def load_rig(self) -> Description:
        """The first thing that a node does."""
        self.warnings = {}
        self._given = {name: _as_meant(name, _from_ros(each)) for name, each in self._parameter_overrides.items()}
        place = self.kind, self.get_namespace(), self.get_name()
        for subject, warning in dropped_settings(node_sections(sys.argv), *place).items():
            self.warn(subject, warning)
        if not self._given.get("rig"):
            raise InputError("the parameter rig is required: pass --ros-args -p rig:=three_mass, or a path")
        self.rig = read_rig(str(self._given["rig"]))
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
        known = [*_BUILT_IN, *setting_names()]
        for name in self._given:
            if name not in known and not name.startswith(qos.PREFIX):
                self.warn(name, f"unknown parameter '{name}' is ignored; {suggestion(name, dict.fromkeys(known))}")
        return self.rig

    def warn(self, subject: str, message: str) -> None:
        """Log `message` once, and show it on /diagnostics until `subject` is taken out of `warnings`."""
        if self.warnings.get(subject) != message:
            self.warnings[subject] = message
            self.get_logger().warning(message)

    def publisher(self, kind: type, topic: str, profile: QoSProfile | int) -> Any:
        """A publisher to which `qos_overrides` apply."""
        create = functools.partial(self.create_publisher, kind, topic)
        return qos.overridden_endpoint(create, f"{self.resolve_topic_name(topic)}.publisher", profile, self._given)

    def subscription(
        self, kind: type, topic: str, callback: Callable[..., None], profile: QoSProfile | int, **options: Any
    ) -> Any:
        """A subscription to which `qos_overrides` apply."""
        create = functools.partial(self.create_subscription, kind, topic, callback, **options)
        return qos.overridden_endpoint(create, f"{self.resolve_topic_name(topic)}.subscription", profile, self._given)

    def check_overrides(self) -> None:
        """Once every topic has been made: warn of `qos_overrides` that none of our nodes can have taken."""
        for name, warning in qos.unused_overrides(self, self._given).items():
            self.warn(name, warning)

    def shared_clock(self) -> str:
        """Warns if there are several simulated clocks, and returns the warning."""
        topic = self.resolve_topic_name("/clock")
        if (count := self.count_publishers(topic)) < 2:
            self.warnings.pop("clock", None)
            return ""
        self.warn("clock", f"{count} nodes publish {topic}: give each simulated rig its own, or its own ROS_DOMAIN_ID")
        return self.warnings["clock"]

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

    def winds_down(self, cause: str) -> bool:
        """After a signal, whether it must spin a little longer. It is asked until it says no."""
        return False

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
                name, value = parameter.name, _as_meant(parameter.name, _from_ros(parameter))
                if not self.has_parameter(name) and name in _FIELDS and value == _to_ros(_FIELDS[name].default):
                    continue  # another node's, from a file that serves both; at its default, nothing is lost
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
