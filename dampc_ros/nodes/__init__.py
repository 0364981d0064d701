"""The ROS 2 nodes: thin shells, and the only place that imports rclpy."""

import os

PARENT = os.getppid()  # noted before the slow imports, during which it might end
