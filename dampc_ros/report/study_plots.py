"""The paper's kinds of figure, for any study."""

import numpy as np
from matplotlib.figure import Figure

from dampc_ros.report.figures import LIMIT, legend, panels, png
from dampc_ros.sim.study import Result, Study


def _finished(study: Study) -> dict[str, list[Result]]:
    return {variant.label: runs for variant in study.variants if (runs := list(study.results(variant.label).values()))}


@png
def histogram(study: Study) -> Figure:
    costs = {label: [run["cost"] for run in runs] for label, runs in _finished(study).items()}
    figure, axes = panels(len(costs), height=1.1)
    bins = np.histogram_bin_edges(np.concatenate(list(costs.values())), 50).tolist()
    for index, (panel, (label, values)) in enumerate(zip(axes, costs.items(), strict=True)):
        panel.hist(values, bins, color=f"C{index}", label=f"{label}\nmean {np.mean(values):.1f}")
        panel.set_ylabel("runs")
        legend(panel)
    axes[-1].set_xlabel("closed-loop cost")
    return figure


@png
def parameter_plane(study: Study) -> Figure:
    """A circle for each draw of the first two parameters, with its mean cost as area."""
    finished, names = _finished(study), [*study.rig.parameter_names, "", ""]
    figure, axes = panels(len(finished), columns=3, height=3.0, share_x=False)
    largest = max(run["cost"] for runs in finished.values() for run in runs) or 1.0
    for index, (panel, (label, runs)) in enumerate(zip(axes, finished.items(), strict=True)):
        points, draw = np.unique([[*(run["parameters"] or ()), 0, 0][:2] for run in runs], axis=0, return_inverse=True)
        mean = np.bincount(draw.ravel(), [run["cost"] for run in runs]) / np.bincount(draw.ravel())
        panel.scatter(points[:, 0], points[:, 1], s=400 * mean / largest, color=f"C{index}", alpha=0.5)
        panel.set(title=label, xlabel=names[0], ylabel=names[1])
    return figure


def _paths(study: Study, first_only: bool) -> Figure:
    rig = study.rig
    reference = rig.reference.window(0, rig.reference.steps)
    time = np.arange(len(reference)) * rig.sample_time
    signals = [("outputs", index, name) for index, name in enumerate(rig.output_names)]
    signals += [("inputs", index, f"input {name}") for index, name in enumerate(rig.input_names) if first_only]
    figure, axes = panels(len(signals), height=2.0)
    for number, (label, runs) in enumerate(_finished(study).items()):
        paths = {
            kind: np.array([run[kind] for run in runs[: 1 if first_only else None]]) for kind in ("outputs", "inputs")
        }
        for panel, (kind, index, _) in zip(axes, signals, strict=True):
            values = paths[kind][:, :, index]
            panel.plot(time, values.max(axis=0), color=f"C{number}", linewidth=0.9, label=label)
            panel.plot(time, values.min(axis=0), color=f"C{number}", linewidth=0.9)
    for panel, (kind, index, name) in zip(axes, signals, strict=True):
        if kind == "outputs":
            panel.plot(time, reference[:, index], "k--", linewidth=0.9, label="reference")
        else:
            for side in (rig.lower, rig.upper):
                panel.axhline(side[rig.states + index], **LIMIT)
        panel.set_ylabel(name)
    axes[0].set_title("The first run" if first_only else "The highest and the lowest value over all runs")
    axes[-1].set_xlabel("time (s)")
    legend(axes[0])
    return figure


def figures(study: Study) -> dict[str, bytes]:
    """PNGs by file name; none until a run has finished."""
    if not _finished(study):
        return {}
    return {
        "cost_histogram.png": histogram(study),
        "cost_by_parameter.png": parameter_plane(study),
        "trajectories.png": png(_paths)(study, first_only=True),
        "envelopes.png": png(_paths)(study, first_only=False),
    }
