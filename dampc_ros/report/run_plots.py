"""Figures of one run."""

from collections.abc import Callable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dampc_ros.arrays import Array
from dampc_ros.records.run import Run
from dampc_ros.report.figures import LIMIT, legend, panels, png


def run_times(run: Run) -> Array:
    """Seconds from the first sample, by index: stamps can jump."""
    steps = np.diff(run.column("index"))
    return np.append(0.0, np.cumsum(np.maximum(steps, 1))) * run.rig.sample_time


def _outputs(axes: Axes, run: Run) -> None:
    time, outputs, reference = run_times(run), run.column("state") @ run.rig.output.T, run.column("reference")
    for index, name in enumerate(run.rig.output_names):
        axes.plot(time, outputs[:, index], color=f"C{index}", label=name)
        axes.plot(time, reference[:, index], "--", color=f"C{index}", linewidth=0.9)
    axes.set(title="Outputs, and their references (dashed)")


def _inputs(axes: Axes, run: Run) -> None:
    rig = run.rig
    for name, values in zip(rig.input_names, run.column("input").T, strict=True):
        axes.step(run_times(run), values, where="post", label=name)
    for limit in {*rig.lower[rig.states :], *rig.upper[rig.states :]}:
        axes.axhline(limit, **LIMIT)
    axes.set(title="Inputs, and their limits (dotted)")


def _widths(axes: Axes, run: Run) -> None:
    widths = (run.column("upper") - run.column("lower")) / (2 * run.rig.spread)
    for name, values in zip(run.rig.parameter_names, widths.T, strict=True):
        axes.step(run_times(run), values, where="post", label=name)
    axes.set(title="Width of the parameter set, as a share of each initial range", ylim=(0, 1.05))


def _load(axes: Axes, run: Run) -> None:
    axes.plot(run_times(run), run.loads())
    axes.axhline(1.0, **LIMIT)
    axes.set(title="Share of the nearest limit, on states and inputs")


def _stack(run: Run, *parts: Callable[[Axes, Run], None]) -> Figure:
    figure, axes = panels(len(parts))
    for part, panel in zip(parts, axes, strict=True):
        part(panel, run)
        legend(panel)
    axes[-1].set_xlabel("time (s)")
    return figure


@png
def overview(run: Run) -> Figure:
    return _stack(run, _outputs, _inputs, _widths)


def tracking(run: Run) -> Figure:
    return _stack(run, _outputs)


def limits(run: Run) -> Figure:
    return _stack(run, _inputs, _load)


def tube(run: Run) -> Figure:
    """Each state inside the bounds that the plan of the sample before gave it."""
    rig, time = run.rig, run_times(run)
    figure, axes = panels(rig.states, columns=2, height=1.9)
    states, lower, upper = (run.column(name) for name in ("state", "tube_lower", "tube_upper"))
    for index, panel in enumerate(axes):
        panel.fill_between(time[1:], lower[:-1, index], upper[:-1, index], alpha=0.3, color="tab:green", linewidth=0)
        panel.plot(time, states[:, index], linewidth=0.9)
        for limit in (rig.lower[index], rig.upper[index]):
            panel.axhline(limit, **LIMIT)
        panel.set_title(rig.state_names[index])
    figure.supxlabel("time (s)", fontsize=9)
    return figure


def parameter_set(run: Run) -> Figure:
    figure, axes = panels(max(len(run.rig.middle), 1), columns=2, height=1.9)
    time, (lower, upper, center) = run_times(run), (run.column(name) for name in ("lower", "upper", "center"))
    for index, (panel, name) in enumerate(zip(axes, run.rig.parameter_names, strict=False)):
        panel.fill_between(time, lower[:, index], upper[:, index], step="post", alpha=0.3, linewidth=0)
        panel.step(time, center[:, index], where="post")
        if run.true_parameters is not None:
            panel.axhline(run.true_parameters[index], color="black", linestyle="--", linewidth=0.9)
        panel.set_title(name)
    figure.supxlabel("time (s)", fontsize=9)
    return figure


def _timing(axes: Axes, run: Run) -> None:
    for name, label in (("step", "whole step"), ("solver", "inside the solver"), ("latency", "state to command")):
        if (seconds := run.column(f"{name}_seconds")).any():
            axes.plot(run_times(run), 1e3 * seconds, linewidth=0.8, label=label)
    axes.set(title=f"Milliseconds, of a sample time of {1e3 * run.rig.sample_time:g}", ylim=(0, None))


def timing(run: Run) -> Figure:
    return _stack(run, _timing)
