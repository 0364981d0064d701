"""The path's part in the real-time program: linear models and back-offs, each taken along the last iterate."""

from types import SimpleNamespace
from typing import NamedTuple

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.feedback.plan import Plan
from dampc_ros.model.parameter_box import ParameterBox
from dampc_ros.model.regulator import lqr
from dampc_ros.model.system import System
from dampc_ros.model.zeros import unstable_zeros
from dampc_ros.plan.cost import Tuning
from dampc_ros.plan.realtime.program import Program
from dampc_ros.plan.request import Request
from dampc_ros.settings.sections import ControllerSettings
from dampc_ros.tubes.design import UnboundedError
from dampc_ros.tubes.path.design import PathDesign, PathPlan
from dampc_ros.tubes.path.loads import Loads
from dampc_ros.tubes.path.rest import limit_use
from dampc_ros.tubes.path.stage import PathStage
from dampc_ros.tubes.path.step import Step
from dampc_ros.tubes.path.step_control import SHORTER, StepControl
from dampc_ros.tubes.path.tube import PROVEN, PathTube, UnsettledError, tangents_along

_MARGIN, _LEAST_MARGIN = 0.03, 5e-4  # of a back-off and of a limit, for what the next iterate's tube may need more
_FADING = 0.7  # in a step, of what a back-off has been raised by
_FAR_OFF = 0.1  # of a limit: an iterate whose tube passes one by more is not worth going on from
# The safety filter brakes at the last moment. If the readings stop just then, the brake comes late. So its plans leave
# a share of each input free for so many steps, with which the blind commands make up for that:
_RESERVE, _AMENDS = 0.3, 3
_STATE_RESERVE = 0.01  # of each state's limit, for what those amends leave
_ROOM_TO_LEAVE = 0.04  # the same, for a rig that must first move towards a limit in order to leave it
_MOST_BACK_OFF = 0.9  # of an input's limit


class _Iterate(NamedTuple):
    """Each array has a row for each stage."""

    first: int  # the index of its first sample
    points: Array  # the scaled (X̂, u)
    back_offs: Array  # what its tube needed, beyond the known part of the state
    by_loads: Array  # the part of those that its loads account for
    by_parameter: Array  # (stages, basis, p)
    is_a_guess: bool = False  # it is only the state of one sample, which may have been a rough estimate


