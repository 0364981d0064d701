"""A bundle: a rig's design and its compiled solvers in one file, for a computer with no compiler.

It is a zip archive. `bundle.json` says what it was made for, `design.json` is a saved design, and each `.so` is a
solver. There are two, so that `input_change_weight` can be turned on while the controller runs. Only the version that
made a bundle runs its solvers. Any version reads its design, through `saving.load_design`.
"""

import io
import json
import platform
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pydantic

from dampc_ros.design import saving
from dampc_ros.errors import BuildError, InputError
from dampc_ros.model.description import Description
from dampc_ros.plan.planner import Libraries
from dampc_ros.plan.realtime import acados
from dampc_ros.plan.realtime.compiler import features_in_use, find_compiler
from dampc_ros.plan.realtime.installation import VARIABLE, processor_features
from dampc_ros.plan.realtime.structure import Structure
from dampc_ros.progress import Progress, quiet
from dampc_ros.settings.sections import ControllerSettings
from dampc_ros.storage.digests import digest
from dampc_ros.storage.outputs import FileKind
from dampc_ros.storage.text import check_format, read_bytes, to_json
from dampc_ros.tubes.design import Design

KIND, FORMAT = "dampc bundle", 2
MAX_BYTES = saving.MAX_BUNDLE_BYTES
_SOLVER_FILES = {False: "solver.so", True: "solver_pricing_changes.so"}  # by whether they price the input's change
_RIG_SECTIONS = ("sample_time", "model", "parameters", "disturbance", "sensor", "driver", "limits")
_DESIGN_SETTINGS = ("gain", "tube", "tube_shape")
_REMEDY = "Make it again with `dampc bundle`"


@dataclass(frozen=True, eq=False)
class Bundle:
    """A design that was certified just now, and its solvers, loaded."""

    design: Design
    solvers: Libraries


class _Manifest(pydantic.BaseModel):
    """`bundle.json`, less its kind and its format."""

    name: str
    rig: dict[str, Any]  # the sections of the rig file that the design depends on
    input_delay: int
    design_settings: dict[str, Any]
    structures: list[str]  # the key of each solver's
    version: str
    acados: str
    processor: str
    processor_features: list[str]
    solvers: list[str] = []  # the digest of each, as loading one that is cut short would crash the process


