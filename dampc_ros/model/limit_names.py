"""A row of a system's limits, in the user's words."""

import numpy as np

from dampc_ros.model.description import Description
from dampc_ros.model.system import INTERNAL, System


def entry_name(rig: Description, entry: int) -> str:
    """Of an entry of the user's (x, u)."""
    return (*rig.state_names, *rig.signals.input_columns)[entry]


def limit_name(rig: Description, system: System, row: int) -> tuple[str, int | None]:
    """Its name, and the entry of the user's (x, u) that it is on, if just one."""
    size = len(rig.scale)
    lower_faces = np.where(system.sources == INTERNAL, INTERNAL, size + system.sources)
    face = int(np.concatenate([system.sources, lower_faces, system.other_sources])[row])
    if 0 <= (mixed := row - 2 * len(system.scale)) < len(rig.mixed_names):
        return rig.mixed_names[mixed], None
    if face == INTERNAL:
        return "a mixed limit, or that on the input's change", None
    entry, side = face % size, "upper" if face < size else "lower"
    return f"the {side} limit of {entry_name(rig, entry)}", entry
