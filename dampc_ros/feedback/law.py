"""The command at each sample: from the newest policy whose tube holds the state, or else the bounded recovery."""

from collections import deque
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.feedback.course import Courses
from dampc_ros.feedback.flags import Flag
from dampc_ros.feedback.history import CommandHistory
from dampc_ros.feedback.plan import planned_input, section_at
from dampc_ros.feedback.policy import Anchor, ErrorSet, InformationState, Policy, Proposal
from dampc_ros.model.description import Description
from dampc_ros.model.system import System

_REMEMBERED = 16  # samples. A policy that is later than that can only start afresh


def with_unplanned(rig: Description, boxes: Array, states: Array) -> Array:
    """The (..., 2, n) `boxes` that hold the samples after (..., n) `states`, also where no plan says so."""
    for place in rig.signals.unplanned.tolist():
        middle = states[..., None, place] if place in rig.signals.free else rig.center[place]
        boxes[..., place] = middle + np.array([-1, 1]) * rig.scale[place]
    return boxes


class Answer(NamedTuple):
    command: Array  # (m,), in the user's coordinates
    flags: Flag


class Feedback:
    """At each sample: `locate` the state, take the `command`, and say what was `sent`. Set `candidate` at any time.

    Its state has a fixed size: two policies, an anchor, and the last few points and commands.

    Args:
        rig: the plant.
        system: its scaled model, with the past commands as states.
        gain: (m, n), the scaled K that every policy shares.
        delay: whole samples from a command to its effect.
        limits: (limits,), the right-hand side of each of the system's.
    """

    def __init__(self, rig: Description, system: System, gain: Array, delay: int, limits: Array) -> None:
        self._rig, self._system, self._gain = rig, system, gain
        self._state_center, self._input_center = np.split(system.center, [system.states])
        self._input_scale = system.scale[system.states :]
        self._point_scale, self._courses = np.append(system.scale, 1.0), Courses(system, gain)
        self.history = CommandHistory(rig, delay, rig.idle_input)
        self.limits = limits  # in force
        self.candidate: Policy | None = None  # it replaces `policy` once its tube holds a measured state
        self.policy: Policy | None = None
        self.anchor: Anchor | None = None  # of that, at the newest sample
        self._points: deque[tuple[int, Array]] = deque(maxlen=_REMEMBERED)  # each sample's index, and scaled (x, u, 1)

    @property
    def newest(self) -> Policy | None:
        return self.candidate or self.policy

    @property
    def last_point(self) -> Array:
        """The scaled (x, u, 1) of the last sample that was answered."""
        return self._points[-1][1]

    def point_before(self, index: int) -> Array | None:
        """The scaled (x, u, 1) of the sample just before `index`, if it was answered."""
        return self.last_point if self._points and self._points[-1][0] == index - 1 else None

    def interrupt(self) -> None:
        """Control has stopped."""
        self.policy = self.candidate = self.anchor = None
        self._points.clear()

    def require(self, limits: Array) -> None:
        """Put `limits` in force at once, and drop the policies that were checked against others."""
        if not np.array_equal(limits, self.limits):
            self.limits, self.policy, self.candidate, self.anchor = limits, None, None, None

    def locate(
        self, index: int, state: Array, error: ErrorSet | None = None, in_haste: bool = False
    ) -> InformationState:
        """Begin sample `index`, at the rig's own `state`. Afterwards `policy` is None unless its tube holds that.

        `in_haste`, no tube is worked out again.
        """
        self._take_up(now := self.known(index, state, error), in_haste)
        return now

    def known(self, index: int, state: Array, error: ErrorSet | None = None) -> InformationState:
        """The same, for a caller that sees to the policy."""
        whole = self.history.extend(index, state) - self._state_center
        whole[self._rig.signals.unplanned] = 0.0
        return InformationState(index, whole, self.history.commands[-1] - self._input_center, error)

    def resume(self, index: int, points: Array) -> None:
        """The runtime has answered the samples up to `index` by itself, with these scaled (samples, n + m) `points`."""
        system, n = self._system, self._rig.states
        physical = system.center + system.scale * points
        self.history.resume(index, physical[:, system.states :], physical[-1, n : n + len(self._rig.physics.lagging)])
        self._points.append((index, np.append(points[-1], 1.0)))

    def _take_up(self, now: InformationState, in_haste: bool = False) -> None:
        """Make the newest policy whose tube holds the state the one in force."""
        choices = (self.candidate, self.candidate.anchor if self.candidate else None), (self.policy, self.anchor)
        self.policy = self.candidate = self.anchor = None
        for policy, last in choices:
            if policy is None or last is None or section_at(policy.plan, now.index - policy.index) is None:
                continue
            points = [point for index, point in self._points if last.index <= index < now.index]
            is_unbroken = len(points) == now.index - last.index
            if anchor := policy.tube.locate(now, now.index - policy.index, last, points if is_unbroken else None):
                self.policy, self.anchor, self.limits = policy, anchor, policy.limits
                return
            if not in_haste and (again := policy.tube.begun_again(now, now.index - policy.index)):
                self.policy, self.anchor, self.limits = replace(policy, tube=again[0]), again[1], policy.limits
                return

    def planned_command(self, now: InformationState) -> Array | None:
        """(m,): the policy's own, in the user's coordinates."""
        if self.policy is None or (section := section_at(self.policy.plan, now.index - self.policy.index)) is None:
            return None
        return planned_input(self.policy.plan, now.state, section) + self._input_center

    def command(
        self, now: InformationState, due: int, wanted: Array | None = None, proposal: Proposal | None = None
    ) -> Answer:
        """The policy's input, moved towards the `proposal`, the `wanted` input or the regulator's as far as is safe.

        A policy from before the sample `due` is flagged as old. A proposal that is safe comes back as the same array.
        """
        if self.candidate:
            self._take_up(now)
        policy, anchor = self.policy, self.anchor
        if policy is None or anchor is None:
            return Answer(self._recovery(now.state), Flag.NO_POLICY)
        plan, age, wanted = policy.plan, now.index - policy.index, proposal.centered if proposal else wanted
        section, flags = min(age, len(plan.sizes) - 1), Flag.NONE if policy.index >= due else Flag.OLD_POLICY
        own = planned_input(plan, now.state, section)
        if policy.is_soft:
            return Answer(self._allowed(now.state, own), flags)
        if (age == 0 and wanted is None) or (proposal and proposal.is_held_back_by(own, self._input_scale)):
            return Answer(own + self._input_center, flags)
        if wanted is None:
            wanted = own + policy.correction.dot(now.state - plan.nominal[section])
        share = policy.tube.safe_share(anchor, age, np.array([own, wanted]), may_saturate=proposal is not None)
        if share == 1:
            return Answer(proposal.command if proposal else wanted + self._input_center, flags)
        return Answer(own + share * (wanted - own) + self._input_center, flags)

    def sent(self, now: InformationState, command: Array) -> Array:
        """Note the answer to this sample. Returns the command that acts until the next."""
        point = np.concatenate([now.state, command - self._input_center, (1.0,)]) / self._point_scale
        self._points.append((now.index, point))
        return self.history.sent(now.index, command)

    # Commands that no policy vouches for.

    def _recovery(self, state: Array) -> Array:
        """u = K x, scaled down until it is within the input limits."""
        scale, n = self._system.scale, self._system.states
        return self._allowed(state, self._gain @ np.clip(state / scale[:n], -1e12, 1e12) * scale[n:])

    def unplanned(self, now: InformationState, command: Array, safe_command: Array) -> Answer:
        """`command`, as far as the limits allow. One that the limit on changes forbids goes by way of the safe one."""
        wanted = self.within_limits(now.state, command - self._input_center, self.limits) + self._input_center
        command = self._within_change(wanted)
        is_nearer = np.abs(command - wanted).sum() <= np.abs(safe_command - wanted).sum()
        return Answer(command if is_nearer else safe_command, Flag.NO_POLICY)

    def blind(self, index: int, state: Array, command: Array) -> Array:
        """The answer to sample `index` with no reading: `command`, within the limits at the `state` expected."""
        self.history.missed(index, command := self._allowed(state - self._state_center, command - self._input_center))
        return command

    def within_limits(self, state: Array, wanted: Array, limits: Array) -> Array:
        """The (m,) input `wanted`, scaled down as far as `limits` require at `state`. All are from the centre."""
        system, n = self._system, self._system.states
        scaled, command = np.clip(state / system.scale[:n], -1e12, 1e12), wanted / system.scale[n:]
        # A mixed limit can be kept only while the state alone keeps it.
        room, use = limits - system.limits[:, :n] @ scaled, system.limits[:, n:] @ command
        binding = (use > room) & (room >= 0)
        return command * (room[binding] / use[binding]).min(initial=1.0) * (1 - 1e-12) * system.scale[n:]

    def _allowed(self, state: Array, wanted: Array) -> Array:
        """The command for a centred `state` and input, within the limits in force and the limit on its change."""
        return self._within_change(self.within_limits(state, wanted, self.limits) + self._input_center)

    def _within_change(self, command: Array) -> Array:
        if self._rig.input_change is None:
            return command
        before, largest = self.history.newest, self._rig.input_change * (1 - 1e-9)
        return command.clip(before - largest, before + largest)

    # What the policy expects, in the user's coordinates.

    def expected(self, index: int, interval: float) -> Array | None:
        """(states,): at sample `index`, by a policy of the sample before, if there is one.

        That was `interval` seconds ago. If this sample is late, the last command has acted for longer than planned.
        """
        newest = self.newest
        if newest is None or newest.index != index - 1 or (section := section_at(newest.plan, 1)) is None:
            return None
        path, late = newest.plan.nominal, min(interval / self._rig.sample_time - 1, 1.0) * self._rig.continuous
        return (self._state_center + path[section] + late * (path[section] - path[0]))[: self._rig.states]

    def next_box(self, state: Array) -> Array:
        """(2, states): the box that holds the next sample. With no policy for that, it is just the present `state`."""
        policy, anchor = self.policy, self.anchor
        if policy is None or anchor is None or section_at(policy.plan, anchor.index - policy.index + 1) is None:
            return np.array([state, state])
        box = policy.tube.next_box(anchor, anchor.index - policy.index, self.last_point)
        return with_unplanned(self._rig, (self._state_center + box)[:, : len(state)], state)

    def course(self) -> tuple[Array, Array] | None:
        """The (samples, n) states and (samples, m) commands from the last sample on to rest, if there is a policy."""
        return self._courses.of(self.newest, *self._points[-1]) if self.newest and self._points else None
