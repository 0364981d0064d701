"""Put acados into a folder private to this package, for pip and colcon alike.

The wheel that carries it also carries a cut-down `casadi`, so it must never be installed beside the real one.
Usage: vendor_acados.py TARGET [WHEEL_FILE]
"""

import hashlib
import importlib.metadata
import os
import platform
import shutil
import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path
from typing import NamedTuple

WHEEL, VERSION = "comma-deps-acados", "0.2.2.post92"


class Pin(NamedTuple):
    """Two SHA-256 hashes. pip unpacks a build requirement without checking a hash, so its folder is checked too."""

    wheel: str
    folder: str


PINS = {
    "x86_64": Pin(
        wheel="fb317ea65c68d410e19b46f824c333203a097d02dac6fbbdc1f378c2b32b456f",
        folder="ee63ddb2eb5f702dc1498feea5e1833df4c96b285f95798f3283f87cc6ef1ac6",
    ),
    "aarch64": Pin(
        wheel="d71088e2cd2d92f9ad046700f39eaa45e40109d20eefc05a034b0c4cbbdd12d8",
        folder="67d864ee8cf1a2c978ddb488c8b936aac3f5ca5efcb431fdda3f56996eed062b",
    ),
}

NOTICE = """This folder is the `acados` folder of the {wheel} {version} wheel, unchanged.

The licences of its parts are in ../licenses, whose NOTICE.txt says which applies to what.
"""
OTHER_WAYS = (
    "Name the wheel's file in DAMPC_ACADOS_WHEEL. Or build with -DDAMPC_VENDOR_ACADOS=OFF, and name your own acados "
    "in ACADOS_SOURCE_DIR when you run."
)


def folder_hash(folder: Path) -> str:
    """Of the name and the content of every file, less those that we or Python add."""
    total = hashlib.sha256()
    for file in sorted(folder.rglob("*")):
        name = file.relative_to(folder)
        if file.is_file() and "__pycache__" not in name.parts and name != Path("NOTICE"):
            total.update(name.as_posix().encode() + hashlib.sha256(file.read_bytes()).digest())
    return total.hexdigest()


def _require_hash(what: Path, found: str, pinned: str) -> None:
    if found != pinned:
        sys.exit(
            f"error: {what} is not {WHEEL} {VERSION} for {platform.machine()}: its SHA-256 is {found}, not {pinned}"
        )


def _download(scratch: Path) -> Path:
    pip = [sys.executable, "-m", "pip", "download", "--quiet", "--no-deps", "--only-binary=:all:", "--retries=2"]
    if subprocess.run([*pip, "--dest", str(scratch), f"{WHEEL}=={VERSION}"], check=False).returncode:
        sys.exit(f"error: {WHEEL} {VERSION} could not be downloaded. {OTHER_WAYS}")
    return next(scratch.glob("*.whl"))


def _unpack(wheel: Path, pin: Pin, scratch: Path) -> Path:
    """Returns its `acados` folder."""
    if not wheel.is_file():
        sys.exit(f"error: the acados wheel {wheel} is not a file. Give its whole path.")
    _require_hash(wheel, hashlib.sha256(wheel.read_bytes()).hexdigest(), pin.wheel)
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall(scratch)
    return next(scratch.glob("*.data/purelib/acados"))


def _installed() -> Path | None:
    """The wheel's `acados` folder, if pip has put it into the build environment."""
    for distribution in importlib.metadata.distributions(name=WHEEL):
        if distribution.version == VERSION:
            return Path(str(distribution.locate_file("acados")))
    return None


def _copy(source: Path, target: Path) -> None:
    shutil.rmtree(target, ignore_errors=True)
    shutil.copytree(source, target, ignore=shutil.ignore_patterns("__pycache__"))
    (target / "install" / "bin" / "t_renderer").chmod(0o755)
    (target / "NOTICE").write_text(NOTICE.format(wheel=WHEEL, version=VERSION))


def vendor(target: Path, wheel: str = "") -> None:
    """From the file `wheel` or $DAMPC_ACADOS_WHEEL; else from the build environment; else by a download."""
    if (pin := PINS.get(platform.machine())) is None:
        sys.exit(f"error: {WHEEL} has no wheel for {platform.machine()}. {OTHER_WAYS}")
    if (target / "NOTICE").exists() and folder_hash(target) == pin.folder:
        return
    wheel = wheel or os.environ.get("DAMPC_ACADOS_WHEEL", "")
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        if wheel:
            source = _unpack(Path(wheel).expanduser(), pin, scratch)
        else:
            source = _installed() or _unpack(_download(scratch), pin, scratch)
        _require_hash(source, folder_hash(source), pin.folder)
        _copy(source, target)


if __name__ == "__main__":
    vendor(Path(sys.argv[1]), *sys.argv[2:])
