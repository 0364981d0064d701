"""The whole way of a checked plan, past its horizon and on to rest."""

import functools

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.control.plan import Plan
from dampc_ros.control.problem import ParameterBox
from dampc_ros.control.reachable_plan import ReachablePlan
from dampc_ros.model.system import System

_AT_REST = 0.005  # of a limit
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