def _is_bundle(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            return "bundle.json" in archive.namelist()
    except saving.ZIP_DAMAGE:
        return False


BUNDLE_FILE = FileKind("a bundle", _is_bundle)


def _plain(data: Any) -> Any:
    """As it reads back from JSON."""
    return json.loads(to_json(data))


def _rig_sections(rig: Description) -> dict[str, Any]:
    return _plain({key: rig.document.get(key) for key in _RIG_SECTIONS})


def _design_settings(settings: ControllerSettings) -> dict[str, Any]:
    """The settings of the design that are given, and not left to the designer."""
    given = {key: getattr(settings, key) for key in _DESIGN_SETTINGS}
    return {key: np.ravel(value).tolist() for key, value in given.items() if value not in (None, "auto")}


def _structures(design: Design, settings: ControllerSettings) -> list[Structure]:
    weights = ({"input_change_weight": float(prices)} for prices in _SOLVER_FILES)
    return [design.program(settings.model_copy(update=weight)).structure for weight in weights]


def _require_acados_solver(settings: ControllerSettings) -> None:
    if settings.solver != "acados":
        raise InputError(f"a bundle holds the acados solver, and solver is {settings.solver}: use a saved design")


def save_bundle(
    rig: Description, design: Design, settings: ControllerSettings, path: Path, progress: Progress = quiet
) -> None:
    """Compile the solvers of `design`, and write them with it to `path`."""
    _require_acados_solver(settings)
    BUNDLE_FILE.require_writable(path)
    features, structures = features_in_use(find_compiler()), _structures(design, settings)
    installation, codes = acados.compile_afresh(structures, progress)
    manifest = _Manifest(
        name=rig.name,
        rig=_rig_sections(rig),
        input_delay=settings.input_delay,
        design_settings=_design_settings(settings),
        structures=[structure.key for structure in structures],
        version=acados.source_version(),
        acados=installation.version,
        processor=platform.machine(),
        processor_features=features,
        solvers=list(map(digest, codes)),
    )
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("bundle.json", to_json({"kind": KIND, "format": FORMAT} | manifest.model_dump(), indent=1))
        archive.writestr(saving.IN_A_BUNDLE, to_json(saving.design_document(rig, design), indent=1))
        for name, code in zip(_SOLVER_FILES.values(), codes, strict=True):
            archive.writestr(name, code)
    BUNDLE_FILE.write(path, buffer.getvalue())


def load_bundle(rig: Description, path: Path | str, settings: ControllerSettings) -> Bundle:
    """Refuses a bundle for another rig, version or processor. No code is loaded until every check has passed."""
    _require_acados_solver(settings)
    path = Path(path).expanduser()
    manifest, saved_design, codes = _read(path)
    if cause := _other_computer(manifest) or _other_rig(manifest, rig, settings):
        raise InputError(f"{path}: {cause}. {_REMEDY}")
    if manifest.solvers != list(map(digest, codes.values())):
        raise InputError(f"{path}: a solver in it is damaged or cut short, and does not load. {_REMEDY}")
    design = saving.certified_design(rig, saved_design, path, settings)
    if cause := _other_solver(manifest, design, settings):
        raise InputError(f"{path}: {cause}. {_REMEDY}")
    if not acados.use_version(manifest.acados):
        raise InputError(f"{path}: it was made with another acados than the one here (see {VARIABLE}). {_REMEDY}")
    try:
        solvers = dict(zip(manifest.structures, map(acados.open_solver, codes.values()), strict=True))
    except BuildError as error:
        raise InputError(f"{path}: {error}. {_REMEDY}, on the same Linux release as this computer's") from None
    return Bundle(design, solvers)


def _read(path: Path) -> tuple[_Manifest, dict[str, Any], dict[bool, bytes]]:
    """The manifest, the saved design and the solvers. The archive's checksums show any damage."""
    content = read_bytes(path, MAX_BYTES)
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
                raise InputError(f"{path}: unpacked, it is larger than the limit of {MAX_BYTES:,} bytes")
            stated = check_format(json.loads(archive.read("bundle.json")), KIND, path, (1, FORMAT))
            manifest = _Manifest.model_validate({"structures": []} | stated)  # format 1 is from another version
            design = check_format(json.loads(archive.read(saving.IN_A_BUNDLE)), saving.KIND, path, saving.FORMATS)
            return manifest, design, {prices: archive.read(name) for prices, name in _SOLVER_FILES.items()}
    except InputError:
        raise
    except pydantic.ValidationError as error:
        raise InputError(f"{path}: its bundle.json has no valid '{error.errors()[0]['loc'][0]}'") from None
    except saving.ZIP_DAMAGE as error:
        raise InputError(f"{path}: not a {KIND} file, or a damaged one: {str(error)[:200]}") from None


def _other_computer(manifest: _Manifest) -> str:
    if manifest.processor != platform.machine():
        return f"it was made for another processor: {manifest.processor}, and this is {platform.machine()}"
    if lacking := sorted(set(manifest.processor_features) - processor_features()):
        return f"it was made for another processor: this one lacks {', '.join(lacking)}"
    if manifest.version != (version := acados.source_version()):
        return f"it was made by another version of dampc_ros: {manifest.version}, and this is {version}"
    return ""


def _other_rig(manifest: _Manifest, rig: Description, settings: ControllerSettings) -> str:
    if manifest.name != rig.name:
        return f"it was made for another rig: '{manifest.name}', and this is '{rig.name}'"
    if changed := [key for key, section in _rig_sections(rig).items() if manifest.rig.get(key) != section]:
        return f"it was made for another rig: the rig file's {' and '.join(changed)} changed since"
    if manifest.input_delay != settings.input_delay:
        return f"it was made for input_delay {manifest.input_delay}, and here that is {settings.input_delay}"
    for key, value in _design_settings(settings).items():
        if manifest.design_settings.get(key) != value:
            return f"it was not made with the {key} that is set here"
    return ""


def _other_solver(manifest: _Manifest, design: Design, settings: ControllerSettings) -> str:
    if setting := design.unserved(settings):
        return f"{setting} needs a polytopic tube, and it has a reachable set"
    if manifest.structures != [structure.key for structure in _structures(design, settings)]:
        return "its solvers are for a problem of another shape, as with other tube_centers"
    return ""
