"""The FollowJointTrajectory action, on the example."""

import time

import numpy as np
import pytest
from action_msgs.msg import GoalStatus
from control_msgs.action import FollowJointTrajectory
from control_msgs.msg import JointTolerance
from rclpy.action import ActionClient
from rclpy.duration import Duration
from trajectory_msgs.msg import JointTrajectoryPoint

from benchmarks.managed import POSITION
from dampc_ros.nodes.messages import stamp_at

Result = FollowJointTrajectory.Result


class Goals:
    def __init__(self, bench):
        self.bench, self.feedback = bench, []
        self._client = ActionClient(bench.node, FollowJointTrajectory, "controller/follow_joint_trajectory")
        bench.until(self._client.server_is_ready)

    def send(self, seconds, position, name="cart", stamp=0.0, **tolerances):
        goal = FollowJointTrajectory.Goal(**tolerances)
        point = JointTrajectoryPoint(
            positions=[position], velocities=[0.0], time_from_start=Duration(seconds=seconds).to_msg()
        )
        goal.trajectory.joint_names, goal.trajectory.points, goal.trajectory.header.stamp = (
            [name],
            [point],
            stamp_at(stamp),
        )
        return self.awaited(self._client.send_goal_async(goal, lambda message: self.feedback.append(message.feedback)))

    def awaited(self, future):
        self.bench.until(future.done, 30)
        return future.result()

    def outcome(self, handle):
        answer = self.awaited(handle.get_result_async())
        return answer.status, answer.result.error_code, answer.result.error_string


@pytest.fixture
def goals(running):
    return Goals(running)


def test_goals_are_followed_with_feedback_cancelled_and_preempted(goals):
    bench, tolerance = goals.bench, [JointTolerance(name="cart", position=0.01)]
    assert goals.outcome(goals.send(1.5, 0.02, path_tolerance=tolerance)) == (GoalStatus.STATUS_SUCCEEDED, 0, "")
    assert bench.truth.newest[POSITION] == pytest.approx(0.02, abs=1e-3)
    desired, actual, error = (
        np.array([getattr(each, name).positions[0] for each in goals.feedback])
        for name in ("desired", "actual", "error")
    )
    assert (len(desired) > 10, np.ptp(actual) > 0.017, desired - actual) == (True, True, pytest.approx(error))

    handle = goals.send(4, -0.02)
    bench.until(lambda: bench.truth.newest[POSITION] < 0.01)
    goals.awaited(handle.cancel_goal_async())
    assert goals.outcome(handle)[0] == GoalStatus.STATUS_CANCELED
    bench.spin(2)
    assert 0 < bench.truth.newest[POSITION] < 0.012

    first, second = goals.send(4, 0.02), goals.send(1, -0.01, stamp=time.time() + 0.5)
    assert goals.outcome(first) == (
        GoalStatus.STATUS_ABORTED,
        Result.INVALID_GOAL,
        "a newer reference has taken its place",
    )
    assert (goals.outcome(second)[0], bench.limit_use <= 1) == (GoalStatus.STATUS_SUCCEEDED, True)


def test_a_goal_that_cannot_be_met_is_aborted_and_says_why(goals):
    tight = [JointTolerance(name="cart", position=1e-6)]
    for arguments, options, code, words in (
        ((1, 0.05), {}, Result.INVALID_GOAL, "the upper limit of cart/position"),
        ((1, 0.01, "kart"), {}, Result.INVALID_JOINTS, "'kart' is not an output"),
        ((1, 0.01), {"stamp": time.time() - 9}, Result.OLD_HEADER_TIMESTAMP, "in the past"),
        ((1, float("nan")), {}, Result.INVALID_GOAL, "NaN"),
        ((1, 0.01), {"path_tolerance": tight}, Result.PATH_TOLERANCE_VIOLATED, "cart is off by"),
        ((2, 0.02999), {"goal_tolerance": tight}, Result.GOAL_TOLERANCE_VIOLATED, "holds it back"),
    ):
        status, found, said = goals.outcome(goals.send(*arguments, **options))
        assert (status, found, words in said) == (GoalStatus.STATUS_ABORTED, code, True), said
    assert goals.bench.limit_use <= 1
