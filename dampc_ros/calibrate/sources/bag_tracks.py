"""The track of a bag: the controller's steps if it has them, and otherwise a driver's states and commands."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.calibrate.slow_sensors import period_of
from dampc_ros.calibrate.sources.joining import on_the_clock
from dampc_ros.calibrate.sources.mapping import Mapping
from dampc_ros.calibrate.sources.run_tracks import step_track
from dampc_ros.calibrate.sources.sums import terms
from dampc_ros.calibrate.tracks import Source, Track
from dampc_ros.errors import InputError
from dampc_ros.model.description import Description
from dampc_ros.model.timing import SLOWER
from dampc_ros.records.bags.batches import batches
from dampc_ros.records.bags.reader import read_bag
from dampc_ros.records.bags.topics import COMMAND, JOINTS, SINGLE_COMMAND, STATE, STEP, Topic, of_kind, one_topic
from dampc_ros.records.guards import reading


def _names(rig: Description, mapping: Mapping, of_joints: bool) -> dict[str, str]:
    """What the messages call each joint that is read, or each other signal, by its name for `--column`."""
    signals = rig.signals
    places = signals.positions[signals.read_joints] if of_joints else signals.read_by_name
    own = zip((signals.states[place] for place in places), signals.short_names(places), strict=True)
    return {state: mapping.columns.get(state, name) for state, name in own}


def _named_values(path: Path, topic: Topic, named: dict[str, str], of_joints: bool) -> tuple[Array, Array]:
    """Each message's stamp, and its (names, fields) values: position, velocity and effort, or just the state."""
    label, fields = ("name", ("position", "velocity", "effort")) if of_joints else ("names", ("values",))
    names, seen = list(named.values()), dict[str, None]()
    stamps, values = np.zeros(len(topic.payloads)), np.full((len(topic.payloads), len(names), len(fields)), np.nan)
    for batch in batches(topic, texts=(label,)):
        given, stamps[batch.places] = batch.fields[label] or ([] if of_joints else names), batch.stamps
        seen |= dict.fromkeys(given)
        for column, array in enumerate(batch.fields[field] for field in fields):
            for row, name in enumerate(names):
                if array.shape[1] == len(given) and (parts := terms(name, given.__contains__)):
                    values[batch.places, row, column] = sum(k * array[:, given.index(part)] for k, part in parts)
    for (state, name), found in zip(named.items(), values[..., :2].swapaxes(0, 1), strict=True):
        if np.isnan(found).all():
            raise InputError(f"{path}: no '{name}' among {', '.join(seen)}; rename it with --column {state}=NAME")
    return np.where(stamps == 0, np.array(topic.arrivals) * 1e-9, stamps), values


def _by_stamp(stamps: Array, values: Array) -> tuple[np.ndarray, Array]:
    """The first message of each stamp, and the values of all that have it: a state may be split over messages."""
    _, firsts, group = np.unique(stamps, return_index=True, return_inverse=True)
    joined, given = np.full((len(firsts), *values.shape[1:]), np.nan), np.nonzero(~np.isnan(values))
    joined[(group[given[0]], *given[1:])] = values[given]
    return np.sort(firsts), joined[np.argsort(firsts)]


@dataclass(frozen=True)
class _Stream:
    """What one topic says of one joint, or of one other signal."""

    topic: Topic
    label: str
    messages: np.ndarray  # (rows,): each one's number in the topic
    stamps: Array
    values: Array  # (rows, fields)

    @property
    def rate(self) -> float:
        return 1 / period if (period := period_of(self.stamps, self.stamps)) else 0.0

    def at(self, clock: Array) -> Array:
        """(len(clock), fields)."""
        if np.array_equal(clock, self.stamps):
            return self.values
        order = np.argsort(self.stamps, kind="stable")
        return np.column_stack([on_the_clock(each, self.stamps[order], clock, True) for each in self.values[order].T])


def _streams(path: Path, topic: Topic, named: dict[str, str], of_joints: bool) -> list[_Stream]:
    stamps, values = _named_values(path, topic, named, of_joints)
    firsts, values = _by_stamp(stamps, values)
    has_values = np.asarray(np.isfinite(values[..., :2]).any(axis=2))
    return [
        _Stream(topic, f"{name} in {topic.name}", firsts[rows], stamps[firsts[rows]], own[rows])
        for name, rows, own in zip(named.values(), has_values.T, values.swapaxes(0, 1), strict=True)
    ]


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
    path: Path, topics: list[Topic], rig: Description, mapping: Mapping, wanted: list[str], notes: list[str]
) -> Track:
    """Each state, with the command that was sent nearest after the state before it. The fastest gives the rows."""
    signals, usual = rig.signals, wanted or ["joint_states", "state"]
    named, streams = dict[str, str](), list[_Stream]()
    for kind in (JOINTS, STATE):
        if own := _names(rig, mapping, kind == JOINTS):
            what = "the signals that are no joints" if named else "the states"
            streams += _streams(path, one_topic(path, of_kind(topics, kind), usual, what), own, kind == JOINTS)
            named |= own
    rates = [each.rate for each in streams]
    fastest = next(each for each, rate in zip(streams, rates, strict=True) if SLOWER * rate >= max(rates))
    values, topic = [each.at(fastest.stamps) for each in streams], streams[0].topic
    arrivals = np.array(fastest.topic.arrivals)[fastest.messages]
    halfway = arrivals + np.diff(arrivals, append=arrivals[-1]) // 2
    joints = [signals.joints[joint] for joint in signals.read_joints]
    driven = [joints.index(name) for name in rig.input_names if name in joints]
    driven = driven if len(driven) == rig.inputs else []
    if not driven and len(joints) == rig.inputs == 1:  # equations give their input a name of its own
        driven = [0]
    motors = [list(named.values())[index] for index in driven] or list(rig.input_names)
    if commands := _command_topics(path, topics, motors, wanted):
        inputs = np.hstack([_held(path, each, rig.inputs // len(commands), halfway) for each in commands])
    elif driven and np.nan_to_num(inputs := np.column_stack([values[joint][:, 2] for joint in driven])).any():
        notes.append(f"{path}: no topic holds commands, so the effort in {topic.name} is taken for them")
    else:
        others = "".join(f"; --topic {each.name} would take that" for each in of_kind(topics, SINGLE_COMMAND)[:10])
        raise InputError(f"{path}: no topic holds the commands{others}")
    columns = {state: each.label for state, each in zip(named, streams, strict=True)}
    columns["inputs"] = ", ".join(each.name for each in commands) or f"effort in {topic.name}"
    source = Source(f"{path}, {fastest.topic.name}", "message", fastest.messages + 1, bool(commands), columns)
    states = np.full((len(arrivals), rig.states), np.nan)
    places = [[signals.positions[joint], signals.velocities[joint]] for joint in signals.read_joints]
    for where, found in zip([*places, *signals.read_by_name[:, None]], values, strict=True):
        states[:, where] = found[:, :2]
    return Track(fastest.stamps, states, inputs, source=source)


def bag_track(path: Path, rig: Description, mapping: Mapping, wanted: list[str], notes: list[str]) -> Track:
    """`wanted` are the topics that the user named."""
    topics = read_bag(path, (STEP, STATE, JOINTS, COMMAND, SINGLE_COMMAND), notes)
    steps = of_kind(topics, STEP)
    with reading(path, "bag"):
        if steps and (not wanted or any(name.endswith("control_step") for name in wanted)):
            return step_track(path, one_topic(path, steps, wanted or ["control_step"], "the controller's steps"), rig)
        return _driver_track(path, topics, rig, mapping, wanted, notes)
