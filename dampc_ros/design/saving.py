"""Designs on disk, in physical units.

Format 1 is a gain and a polytopic tube. Format 2 adds `shape`, and is written only for a reachable set, which needs
no more than the gain. Format 4 adds `observer`, and is written only for a whole loop. Format 3 has the same keys,
but was designed for another tube. Such a design keeps its gain and its observer if those are still safe.
"""

import io
import logging
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from dampc_ros.arrays import Array, finite_vector
from dampc_ros.design.designer import design_for, scaled_given
from dampc_ros.errors import DesignError, InputError
from dampc_ros.estimate.estimation import estimation_of
from dampc_ros.model.description import Description, described
from dampc_ros.rigfile.checks import controller_settings
from dampc_ros.settings.sections import ControllerSettings
from dampc_ros.storage.outputs import FileKind
from dampc_ros.storage.text import check_format, parse_json, read_bytes, read_json, to_json
from dampc_ros.tubes.design import Design
from dampc_ros.tubes.path.design import PathDesign
from dampc_ros.tubes.polytope.design import certify
from dampc_ros.tubes.reachable.design import ReachableDesign

KIND, FORMATS = "dampc design", (1, 2, 3, 4)
DESIGN_FILE = FileKind.of_json("a saved design", KIND)
IN_A_BUNDLE = "design.json"
MAX_BUNDLE_BYTES = 256 << 20
ZIP_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, KeyError, OSError, RuntimeError, ValueError)


def design_document(rig: Description, design: Design) -> dict[str, Any]:
    """The data of a saved design."""
    document = {"kind": KIND, "format": 1, "rig": rig.name, "gain": design.physical_gain}
    document |= {"tube": design.physical_tube} if design.shape == "polytope" else {"format": 2, "shape": design.shape}
    if isinstance(design, PathDesign):
        white, drift = design.noise_model * _force_units(rig)
        document |= {"format": 4, "observer": {"white": white, "drift": drift}}
    return document


def _force_units(rig: Description) -> Array:
    """From the scaled noise model to the rate of each state that a force can move."""
    return rig.scale[rig.signals.forced]


def _noise_model(rig: Description, observer: Any) -> Array:
    if not isinstance(observer, dict):
        raise InputError("from format 3 on, it must hold an observer")
    units = _force_units(rig)
    rows = np.array([finite_vector(observer.get(key), len(units), f"observer.{key}") for key in ("white", "drift")])
    if (rows < 0).any() or (rows > 1e30).any():
        raise InputError("the observer's white and drift must be between 0 and 1e30")
    return rows / units


def save_design(rig: object, design: Design, path: Path | str) -> None:
    """Write `design`, such as a `Controller`'s, to the JSON file `path`. It replaces only a saved design."""
    DESIGN_FILE.write(Path(path), to_json(design_document(described(rig), design), indent=1))


def load_design(rig: object, path: Path | str, settings: ControllerSettings | None = None) -> Design:
    """Read a saved design, or a bundle's, and certify it again for `rig` as that is now.

    Only the gain, the tube and the observer are taken from the file. `settings` default to the rig file's; their
    `input_delay` must be the design's. Returns what `Controller` and `Loop` take as `design`. Raises `DesignError` if
    the design does not hold for this rig, and `InputError` if the file is wrong.
    """
    file = Path(path).expanduser()
    document = _from_bundle(file) if zipfile.is_zipfile(file) else read_json(file, KIND, FORMATS)
    return certified_design(described(rig), document, path, settings)


def _from_bundle(path: Path) -> dict[str, Any]:
    """None of the bundle's code is read, so any version's will do."""
    content = read_bytes(path, MAX_BUNDLE_BYTES)
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive, archive.open(IN_A_BUNDLE) as member:
            document = parse_json(member.read(MAX_BUNDLE_BYTES).decode())
    except ZIP_DAMAGE as error:
        raise InputError(f"{path}: not a bundle, or a damaged one: {str(error)[:200]}") from None
    return check_format(document, KIND, path, FORMATS)


def certified_design(
    rig: Description, document: dict[str, Any], path: Path | str, settings: ControllerSettings | None
) -> Design:
    """`load_design`, for the `document` that was read from `path`."""
    try:
        shape = "polytope" if document["format"] == 1 else document.get("shape")
        if shape not in ("polytope", "reachable"):
            raise InputError("from format 2 on, shape must be polytope or reachable")
        given = {"gain": document.get("gain"), "tube": document.get("tube"), "tube_shape": shape}
        if shape == "polytope" and not rig.physics.is_linear:  # equations have no such tube now
            shape, given = "reachable", {"gain": given["gain"]}
        settings = controller_settings(rig, given, settings)
        delay, (gain, tube) = settings.input_delay, scaled_given(rig, settings)
        if gain is None or (tube is None and shape == "polytope"):
            raise InputError("it must hold a gain and a tube" if shape == "polytope" else "it must hold a gain")
        if tube:
            return certify(estimation_of(rig).controlled(delay), gain, tube.normals)
        if document["format"] >= 3:
            design = PathDesign.of(rig, delay, gain, _noise_model(rig, document.get("observer")))
            if design.safe or document["format"] == 4:
                return design.certified()
        if rig.observed:
            return _with_an_observer(rig, settings, path)
        return ReachableDesign(estimation_of(rig).controlled(delay), gain).certified()
    except DesignError as error:
        raise DesignError(error.assumption, f"{path} does not hold for this rig: {error.cause}") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _with_an_observer(rig: Description, settings: ControllerSettings, path: Path | str) -> Design:
    """A whole loop, for a design whose kind of tube is gone. `settings` hold its gain."""
    try:
        return design_for(rig, settings)
    except DesignError:
        design = design_for(rig, settings.model_copy(update={"gain": None}))
    logging.getLogger("dampc_ros").warning("warning: the gain of %s does not hold the whole loop: designed again", path)
    return design
