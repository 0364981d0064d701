"""One sample's solve, which may run on another thread."""

from dataclasses import dataclass
from typing import NamedTuple

from dampc_ros.arrays import Array, same_bits
from dampc_ros.control.core import Choice
from dampc_ros.control.planner import Engine, Outcome
from dampc_ros.control.problem import Request
from dampc_ros.loop.modes import Mode
from dampc_ros.loop.sensing import Measurement
from dampc_ros.records.sample import Sample


class Standing(NamedTuple):
    """Of the controller, at a sample."""

    mode: Mode
    cause: str
    guaranteed: bool


@dataclass(eq=False)
class Job:
    measurement: Measurement
    reference: Array  # at this sample
    engine: Engine
    request: Request
    wanted_limits: Array
    slack: Array | None  # of the step that led here; None if nothing is to be learned from it
    answered: bool = False

    def run(self) -> Outcome:
        """Try for the limits that were asked for; failing that, keep to those in force."""
        request, in_force = self.request, self.request.limits
        if not same_bits(self.wanted_limits, in_force):
            request.limits = self.wanted_limits
            if (outcome := self.engine.plan(request)).plan:
                return outcome
            request.limits = in_force
        return self.engine.plan(request)

    def sample(self, choice: Choice, acting: Array, tube: Array, standing: Standing, timing: Outcome) -> Sample:
        """The record of this sample, once answered. `tube` is (2, states): the plan's box around the next state."""
        tick, known = self.measurement.tick, self.request.parameter_box.source
        return Sample(
            index=tick.index,
            time=tick.stamp,
            state=self.measurement.state,
            input=choice.command,
            acting=acting,
            reference=self.reference,
            status=choice.status.value,
            cause=standing.cause,
            guaranteed=standing.guaranteed,
            lower=known.lower,
            upper=known.upper,
            center=known.center,
            tube_lower=tube[0],
            tube_upper=tube[1],
            mode=standing.mode.value,
            consecutive=self.slack is not None,
            slack=self.slack,
            step_seconds=timing.solve + timing.check,
            solver_seconds=timing.solver,
            check_seconds=timing.check,
        )
