"""Masses on a line, joined by springs and dampers."""

from typing import Any

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.errors import Key, SettingError, suggestion
from dampc_ros.model.physics import Physics
from dampc_ros.rigfile.schema import ChainModel
from dampc_ros.settings.fields import as_vector

WALL = "wall"
_LOAD: Key = ("model", "load")


def _index(name: str, names: list[str], key: Key, kind: str) -> int:
    if name not in names:
        raise SettingError(key, f"'{name}' is not a {kind}; {suggestion(name, names)}")
    return names.index(name)


def by_joint(value: Any, joints: list[str], key: Key, minimum: float = -np.inf, kind: str = "mass") -> Array:
    """A number for each of `joints`, from one for all, a list, or a mapping in which the rest are zero."""
    if not isinstance(value, dict):
        return as_vector(value, len(joints), key, minimum)
    values = np.zeros(len(joints))
    for joint, number in value.items():
        values[_index(joint, joints, (*key, joint), kind)] = as_vector(number, 1, (*key, joint), minimum)[0]
    return values


def link_stretches(model: ChainModel) -> Array:
    """(links, masses): each link's stretch, from the positions."""
    joints = list(model.masses)
    ends = np.zeros((len(model.links), len(joints) + 1))
    for number, link in enumerate(model.links):
        key: Key = ("model", "links", number, "between")
        if link.between[0] == link.between[1]:
            raise SettingError(key, f"joins '{link.between[0]}' to itself")
        for sign, end in zip((1, -1), link.between, strict=True):
            ends[number, _index(end, [*joints, WALL], key, "mass")] = sign
    return ends[:, :-1]


def loads(model: ChainModel) -> list[float | str]:
    """The constant force on each mass: a number or a parameter's name."""
    joints = list(model.masses)
    if not isinstance(model.load, dict):
        return (
            [model.load] * len(joints) if isinstance(model.load, str) else by_joint(model.load, joints, _LOAD).tolist()
        )
    for joint in model.load:
        _index(joint, joints, (*_LOAD, joint), "mass")
    return [model.load.get(joint, 0.0) for joint in joints]


def _masses(model: ChainModel, parameters: list[str]) -> tuple[Array, np.ndarray]:
    """Each mass, with 1 for a parameter; and the rows of the state that each parameter divides."""
    known = np.ones(len(model.masses))
    divides = np.zeros((len(parameters), 2 * len(known)), dtype=bool)
    for number, (joint, mass) in enumerate(model.masses.items()):
        key: Key = ("model", "masses", joint)
        if joint == WALL:
            raise SettingError(key, "'wall' cannot name a mass")
        if isinstance(mass, str):
            divides[_index(mass, parameters, key, "parameter"), 2 * number + 1] = True
        elif mass <= 0:
            raise SettingError(key, f"a mass must be positive, got {mass:g}")
        else:
            known[number] = mass
    return known, divides


def chain_physics(model: ChainModel, parameters: list[str], sample_time: float) -> Physics:
    """The chain's equations. The state is position, then velocity, of each mass in turn."""
    joints, inputs = list(model.masses), len(model.actuators)
    n = 2 * len(joints)
    known, divides = _masses(model, parameters)
    origin = by_joint(model.origin, joints, ("model", "origin"))
    # Each signal as a row over (x, u, 1).
    signals = np.eye(n + inputs + 1)
    one, velocity = signals[-1], signals[1:n:2]
    extension = signals[0:n:2] - np.outer(origin, one)
    response = np.eye(n)[1::2] / known[:, None]  # of the state, to a force on each mass
    rates = np.zeros((1 + len(parameters), n, len(signals)))
    rates[0, 0::2] = velocity

    def add(coefficient: float | str, key: Key, pushed: Array, signal: Array) -> None:
        """A force of `coefficient` times `signal`, on the masses in the proportions `pushed`."""
        effect = np.outer(pushed @ response, signal)
        if not isinstance(coefficient, str):
            rates[0] += coefficient * effect
            return
        index = _index(coefficient, parameters, key, "parameter")
        if divides[index].any():
            raise SettingError(key, f"'{coefficient}' is a mass, and cannot stand for anything else")
        rates[1 + index] += effect

    for number, (link, stretch) in enumerate(zip(model.links, link_stretches(model), strict=True)):
        add(link.stiffness, ("model", "links", number, "stiffness"), -stretch, stretch @ extension)
        add(link.damping, ("model", "links", number, "damping"), -stretch, stretch @ velocity)
    alone = np.eye(len(joints))
    for number, (joint, gain) in enumerate(model.actuators.items()):
        key: Key = ("model", "actuators", joint)
        add(gain, key, alone[_index(joint, joints, key, "mass")], signals[n + number])
    for joint, pushed, load in zip(joints, alone, loads(model), strict=True):
        add(load, (*_LOAD, joint) if isinstance(model.load, dict) else _LOAD, pushed, one)
    if model.discretization == "euler":
        rates *= sample_time
        rates[0] += np.eye(*rates.shape[1:])
    lag = by_joint(model.lag, list(model.actuators), ("model", "lag"), 0.0, "driven mass")
    inertias = np.column_stack([np.ones(len(known)), known]).ravel()
    return Physics(rates[..., :-1].copy(), rates[..., -1].copy(), divides, model.discretization == "zoh", lag, inertias)


def chain_output(model: ChainModel) -> Array:
    """C: the positions of the masses that track."""
    joints = list(model.masses)
    tracked = [_index(joint, joints, ("model", "outputs"), "mass") for joint in model.outputs]
    return np.eye(2 * len(joints))[0::2][tracked]
