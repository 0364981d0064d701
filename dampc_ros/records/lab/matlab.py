"""MATLAB's .mat: up to v7 through SciPy, v7.3 through pymatreader, and any that holds objects through mat-io."""

import importlib.util
import io
import json
import os
import struct
import subprocess
import sys
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io

from dampc_ros.errors import InputError
from dampc_ros.records.guards import GIB, limit_unpacked, optional, reading
from dampc_ros.records.lab.blocks import Block, array_blocks
from dampc_ros.records.lab.matlab_objects import plain
from dampc_ros.storage.text import first_bytes

MAX_BYTES = 2 * GIB
_HEADER_BYTES = 128
_OBJECTS_OFFSET = slice(116, 124)  # in the header; spaces or zeros if there are none
_UNREAD_OBJECTS = (
    "it holds MATLAB objects, which are read only with mat-io: pip install mat-io. Or convert them in MATLAB: a table "
    'with writetable(T, "run.csv"), and each timeseries with writematrix([ts.Time, squeeze(ts.Data)], "position.csv")'
)
_STREAMED = (
    "it holds a Simulink Dataset that was logged to a file, which no library reads. Convert it in MATLAB, with the "
    'name of its variable for logsout: writetimetable(extractTimetable(logsout), "run.csv")'
)
_LEAST_SECONDS, _SLOWEST_READING = 20.0, 2e6  # that a file is given; and bytes a second
_COMPRESSED = 15  # the type of such an element
# Simulink and dSPACE keep a signal as a struct, with fields of these names.
_VALUES, _NAMES, _UNITS = ("values", "data"), ("name", "label", "signalname"), ("unit", "units")
_WRAPPERS = ("signals",)  # a level that names nothing

_Signal = tuple[tuple[str, ...], np.ndarray, str]  # its place, its values and its unit


def _unpacked_size(path: Path) -> int:
    """Of a v5 to v7 file. Each variable begins with its type and size, also inside its compression."""
    total = 0
    with path.open("rb") as file:
        order = "<" if file.read(_HEADER_BYTES).endswith(b"IM") else ">"
        while len(tag := file.read(8)) == 8:
            kind, size = struct.unpack(f"{order}II", tag)
            end = file.tell() + size
            if end > path.stat().st_size:
                raise EOFError("it ends inside a variable")
            if kind == _COMPRESSED:
                size = struct.unpack(f"{order}II", zlib.decompressobj().decompress(file.read(4096), 8))[1]
            total += size
            file.seek(end)
    return total


def hand_over() -> None:
    """In a process of its own: write the signals of the file that is its argument to stdout, as plain arrays."""
    if sys.argv[2] == "objects":
        read = importlib.import_module("matio").load_from_mat(sys.argv[1], add_table_attrs=True)
        variables = {name: plain(value) for name, value in read.items()}
    else:
        variables = scipy.io.loadmat(sys.argv[1], simplify_cells=True, appendmat=False)
    signals = list(_signals_of(variables))
    labels, archive = json.dumps([(place, unit) for place, _, unit in signals]), io.BytesIO()
    np.savez(archive, *(array for _, array, _ in signals), labels=labels)
    sys.stdout.buffer.write(archive.getbuffer())


def _read_apart(path: Path, size: int, with_objects: bool) -> list[_Signal]:
    """Some damage crashes SciPy's reader or keeps it busy for minutes, so another process does the reading."""
    limit_unpacked(path, size, MAX_BYTES)
    paths = [str(Path(__file__).resolve().parents[3]), *map(os.path.abspath, sys.path)]
    program = f"import sys; sys.path[:] = {paths!r}; from {__name__} import hand_over; hand_over()"
    command = [sys.executable, "-c", program, str(path), "objects" if with_objects else "arrays"]
    seconds = _LEAST_SECONDS + size / _SLOWEST_READING
    try:
        reader = subprocess.run(command, capture_output=True, timeout=seconds, check=False)
    except subprocess.TimeoutExpired:
        raise ValueError(f"it was not read within {seconds:.0f} s") from None
    if reader.returncode:
        last_line = reader.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        raise ValueError(last_line if reader.returncode > 0 else "its structure is broken")
    with np.load(io.BytesIO(reader.stdout), allow_pickle=False) as archive:
        labels = json.loads(archive["labels"].item())
        return [(tuple(place), archive[f"arr_{index}"], unit) for index, (place, unit) in enumerate(labels)]


