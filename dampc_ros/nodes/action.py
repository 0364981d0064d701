"""The controller node's FollowJointTrajectory action, where control_msgs is installed."""

import importlib.util
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from rclpy.action import ActionServer, CancelResponse
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.clock import Clock, ClockType
from rclpy.duration import Duration
from rclpy.task import Future

from dampc_ros.arrays import Array
from dampc_ros.errors import InputError, suggestion
from dampc_ros.nodes import messages
from dampc_ros.nodes.parameters import RigNode
from dampc_ros.nodes.requests import trajectory_from
from dampc_ros.supervise.errand import Errand, Result, Tolerances
from dampc_ros.supervise.runtime import Runtime
from dampc_ros.supervise.trajectory import UnknownOutput, Untimely

_PERIOD = 0.05  # seconds, from one look at the goal, with its feedback, to the next
_REFUSALS = {UnknownOutput: Result.INVALID_JOINTS, Untimely: Result.OLD_HEADER_TIMESTAMP}


def offer_action(node: RigNode, runtime: Runtime, renamed: Mapping[str, str], clock: Callable[[], float]) -> None:
    """`renamed` has the rig's name for each of the driver's joints, and `clock` is the rig's."""
    if importlib.util.find_spec("control_msgs"):
        _Goals(node, runtime, renamed, clock)


class _Goals:
    """Every goal is accepted, as only a result can say why one is refused."""

    def __init__(self, node: RigNode, runtime: Runtime, renamed: Mapping[str, str], clock: Callable[[], float]) -> None:
        from control_msgs.action import FollowJointTrajectory

        self._kind, self._node, self._runtime, self._renamed, self._clock = (
            FollowJointTrajectory,
            node,
            runtime,
            renamed,
            clock,
        )
        self._open: list[tuple[Any, Errand, Future]] = []  # each goal's handle, and its result to come
        self._timer = node.create_timer(_PERIOD, self._look, clock=Clock(clock_type=ClockType.STEADY_TIME))
        self._timer.cancel()
        ActionServer(
            node,
            self._kind,
            "~/follow_joint_trajectory",
            self._execute,
            cancel_callback=lambda _handle: CancelResponse.ACCEPT,
            callback_group=ReentrantCallbackGroup(),
        )

    def _outputs(self, names: Sequence[str]) -> list[int]:
        outputs = self._node.rig.output_names
        for name in names:
            if self._renamed.get(name, name) not in outputs:
                raise UnknownOutput(f"a tolerance is for '{name}', which is not an output; {suggestion(name, outputs)}")
        return [outputs.index(self._renamed.get(name, name)) for name in names]

    def _tolerances(self, listed: Sequence[Any]) -> Array:
        table = np.zeros((2, self._node.rig.outputs))
        table[:, self._outputs([each.name for each in listed])] = np.reshape(
            [(each.position, each.velocity) for each in listed], (-1, 2)
        ).T
        if np.isnan(table).any():
            raise InputError("a tolerance is NaN")
        return table

    def _begun(self, handle: Any) -> "tuple[Result, str] | Future":
        goal, now = handle.request, self._clock()
        try:
            if not goal.trajectory.points:
                raise InputError("the trajectory has no points")
            trajectory = trajectory_from(self._node.rig, self._renamed, goal.trajectory, now)
            path, final = self._tolerances(goal.path_tolerance), self._tolerances(goal.goal_tolerance)
        except InputError as error:
            return _REFUSALS.get(type(error), Result.INVALID_GOAL), str(error)
        with self._runtime.guarded() as supervisor:
            errand = Errand(supervisor, trajectory, Tolerances(path, final, messages.seconds(goal.goal_time_tolerance)))
            if refusal := errand.begin(now):
                return refusal
            self._open.append((handle, errand, outcome := Future(executor=self._node.executor)))
            self._timer.reset()
            return outcome
        return Result.INVALID_GOAL, "internal error"

    async def _execute(self, handle: Any) -> Any:
        begun = self._begun(handle)
        code, words = await begun if isinstance(begun, Future) else begun
        if handle.is_cancel_requested:
            handle.canceled()
        elif code is Result.SUCCESSFUL:
            handle.succeed()
        else:
            self._node.get_logger().warning(f"a goal was aborted: {words}")
            handle.abort()
        return self._kind.Result(error_code=int(code), error_string=words)

    def _look(self) -> None:
        for handle, errand, outcome in self._open:
            result: tuple[Result, str] | None = Result.INVALID_GOAL, "internal error"
            with self._runtime.guarded():
                if handle.is_cancel_requested:
                    errand.cancel()
                    result = Result.SUCCESSFUL, "cancelled"
                else:
                    result = errand.look(self._clock())
            if result:
                outcome.set_result(result)
            else:
                handle.publish_feedback(self._feedback(handle.request.trajectory.joint_names, errand))
        self._open = [each for each in self._open if not each[2].done()]
        if not self._open:
            self._timer.cancel()

    def _feedback(self, names: Sequence[str], errand: Errand) -> Any:
        names = list(names or self._node.rig.output_names)
        feedback, order = self._kind.Feedback(joint_names=names), self._outputs(names)
        feedback.header.stamp = messages.stamp_at(self._clock())
        for field, values in (
            ("desired", errand.desired),
            ("actual", errand.actual),
            ("error", errand.desired - errand.actual),
        ):
            point = getattr(feedback, field)
            point.positions, point.velocities = map(messages.floats, values[:, order])
            point.time_from_start = Duration(seconds=max(errand.elapsed, 0.0)).to_msg()
        return feedback
