"""Finds the settings that ROS would drop in silence, as their node key matches no node. Needs no ROS."""

import difflib
import itertools
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from dampc_ros.errors import InputError
from dampc_ros.nodes.settings import NODE_SETTINGS, setting_names
from dampc_ros.storage.yaml_reader import read_yaml

# Other people's nodes have these too, so they do not mark a section as ours.
_COMMON = frozenset(
    {"autostart", "command_timeout", "command_type", "cpu_affinity", "deadline", "duration", "gain", "horizon"}
    | {"joints", "log_file", "publish_clock", "publish_rate", "realtime_priority", "seed", "solver", "speed", "window"}
)


@dataclass(frozen=True)
class NodeSection:
    """The parameters under one node key."""

    source: str  # the file, or the argument
    key: str  # as written, with the keys of any namespaces above it joined on
    names: tuple[str, ...]

    @property
    def node(self) -> str:
        return self.key.rpartition("/")[2]

    @property
    def has_namespace(self) -> bool:
        return "/" in self.key.strip("/")

    def matches(self, full_name: str) -> bool:
        """As rcl does: `*` stands for one name, and `**` for any number."""
        pattern = re.escape("/" + self.key.lstrip("/")).replace(r"/\*\*", r"(/\w+)*").replace(r"/\*", r"/\w+")
        return re.fullmatch(pattern, full_name) is not None


def node_sections(arguments: Sequence[str]) -> list[NodeSection]:
    """The sections for a node in each `--params-file`, and in each `-p NODE:NAME:=VALUE`."""
    found: list[NodeSection] = []
    for flag, argument in itertools.pairwise(arguments):
        node, _, name = argument.partition(":=")[0].rpartition(":")
        if flag == "--params-file":
            found += _sections(argument, "", read_yaml(Path(argument)).data)
        elif flag in ("-p", "--param") and node:
            found.append(NodeSection(f"-p {argument}", node, (name,)))
    return found


def _sections(source: str, key: str, data: Any) -> Iterator[NodeSection]:
    for name, inner in data.items() if isinstance(data, dict) else ():
        if name == "ros__parameters":
            yield NodeSection(source, key, tuple(map(str, inner)) if isinstance(inner, dict) else ())
        else:
            yield from _sections(source, f"{key.rstrip('/')}/{str(name).lstrip('/')}" if key else str(name), inner)


def dropped_settings(sections: list[NodeSection], kind: str, namespace: str, name: str) -> dict[str, str]:
    """For the node of this `kind`: a warning for each key that may have been meant for it.

    It raises `InputError` where that is all but certain.
    """
    prefix = namespace.rstrip("/")
    warnings: dict[str, str] = {}
    full_name = f"{prefix}/{name}"
    for section in sections:
        if section.matches(full_name):
            if "*" not in section.node:
                warnings |= _for_another_node(section, kind)
        elif not any(section.matches(f"{prefix}/{other}") for other in NODE_SETTINGS if other != kind):
            own = [each for each in sections if each.matches(full_name) and "*" not in each.node]
            if complaint := _stray(section, kind, full_name, own):
                warnings[section.key] = complaint
    return warnings


def _for_another_node(section: NodeSection, kind: str) -> dict[str, str]:
    owners = {name: other for other in reversed(NODE_SETTINGS) for name in setting_names(other)}
    return {
        name: f"{section.source}: '{name}' under '{section.key}' is ignored: it is a parameter of the {owners[name]}"
        for name in section.names
        if name in owners and name not in setting_names(kind)
    }


def _stray(section: NodeSection, kind: str, full_name: str, own: list[NodeSection]) -> str:
    """The warning for a section that matches none of our nodes here. `own` are those that name this node."""
    meant = _meant_for(section)
    settings = [name for name in section.names if name in {"rig", *setting_names(meant or kind)}]
    telling = [name for name in settings if name not in _COMMON]
    mostly_ours = 2 * len(settings) > len([name for name in section.names if name != "use_sim_time"])
    named_alike = bool(meant) or kind in section.node
    if not (len(telling) > 1 or (mostly_ours and (telling or (named_alike and settings != ["joints"])))):
        return ""
    misspelt = bool(meant) and meant not in section.node
    if meant != kind and meant and not misspelt and (section.has_namespace or (own and not _all_wild(own))):
        return ""  # for another of our nodes to judge
    complaint = f"{section.source}: the key '{section.key}' matches none of our nodes, yet holds {', '.join(settings)}"
    # One file may serve several rigs, each by its own key.
    for_another_rig = own and (not _all_wild(own) or (section.has_namespace and section.node == kind))
    if misspelt or not for_another_rig:
        raise InputError(f"{complaint}. This node is {full_name}; the key '/**/{meant or kind}' fits any namespace")
    return "" if section.node == kind and not _all_wild(own) else f"{complaint}, which this node ignores"


def _all_wild(sections: list[NodeSection]) -> bool:
    return all("*" in section.key for section in sections)


def _meant_for(section: NodeSection) -> str:
    """The node of ours whose name the section has, or has but for a slip."""
    near = [name for name in NODE_SETTINGS if abs(len(name) - len(section.node)) <= 1]
    return next(iter(difflib.get_close_matches(section.node.lower(), near, n=1, cutoff=0.79)), "")
