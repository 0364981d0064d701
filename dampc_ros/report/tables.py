"""The figures of runs, in words, for the report and for the terminal."""

from typing import Any

import numpy as np

from dampc_ros.model.description import Description
from dampc_ros.rigfile.units import units_of

MOVE_HEADINGS = ("output", "move", "rise (s)", "settling (s)", "overshoot", "steady error", "chatter")
_LABELS = {
    "steps": "samples",
    "limit_use": "largest share of a limit",
    "true_limit_use": "the same, of the true state",
    "set_width": "final width of the set, as a share",
    "step_ms_median": "median step (ms)",
    "step_ms_worst": "worst step (ms)",
    "proposals_changed": "proposals that the safety filter changed",
    "truth_in_set": "true parameters always in the set",
}


def text(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(text, value))}]"
    return f"{value:.4g}" if isinstance(value, float) else "-" if value is None else str(value)


def move_cells(rig: Description, move: dict[str, Any]) -> list[str]:
    """Under `MOVE_HEADINGS`."""
    unit = units_of(rig).outputs[rig.output_names.index(move["output"])]
    digits = 2 - int(np.floor(np.log10(abs(move["target"] - move["start"]))))
    return [
        move["output"],
        f"{round(move['start'], digits) + 0.0:g} to {round(move['target'], digits) + 0.0:g} {unit}".rstrip(),
        *("never" if move[key] is None else f"{move[key]:.3g}" for key in ("rise_time", "settling_time")),
        f"{move['overshoot']:.1%}",
        f"{move['steady_error']:.2g} {unit}".rstrip(),
        f"{move['chatter']:.2%}",
    ]


def _of_the_moves(moves: list[dict[str, Any]]) -> dict[str, Any]:
    settled = [move["settling_time"] for move in moves if move["settling_time"] is not None]
    return {
        "moves that settled": f"{len(settled)} of {len(moves)}",
        "median settling time (s)": float(np.median(settled)) if settled else None,
        "largest overshoot": f"{max(move['overshoot'] for move in moves):.1%}",
        "largest chatter": f"{max(move['chatter'] for move in moves):.2%}",
    }


def _rows(summary: dict[str, Any]) -> dict[str, Any]:
    rows = {_LABELS.get(key, key): value for key, value in summary.items() if key not in ("changed_by", "moves")}
    rows |= {f"changed by {limit}": count for limit, count in summary.get("changed_by", {}).items()}
    return rows | (_of_the_moves(summary["moves"]) if summary["moves"] else {})


def side_by_side(summaries: list[dict[str, Any]], settings: list[dict[str, Any]]) -> dict[str, list[str]]:
    """Each figure with its value in each run, and then each of the `settings` in which the runs differ."""
    columns = [_rows(summary) for summary in summaries]
    for column, own in zip(columns, settings, strict=True):
        column |= {key: value for key, value in own.items() if any(other[key] != value for other in settings)}
    titles = dict.fromkeys(title for column in columns for title in column)
    return {title: [text(column.get(title)) for column in columns] for title in titles}
