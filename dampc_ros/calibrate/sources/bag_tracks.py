"""The track of a bag: the controller's steps if it has them, and otherwise a driver's states and commands."""

from pathlib import Path

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.calibrate.sources.mapping import Mapping
from dampc_ros.calibrate.sources.run_tracks import step_track
from dampc_ros.calibrate.tracks import Source, Track
from dampc_ros.errors import InputError
from dampc_ros.records.bags.batches import batches
from dampc_ros.records.bags.reader import read_bag
from dampc_ros.records.bags.topics import COMMAND, JOINTS, SINGLE_COMMAND, STATE, STEP, Topic, of_kind, one_topic
from dampc_ros.records.guards import reading
from dampc_ros.rigfile.rig import Rig


def _measured_states(rig: Rig) -> list[str]:
    return [rig.state_names[place] for place in rig.signals.measured]


def _names(rig: Rig, mapping: Mapping) -> list[str]:
    """What the messages call each measured joint or state."""
    pairs = zip(_measured_states(rig), rig.signals.measured_names, strict=True)
    return [mapping.columns.get(state, name) for state, name in pairs]


def _named_values(path: Path, topic: Topic, rig: Rig, names: list[str]) -> tuple[Array, Array]:
    """Each message's stamp, and its (names, fields) values: position, velocity and effort, or just the state."""
    label, fields = ("name", ("position", "velocity", "effort")) if rig.signals.joints else ("names", ("values",))
    stamps, values = np.zeros(len(topic.payloads)), np.full((len(topic.payloads), len(names), len(fields)), np.nan)
    seen: dict[str, None] = {}
    for batch in batches(topic, texts=(label,)):
        given, stamps[batch.places] = batch.fields[label] or ([] if rig.signals.joints else names), batch.stamps
        seen |= dict.fromkeys(given)
        for column, array in enumerate(batch.fields[field] for field in fields):
            for row, name in enumerate(names):
                if name in given and array.shape[1] == len(given):
                    values[batch.places, row, column] = array[:, given.index(name)]
    for name, state, found in zip(names, _measured_states(rig), values[..., 0].T, strict=True):
        if np.isnan(found).all():
            raise InputError(f"{path}: no '{name}' among {', '.join(seen)}; rename it with --column {state}=NAME")
    return stamps, values


def _by_stamp(stamps: Array, values: Array) -> tuple[np.ndarray, Array]:
    """The first message of each stamp, and the values of all that have it: a state may be split over messages."""
    _, firsts, group = np.unique(stamps, return_index=True, return_inverse=True)
    joined, given = np.full((len(firsts), *values.shape[1:]), np.nan), np.nonzero(~np.isnan(values))
    joined[(group[given[0]], *given[1:])] = values[given]
    return np.sort(firsts), joined[np.argsort(firsts)]


def _held(path: Path, topic: Topic, size: int, moments: np.ndarray) -> Array:
    """(moments, size): the newest command at each of the `moments`, in nanoseconds."""
    commands = np.full((1 + len(topic.payloads), size), np.nan)
    for batch in batches(topic):
        data = batch.fields["data"].reshape(len(batch.places), -1)
        if data.shape[1] != size:
            raise InputError(f"{path}: a command does not have {size} entries")
        commands[1 + batch.places] = data
    order = np.argsort(topic.arrivals, kind="stable")
    return commands[np.append(0, 1 + order)[np.array(topic.arrivals)[order].searchsorted(moments, side="right")]]


def _command_topics(path: Path, topics: list[Topic], motors: list[str], wanted: list[str]) -> list[Topic]:
    """One topic of arrays or, as ROS 1 has it, a topic of numbers for each of the `motors`; or else none."""
    arrays, singles = of_kind(topics, COMMAND), of_kind(topics, SINGLE_COMMAND)
    chosen = [topic for topic in singles if topic.is_named(wanted)]
    if arrays and not chosen:
        return [one_topic(path, arrays, wanted or ["commands"], "the commands")]
    if chosen and len(chosen) == len(motors):
        return sorted(chosen, key=lambda topic: [topic.is_named([name]) for name in wanted].index(True))
    singles = chosen or [topic for topic in singles if topic.is_named(["command", "commands", "cmd"])]
    if not singles:
        return []
    by_motor = ([topic for topic in singles if motor in topic.name] for motor in motors)
    found = [one_topic(path, own or singles, (), "the commands") for own in by_motor]
    if len({topic.name for topic in found}) < len(motors):
        raise InputError(f"{path}: {len(motors)} inputs need as many topics of commands; give --topic for each")
    return found


def _driver_track(
    path: Path, topics: list[Topic], rig: Rig, mapping: Mapping, wanted: list[str], notes: list[str]
) -> Track:
    """Each state, with the command that was sent nearest after the state before it."""
    kind, names = JOINTS if rig.signals.joints else STATE, _names(rig, mapping)
    topic = one_topic(path, of_kind(topics, kind), wanted or ["joint_states", "state"], "the states")
    (stamps, values), arrivals = _named_values(path, topic, rig, names), np.array(topic.arrivals)
    stamps = np.where(stamps == 0, arrivals * 1e-9, stamps)
    firsts, values = _by_stamp(stamps, values)
    arrivals = arrivals[firsts]
    halfway = arrivals + np.diff(arrivals, append=arrivals[-1]) // 2
    measured = rig.signals.measured_names
    driven = [measured.index(name) for name in rig.input_names if name in measured and name in rig.signals.joints]
    driven = driven if len(driven) == rig.inputs else []
    motors = [names[index] for index in driven] or list(rig.input_names)
    if commands := _command_topics(path, topics, motors, wanted):
        inputs = np.hstack([_held(path, each, rig.inputs // len(commands), halfway) for each in commands])
    elif driven and np.nan_to_num(inputs := values[:, driven, 2]).any():
        notes.append(f"{path}: no topic holds commands, so the effort in {topic.name} is taken for them")
    else:
        others = "".join(f"; --topic {each.name} would take that" for each in of_kind(topics, SINGLE_COMMAND)[:10])
        raise InputError(f"{path}: no topic holds the commands{others}")
    source = Source(f"{path}, {topic.name}", "message", firsts + 1, is_timed_by_us=bool(commands))
    states = rig.signals.placed(values[..., 0], values[..., 1] if rig.signals.joints else None)
    return Track(stamps[firsts], states, inputs, source=source)


def bag_track(path: Path, rig: Rig, mapping: Mapping, wanted: list[str], notes: list[str]) -> Track:
    """`wanted` are the topics that the user named."""
    topics = read_bag(path, (STEP, STATE, JOINTS, COMMAND, SINGLE_COMMAND), notes)
    steps = of_kind(topics, STEP)
    with reading(path, "bag"):
        if steps and (not wanted or any(name.endswith("control_step") for name in wanted)):
            return step_track(path, one_topic(path, steps, wanted or ["control_step"], "the controller's steps"), rig)
        return _driver_track(path, topics, rig, mapping, wanted, notes)
