"""The learned parameter set on disk, format 1."""

from pathlib import Path

from dampc_ros.errors import InputError
from dampc_ros.model.description import Description
from dampc_ros.model.parameter_set import Estimate
from dampc_ros.storage.outputs import FileKind
from dampc_ros.storage.text import read_json, to_json

KIND = "dampc parameter set"
SET_FILE = FileKind.of_json("a parameter set", KIND)


def save_set(rig: Description, estimate: Estimate, path: Path | str) -> None:
    """Write `estimate` atomically."""
    header = {"kind": KIND, "format": 1, "rig": rig.name, "fingerprint": rig.fingerprint, "names": rig.parameter_names}
    SET_FILE.write(Path(path), to_json(header | estimate.arrays(), indent=1))


def load_set(rig: Description, path: Path | str) -> Estimate:
    """The set saved for this very rig; pass it to `Identifier.reset`."""
    document = read_json(Path(path), KIND)
    if document.get("fingerprint") != rig.fingerprint:
        raise InputError(
            f"{path}: learned on another rig ({document.get('rig')!r:.60}), or before this rig's model, "
            "ranges or disturbance changed"
        )
    try:
        return rig.accept(**{key: document.get(key) for key in rig.prior.arrays()})
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
