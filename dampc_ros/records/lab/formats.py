"""Which format a file has, by its first bytes: labs rename files freely."""

import zipfile
from collections.abc import Callable
from pathlib import Path

from dampc_ros.errors import InputError
from dampc_ros.records.guards import reading
from dampc_ros.records.lab.blocks import Block
from dampc_ros.records.lab.labview import read_lvm, read_tdms
from dampc_ros.records.lab.matlab import read_mat
from dampc_ros.records.lab.numpy_files import read_npy, read_npz
from dampc_ros.records.lab.tables import read_table
from dampc_ros.records.lab.workbooks import read_workbook
from dampc_ros.storage.text import NotTextError, first_bytes

Reader = Callable[[Path, list[str]], list[Block]]


def _read_zip(path: Path, notes: list[str]) -> list[Block]:
    with reading(path, "spreadsheet or NumPy archive"), zipfile.ZipFile(path) as archive:
        members = archive.namelist()
    if "xl/workbook.xml" in members:
        return read_workbook(path, notes)
    if all(member.endswith(".npy") for member in members):
        return read_npz(path, notes)
    raise InputError(f"{path}: a zip archive, but neither .xlsx nor .npz; unpack it, or save it as .xlsx or CSV")


_BY_START: dict[bytes, Reader] = {
    b"MATLAB 5.0 MAT-file": read_mat,
    b"MATLAB 7.3 MAT-file": read_mat,
    b"TDSm": read_tdms,
    b"LabVIEW Measurement": read_lvm,
    b"\x93NUMPY": read_npy,
    b"PK\x03\x04": _read_zip,
}
# For a file that is not text and begins in another way: it is old or damaged, and its own reader says which.
_BY_SUFFIX: dict[str, Reader] = {
    ".mat": read_mat,
    ".tdms": read_tdms,
    ".npy": read_npy,
    ".npz": read_npz,
    ".xlsx": read_workbook,
}
_REFUSED = {
    b"\x1f\x8b": "compressed with gzip; unpack it first",
    b"\xd0\xcf\x11\xe0": "an old or encrypted spreadsheet; save it as .xlsx without a password, or as CSV",
    b"version https://git-lfs": "only a Git LFS pointer; get the data with `git lfs pull`",
    **{bytes([0x80, protocol]): "a pickle, which is never read, as that can run code" for protocol in range(2, 6)},
}


def read_blocks(path: Path, notes: list[str]) -> list[Block]:
    """All columns of numbers in a file. What the user should know is added to `notes`."""
    start = first_bytes(path)
    for mark, what in _REFUSED.items():
        if start.startswith(mark):
            raise InputError(f"{path}: it is {what}")
    reader = next((reader for mark, reader in _BY_START.items() if start.startswith(mark)), None)
    try:
        blocks = reader(path, notes) if reader else [read_table(path)]
    except NotTextError:
        if reader or path.suffix.lower() not in _BY_SUFFIX:
            raise InputError(f"{path}: not a text file, nor .mat, .tdms, .xlsx, .npy, .npz or a bag") from None
        blocks = _BY_SUFFIX[path.suffix.lower()](path, notes)
    if not blocks:
        raise InputError(f"{path}: no column of numbers found")
    return blocks
