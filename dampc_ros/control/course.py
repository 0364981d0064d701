"""The whole way of a checked plan, past its horizon and on to rest."""

import functools

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.control.plan import Plan
from dampc_ros.control.problem import CheckedPlan, ParameterBox
from dampc_ros.control.reachable_plan import ReachablePlan
from dampc_ros.design.base import Design
from dampc_ros.model.system import System

_AT_REST = 0.005  # of a limit
_FADED = 0.05  # of a deviation, which is itself a small share of a limit
_LONGEST = 500  # samples after the horizon


@functools.lru_cache(maxsize=1)  # a watchdog is told it at every sample, and a plan may last for several
def course(plan: Plan, parameter_box: ParameterBox, system: System) -> tuple[Array, Array]:
    """The (samples, n) states that the estimate expects, and the policy's (samples, m) inputs there, in user units."""
    n = system.states
    if isinstance(plan, ReachablePlan):
        left = plan.reachable.powers[1:].dot(plan.nominal[-1] / system.scale[:n] - plan.rest)
        beyond = plan.rest + left[: np.flatnonzero(np.abs(left).max(axis=1) > _AT_REST).max(initial=0) + 1]
    else:
        beyond = _under_the_last_policy(plan, parameter_box.point, system)
    states = np.vstack([plan.nominal, beyond * system.scale[:n]])
    sections = np.arange(len(states)).clip(max=len(plan.inputs) - 1)
    inputs = plan.inputs[sections] + (states - plan.centers[sections]).dot(plan.gain.T)
    return states + system.center[:n], inputs + system.center[n:]


def course_from(point: Array, checked: CheckedPlan, index: int, design: Design) -> tuple[Array, Array]:
    """`course` from the sample `index` on, at which the scaled (x, u, 1) was `point`.

    Since an older plan was made, the rig may have been led away from its path. Its feedback leads back there.
    """
    system, n = design.system, design.system.states
    states, inputs = course(checked.plan, checked.parameter_box, system)
    first = min(index - checked.index, len(states) - 1)
    if first <= 0:
        return states, inputs
    to_next, responses = _responses(checked.parameter_box, design)
    rows = np.arange(first, max(len(states), first + 1 + len(responses))).clip(max=len(states) - 1)
    path = np.hstack([states, inputs])[rows]
    away = point[:-1] - (path[0] - system.center) / system.scale
    path[0] += away * system.scale
    path[1 : 1 + len(responses)] += responses.dot(to_next.dot(away)) * system.scale
    return path[:, :n], path[:, n:]


@functools.lru_cache(maxsize=1)
def _responses(parameter_box: ParameterBox, design: Design) -> tuple[Array, Array]:
    """Scaled: [A B], and the (samples, n + m, n) response of (x, u) to a deviation of the state, until it is gone."""
    model, feedback = design.system.at(parameter_box.point), design.feedback
    responses = [feedback]
    while np.abs(responses[-1]).max() > _FADED and len(responses) < _LONGEST:
        responses.append(feedback.dot(model.dot(responses[-1])))
    return model, np.array(responses)


def _under_the_last_policy(plan: Plan, theta: Array, system: System) -> Array:
    """(samples, n), scaled."""
    n = system.states
    model = np.tensordot(np.append(1.0, theta), system.terms, 1)
    gain = plan.gain * system.scale[:n] / system.scale[n:, None]
    offset = (plan.inputs[-1] - plan.gain.dot(plan.centers[-1])) / system.scale[n:]
    loop = model[:, :n] + model[:, n:-1] @ gain
    rest = np.linalg.solve(np.eye(n) - loop, model[:, n:-1] @ offset + model[:, -1])
    left = [loop.dot(plan.nominal[-1] / system.scale[:n] - rest)]
    while np.abs(left[-1]).max() > _AT_REST and len(left) < _LONGEST:
        left.append(loop.dot(left[-1]))
    return rest + np.array(left)
