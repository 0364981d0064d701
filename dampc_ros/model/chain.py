"""Masses on a line, joined by springs and dampers."""

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.errors import Key, SettingError, suggestion
from dampc_ros.model.schema import ChainModel

WALL = "wall"


def _index(name: str, names: list[str], key: Key, kind: str) -> int:
    if name not in names:
        raise SettingError(key, f"'{name}' is not a {kind}; {suggestion(name, names)}")
    return names.index(name)


def chain_rates(model: ChainModel, parameters: list[str]) -> tuple[Array, Array]:
    """The continuous [A B] as (1 + p, n, n + m) terms in the physical parameters, and the output matrix.

    The state is position, then velocity, of each mass in turn.
    """
    joints = list(model.masses)
    n = 2 * len(joints)
    for joint, mass in model.masses.items():
        if mass <= 0 or joint == WALL:
            cause = f"a mass must be positive, got {mass:g}" if mass <= 0 else "'wall' cannot name a mass"
            raise SettingError(("model", "masses", joint), cause)
    position, velocity = np.eye(n)[0::2], np.eye(n)[1::2]
    response = velocity / np.array(list(model.masses.values()))[:, None]  # of the state, to a force on a joint
    rates = np.zeros((1 + len(parameters), n, n + len(model.actuators)))
    rates[0, :, :n] = position.T @ velocity

    def add(coefficient: float | str, key: Key, columns: slice | int, effect: Array) -> None:
        if isinstance(coefficient, str):
            rates[1 + _index(coefficient, parameters, key, "parameter"), :, columns] += effect
        else:
            rates[0, :, columns] += coefficient * effect

    for number, link in enumerate(model.links):
        key: Key = ("model", "links", number)
        if link.between[0] == link.between[1]:
            raise SettingError((*key, "between"), f"joins '{link.between[0]}' to itself")
        ends = np.zeros(len(joints) + 1)
        for sign, end in zip((1, -1), link.between, strict=True):
            ends[_index(end, [*joints, WALL], (*key, "between"), "mass")] = sign
        stretch = ends[:-1]
        add(link.stiffness, (*key, "stiffness"), slice(n), -np.outer(stretch @ response, stretch @ position))
        add(link.damping, (*key, "damping"), slice(n), -np.outer(stretch @ response, stretch @ velocity))
    for number, (joint, gain) in enumerate(model.actuators.items()):
        key = ("model", "actuators", joint)
        add(gain, key, n + number, response[_index(joint, joints, key, "mass")])
    tracked = [_index(joint, joints, ("model", "outputs"), "mass") for joint in model.outputs]
    return rates, position[tracked]
