"""MATLAB's .mat, up to v7 through SciPy and v7.3 through pymatreader: vectors, matrices, structs and cells."""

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

MAX_BYTES = 2 * GIB
_HEADER_BYTES = 128
_LEAST_SECONDS, _SLOWEST_READING = 20.0, 2e6  # that a file is given; and bytes a second
_COMPRESSED = 15  # the type of such an element
# Simulink and dSPACE keep a signal as a struct, with fields of these names.
_VALUES, _NAMES, _UNITS = ("values", "data"), ("name", "label", "signalname"), ("unit", "units")
_WRAPPERS = ("signals",)  # a level that names nothing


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


def _read_classic(path: Path, size: int) -> dict[str, Any]:
    """Some damage crashes SciPy's reader or keeps it busy for minutes, so another process tries first."""
    limit_unpacked(path, size, MAX_BYTES)
    program = "import sys, scipy.io; scipy.io.loadmat(sys.argv[1], appendmat=False)"
    command, seconds = [sys.executable, "-c", program, str(path.resolve())], _LEAST_SECONDS + size / _SLOWEST_READING
    try:
        # From the root, so that no module is imported from among the user's files.
        trial = subprocess.run(command, cwd="/", capture_output=True, timeout=seconds, check=False)
    except subprocess.TimeoutExpired:
        raise ValueError(f"it was not read within {seconds:.0f} s") from None
    if trial.returncode < 0:
        raise ValueError("its structure is broken")
    return dict(scipy.io.loadmat(str(path), simplify_cells=True, appendmat=False))


def _read_hdf5(path: Path) -> dict[str, Any]:
    pymatreader, h5py = optional("pymatreader", "pymatreader", path), optional("h5py", "h5py", path)
    links, size = list[tuple[str, Any]](), 0
    with h5py.File(path, "r") as file:
        file.visititems_links(lambda *named: links.append(named))
        for name, link in links:
            item = file[name] if isinstance(link, h5py.HardLink) else None
            if item is None or (isinstance(item, h5py.Dataset) and (item.external or item.is_virtual)):
                raise InputError(f"{path}: '{name}' is a link to data elsewhere, which is never followed")
            size += item.nbytes if isinstance(item, h5py.Dataset) else 0
    limit_unpacked(path, size, MAX_BYTES)
    return dict(pymatreader.read_mat(path))


def _field(fields: dict[str, Any], names: tuple[str, ...]) -> Any:
    return next((value for key, value in fields.items() if key.lower() in names), None)


def _struct_blocks(place: tuple[str, ...], fields: dict[str, Any]) -> Iterator[Block]:
    values, name, unit = (_field(fields, names) for names in (_VALUES, _NAMES, _UNITS))
    if isinstance(values, list) and all(
        isinstance(each, list) and len(each) == len(values) for each in fields.values()
    ):
        # A struct array of a v7.3 file comes as a list for each field.
        yield from _blocks(place, [dict(zip(fields, row, strict=True)) for row in zip(*fields.values(), strict=True)])
        return
    for key, value in fields.items():
        if value is values and isinstance(value, np.ndarray) and value.dtype != object:
            own = (*place, name) if isinstance(name, str) and name else place
            yield from array_blocks(own, value, unit if isinstance(unit, str) else "")
        else:
            yield from _blocks(place if key in _WRAPPERS else (*place, key), value)


def _blocks(place: tuple[str, ...], value: Any) -> Iterator[Block]:
    """Every signal in `value`, however deep."""
    if isinstance(value, scipy.io.matlab.mat_struct):
        value = {name: getattr(value, name) for name in value._fieldnames}
    if isinstance(value, dict):
        yield from _struct_blocks(place, value)
    elif isinstance(value, list) or (isinstance(value, np.ndarray) and value.dtype == object):
        for number, item in enumerate(value if isinstance(value, list) else value.ravel(), start=1):
            is_named = isinstance(item, dict) and isinstance(name := _field(item, _NAMES), str) and name
            yield from _blocks(place if is_named else (*place, str(number)), item)
    elif isinstance(value, np.ndarray) and not isinstance(value, scipy.io.matlab.MatlabOpaque):
        yield from array_blocks(place, value)


def read_mat(path: Path, _notes: list[str]) -> list[Block]:
    with reading(path, "MATLAB file"):
        major, _ = scipy.io.matlab.matfile_version(str(path))
        if major == 2:
            variables = _read_hdf5(path)
        else:
            variables = _read_classic(path, _unpacked_size(path) if major else path.stat().st_size)
        own = {name: value for name, value in variables.items() if not name.startswith(("__", "#"))}
        blocks = [block for name, value in own.items() for block in _blocks((name,), value)]
    if not blocks:
        raise InputError(
            f"{path}: it holds no arrays of numbers. Only MATLAB reads a timeseries, a table or a Dataset: "
            "save their contents as vectors or a struct"
        )
    return blocks
