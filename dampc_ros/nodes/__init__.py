"""The ROS 2 nodes: thin shells, and the only place that imports rclpy."""
