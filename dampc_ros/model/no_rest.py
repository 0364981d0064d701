"""Why a rig cannot rest within its limits: each one limit that, were it wider, would let it."""

from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from dampc_ros.model.description import Description

_WIDENINGS = (0.5, 3.0, 30.0)  # times the distance between a signal's limits
_HALVINGS, _MOST_NAMED = 12, 2


def _least_limit(rig: "Description", entry: int, side: int) -> float | None:
    """On that `side`, 0 or 1, of an `entry` of (x, u)."""

    def rests(limit: float) -> bool:
        ends = np.array([rig.lower, rig.upper])
        ends[side, entry] = limit
        return rig.physics.rest(rig.middle, ends[0], ends[1], rig.mixed) is not None

    fails, outward = (rig.lower, rig.upper)[side][entry], (2 * side - 1) * (rig.upper - rig.lower)[entry]
    if (holds := next(filter(rests, fails + outward * np.array(_WIDENINGS)), None)) is None:
        return None
    for _ in range(_HALVINGS):
        middle = (fails + holds) / 2
        fails, holds = (fails, middle) if rests(middle) else (middle, holds)
    return float(holds)


def why_no_rest(rig: "Description") -> str:
    names, found = (*rig.state_names, *rig.signals.input_columns), list[str]()
    entries = [entry for entry in range(len(names)) if entry not in rig.signals.velocities]
    for entry in sorted(entries, key=lambda entry: entry in rig.output_states):
        for side, beyond in enumerate(("less", "more")):
            if len(found) < _MOST_NAMED and (limit := _least_limit(rig, entry, side)) is not None:
                stated = rig.stated_limits[side, entry]
                found.append(f"{names[entry]} would have to be {limit:.3g} or {beyond}, and its limit is {stated:g}")
    causes = "; or else ".join(found) or "no one wider limit would help"
    advice = ". Check origin and load" * rig.forces_share_a_unit
    return f"no input within its limits holds the rig at rest within its own: {causes}{advice}"
