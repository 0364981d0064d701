"""The floor for any Python node: a bare rclpy node that answers each state with a constant command."""

import contextlib

import rclpy
from rclpy.executors import ExternalShutdownException
from rclpy.qos import QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray


def main() -> None:
    rclpy.init()
    node, answer = rclpy.create_node("echo"), Float64MultiArray(data=[0.0])
    publisher = node.create_publisher(Float64MultiArray, "commands", 1)
    states = QoSProfile(depth=16, reliability=ReliabilityPolicy.BEST_EFFORT)
    node.create_subscription(JointState, "joint_states", lambda _: publisher.publish(answer), states)
    with contextlib.suppress(KeyboardInterrupt, ExternalShutdownException):
        rclpy.spin(node)


if __name__ == "__main__":
    main()