def _hdf5_contents(path: Path) -> tuple[int, bool]:
    """The unpacked size of a v7.3 file, and whether it holds objects."""
    h5py = optional("h5py", "h5py", path)
    links, size = list[tuple[str, Any]](), 0
    with h5py.File(path, "r") as file:
        file.visititems_links(lambda *named: links.append(named))
        for name, link in links:
            item = file[name] if isinstance(link, h5py.HardLink) else None
            if item is None or (isinstance(item, h5py.Dataset) and (item.external or item.is_virtual)):
                raise InputError(f"{path}: '{name}' is a link to data elsewhere, which is never followed")
            size += item.nbytes if isinstance(item, h5py.Dataset) else 0
    limit_unpacked(path, size, MAX_BYTES)
    if any(name == "#sigstream#" for name, _ in links):
        raise InputError(f"{path}: {_STREAMED}")
    return size, any(name == "#subsystem#" for name, _ in links)


def _field(fields: dict[str, Any], names: tuple[str, ...]) -> Any:
    return next((value for key, value in fields.items() if key.lower() in names), None)


def _struct_signals(place: tuple[str, ...], fields: dict[str, Any]) -> Iterator[_Signal]:
    values, name, unit = (_field(fields, names) for names in (_VALUES, _NAMES, _UNITS))
    lengths = {len(each) if isinstance(each, list) else 0 for each in fields.values()}
    if len(lengths) == 1 and lengths != {0} and (isinstance(values, list) or len(fields) > 1):
        # A struct array of a v7.3 file comes as a list for each field.
        yield from _signals(place, [dict(zip(fields, row, strict=True)) for row in zip(*fields.values(), strict=True)])
        return
    for key, value in fields.items():
        if value is values and isinstance(value, np.ndarray) and not value.dtype.hasobject:
            own = (*place, name) if isinstance(name, str) and name else place
            yield own, value, unit if isinstance(unit, str) else ""
        else:
            yield from _signals(place if key in _WRAPPERS else (*place, key), value)


def _signals(place: tuple[str, ...], value: Any) -> Iterator[_Signal]:
    """Every signal in `value`, however deep."""
    if isinstance(value, scipy.io.matlab.mat_struct):
        value = {name: getattr(value, name) for name in value._fieldnames}
    if isinstance(value, dict):
        yield from _struct_signals(place, value)
    elif isinstance(value, list) or (isinstance(value, np.ndarray) and value.dtype == object):
        for number, item in enumerate(value if isinstance(value, list) else value.ravel(), start=1):
            is_named = isinstance(item, dict) and isinstance(name := _field(item, _NAMES), str) and name
            yield from _signals(place if is_named else (*place, str(number)), item)
    elif isinstance(value, np.ndarray) and not value.dtype.hasobject:  # as a MATLAB object's has
        yield place, value, ""


def _signals_of(variables: dict[str, Any]) -> Iterator[_Signal]:
    for name, value in variables.items():
        if not name.startswith(("__", "#")):
            yield from _signals((name,), value)


def read_mat(path: Path, notes: list[str]) -> list[Block]:
    with reading(path, "MATLAB file"):
        major, _ = scipy.io.matlab.matfile_version(str(path))
        if major == 2:
            size, has_objects = _hdf5_contents(path)
        else:
            size = _unpacked_size(path) if major else path.stat().st_size
            has_objects = major == 1 and bool(first_bytes(path)[_OBJECTS_OFFSET].strip(b" \0"))
        with_objects = has_objects and importlib.util.find_spec("matio") is not None
        if major == 2 and not with_objects:
            signals = list(_signals_of(optional("pymatreader", "pymatreader", path).read_mat(path)))
        else:
            signals = _read_apart(path, size, with_objects)
        blocks = [block for signal in signals for block in array_blocks(*signal)]
    if has_objects and not with_objects:
        advice = f"{path}: {_UNREAD_OBJECTS}"
        if not blocks:
            raise InputError(advice)
        notes.append(advice)
    if not blocks:
        raise InputError(f"{path}: it holds no arrays of numbers")
    return blocks
