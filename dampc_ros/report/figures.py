"""What every figure shares. No pyplot, so no display and no global state."""

import functools
import io
import warnings
from collections.abc import Callable
from typing import Any, ParamSpec

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

# Names come from users' files, so a dollar sign is a dollar sign.
_STYLE: Any = {
    "text.parse_math": False,
    "font.size": 9,
    "axes.grid": True,
    "grid.alpha": 0.25,
    "lines.linewidth": 1.2,
    "agg.path.chunksize": 10_000,
}
LIMIT: dict[str, Any] = {"color": "tab:red", "linewidth": 1.0, "linestyle": ":"}

P = ParamSpec("P")


def png(draw: Callable[P, Figure]) -> Callable[P, bytes]:
    """Turn a function that draws a figure into one that gives its PNG."""

    @functools.wraps(draw)
    def as_png(*args: P.args, **kwargs: P.kwargs) -> bytes:
        buffer = io.BytesIO()
        with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # a name may have a letter that the font lacks
            draw(*args, **kwargs).savefig(buffer, format="png", dpi=100)
        return buffer.getvalue()

    return as_png


def panels(count: int, columns: int = 1, height: float = 2.3, share_x: bool = True) -> tuple[Figure, list[Axes]]:
    """A figure with `count` axes."""
    columns = min(columns, count)
    rows = -(-count // columns)
    figure = Figure(figsize=(10, 0.4 + height * rows), layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False, sharex=share_x).ravel())
    for unused in axes[count:]:
        unused.remove()
    return figure, axes[:count]


def legend(axes: Axes) -> None:
    """Beside the axes, where it hides no data."""
    if axes.get_legend_handles_labels()[0]:
        axes.legend(loc="upper left", bbox_to_anchor=(1.005, 1), frameon=False, fontsize=8)
