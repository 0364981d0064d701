"""The picture of a run that `dampc simulate` and `dampc demo` save."""

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dampc_ros.records.run import Run
from dampc_ros.report.figures import LIMIT, legend, panels, png


def _outputs(axes: Axes, run: Run) -> None:
    time, outputs, reference = run.times(), run.column("state") @ run.rig.output.T, run.column("reference")
    for index, name in enumerate(run.rig.output_names):
        axes.plot(time, outputs[:, index], color=f"C{index}", label=name)
        axes.plot(time, reference[:, index], "--", color=f"C{index}", linewidth=0.9)
    axes.set(title="Outputs, and their references (dashed)")


def _inputs(axes: Axes, run: Run) -> None:
    rig = run.rig
    for name, values in zip(rig.input_names, run.column("input").T, strict=True):
        axes.step(run.times(), values, where="post", label=name)
    for limit in {*rig.lower[rig.states :], *rig.upper[rig.states :]}:
        axes.axhline(limit, **LIMIT)
    axes.set(title="Inputs, and their limits (dotted)")


def _widths(axes: Axes, run: Run) -> None:
    widths = (run.column("upper") - run.column("lower")) / (2 * run.rig.spread)
    for name, values in zip(run.rig.parameter_names, widths.T, strict=True):
        axes.step(run.times(), values, where="post", label=name)
    axes.set(title="Width of the parameter set, as a share of each initial range", ylim=(0, 1.05))


@png
def overview(run: Run) -> Figure:
    figure, axes = panels(3)
    for part, panel in zip((_outputs, _inputs, _widths), axes, strict=True):
        part(panel, run)
        legend(panel)
    axes[-1].set_xlabel("time (s)")
    return figure
