"""A file that is damaged, too large or linked elsewhere gets one line, and harms nothing."""

import io
import struct
import zipfile
import zlib

import h5py
import numpy as np
import openpyxl
import pytest
import scipy.io
import yaml
from command_line import dampc
from lab_files import FILES, ROWS, written
from recorded import tracks_of

from benchmarks.calibration import writers
from benchmarks.calibration.synthetic import SPRING
from dampc_ros import DampcError


def huge_mat(path):
    variable = zlib.compress(struct.pack("<II", 14, 3 << 30) + bytes(1000))
    path.write_bytes(b"MATLAB 5.0 MAT-file".ljust(124) + b"\0\1IM" + struct.pack("<II", 15, len(variable)) + variable)


def huge_hdf5(path):
    writers.mat_73(path, ROWS)
    with h5py.File(path, "a") as file:
        file.create_dataset("zeros", (1 << 34,), "f8", compression="gzip")


def huge_npy(path):
    with path.open("wb") as file:
        np.lib.format.write_array_header_1_0(file, {"descr": "<f8", "fortran_order": False, "shape": (1 << 33, 3)})


def huge_npz(path):
    huge_npy(path)
    member, archive = path.read_bytes(), io.BytesIO()
    with zipfile.ZipFile(archive, "w") as opened:
        opened.writestr("position.npy", member)
    path.write_bytes(archive.getvalue())


def huge_sheet(path):
    workbook = openpyxl.Workbook()
    workbook.active["A1"] = workbook.active["XFD1048576"] = 1
    workbook.save(path)


def huge_tdms(path):
    writers.tdms(path, ROWS)
    with path.open("ab") as file:
        file.truncate(3 << 30)


@pytest.mark.parametrize("write", [huge_mat, huge_hdf5, huge_npy, huge_npz, huge_sheet, huge_tdms])
def test_what_would_unpack_beyond_its_limit_is_refused_unread(tmp_path, write):
    write(path := tmp_path / "huge.mat")
    with pytest.raises(DampcError, match=r"GiB unpacked, and the limit is \d GiB"):
        tracks_of(path)


def test_a_link_out_of_a_mat_file_is_not_followed(tmp_path):
    with h5py.File(path := written(tmp_path, "v7_3.mat"), "a") as file:
        file["other"] = h5py.ExternalLink(str(tmp_path / "other.h5"), "/")
    with pytest.raises(DampcError, match="never followed"):
        tracks_of(path)


@pytest.mark.parametrize("name", FILES)
def test_a_damaged_file_is_read_or_gets_one_line(tmp_path, name, capfd):
    path, random, messages = written(tmp_path, name), np.random.default_rng(0), []
    sound = path.read_bytes()
    for place in (len(sound) * random.random(8) ** 3).astype(int):
        for damaged in (sound[:place], sound[:place] + random.bytes(16) + sound[place + 16 :]):
            path.write_bytes(damaged)
            try:
                tracks_of(path)
            except DampcError as error:
                messages.append(str(error))
    assert len(messages) > 4
    assert all(message.startswith(str(path)) and "\n" not in message for message in messages)
    assert capfd.readouterr() == ("", "")


def test_damage_that_would_crash_the_reader_gets_one_line_too(tmp_path):
    scipy.io.savemat(path := tmp_path / "run.mat", writers.named(ROWS))
    numbers = struct.pack("<II", 9, 8 * len(ROWS))  # the tag of the doubles
    path.write_bytes(path.read_bytes().replace(numbers, b"\0" + numbers[1:], 1))
    with pytest.raises(DampcError, match="may be damaged"):
        tracks_of(path)


def test_a_damaged_file_leaves_the_outputs_alone(tmp_path):
    (tmp_path / "rough.yaml").write_text(yaml.safe_dump(SPRING, sort_keys=False))
    path, outputs = written(tmp_path, "v7.mat"), [tmp_path / "rig.yaml", tmp_path / "rig_residuals.png"]
    path.write_bytes(path.read_bytes()[:-100])
    earlier = [(tmp_path / "rough.yaml").read_bytes(), b"\x89PNG from Matplotlib"]
    for output, content in zip(outputs, earlier, strict=True):
        output.write_bytes(content)
    result = dampc("calibrate", "rough.yaml", path.name, "-o", "rig.yaml", "--force", cwd=tmp_path)
    assert (result.returncode, result.stderr.count("\n"), "cut off" in result.stderr) == (2, 1, True)
    assert [output.read_bytes() for output in outputs] == earlier
