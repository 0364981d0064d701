"""slow_cart on the wall clock, behind a driver that holds its last command for ever, as ros2_control does."""

import time

import numpy as np
import rclpy
from mishaps import SLOW_CART
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray
from support import plant_for
from trajectory_msgs.msg import JointTrajectory, JointTrajectoryPoint

from dampc_ros.nodes import messages
from dampc_ros.rigfile.loading import read_rig

RIG = str(SLOW_CART)
# A hold-up of this machine must not count as an outage, or as a driver that does not answer.
CALM = {"state_timeout": 2, "max_state_age": 8, "max_recovery_losses": 1000}


class RigDriver:
    """A node of its own, in the lab's executor. It subscribes best effort, and its time never leaps."""

    def __init__(self, lab, kind=Float64MultiArray, subscribes=True, qos=messages.STATES, rig=RIG):
        self.lab, self.rig = lab, read_rig(rig)
        self.plant, self.force, self.heard = plant_for(self.rig, physical=True), 0.0, []
        self.silent = self.deaf = self.held = False
        self.extremes = np.zeros(2)  # of the position and the velocity
        self.node = rclpy.create_node("driver", namespace=lab.namespace, context=lab.context)
        self._states = self.node.create_publisher(JointState, "joint_states", qos)
        self._references = lab.node.create_publisher(JointTrajectory, "reference", 1)
        if subscribes:
            self.subscribe(kind)
        self._time, self._catching_up = time.time(), False
        self._due = self.node.create_guard_condition(self._tick)  # served after the commands that wait
        self.node.create_timer(0.025, self._due.trigger)
        lab.executor.add_node(self.node)

    def subscribe(self, kind=Float64MultiArray):
        self.node.create_subscription(kind, "commands", self._on_command, messages.STATES)

    def _on_command(self, message):
        self.heard.append(message)
        if not self.deaf:
            self.force = message.effort[0] if isinstance(message, JointState) else message.data[0]

    def _tick(self):
        self._time += 0.025
        if not self.held:
            self.plant.advance(np.array([self.force]), 0.025)
        self.extremes = np.maximum(self.extremes, abs(self.plant.state))
        # Timer ticks are lost on a busy machine. Make them up, at no more than twice the pace.
        self._catching_up = not self._catching_up and time.time() - self._time > 0.1
        if self._catching_up:
            self._due.trigger()
        if not self.silent:
            self._states.publish(messages.state_messages(self.rig, self.plant.state, self._time)[0])

    def send(self, *points, stamp=0.0):
        """Each point is (seconds, position), and perhaps a velocity."""
        self.lab.until(self._references.get_subscription_count)
        message = JointTrajectory()
        message.header.stamp = messages.stamp_at(stamp)
        for seconds, position, *velocities in points:
            point = JointTrajectoryPoint(positions=[position], velocities=velocities)
            point.time_from_start.sec = seconds
            message.points.append(point)
        self._references.publish(message)

    def hold(self, position):
        self.lab.until(
            lambda: self.lab.steps and self.lab.steps[-1].reference[0] == position and self.rests_at(position),
            lambda: self.send((0, position)),
        )

    def rests_at(self, position):
        return abs(self.plant.state - [position, 0]).max() < 0.03
