"""The whole way of a policy, past its horizon and on to rest."""

import functools

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.feedback.policy import Policy
from dampc_ros.model.parameter_box import ParameterBox
from dampc_ros.model.system import System

LONGEST = 500  # samples after the horizon
_AT_REST = 0.005  # of a limit
_FADED = 0.05  # of a deviation, which is itself a small share of a limit


class Courses:
    """For the policies of one `system`, which share the scaled (m, n) `gain`."""

    def __init__(self, system: System, gain: Array) -> None:
        self._system, self._feedback = system, np.vstack([np.eye(system.states), gain])
        # A watchdog is told the course at every sample, and a policy may last for several.
        self._path = functools.lru_cache(maxsize=1)(self._path_of)
        self._responses = functools.lru_cache(maxsize=1)(self._responses_for)

    def of(self, policy: Policy, index: int, point: Array) -> tuple[Array, Array]:
        """The (samples, n) states and (samples, m) inputs from sample `index` on, in the user's coordinates.

        At that sample the scaled (x, u, 1) was `point`. Since an older policy was made, the rig may have been led away
        from its path. Its feedback leads back there.
        """
        system, path = self._system, self._path(policy)
        if (first := min(index - policy.index, len(path) - 1)) > 0:
            to_next, responses = self._responses(policy.parameters)
            path = path[np.arange(first, max(len(path), first + 1 + len(responses))).clip(max=len(path) - 1)]
            away = point[:-1] - (path[0] - system.center) / system.scale
            path[0] += away * system.scale
            path[1 : 1 + len(responses)] += responses.dot(to_next.dot(away)) * system.scale
        return path[:, : system.states], path[:, system.states :]

    def _path_of(self, policy: Policy) -> Array:
        """(samples, n + m): the (x, u) that the estimate expects, from the policy's first sample on."""
        plan = policy.plan
        states = np.vstack([plan.nominal, policy.tube.beyond_horizon(_AT_REST)])
        sections = np.arange(len(states)).clip(max=len(plan.inputs) - 1)
        inputs = plan.inputs[sections] + (states - plan.centers[sections]).dot(plan.gain.T)
        return np.hstack([states, inputs]) + self._system.center

    def _responses_for(self, parameters: ParameterBox) -> tuple[Array, Array]:
        """Scaled: [A B], and the (samples, n + m, n) response of (x, u) to a deviation of x, until it is gone."""
        model, responses = self._system.at(parameters.point), [self._feedback]
        while np.abs(responses[-1]).max() > _FADED and len(responses) < LONGEST:
            responses.append(self._feedback.dot(model.dot(responses[-1])))
        return model, np.array(responses)
