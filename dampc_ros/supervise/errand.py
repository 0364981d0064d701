"""A trajectory whose outcome somebody waits for, as with a FollowJointTrajectory goal. Physical units and seconds."""

import enum
from typing import NamedTuple

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.feedback.safe_command import gentle_time
from dampc_ros.model.limit_names import limit_name
from dampc_ros.supervise.authority import Authority
from dampc_ros.supervise.supervisor import Supervisor
from dampc_ros.supervise.trajectory import Trajectory

_USUAL_TOLERANCE = 0.02  # of an output's half range
_MET = 0.05  # of a limit: a tube that leaves less of it is held back by that
_CHECKED = 2000  # moments of a trajectory, beside its points


class Result(enum.IntEnum):
    """As control_msgs numbers them."""

    SUCCESSFUL = 0
    INVALID_GOAL = -1
    INVALID_JOINTS = -2
    OLD_HEADER_TIMESTAMP = -3
    PATH_TOLERANCE_VIOLATED = -4
    GOAL_TOLERANCE_VIOLATED = -5


class Tolerances(NamedTuple):
    """Each array is (2, outputs): on the value and its rate. Zero means the default, and a negative one none."""

    path: Array
    goal: Array
    seconds: float = 0.0  # after the last point, in which to come within `goal`


class Errand:
    """Have it `begin`, and then `look` some tens of times a second, until either gives a result with its reason.

    Attributes:
        desired: (2, outputs), the reference and its rate at the last look.
        actual: the same of the rig. A rate that is no state is NaN.
        elapsed: since the trajectory's start.
    """

    def __init__(self, supervisor: Supervisor, trajectory: Trajectory, tolerances: Tolerances) -> None:
        self._operator, self._authority, self._trajectory = supervisor.operator, supervisor.authority, trajectory
        rig = self._rig = supervisor.authority.rig
        usual = np.outer([_USUAL_TOLERANCE, np.inf], rig.output_radius)
        self._path = np.where(tolerances.path > 0, tolerances.path, np.inf)
        self._goal = np.where(tolerances.goal > 0, tolerances.goal, np.where(tolerances.goal < 0, np.inf, usual))
        self._grace = tolerances.seconds if tolerances.seconds > 0 else 2 * gentle_time(rig)
        self._rates = np.zeros_like(rig.output)
        self._rates[:, rig.signals.velocities] = rig.output[:, rig.signals.positions]
        self._rates[rig.output[:, rig.signals.forced].any(axis=1)] = np.nan
        self.desired, self.actual = np.full((2, 2, rig.outputs), np.nan)
        self.elapsed = self._start = 0.0
        self._switches = -1  # the guidance's count, while this is its reference

    def begin(self, now: float) -> tuple[Result, str] | None:
        """One that cannot be followed leaves the rig to what it was doing."""
        authority, trajectory = self._authority, self._trajectory
        if not (authority.in_control and authority.last) or authority.stopping.cause:
            return Result.INVALID_GOAL, _state_of(authority)
        if authority.guidance.proposals.are_followed:
            return Result.INVALID_GOAL, "the controller follows proposals: see safety_filter"
        if cause := self._forbidden(authority.last.state):
            return Result.INVALID_GOAL, cause
        self._operator.set_trajectory(trajectory, now)
        self._start, self._switches = now if trajectory.start is None else trajectory.start, authority.guidance.switches
        return None

    def _forbidden(self, present: Array) -> str:
        """The limit that the trajectory passes, on an output that is a state or on its velocity."""
        rig, authority, trajectory = self._rig, self._authority, self._trajectory
        values, rates = trajectory.sampled(rig.output @ present, _CHECKED)
        upper, lower = (
            rig.center + share * (side - rig.center)
            for share, side in zip(authority.rules.shares, (rig.upper, rig.lower), strict=True)
        )
        for rows, asked in ((rig.output, values), (self._rates, rates)):
            for row, wanted in zip(rows, asked.T, strict=True):
                if np.count_nonzero(row) != 1 or row[state := int(np.flatnonzero(row)[0])] != 1:
                    continue
                for side, limit, farthest in (("upper", upper, wanted.max()), ("lower", lower, wanted.min())):
                    if (farthest - limit[state]) * (1 if side == "upper" else -1) > 0:
                        name = f"the {side} limit of {rig.state_names[state]}"
                        return f"it asks for {farthest:.4g}, beyond {name}, {limit[state]:.4g}"
        return ""

    @property
    def is_current(self) -> bool:
        """Whether no other reference has come since."""
        return self._authority.guidance.switches == self._switches

    def cancel(self) -> None:
        """Bring the rig to rest."""
        if self.is_current:
            self._operator.halt()

    def look(self, now: float) -> tuple[Result, str] | None:
        """After any result but a success, the rig is brought to rest, unless another reference has come."""
        if not self.is_current:
            return Result.INVALID_GOAL, "a newer reference has taken its place"
        outcome = self._outcome(now)
        if outcome and outcome[0] is not Result.SUCCESSFUL:
            self.cancel()
        return outcome

    def _outcome(self, now: float) -> tuple[Result, str] | None:
        authority, rig, last = self._authority, self._rig, self._authority.last
        if not (authority.in_control and last) or authority.stopping.cause or authority.guidance.stands_by:
            return Result.PATH_TOLERANCE_VIOLATED, _state_of(authority)
        self.elapsed, self.actual = now - self._start, np.array([rig.output, self._rates]) @ last.state
        self.desired = authority.guidance.playback.asked(last.index)[:2] / [[1], [rig.sample_time]]
        errors, overtime = np.abs(self.desired - self.actual), self.elapsed - self._trajectory.duration
        if self.elapsed < 0:
            return None
        if overtime < 0:
            return self._beyond(errors, self._path, Result.PATH_TOLERANCE_VIOLATED)
        missed = self._beyond(errors, self._goal, Result.GOAL_TOLERANCE_VIOLATED)
        return (Result.SUCCESSFUL, "") if missed is None else missed if overtime > self._grace else None

    def _beyond(self, errors: Array, tolerances: Array, result: Result) -> tuple[Result, str] | None:
        if not (is_beyond := errors > tolerances).any():
            return None
        order, output = np.argwhere(is_beyond)[0]
        name = f"{'the velocity of ' * order}{self._rig.output_names[output]}"
        limit = _limit_met(self._authority)
        words = f"{name} is off by {errors[order, output]:.3g}, and may be by {tolerances[order, output]:.3g}"
        return result, f"{words}: {limit} holds it back" if limit else words


def _state_of(authority: Authority) -> str:
    return ": ".join(filter(None, (f"the controller is {authority.mode}", authority.modes.cause)))


def _limit_met(authority: Authority) -> str:
    """The name of the limit that the policy in force comes nearest, if it meets one."""
    if authority.guidance.is_clipped:
        return "the travel that was recorded"
    control = authority.control
    if control is None or (policy := control.feedback.policy) is None:
        return ""
    spare = policy.tube.spare(policy.anchor, 0)
    name, _ = limit_name(authority.rig, control.planner.design.system, int(spare.argmin()))
    return name if spare.min() < _MET else ""
