"""Run logs: JSON Lines with the rig in the header, then a line for each sample or change of mode.

Format 2 is format 1 with a line for each reading of the driver too. Format 3 has the same lines, shortened.
"""

import contextlib
import dataclasses
import functools
import itertools
import json
import logging
import threading
import weakref
from collections import deque
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from dampc_ros.arrays import finite_vector
from dampc_ros.errors import InputError
from dampc_ros.model.description import Description
from dampc_ros.records.log_lines import Completer, Entry, Shortener
from dampc_ros.records.planned_tube import PlannedTube
from dampc_ros.records.run import Run
from dampc_ros.records.sample import Reading, Sample
from dampc_ros.records.table import SampleTable
from dampc_ros.rigfile.checks import controller_settings
from dampc_ros.rigfile.loading import rig_from_data
from dampc_ros.storage.lines import LineWriter, read_lines
from dampc_ros.storage.outputs import FileKind
from dampc_ros.storage.text import first_bytes, to_json

KIND, FORMATS = "dampc run log", (1, 2, 3)
_OPTIONAL_FIELDS = ("proposal", "limited_by", "plan")  # which only some samples have
SAMPLE_FIELDS = [field.name for field in dataclasses.fields(Sample) if field.name not in _OPTIONAL_FIELDS]
_to_json = json.JSONEncoder(separators=(",", ":")).encode
_MOST_WAITING = 100_000  # lines
_MALFORMED = (KeyError, TypeError, ValueError, AttributeError, OverflowError)
_MOST_SAMPLES = 1 << 62
_PAUSE = 0.1  # seconds between two writes


def _header(run: Run) -> dict[str, Any]:
    return {"kind": KIND, "format": FORMATS[-1], "true_parameters": run.true_parameters} | run.description()


def _entries(run: Run) -> Iterator[Entry]:
    return itertools.chain[Entry](run.readings, run.samples, run.events)


class RunLog(LineWriter):
    """Opens with all that `run` holds so far, and takes more."""

    def __init__(self, path: Path, run: Run) -> None:
        super().__init__(path, _header(run))
        self._rig, self._shortener = run.rig, Shortener(run.rig)
        for entry in _entries(run):
            self.put(entry)

    def text_of(self, entry: Entry) -> str:
        """The next line, which must then be written."""
        return _to_json(self._shortener.line(entry)) + "\n"

    def fresh_start(self) -> str:
        """What to write after lines were lost. The lines that follow it need none from before."""
        self._shortener = Shortener(self._rig)
        return "\n\n"  # a blank line tells a reader that the one before it was cut off

    def put(self, entry: Entry) -> None:
        self.write_text(self.text_of(entry))


def _is_simulated(path: Path, as_experiment: bool) -> bool:
    """Only a simulation knows the true parameters. The log of a real rig cannot be made again."""
    header, lines = read_lines(path, KIND, FORMATS)
    status = next((line["status"] for _, line in lines if "status" in line), None)
    return header.get("true_parameters") is not None and (status == "excitation") == as_experiment


SIMULATED_RUN = FileKind("the log of a simulated run", functools.partial(_is_simulated, as_experiment=False))
SIMULATED_EXPERIMENT = FileKind("a simulated experiment", functools.partial(_is_simulated, as_experiment=True))


def save_log(path: Path, run: Run, kind: FileKind = SIMULATED_RUN) -> None:
    """Write a run that has ended. It replaces only a log of this `kind`."""
    lines = itertools.chain([to_json(_header(run))], map(_to_json, map(Shortener(run.rig).line, _entries(run))))
    kind.write(path, (f"{line}\n".encode() for line in lines))


def keeps_readings(rig: Description) -> bool:
    """Whether calibration needs every reading of this rig's driver, as its samples hold estimates."""
    return rig.obeys_newton or rig.observed


def _unused(path: Path) -> Path:
    """`path`, or if that holds something, the same with a number."""
    numbered = (path.with_stem(f"{path.stem}-{number}") for number in itertools.count(2))
    return next(name for name in itertools.chain([path], numbered) if not name.exists() or not name.stat().st_size)


class DirectLog:
    """A run log that is whole on the disk after each `put`, and needs no closing. A full disk only ends the log."""

    def __init__(self, path: Path, run: Run) -> None:
        self.path = _unused(path)
        self._log: RunLog | None = RunLog(self.path, run)
        weakref.finalize(self, _close_quietly, self._log)

    def put(self, entry: Entry) -> None:
        try:
            if self._log:
                self._log.put(entry)
        except OSError as error:
            self._log = None
            logging.getLogger(__name__).error("%s ends here, as it cannot be written: %s", self.path, error.strerror)


def _close_quietly(log: RunLog) -> None:
    with contextlib.suppress(OSError):
        log.close()


