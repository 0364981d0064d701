"""A rig's controller on a few unannounced steps of its simulated plant, and the figures to tune it by."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.design.setpoints import reachable_setpoints
from dampc_ros.errors import InputError, RunError
from dampc_ros.identify.identifier import SetMembership
from dampc_ros.model.limit_names import entry_name
from dampc_ros.model.reference import Reference
from dampc_ros.plan.planner import Planner
from dampc_ros.records.run import Run
from dampc_ros.rigfile.checks import simulation_settings
from dampc_ros.rigfile.usual_move import usual_target
from dampc_ros.sim.loop import simulate
from dampc_ros.sim.plants import Plant, make_plant

_LEVELS = (0, 1, 0, 1)  # of the move; the first is a lead-in
_WITHIN_REACH = 0.7  # of the setpoints that the design holds
_SHORT_LEAD_IN = 25  # samples, for a plant that starts at rest on its first setpoint
_AT_A_LIMIT = 0.6  # a tube may take the rest


@dataclass(frozen=True)
class Result:
    """Times are infinite if a move never settles, or the guarantee is lost."""

    settings: dict[str, Any]
    times: Array  # the settling time of each move
    overshoot: float = math.inf
    chatter: float = math.inf  # at rest, as in a report
    activity: float = math.inf  # the same over the moves too
    limits: tuple[str, ...] = ()  # those that the moves ran into, longest first

    @property
    def settling(self) -> float:
        return float(np.median(self.times))


def _usual_move(planner: Planner) -> Array:
    """(outputs,): from the rig's centre about halfway to its limits, and well within reach."""
    system = planner.design.system
    move = system.output @ usual_target(system)[: system.states]
    reach = reachable_setpoints(planner.design, 1.0) - system.output_center[:, None]
    room = np.abs(np.where(move > 0, reach[:, 1], reach[:, 0]))
    return move / max((np.abs(move) / np.maximum(_WITHIN_REACH * room, 1e-300))[room > 0].max(initial=0.0), 1.0)


def _limits_met(run: Run) -> tuple[str, ...]:
    """Of all but the outputs' own: a move ends well within those."""
    rig = run.rig
    points = np.hstack([run.column("state"), run.column("input")]) - rig.center
    shares = np.maximum(
        points / np.maximum(rig.upper - rig.center, 1e-300), points / np.minimum(rig.lower - rig.center, -1e-300)
    )
    names = [f"the limit of {entry_name(rig, entry)}" for entry in range(len(rig.scale))]
    shares[:, : rig.states] *= ~rig.output.any(axis=0)
    if rig.input_change is not None:
        changes = np.abs(np.diff(run.column("input"), axis=0, prepend=run.column("input")[:1])) / rig.input_change
        shares, names = np.column_stack([shares, changes.max(axis=1)]), [*names, "limits.input_change"]
    if len(rig.mixed.offsets):
        shares, names = (
            np.column_stack([shares, (points @ rig.limits[2 * len(rig.scale) :].T).max(axis=1)]),
            [*names, "limits.mixed"],
        )
    time_there = np.maximum(shares - _AT_A_LIMIT, 0).sum(axis=0)
    return tuple(names[k] for k in np.argsort(-time_there) if time_there[k] > time_there.max() / 3)


class StepTest:
    """The plant has the file's guesses, its friction and its sensors, and no random disturbance."""

    def __init__(self, planner: Planner, size: float | None = None) -> None:
        """`size` is that of the move in the first output's unit. Any other outputs move in proportion."""
        self._planner, self._rig = planner, planner.rig
        self.move = _usual_move(planner)
        if not self.move[0]:
            raise InputError(f"{self._rig.output_names[0]} cannot be moved to another rest: see `dampc design`")
        self._start = planner.design.system.output_center
        if size:
            self.move = self.move * size / abs(self.move[0])
            reach = reachable_setpoints(planner.design, 1.0)
            if (np.abs(self.move) > np.ptp(reach, axis=1)).any():
                raise InputError(f"--move {size:g} is more than the design holds, which is {np.ptp(reach[0]):.3g}")
            ends = np.sort([reach[:, 0] - np.minimum(self.move, 0), reach[:, 1] - np.maximum(self.move, 0)], axis=0)
            if ((self._start < ends[0]) | (self._start > ends[1])).any():
                self._start = ends.mean(axis=0)

    def _plant(self) -> Plant:
        rig = self._rig
        given = {"true_parameters": rig.prior.center.tolist() or None, "disturbance": "none", "jump_interval": 0}
        return make_plant(rig, simulation_settings(rig, given))

    def run(self, settings: dict[str, Any], hold: int) -> Result:
        """Each setpoint is held for `hold` samples."""
        rig, plant = self._rig, self._plant()
        planner = self._planner = self._planner.tuned(settings)
        lead_in = max(_SHORT_LEAD_IN, planner.settings.horizon)
        is_there = np.abs(rig.output @ plant.state - self._start).max() < 1e-3 * np.abs(self.move).max()
        edges = np.append(0, (lead_in if is_there else 2 * hold) + hold * np.arange(len(_LEVELS)))
        reference = Reference(edges[:-1] * 1.0, self._start + np.outer(_LEVELS, self.move), "hold", int(edges[-1]))
        identifier = SetMembership(rig)
        try:
            run = simulate(planner, identifier, plant, reference, announced=False)
        except RunError:
            return Result(settings, np.full(1, math.inf))
        run.samples = run.samples[edges[1] - lead_in :]
        is_moved = np.abs(self.move) / planner.design.system.output_scale
        moves = [move for move in run.moves() if move.time > 0 and is_moved[move.output] > 0.1 * is_moved.max()]
        if len(moves) < len(_LEVELS) - 1 or (run.column("status") == "recovery").any():
            return Result(settings, np.full(1, math.inf))
        step_of = [(round(move.end / rig.sample_time) - lead_in) // hold for move in moves]
        times = np.zeros(len(_LEVELS) - 1)
        np.maximum.at(times, step_of, [move.settling_time or math.inf for move in moves])
        changes = np.diff(run.column("input"), axis=0) / (rig.upper - rig.lower)[rig.states :] * 2
        return Result(
            settings,
            times,
            max(move.overshoot for move in moves),
            max(move.chatter for move in moves),
            float(np.sqrt((changes**2).mean(axis=0)).max()),
            _limits_met(run),
        )
