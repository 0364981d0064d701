"""The figure by which a user judges a calibration."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dampc_ros.calibrate.result import Calibration, Prediction
from dampc_ros.model.description import Description
from dampc_ros.report.figures import LIMIT, legend, png

_PANEL_HEIGHT = 2.3  # inches


def _motion(panel: Axes, prediction: Prediction, index: int) -> None:
    # A NaN after each segment lifts the pen.
    seconds, measured, predicted = (
        np.pad(values, ((0, 0), (0, 1)), constant_values=np.nan).ravel()
        for values in (prediction.seconds, prediction.measured[..., index], prediction.predicted[..., index])
    )
    panel.plot(seconds, measured, color="black", label="measured")
    panel.set_ylim(*np.mean(panel.get_ylim()) + 0.65 * np.ptp(panel.get_ylim()) * np.array([-1, 1]))
    panel.plot(seconds, predicted, color="tab:orange", label="predicted")
    restarts = prediction.seconds[:, 0], prediction.predicted[:, 0, index]
    panel.plot(*restarts, "o", color="tab:orange", markersize=3, label="started again")
    score = prediction.scores[index]
    verdict = f"fit {score:.0%}" if np.isfinite(score) else "it does not move"
    panel.set(title=f"Held-out {prediction.names[index]}, predicted from the input: {verdict}", xlabel="seconds")


def _residual(panel: Axes, result: Calibration, index: int, name: str) -> None:
    values, steps = result.residuals[:, index], len(result.residuals)
    # Of a long recording, each stretch shows its extremes.
    edges = np.arange(0, steps, max(steps // 4000, 1))
    for extreme in (np.minimum, np.maximum):
        panel.plot(edges, extreme.reduceat(values, edges), ".", color="tab:blue", markersize=2)
    panel.plot(result.outliers, values[result.outliers], "o", color="tab:orange", fillstyle="none", label="outlier")
    panel.axvspan(steps - result.held_out, steps, color="grey", alpha=0.15, label="held out")
    panel.axhline(result.bound[index], label="bound", **LIMIT)
    panel.axhline(-result.bound[index], **LIMIT)
    panel.set(title=f"Residual of {name}", xlabel="sample")


@png
def prediction_plot(prediction: Prediction) -> Figure:
    """Measured against predicted motion."""
    figure = Figure(figsize=(10, 0.4 + _PANEL_HEIGHT * len(prediction.names)), layout="constrained")
    for index, panel in enumerate(figure.subplots(len(prediction.names), squeeze=False)[:, 0]):
        _motion(panel, prediction, index)
    legend(figure.axes[0])
    return figure


@png
def calibration_plot(rig: Description, result: Calibration) -> Figure:
    """Measured against predicted motion at full width, and below it the residuals, two to a row."""
    motions = len(result.prediction.names) if result.prediction else 0
    shown = np.flatnonzero(result.bound).tolist()  # a named term with no sensor has no residual
    rows = motions + (len(shown) + 1) // 2
    figure = Figure(figsize=(10, 0.4 + _PANEL_HEIGHT * rows), layout="constrained")
    cells = figure.add_gridspec(rows, 2)
    for index in range(motions):
        assert result.prediction
        _motion(figure.add_subplot(cells[index, :]), result.prediction, index)
    for index, state in enumerate(shown):
        _residual(figure.add_subplot(cells[motions + index // 2, index % 2]), result, state, rig.state_names[state])
    for panel in {figure.axes[0], figure.axes[motions + min(len(shown) - 1, 1)]}:
        legend(panel)
    if result.warnings:
        figure.suptitle(f"Warnings: {len(result.warnings)}. They are at the top of the rig file.", color="tab:red")
    return figure
