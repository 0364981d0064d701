"""Monte Carlo over parameters and disturbances, with common random numbers and finished runs kept on disk."""

import csv
import io
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import joblib
import numpy as np
from scipy import stats

from dampc_ros.arrays import Array
from dampc_ros.errors import InputError
from dampc_ros.model.description import Description
from dampc_ros.plan.planner import Planner
from dampc_ros.progress import Progress, quiet
from dampc_ros.rigfile.checks import simulation_settings
from dampc_ros.settings.fields import Section
from dampc_ros.settings.sections import SimulationSettings
from dampc_ros.sim.loop import simulate
from dampc_ros.sim.plants import make_plant
from dampc_ros.sim.variants import Variant
from dampc_ros.storage.digests import digest
from dampc_ros.storage.lines import LineWriter, read_lines
from dampc_ros.storage.outputs import FileKind
from dampc_ros.storage.text import to_json

KIND = "dampc study"
_TABLE = FileKind.marked("the table of a study", b"controller,run,seed,")
_SUMMARY = FileKind.of_json("the summary of a study", f"{KIND} summary")
Result = dict[str, Any]
_FIGURES = ("cost", "violations", "fallbacks", "recoveries", "truth_in_set", "set_width", "step_ms_median")
_LATER = (
    *("input_change_weight", "offset_gain", "tube_shape", "without_design", "setpoint_ramp"),
    *("load", "lag", "encoders_only", "jump_interval"),
)
_planners: dict[str, Planner] = {}  # a worker's last one, as building it can take seconds


def _run_one(rig: Description, variant: Variant, simulation: SimulationSettings, key: str) -> Result:
    name = digest(rig.document, variant.controller)
    if name not in _planners:
        _planners.clear()
        _planners[name] = variant.make_planner(rig)
    run = simulate(_planners[name], variant.make_identifier(rig), make_plant(rig, simulation))
    # Every variant is scored by the rig's own weights and setpoints, or the costs could not be compared.
    scoring = rig.controller.model_copy(update={"input_delay": variant.controller.input_delay})
    summary = replace(run, settings=scoring).summary()
    paths = {"outputs": run.column("state") @ rig.output.T, "inputs": run.column("input")}
    paths = {name: path.astype(np.float32).astype(str).astype(float) for name, path in paths.items()}  # short in JSON
    return (
        {"key": key, "seed": simulation.seed, "parameters": simulation.true_parameters}
        | paths
        | {name: summary[name] for name in _FIGURES}
    )


def _key(rig: Description, variant: Variant, simulation: SimulationSettings) -> str:
    """Names a run in the journal."""
    document = {key: value for key, value in rig.document.items() if key != "units"}  # they change no result
    return digest(document, *map(_Spelt, (variant.controller, variant.identifier, simulation)))


@dataclass(repr=False)
class _Spelt:
    """Settings as format 1 spells them in a key: those that came after it count only when they are set."""

    settings: Section | None

    def __repr__(self) -> str:
        if self.settings is None:
            return "None"
        fields = type(self.settings).model_fields
        given = (
            f"{key}={value!r}" for key, value in self.settings if key not in _LATER or value != fields[key].default
        )
        return f"{type(self.settings).__name__}({', '.join(given)})"


def _interval(samples: Array) -> list[float] | None:
    """The 95% confidence interval of the mean."""
    if len(samples) < 2:
        return None
    half = stats.t.ppf(0.975, len(samples) - 1) * samples.std(ddof=1) / np.sqrt(len(samples))
    return [float(samples.mean() - half), float(samples.mean() + half)]


def _as_text(name: str) -> str:
    """A spreadsheet would run a cell that begins as a formula does."""
    return f"'{name}" if name.lstrip().startswith(("=", "+", "-", "@")) else name


