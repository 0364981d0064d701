"""The short lines of a run log of format 3, and the whole ones that they stand for."""

from typing import Any

import numpy as np

from dampc_ros.model.description import Description
from dampc_ros.records.sample import Reading, Sample

Entry = Sample | Reading | tuple[float, str, str]  # the last is a change of mode: its time, the mode and its cause
_CARRIED = ("reference", "status", "cause", "guaranteed", "mode", "consecutive", "lower", "upper", "center")
_TIMINGS = ("step_seconds", "solver_seconds", "check_seconds", "latency_seconds")
_TUBE_DIGITS = 4  # of a state's limit


class Shortener:
    """Leaves out what the line before has said. So every line that it makes must reach the log."""

    def __init__(self, rig: Description) -> None:
        self._factors = 10.0 ** np.ceil(_TUBE_DIGITS - np.log10(rig.scale[: rig.states])).clip(0, 22)
        self._said: dict[str, Any] = {}
        self._next_index: int | None = None

    def line(self, entry: Entry) -> dict[str, Any]:
        if isinstance(entry, Sample):
            return self._of_a_sample(entry)
        if isinstance(entry, Reading):
            velocities = {} if entry.velocities is None else {"velocities": entry.velocities.tolist()}
            line = {"reading": float(entry.time), "positions": entry.positions.tolist()} | velocities
            return line | self._news({"input": entry.input.tolist()})
        time, mode, cause = entry
        return {"event": mode, "time": float(time), "cause": cause}

    def _news(self, fields: dict[str, Any]) -> dict[str, Any]:
        news = {name: value for name, value in fields.items() if name not in self._said or value != self._said[name]}
        self._said |= news
        return news

    def _of_a_sample(self, sample: Sample) -> dict[str, Any]:
        line: dict[str, Any] = {} if sample.index == self._next_index else {"index": int(sample.index)}
        self._next_index, command = sample.index + 1, sample.input.tolist()
        tube = np.floor(np.array([sample.tube_lower, -sample.tube_upper]) * self._factors) / self._factors
        line |= {
            "time": float(sample.time),
            "state": sample.state.tolist(),
            "input": command,
            "tube": [*tube[0].tolist(), *(-tube[1]).tolist()],
            "us": [round(1e6 * getattr(sample, name)) for name in _TIMINGS],
        }
        self._said["input"] = command
        if (acting := sample.acting.tolist()) != command:
            line["acting"] = acting
        if sample.slack is not None:
            line["slack"] = [float(f"{value:.1e}") for value in sample.slack.tolist()]
        if sample.proposal is not None:
            line |= {"proposal": sample.proposal.tolist(), "limited_by": sample.limited_by}
        if sample.plan:
            line["plan"] = sample.plan.record()
        carried = {name: getattr(sample, name) for name in _CARRIED}
        return line | self._news({name: _plain(value) for name, value in carried.items()})


def _plain(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


class Completer:
    """Gives each short line, in order, all the fields that it has in formats 1 and 2."""

    def __init__(self) -> None:
        self._carried: dict[str, Any] = {"slack": None}
        self._of_a_reading: dict[str, Any] = {"velocities": None}

    def whole(self, line: dict[str, Any]) -> dict[str, Any]:
        if "event" in line:
            return line
        if "input" in line:
            self._of_a_reading["input"] = line["input"]
        if "reading" in line:
            return self._of_a_reading | line
        carried, tube = self._carried, line["tube"]
        carried |= {name: line[name] for name in _CARRIED if name in line}
        carried["index"] = line["index"] if "index" in line else carried["index"] + 1
        halves = {"tube_lower": tube[: len(tube) // 2], "tube_upper": tube[len(tube) // 2 :]}
        timings = {name: count / 1e6 for name, count in zip(_TIMINGS, line["us"], strict=True)}
        return carried | {"acting": line["input"]} | halves | timings | line