class BackgroundLog:
    """A run log that its own thread writes, so that a slow or full disk never holds up a command.

    That thread has no priority, and while it is put aside in the midst of Python, no other can run any. So it runs
    next to none: the caller makes the lines, and it wakes seldom.
    """

    def __init__(self, path: Path, run: Run) -> None:
        self.path = _unused(path)
        self._log = RunLog(self.path, run)
        self._lines: deque[str] = deque()
        self._closed, self.problem = threading.Event(), ""
        self._has_lost_lines = False
        self._thread = threading.Thread(target=self._keep_writing, name="log", daemon=True)
        self._thread.start()

    def put(self, entry: Entry) -> None:
        if self._has_lost_lines:  # those that wait lean on them
            self._lines.clear()
            self._lines.append(self._log.fresh_start())
            self._has_lost_lines = False
        if len(self._lines) < _MOST_WAITING:
            self._lines.append(self._log.text_of(entry))
        else:
            self.problem = "the run log cannot keep up, and is losing lines"

    def _keep_writing(self) -> None:
        while not self._closed.wait(_PAUSE):
            self._write()
        self._write()

    def _write(self) -> None:
        if self._has_lost_lines:
            return
        try:
            self._log.write_text("".join([self._lines.popleft() for _ in range(len(self._lines))]))
        except OSError as error:
            self.problem, self._has_lost_lines = f"the run log cannot be written: {error.strerror}", True

    def close(self) -> None:
        self._closed.set()
        self._thread.join(2)
        _close_quietly(self._log)


def sample_from(rig: Description, fields: dict[str, Any]) -> Sample:
    """A sample from a log's line or a message's fields, if it fits `rig`."""
    sizes = dict.fromkeys(("state", "tube_lower", "tube_upper"), rig.states) | {"reference": rig.outputs}
    sizes |= dict.fromkeys(("input", "acting"), rig.inputs) | dict.fromkeys(
        ("lower", "upper", "center"), len(rig.middle)
    )
    try:
        if fields["slack"] is not None and len(fields["slack"]):
            sizes["slack"] = rig.states
        if "proposal" in fields:
            sizes["proposal"] = rig.inputs
        values: dict[str, Any] = {"slack": None, "proposal": None, "limited_by": str(fields.get("limited_by", ""))}
        values |= {name: finite_vector(fields[name], size, name) for name, size in sizes.items()}
        values["plan"] = PlannedTube.from_record(rig, fields["plan"]) if "plan" in fields else None
        for field in dataclasses.fields(Sample):
            if field.name not in values:
                values[field.name] = field.type(fields[field.name])  # type: ignore[operator]
        if not abs(values["index"]) < _MOST_SAMPLES:
            raise ValueError("index: it is too large")
    except KeyError as error:
        raise InputError(f"{error} is missing") from None
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(str(error)) from None
    return Sample(**values)


def _reading_from(rig: Description, record: dict[str, Any]) -> Reading:
    sensors, velocities = len(rig.signals.measured), record["velocities"]
    return Reading(
        float(record["reading"]),
        finite_vector(record["positions"], sensors, "positions"),
        None if velocities is None else finite_vector(velocities, len(rig.signals.measured_joints), "velocities"),
        finite_vector(record["input"], rig.inputs, "input"),
    )


def add_sample(run: Run, sample: Sample) -> None:
    """A safe command between samples is no sample: it is kept as an event."""
    if sample.status != "stopped":
        run.samples.append(sample)
    elif (event := (sample.time, sample.mode, sample.cause)) not in run.events[-1:]:
        run.events.append(event)


def is_log(path: Path) -> bool:
    return first_bytes(path).replace(b"\0", b"").lstrip(b"\xff\xfe \t\r\n").startswith(b"{")


def whole_lines(path: Path) -> tuple[dict[str, Any], Iterator[tuple[int, dict[str, Any]]]]:
    """The header of a log of any format, and each later line with its number, and with all its fields."""
    header, lines = read_lines(path, KIND, FORMATS)

    def completed() -> Iterator[tuple[int, dict[str, Any]]]:
        completer = Completer()
        for number, line in lines:
            try:
                whole = completer.whole(line)
            except _MALFORMED as error:
                raise _fault(path, number, error) from None
            yield number, whole

    return header, completed() if header["format"] == 3 else lines


def _fault(path: Path, number: int, error: Exception) -> InputError:
    return InputError(f"{path}, line {number}: {f'{error} is missing' if isinstance(error, KeyError) else error}")


def read_log(path: Path, with_readings: bool = True) -> Run:
    """The run in a log. The driver's readings may take ten times the memory of the samples."""
    header, records = whole_lines(path)
    number = 1
    try:
        rig = rig_from_data(header["rig"])
        truth = header["true_parameters"]
        run = Run(rig, controller_settings(rig, header["controller"]), SampleTable())
        run.true_parameters = (
            None if truth is None else np.array(finite_vector(truth, len(rig.middle), "true_parameters"))
        )
        for number, record in records:  # noqa: B007
            if "event" in record:
                run.events.append((float(record["time"]), str(record["event"]), str(record["cause"])))
            elif "reading" in record:
                if with_readings:
                    run.readings.append(_reading_from(rig, record))
            else:
                add_sample(run, sample_from(rig, record))
    except _MALFORMED as error:
        if str(error).startswith(str(path)):
            raise
        raise _fault(path, number, error) from None
    return run
