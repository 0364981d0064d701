"""The README's moving picture: the trial's tilted cart in MuJoCo, under this controller and under its regulator.

    python -m benchmarks.field.picture docs/bench.gif

Our controller has only what `dampc calibrate` found in a recording. The regulator knows the true model.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from PIL import Image

from benchmarks.field.physics import RATE
from benchmarks.field.tracking import HOLD, LoopPolicy, follow
from benchmarks.field.trial import SHIPPED, best_tuning, calibrated, regulator

LEVELS = (0.45, 1.2, -0.45)  # of the travel; the second is beyond the limit
FRAMES_A_SECOND = 25
WALL, HALF_CART = -1.9, 0.22  # in travels


def draw_rig(axes: Axes, position: float, reference: float, color: str) -> None:
    """The limits are on the cart's middle, which its pointer marks."""
    coil = np.concatenate([[0, 0], np.tile([1, -1], 5), [0, 0]])
    axes.plot([WALL, WALL], [0, 0.8], color="0.3", linewidth=3)
    axes.plot(np.linspace(WALL, position - HALF_CART, len(coil)), 0.45 + 0.07 * coil, color="0.4")
    axes.add_patch(Rectangle((position - HALF_CART, 0.22), 2 * HALF_CART, 0.46, color=color))
    axes.plot(position, 0.14, "v", color=color, markersize=9)
    axes.plot([WALL, 1.7], [0, 0], color="0.6")
    axes.plot([reference, reference], [0, 0.88], "k--", linewidth=1)
    axes.text(reference, 0.92, "reference", ha="center", fontsize=9)
    for side in (-1, 1):
        axes.plot([side, side], [-0.1, 0.15], color="tab:red", linewidth=3)
        axes.text(side, -0.34, "limit", color="tab:red", ha="center", fontsize=9)
    axes.set(xlim=(WALL - 0.05, 1.7), ylim=(-0.4, 1.15))
    axes.axis("off")


def draw_trace(axes: Axes, millimetres: np.ndarray, reference: np.ndarray, travel: float, color: str) -> None:
    """The positions so far, over the whole of the reference."""
    times = np.arange(len(reference)) / RATE
    axes.axhspan(travel, 2 * travel, color="mistyrose")
    axes.axhline(travel, color="tab:red", linewidth=1)
    axes.plot(times, reference, "k--", linewidth=1)
    axes.plot(times[: len(millimetres)], millimetres, color=color, linewidth=2)
    axes.set(xlim=(0, times[-1]), ylim=(-0.8 * travel, 1.5 * travel), ylabel="mm")
    axes.xaxis.set_major_formatter("{x:g} s")


def frame(outputs: dict[str, np.ndarray], tick: int, travel: float) -> Image.Image:
    """`outputs` are shares of the `travel`, which is in millimetres."""
    figure, reference = Figure(figsize=(8.4, 3.3), dpi=100), np.repeat(LEVELS, round(HOLD * RATE))
    places = {"left": 0.01, "right": 0.99, "top": 0.92, "bottom": 0.08, "hspace": 0.4, "wspace": 0.15}
    for (rig, trace), (title, output) in zip(figure.subplots(2, 2, gridspec_kw=places), outputs.items(), strict=True):
        draw_rig(rig, output[tick], reference[tick], "tab:red" if abs(output[tick]) > 1 else "tab:blue")
        rig.set_title(title, loc="left", fontsize=10, fontweight="bold")
        draw_trace(trace, travel * output[: tick + 1], travel * reference, travel, "tab:blue")
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")


def main(path: str) -> None:
    spec = SHIPPED["tilted_cart"]
    with tempfile.TemporaryDirectory() as scratch:
        rig = calibrated("tilted_cart", spec, Path(scratch))
    policies = {
        "dampc_ros, calibrated from a rough guess": LoopPolicy(rig),
        "LQR, tuned on the true model": regulator(spec, best_tuning(spec)[0]),
    }
    outputs = {title: follow(spec, policy, LEVELS)[0].ravel() for title, policy in policies.items()}
    for title, output in outputs.items():
        print(f"{title}: at most {abs(output).max():.0%} of the travel")
    ticks = range(0, round(len(LEVELS) * HOLD * RATE), RATE // FRAMES_A_SECOND)
    frames = [frame(outputs, tick, 1e3 * spec.travel) for tick in ticks]
    palette = frames[len(frames) // 2].quantize(64)
    first, *rest = (each.quantize(palette=palette, dither=Image.Dither.NONE) for each in frames)
    first.save(path, save_all=True, append_images=rest, duration=1000 // FRAMES_A_SECOND, loop=0)


if __name__ == "__main__":
    main(sys.argv[1])
