"""NumPy's .npy and .npz. Nothing is ever unpickled."""

import zipfile
from pathlib import Path
from typing import IO

import numpy as np

from dampc_ros.errors import InputError
from dampc_ros.records.guards import GIB, limit_archive, limit_unpacked, reading
from dampc_ros.records.lab.blocks import Block, array_blocks

MAX_BYTES = 2 * GIB
_PICKLED = "Python objects, which are never unpickled, as that can run code; save plain arrays of numbers"


def _array(path: Path, file: IO[bytes]) -> np.ndarray | None:
    """None for an array of objects."""
    major, _ = np.lib.format.read_magic(file)
    read_header = np.lib.format.read_array_header_1_0 if major == 1 else np.lib.format.read_array_header_2_0
    shape, _, dtype = read_header(file)
    if dtype.hasobject:
        return None
    limit_unpacked(path, int(np.prod(shape, dtype=float)) * dtype.itemsize, MAX_BYTES)
    file.seek(0)
    return np.lib.format.read_array(file, allow_pickle=False)


def read_npy(path: Path, _notes: list[str]) -> list[Block]:
    with reading(path, "NumPy file"), path.open("rb") as file:
        array = _array(path, file)
    if array is None:
        raise InputError(f"{path}: it holds {_PICKLED}")
    return list(array_blocks((), array))


def read_npz(path: Path, notes: list[str]) -> list[Block]:
    blocks, pickled = list[Block](), []
    with reading(path, "NumPy archive"), zipfile.ZipFile(path) as archive:
        limit_archive(path, archive, MAX_BYTES)
        for member in archive.namelist():
            with archive.open(member) as file:
                array, name = _array(path, file), member.removesuffix(".npy")
            if array is None:
                pickled.append(name)
            else:
                blocks += array_blocks(tuple(name.split("/")), array)
    if pickled:
        message = f"{path}: {', '.join(pickled)}: {_PICKLED}"
        if not blocks:
            raise InputError(message)
        notes.append(message)
    return blocks