class Study:
    """Run k of every variant has the parameters of seed + k // repeats and the disturbances of seed + k."""

    def __init__(
        self, rig: Description, variants: list[Variant], folder: Path, runs: int, repeats: int = 1, seed: int = 0
    ) -> None:
        if len({variant.label for variant in variants}) < len(variants):
            raise InputError("a controller is named twice")
        self.rig, self.variants, self.folder, self._repeats = rig, variants, folder, repeats
        self._draws = [
            simulation_settings(
                rig,
                {
                    "seed": seed + k,
                    "true_parameters": np.random.default_rng(seed + k // repeats)
                    .uniform(rig.prior.lower, rig.prior.upper)
                    .tolist()
                    or None,
                },
            )
            for k in range(runs)
        ]
        self._keys = {variant.label: [_key(rig, variant, draw) for draw in self._draws] for variant in variants}
        self._journal = folder / "finished.jsonl"
        self._table = _TABLE.require_writable(folder / "runs.csv")
        self._summary = _SUMMARY.require_writable(folder / "summary.json")
        self._results: dict[str, Result] = {}
        if self._journal.exists() and self._journal.stat().st_size:
            complete = {"key", "seed", "parameters", "outputs", "inputs", *_FIGURES}
            self._results = {
                record["key"]: record for _, record in read_lines(self._journal, KIND)[1] if complete <= set(record)
            }

    def _missing(self) -> dict[str, tuple[Variant, SimulationSettings]]:
        return {
            key: (variant, draw)
            for variant in self.variants
            for key, draw in zip(self._keys[variant.label], self._draws, strict=True)
            if key not in self._results
        }

    @property
    def remaining(self) -> int:
        return len(self._missing())

    def run(self, jobs: int = -1, on_run: Callable[[], None] = lambda: None, progress: Progress = quiet) -> None:
        """Do the runs that are not on disk yet."""
        missing = self._missing()
        for variant in {variant.label: variant for variant, _ in missing.values()}.values():
            variant.make_planner(self.rig, progress)  # compile once, and fail before any run
        tasks = (joblib.delayed(_run_one)(self.rig, variant, draw, key) for key, (variant, draw) in missing.items())
        with closing(LineWriter(self._journal, {"kind": KIND, "format": 1}, append=True)) as journal:
            for result in joblib.Parallel(jobs, return_as="generator_unordered", batch_size=1)(tasks):
                journal.write(result)
                self._results[result["key"]] = result
                on_run()

    def results(self, label: str) -> dict[int, Result]:
        """The finished runs of one variant, by number."""
        return {k: self._results[key] for k, key in enumerate(self._keys[label]) if key in self._results}

    def _by_draw(self, values: dict[int, float]) -> Array:
        """Runs that share their parameters are not independent, so each draw counts once."""
        groups: dict[int, list[float]] = {}
        for k, value in values.items():
            groups.setdefault(k // self._repeats, []).append(value)
        return np.array([np.mean(group) for group in groups.values()])

    def summary(self) -> dict[str, Any]:
        """Each variant's figures, and its paired difference in cost from the first."""
        baseline, rows = self.results(self.variants[0].label), []
        for variant in self.variants:
            if not (results := self.results(variant.label)):
                continue
            costs = self._by_draw({k: result["cost"] for k, result in results.items()})
            paired = self._by_draw({k: results[k]["cost"] - baseline[k]["cost"] for k in results if k in baseline})
            rows.append(
                {
                    "controller": variant.label,
                    "runs": len(results),
                    "cost": float(costs.mean()),
                    "cost_interval": _interval(costs),
                    "difference": float(paired.mean()) if len(paired) else None,
                    "difference_interval": _interval(paired),
                    "step_ms_median": float(np.median([result["step_ms_median"] for result in results.values()])),
                }
                | {
                    name: sum(result[name] for result in results.values())
                    for name in ("violations", "fallbacks", "recoveries")
                }
            )
        header = {"kind": f"{KIND} summary", "format": 1, "rig": self.rig.name, "complete": not self.remaining}
        return header | {"baseline": self.variants[0].label, "controllers": rows}

    def save(self) -> None:
        """Write `summary.json` and `runs.csv`."""
        text = io.StringIO()
        table = csv.writer(text, lineterminator="\n")
        table.writerow(["controller", "run", "seed", *map(_as_text, self.rig.parameter_names), *_FIGURES])
        for variant in self.variants:
            for k, result in self.results(variant.label).items():
                table.writerow(
                    [
                        _as_text(variant.label),
                        k,
                        result["seed"],
                        *(result["parameters"] or ()),
                        *map(result.get, _FIGURES),
                    ]
                )
        _TABLE.write(self._table, text.getvalue())
        _SUMMARY.write(self._summary, to_json(self.summary(), indent=1))
