"""What the runtime's C does, in NumPy and on the same memory. An install with no C compiler runs this."""

from dampc_ros.feedback.runtime.reference import estimator, follower

__all__ = ["estimator", "follower"]
