"""Everything that is under way in the mode `braking`: a brake on request, a parking, and a run with no readings."""

import math
from collections.abc import Iterable

from dampc_ros.arrays import Array
from dampc_ros.feedback.blind import BlindRun
from dampc_ros.feedback.law import Feedback
from dampc_ros.feedback.safe_command import SafeCommand
from dampc_ros.model.description import Description
from dampc_ros.records.sample import Sample
from dampc_ros.supervise.braking import Brake, Parking, Stop
from dampc_ros.supervise.modes import Event
from dampc_ros.supervise.settings import Rules


class Stopping:
    """It decides, and the supervisor acts."""

    def __init__(self, rig: Description, safe: SafeCommand) -> None:
        self._rig, self._safe = rig, safe
        self.brake: Brake | None = None  # if an operator has asked for it
        self.parking: Parking | None = None
        self.looks_away = False  # readings come, but nothing may be steered by them
        self._run: BlindRun | None = None  # since the last sample
        self.answered_at = math.inf  # when that was
        self._can_go_on = True  # unless no policy was left for such a run

    @property
    def cause(self) -> str:
        """Why the reference is not followed, or nothing."""
        return self.parking.cause if self.parking else "on request" if self.brake else ""

    def reference(self, state: Array, index: int, horizon: int) -> Array | None:
        """(horizon + 1, outputs), if there is a `cause`."""
        source = self.parking or self.brake
        return source.reference(state, index, horizon) if source else None

    # Parking.

    def must_park(self, last: Sample, rules: Rules, later: Iterable[Array] = ()) -> bool:
        """Whether letting go may take the rig past a limit: at the `last` sample, at the next, or in `later` states."""
        if self.parking or not rules.parking_time:
            return self.parking is not None
        return any(map(self._safe.would_overrun, (last.state, (last.tube_lower + last.tube_upper) / 2, *later)))

    def park(self, stop: Stop, rules: Rules, now: float) -> None:
        self.parking = self.parking or Parking(self._rig, rules, self._safe, now)
        self.parking.add(stop)

    def awaits(self, event: Event) -> bool:
        return self.parking is not None and any(stop.event is event for stop in self.parking.stops)

    def cancel(self, event: Event) -> bool:
        """Returns whether that has ended the parking."""
        if self.parking is None:
            return False
        self.parking.cancel(event)
        if not self.parking.stops:
            self.parking = None
        return self.parking is None

    def safe_command(self, state: Array) -> Array:
        """For a rig that is let go now, and was last seen at `state`."""
        return self._run.safe_command if self._run else self._safe.at(state)

    def end(self) -> list[Stop]:
        """Control has stopped. Returns the stops that were held back."""
        parking, self.parking, self._run, self.looks_away = self.parking, None, None, False
        return parking.stops if parking else []

    # With no readings.

    def answered(self, now: float) -> None:
        self._run, self.answered_at, self._can_go_on = None, now, True

    @property
    def is_blind(self) -> bool:
        """Whether a command has gone out since the last sample, with no reading behind it."""
        return self._run is not None

    def postpone(self, seconds: float) -> None:
        """The clock has leapt by so much. All that is under way goes on from where it was."""
        self.answered_at += seconds
        if self.parking:
            self.parking.deadline += seconds

    def next_blind_command(self, rules: Rules, heard: float = math.inf) -> float:
        """When the next sample is answered from the last plan, unless a reading comes first.

        A reading may be somewhat late. That patience runs from the first one that is missing, after the last `heard`.
        """
        if not self._can_go_on:
            return math.inf
        period, timing = self._rig.sample_time, self._rig.timing
        patience = rules.patience + timing.most_latency - timing.least_latency
        missed = self._run.samples if self._run else 0
        next_reading = max(heard, self.answered_at) + self._rig.reading_period + timing.jitter
        first_missing = min(self.answered_at + period, next_reading)
        return max(self.answered_at + (missed + 1) * period, first_missing + (0.0 if self.looks_away else patience))

    def blind_command(self, feedback: Feedback, last: Sample, rules: Rules, now: float) -> Array | None:
        """A sample is overdue. The last command would act for too long, so go on by the plan."""
        if self._run is None and (course := feedback.course()):
            self._run = BlindRun(self._rig, *course, self._safe)
        if (run := self._run) is None:
            self._can_go_on = False
            return None
        command = run.advance(
            max((now - self.answered_at) / self._rig.sample_time, run.samples + 1), feedback.history.newest
        )
        return feedback.blind(last.index + run.samples, run.state, command)

    def can_let_go(self, rules: Rules) -> bool:
        """Whether there is nothing to gain from the last plan any more."""
        if self._run is None:
            return not (self.looks_away and self.next_blind_command(rules) < math.inf)
        return not self._run.is_needed()
