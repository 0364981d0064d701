"""The report's plots, as descriptions that `plots.js` draws. They refer to the columns of a `Series`."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from dampc_ros.records.run import Run
from dampc_ros.report.series import Series
from dampc_ros.rigfile.units import units_of

SECTIONS = {
    "Tracking": "Green: what the plan of the sample before allowed. Orange: the whole planned tube at the cursor.",
    "Commands": "",
    "Other states": "",
    "Limits": "A share above 1 is a broken limit.",
    "Parameter set": "Each range, and the estimate in it.",
    "Timing": "",
}


@dataclass
class PlotLine:
    label: str
    column: int
    is_dashed: bool = False
    is_held: bool = False  # from one sample to the next


@dataclass
class Panel:
    section: str
    title: str
    unit: str
    lines: list[PlotLine]
    band: tuple[int, int] | None = None  # the columns of its lower and its upper edge
    limits: list[float] = field(default_factory=list)
    state: int | None = None  # the one whose planned tube it shows


class Panels:
    """The plots of one run, and the columns that the picture of the rig shares with them."""

    def __init__(self, run: Run, series: Series) -> None:
        self._run, self._rig, self._series = run, run.rig, series
        rig, states = run.rig, run.column("state")
        self.states, self.references, self.commands = (
            [series.add(values) for values in run.column(name).T] for name in ("state", "reference", "input")
        )
        sides = zip(run.column("tube_lower").T, run.column("tube_upper").T, strict=True)
        self.tubes = [(series.add(lower, late=True), series.add(upper, late=True)) for lower, upper in sides]
        self.outputs = [
            series.add(states @ row) if state is None else self.states[state]
            for row, state in zip(rig.output, rig.output_states, strict=True)
        ]
        self.load = series.add(run.loads())
        self.guaranteed = series.add(run.column("guaranteed").astype(float))
        self.all = [*self._tracking(), *self._commands(), *self._other_states(), *self._rest()]

    def _limits(self, entry: int) -> list[float]:
        return [limit for limit in self._rig.stated_limits[:, entry].tolist() if np.isfinite(limit)]

    def _state_panel(self, section: str, title: str, state: int) -> Panel:
        rig = self._rig
        is_read = state in (rig.signals.measured if rig.observed else range(rig.states))
        line = PlotLine("value" if is_read else "estimate", self.states[state])
        title += "" if is_read else ", not measured"
        planned = None if state in rig.signals.unplanned else state
        return Panel(
            section, title, units_of(rig).states[state], [line], self.tubes[state], self._limits(state), planned
        )

    def _tracking(self) -> Iterator[Panel]:
        rig, errors = self._rig, self._run.column("state") @ self._rig.output.T - self._run.column("reference")
        for k, (name, unit, state) in enumerate(
            zip(rig.output_names, units_of(rig).outputs, rig.output_states, strict=True)
        ):
            own = Panel("Tracking", name, unit, [PlotLine("value", self.outputs[k])])
            panel = own if state is None else self._state_panel("Tracking", name, state)
            panel.lines.append(PlotLine("reference", self.references[k], is_dashed=True, is_held=True))
            yield panel
            yield Panel(
                "Tracking", f"{name} less its reference", unit, [PlotLine("error", self._series.add(errors[:, k]))]
            )

    def _commands(self) -> Iterator[Panel]:
        rig, proposals = self._rig, self._run.column("proposal")
        for k, (name, unit) in enumerate(zip(rig.signals.input_columns, units_of(rig).inputs, strict=True)):
            lines = [PlotLine("command", self.commands[k], is_held=True)]
            if proposals.ndim == 2 and proposals.size:
                lines.append(PlotLine("proposal", self._series.add(proposals[:, k]), is_dashed=True, is_held=True))
            yield Panel("Commands", name, unit, lines, limits=self._limits(rig.states + k))

    def _other_states(self) -> Iterator[Panel]:
        for state, name in enumerate(self._rig.state_names):
            if state not in self._rig.output_states:
                yield self._state_panel("Other states", name, state)

    def _rest(self) -> Iterator[Panel]:
        run, rig, add = self._run, self._rig, self._series.add
        yield Panel("Limits", "share of the nearest limit", "", [PlotLine("share", self.load)], limits=[1.0])
        for k, (name, unit) in enumerate(zip(rig.parameter_names, units_of(rig).parameters, strict=True)):
            lower, upper, center = (self._series.add_entry(side, k) for side in ("lower", "upper", "center"))
            lines = [PlotLine("estimate", center, is_held=True)]
            if run.true_parameters is not None:
                lines.append(
                    PlotLine("truth", add(np.broadcast_to(run.true_parameters[k], len(run.samples))), is_dashed=True)
                )
            yield Panel("Parameter set", name, unit, lines, (lower, upper))
        for name, title in (
            ("step", "the whole step"),
            ("solver", "inside the solver"),
            ("latency", "state to command"),
        ):
            if (seconds := run.column(f"{name}_seconds")).any():
                yield Panel(
                    "Timing", title, "ms", [PlotLine("time", add(1e3 * seconds))], limits=[1e3 * rig.sample_time]
                )
