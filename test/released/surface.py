"""Describes the public surface as JSON. A release's `surface.json` has its part of that which the manual showed."""

import inspect
import json
import sys

import typer.main

import dampc_ros
from dampc_ros.cli.main import app
from dampc_ros.design import saving
from dampc_ros.nodes.settings import NODE_SETTINGS
from dampc_ros.rigfile.loading import read_rig, shipped_rigs
from dampc_ros.storage.resources import shared_folder


def arguments(function):
    """Each argument's name, how it is passed, and whether it is required."""
    return [
        [each.name, each.kind.name, each.default is each.empty and not each.kind.name.startswith("VAR_")]
        for each in inspect.signature(function).parameters.values()
    ]


def functions():
    found = {f"saving.{name}": getattr(saving, name) for name in ("save_design", "load_design")}
    for name in dampc_ros.__all__:
        thing = getattr(dampc_ros, name)
        if inspect.isfunction(thing):
            found[name] = thing
        elif name != "Rig":  # a Rig is only ever made by load_rig
            found[f"{name}.__init__"] = thing.__init__
        for member in dir(thing):
            value = inspect.getattr_static(thing, member, None)
            if not member.startswith("_") and (inspect.isfunction(value) or isinstance(value, classmethod)):
                found[f"{name}.{member}"] = getattr(thing, member)
    return {name: arguments(function) for name, function in found.items() if hasattr(function, "__code__")}


def members():
    rig = dampc_ros.load_rig("two_state")
    controller = dampc_ros.Controller(rig)
    step = controller.step([0, 0], [[0, 0]], rig.prior)
    objects = (
        rig,
        rig.prior,
        controller,
        step,
        step.plan,
        dampc_ros.Identifier(rig),
        dampc_ros.Loop(rig),
        dampc_ros.Exciter(rig),
    )
    found = {type(each).__name__: [name for name in dir(each) if not name.startswith("_")] for each in objects}
    choices = {kind.__name__: [each.value for each in kind] for kind in (dampc_ros.Status, dampc_ros.Mode)}
    return found | choices | {"dampc_ros": dampc_ros.__all__}


def flags():
    commands = typer.main.get_command(app).commands
    return {name: [flag for each in command.params for flag in each.opts] for name, command in commands.items()}


def parameters():
    return {
        f"{node}.{key}": field.default
        for node, sections in NODE_SETTINGS.items()
        for section in sections
        for key, field in section.model_fields.items()
    }


def messages():
    """The fields of each message, which are what ROS hashes."""
    return {
        path.stem: [fields for line in path.read_text().splitlines() if (fields := line.partition("#")[0].split())]
        for path in sorted(shared_folder("msg").glob("*.msg"))
    }


def rigs():
    return {name: read_rig(name).fingerprint for name in shipped_rigs()}


if __name__ == "__main__":
    parts = (functions, members, flags, parameters, messages, rigs)
    lines = [
        f'"{part.__name__}": {{\n' + ",\n".join(f' "{key}": {json.dumps(value)}' for key, value in part().items()) + "}"
        for part in parts
    ]
    sys.stdout.write("{" + ",\n".join(lines) + "}\n")