class PathProgram(Program):
    """An iterate whose tube does not fit is solved again from its own back-offs. If it is far off, the step is cut."""

    whole = PathStage
    design: PathDesign
    attempts = 5

    def __init__(self, design: PathDesign, settings: ControllerSettings) -> None:
        stride, system, gain = design.stride_for(settings.horizon), design.system, design.gain
        if stride > 1:  # the rollouts hold each input for a step
            gain = lqr(_lifted(system.dynamics[:1], stride)[0], np.eye(system.states), np.eye(system.inputs))
            gain = design.rig.discretization.on_own_states(gain)
        self._loads = loads = Loads.of(design, stride)
        facts, matrices = (
            {"can_be_soft": True, "channels": len(loads.owners)},
            {"gain": gain, "signals": loads.signals, "fading": loads.fading},
        )
        super().__init__(design, settings, facts, matrices, stride=stride)
        self._closed, self._gain, layout = design.closed(stride), gain, PathStage.own_layout_of(self.structure)
        self._own = SimpleNamespace(**{name: self.own[:, place] for name, place in layout.slices.items()})
        self._last: _Iterate | None = None
        self._fresh: _Iterate | None = None  # the last iterate whose tube began at the estimate
        self._request: Request | None = None
        self._control, self._memory = StepControl(), float(loads.fading[0]) if len(loads.fading) else 0.0
        ages = np.arange(self.steps) - np.arange(self.steps)[:, None]
        self._by_cause = (1 - self._memory) * self._memory ** ages.clip(0) * (ages >= 0)
        self._raised = np.zeros((len(self.own), len(system.limits)))
        self._room_to_leave = _ROOM_TO_LEAVE * system.on_states * bool(len(unstable_zeros(design.rig)))

    def update(self, common: SimpleNamespace, parameters: ParameterBox, tuning: Tuning) -> None:
        rig = self.design.rig
        self._parameters, self._pairs = self.design.parameters_in(parameters.rounded), tuning.pairs
        self._estimate = rig.coordinates.physical(parameters.point[: len(rig.middle)])
        common.noise_cost[0], common.memory[0] = tuning.spread.max(), self._memory
        common.by_load[:] = self._by_load = self._loads.effects * parameters.radius[self._loads.owners]

    def _choose_the_start(self, request: Request) -> None:
        """After some tries from the estimate, the iterate becomes the rest of the last plan, with its back-offs."""
        before, self._request, control = self._request, request, self._control
        if before and not np.array_equal(request.limits, before.limits):
            self._last = None  # it may have strained against limits that no longer hold
        goes_on = request.lead and request.lead.is_short and not control.is_final and control.tries < self.attempts
        if not (request is before or goes_on):
            self._control.begin_a_sample()
            if request.is_soft:  # the step was cut for limits that now give way
                self._control.start_again()
            if self._control.was_carried and self._last and self._fresh:
                self._last = self._last._replace(back_offs=self._fresh.back_offs, by_loads=self._fresh.by_loads)
        tube = self.design.carrier(self.stride, request)
        if self._control.begin_a_try() and tube and request.previous:
            age = request.now.index - request.previous.index
            self._fresh, self._last = self._last, self._iterate_of(tube, request.now.index, age)
            self._raised, self._control.is_carried = 0 * self._raised, True

    def _shifted(self, request: Request) -> _Iterate:
        """The last iterate from this sample on. With no recent one that had a tube, the rig stays where it is."""
        system, now, last, stages = self.design.system, request.now, self._last, len(self.own)
        steps = (now.index - last.first) / self.stride if last else -1.0
        is_recent = 0 <= steps <= (np.inf if request.previous else 2)
        if last is None or not is_recent or (steps and last.is_a_guess and not request.previous):
            point = np.concatenate([now.state, np.broadcast_to(now.last_input, system.inputs)]) / system.scale
            self._raised = 0 * self._raised
            if not is_recent:
                self._control.start_again()
            by_parameter = np.zeros((stages, len(self._closed.basis), len(self._estimate)))
            nothing = 0 * self._raised
            return _Iterate(now.index, np.tile(point, (stages, 1)), nothing, nothing, by_parameter, is_a_guess=True)
        if request.lead and request.previous and request.previous.index < last.first:  # the rig has not followed it
            apart = last.points[: int(steps) + 1, : system.states] - now.state / system.scale[: system.states]
            steps = float(np.abs(apart).max(axis=1).argmin())
        later, after = (np.minimum(np.arange(stages) + int(steps) + more, stages - 1) for more in (0, 1))
        self._raised = _FADING**steps * self._raised[later]
        points = last.points[later] + steps % 1 * (last.points[after] - last.points[later])
        return _Iterate(now.index, points, last.back_offs, last.by_loads, last.by_parameter[later], last.is_a_guess)

    def start(self, common: SimpleNamespace, request: Request) -> Array:
        closed, system, own, size = self._closed, self.design.system, self._own, len(self.design.system.scale)
        self._choose_the_start(request)
        self._last = last = self._shifted(request)
        about = tangents_along(closed.loop, last.points, self._parameters.middle)
        steps = [closed.step(closed.loop.linearization.plant(each)) for each in about.slopes]
        dynamics, by_force = np.split(np.array([step.sample for step in steps]), [size], axis=2)
        expected = by_force @ (about.by_parameter @ (self._estimate - about.parameters))[..., None] + np.reshape(
            request.bias, (-1, 1)
        )
        self._samples = np.concatenate([dynamics, by_force @ about.force[..., None] + expected], axis=2)
        self._steps = _lifted(self._samples, self.stride)
        own.model[:] = self._steps.swapaxes(1, 2).reshape(len(steps), -1)
        at_the_operating_point = np.tensordot(np.append(1.0, request.parameters.point), system.terms, 1)
        common.resting_bias[:] = (self._samples[-1] - at_the_operating_point) @ np.append(last.points[-1], 1.0)
        misled = about.by_parameter @ (about.parameters - self.design.rig.middle)
        added = np.array([step.onward[:, -len(each) :].dot(each) for step, each in zip(steps, misled, strict=True)])
        closed_loops = np.concatenate([dynamics @ self.design.feedback, expected], axis=2)
        added[:, : system.states] -= _lifted(closed_loops, self.stride)[..., -1]
        back_offs = self._off_center(steps, added, request) + self._raised
        back_offs += (1 + _MARGIN) * last.back_offs + _LEAST_MARGIN * (last.back_offs > PROVEN)
        if request.proposal:
            soon = back_offs[1 : 1 + _AMENDS]
            np.maximum(soon, _RESERVE * request.limits, out=soon, where=system.on_input_alone)
            back_offs[1:] += _STATE_RESERVE * system.on_states
        if request.lead:
            back_offs += self._room_to_leave
        own.back_offs[:] = (
            np.where(system.on_states, back_offs, np.minimum(back_offs, _MOST_BACK_OFF * request.limits))
            - last.by_loads
        )
        self._price(last.by_parameter)
        return last.points * system.scale

    def _off_center(self, steps: list[Step], added: Array, request: Request) -> Array:
        """(stages, limits): the tube's centre less the prediction, to which each step has so much more `added`.

        The prediction starts at the estimate. The tube knows what the observer errs by for a parameter that is learned.
        """
        system, closed, loop = self.design.system, self._closed, self._closed.loop
        rows = system.limits @ np.vstack([np.eye(system.states, loop.size), closed.basis[closed.inputs]])
        away = np.zeros((len(steps) + 1, loop.size))
        away[0] = self.design.start_for(self.stride, self._control.is_carried, request).about(self._parameters)[0]
        away[0, : system.states] -= request.known.state / system.scale[: system.states]
        for index, step in enumerate(steps):
            away[index + 1] = step.transition.dot(away[index]) + added[index]
        try:
            powers = steps[-1].lasting.responses[:, : loop.size]
        except UnboundedError:
            powers = np.eye(loop.size)[None]
        by_step = rows @ np.cumsum(powers, axis=0)  # from a step that goes on by Φ times itself, then Φ², and so on
        self._own.by_drift[-1] = np.abs(by_step[..., : system.states]).sum(axis=2).max(axis=0)
        self._own.most_drift[:] = self._control.coasting / self._own.by_drift[-1].max()
        found = away[:-1] @ rows.T
        found[-1] += (by_step @ (away[-1] - away[-2])).max(axis=0, initial=0.0)
        return found

    def _price(self, by_parameter: Array) -> None:
        """What each parameter takes of the limits, and adds to the cost, by its own part of the tube.

        That part is owed to what was unknown when the moves before it were made. A large move teaches all about itself,
        so a price on what is unknown once its tube has grown would never pay for a probe.
        """
        system, own = self.design.system, self._own
        on_states = system.with_hidden(by_parameter[:, : system.states])
        parts = np.concatenate([on_states, system.with_hidden(by_parameter[:, self._closed.inputs])], axis=1)
        own.by_parameter[:] = (np.abs(system.limits) @ parts).swapaxes(1, 2).reshape(len(parts), -1)
        own.parameter_costs[:] = (np.abs(self._pairs.reshape(-1, system.states)) @ on_states).max(axis=1)
        own.parameter_costs[:-1] = self._by_cause @ own.parameter_costs[1:]

    def _damped(self, points: Array, length: float, request: Request) -> Array:
        """That `length` of the way to `points`, from where the last iterate's law would lead."""
        assert self._last is not None
        base, big = self._last.points.copy(), self.design.system.states
        state = points[0, :big]
        for index, (point, step) in enumerate(zip(base, self._steps, strict=True)):
            point[big:] = (
                points[0, big:]
                if index == 0 and request.held is not None
                else point[big:] + self._gain.dot(state - point[:big])
            )
            point[:big], state = state, step.dot(np.concatenate([state, point[big:], (1.0,)]))
        return base + length * (points - base)

    def plan(self, path: tuple[Array, Array, Array], own: Array, request: Request, tuning: Tuning) -> Plan:
        design, system, big, n = self.design, self.design.system, self.design.system.states, self.design.rig.states
        points = np.hstack(path[:2]) / system.scale
        length, proposal = self._control.length, request.proposal
        if proposal and proposal.is_held_back_by(path[1][0], system.scale[big:]) and self._leans(points, request):
            length = min(length, SHORTER)  # a proposal that leans on a limit would pass on all the estimate's noise
        samples = [points := self._damped(points, length, request) if length < 1 else points]
        for _ in range(self.stride - 1):
            onward = (self._samples[..., :-1] @ samples[-1][..., None])[..., 0] + self._samples[..., -1]
            samples.append(np.hstack([onward, points[:, big:]]))
        whole = np.stack(samples, axis=1).reshape(-1, len(system.scale))[: self.steps * self.stride + 1] * system.scale
        try:
            tube = design.tube_along(whole, self.stride, self._control.is_carried, request)
            reach = tube.radii[-len(points) :, :n] + np.abs(tube.centers[-len(points) :, :n] - points[:, :n])
            sizes = (reach * design.tube.normals.diagonal()[:n]).max(axis=1).repeat(self.stride)[: len(whole)]
            self._learn_from(points, tube, request)
        except (UnboundedError, np.linalg.LinAlgError) as error:
            sizes = np.full(len(whole), np.inf)
            self._control.reject(coasts=isinstance(error, UnsettledError))
        centers, inputs = np.hsplit(whole, [big])
        return PathPlan(
            centers,
            inputs,
            sizes,
            sizes,
            centers,
            design.physical_gain,
            design.physical_tube,
            stride=self.stride,
            is_carried=self._control.is_carried,
            is_damped=length < 1,
        )

    def _leans(self, points: Array, request: Request) -> bool:
        """Whether the program's solution comes near the limit of a state."""
        assert self._last is not None
        system = self.design.system
        excess = points @ system.limits.T + self._own.back_offs + self._last.by_loads - request.limits
        return bool(excess[:, system.on_states].max(initial=-1.0) > -_FAR_OFF)

    def _iterate_of(self, tube: PathTube, index: int, age: int) -> _Iterate:
        """From the sample `index` on, at which its plan has that `age`."""
        system, closed, points = self.design.system, self._closed, tube.points[:: self.stride]
        apart = tube.centers @ closed.loop.estimate.T - points[:, : system.states]
        at_ends = (
            np.hstack([tube.centers[:, : system.states], points[:, system.states :] + apart @ closed.gain.T])
            @ system.limits.T
        )
        within = np.where(system.on_states, np.maximum(at_ends[:-1], at_ends[1:]), at_ends[:-1])
        needed = _by_stage(limit_use(closed, tube.bounds), len(points)) - np.vstack([within, tube.last_known_use])
        needed[1:, system.on_states] = np.maximum(needed[1:], needed[:-1])[:, system.on_states]
        parts = points, np.maximum(needed, 0.0), self._loads.along(points) @ self._by_load.T, tube.by_parameter
        stages = np.arange(len(self.own)) + (age - tube.skipped) // self.stride
        own, back_offs, by_loads, by_parameter = (each.take(stages, axis=0, mode="clip") for each in parts)
        return _Iterate(index, own, back_offs, by_loads, by_parameter)

    def _learn_from(self, points: Array, tube: PathTube, request: Request) -> None:
        system = self.design.system
        excess = _by_stage(tube.anchor.excess[:, : len(system.limits)], len(tube.steps))
        excess = excess[-len(points) :] + PROVEN
        self.excess = float(excess.max(initial=0.0)) + PROVEN if request.is_soft else 0.0
        excess -= self.excess
        if excess[0, system.on_states].max(initial=0.0) > 0 and self._control.tries > 1:
            if self._control.is_carried:
                self._control.reject(is_hopeless=request.held is not None or _begins_outside(tube, system))
                return
            self._control.give_up_the_estimate()
        if not (excess.max() < _FAR_OFF or (self._control.is_shortest and np.isfinite(excess).all())):
            self._control.reject(coasts=bool(excess[:-1].max() < _FAR_OFF))
            return
        self._last = self._iterate_of(tube, request.now.index, 0)
        self._control.accept(float(excess.max()), len(points))
        if excess.max() > 0:
            self._raised += np.maximum(excess, 0.0).max(axis=0) / 2 * (self._last.back_offs > PROVEN)

    def retries(self, plan: Plan | None) -> bool:
        if plan is None and self._last:  # the back-offs may be those of a harder move than is needed
            self._last, self._raised = self._last._replace(back_offs=self._last.back_offs / 2), 0 * self._raised
        return plan is None or not self._control.is_final


def _begins_outside(tube: PathTube, system: System) -> bool:
    """Whether its very first set passes the limit of a state."""
    rows, big = system.limits[:, : system.states], system.states
    use = rows @ tube.centers[0, :big] + np.abs(rows) @ tube.radii[0, :big]
    return bool((use > tube.limits)[system.on_states].any())


def _lifted(models: Array, stride: int) -> Array:
    """The (any, N, N + held) steps over `stride` samples, with the further columns held."""
    squares = np.tile(np.eye(models.shape[2]), (len(models), 1, 1))
    squares[:, : models.shape[1]] = models
    return np.linalg.matrix_power(squares, stride)[:, : models.shape[1]]


def _by_stage(rows: Array, stages: int) -> Array:
    """The last stage stands for all `rows` from there on."""
    return np.maximum.reduceat(rows, np.arange(stages))
