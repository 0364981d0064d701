import importlib.util
import platform
import sys

import pytest

# Where the ROS wheels exist, a missing rclpy is a failure.
WHEELS_EXIST = sys.platform == "linux" and platform.machine() == "x86_64" and sys.version_info < (3, 14)


class NoRos(pytest.File):
    def collect(self):
        pytest.skip("rclpy is not installed, and has no wheels for this platform")


def pytest_pycollect_makemodule(module_path, parent):
    if not WHEELS_EXIST and importlib.util.find_spec("rclpy") is None:
        return NoRos.from_parent(parent, path=module_path)
    return None


@pytest.fixture
def lab(tmp_path):
    from lab import Lab

    with Lab(tmp_path) as opened:
        yield opened
