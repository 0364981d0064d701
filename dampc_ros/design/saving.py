"""Designs on disk, format 1: the gain and the tube in physical units."""

from pathlib import Path

from dampc_ros.design.certified import Design, certify
from dampc_ros.design.designer import scaled_given
from dampc_ros.errors import DesignError, InputError
from dampc_ros.model.rig import Rig
from dampc_ros.model.settings import ControllerSettings
from dampc_ros.storage.text import read_json, to_json, write_file

KIND = "dampc design"


def save_design(rig: Rig, design: Design, path: Path | str) -> None:
    document = {"kind": KIND, "format": 1, "rig": rig.name, "gain": design.physical_gain, "tube": design.physical_tube}
    write_file(Path(path), to_json(document, indent=1))


def load_design(rig: Rig, path: Path | str, settings: ControllerSettings | None = None) -> Design:
    """The saved design, if it passes the exact check on `rig` as it is now. Nothing else in the file is believed."""
    document = read_json(Path(path).expanduser(), KIND)
    try:
        settings = rig.controller_settings({key: document.get(key) for key in ("gain", "tube")}, settings)
        gain, tube = scaled_given(rig, settings)
        if gain is None or tube is None:
            raise InputError("it must hold a gain and a tube")
        return certify(rig.controlled(settings.input_delay), gain, tube.normals)
    except DesignError as error:
        raise DesignError(error.assumption, f"{path} does not hold for this rig: {error.cause}") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
