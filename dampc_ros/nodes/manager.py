"""Runs ros2_control's manager so that it outlasts our nodes: by itself, it would drop the rig at once on Ctrl-C."""

import signal
import subprocess
import time
from pathlib import Path

from ament_index_python import PackageNotFoundError, get_package_prefix
from rclpy.clock import Clock, ClockType
from std_msgs.msg import String

from dampc_ros.errors import InputError, RunError, SettingError
from dampc_ros.nodes import messages, process
from dampc_ros.nodes.host_lock import HostLock
from dampc_ros.nodes.parameters import RigNode
from dampc_ros.nodes.plug_in import orders_topic
from dampc_ros.nodes.settings import ManagerSettings
from dampc_ros.settings.sections import overridden
from dampc_ros.storage.text import read_text

_LAST_WORDS = 0.5  # seconds for a node's safe command to arrive, after it has given up the rig
_LOOK_EVERY = 0.05  # seconds. A signal waits for the next, and one that waited longer would count as a second Ctrl-C
_LARGEST_URDF = 50_000_000  # bytes
_LONGEST_END = 10.0  # seconds, after which the manager is killed


class ManagerNode(RigNode):
    """It also publishes the URDF, and has the plug-in spawned."""

    def __init__(self) -> None:
        super().__init__("manager")
        self.load_rig()
        self.declare(own := overridden(ManagerSettings(), self.given(ManagerSettings)))
        for key in ("urdf_file", "controllers_file"):
            if not Path(getattr(own, key)).is_file():
                raise SettingError((key,), f"'{getattr(own, key)}' is not a file")
        try:
            programs = Path(get_package_prefix("controller_manager"), "lib", "controller_manager")
        except (PackageNotFoundError, OSError):
            raise InputError("ros2_control's controller_manager is not installed, or not sourced") from None
        description = String(data=read_text(Path(own.urdf_file), _LARGEST_URDF))
        self.create_publisher(String, "robot_description", messages.LATCHED).publish(description)
        name = own.plug_in or "pilot"
        self._lock = HostLock(self.context.get_domain_id(), self.resolve_topic_name(orders_topic(name)))
        self._held = 0.0  # when one of our nodes last had the rig
        self.create_timer(_LOOK_EVERY, self._is_held, clock=Clock(clock_type=ClockType.STEADY_TIME))
        place = ["--ros-args", "-r", f"__ns:={self.get_namespace()}"]
        clock = ["-p", f"use_sim_time:={self.get_parameter('use_sim_time').value}"]
        self._manager = _started(programs / "ros2_control_node", *place, "--params-file", own.controllers_file, *clock)
        self._spawner = _started(programs / "spawner", name, "--param-file", own.controllers_file, *place)

    def finished(self) -> bool:
        if (code := self._manager.poll()) is not None:
            raise RunError(f"ros2_control's manager has ended, with exit code {code}")
        if self._spawner.poll():
            raise RunError("the plug-in could not be spawned: see the manager's messages above")
        return False

    def _is_held(self) -> bool:
        if self._lock.is_held_elsewhere:
            self._held = time.monotonic()
        return time.monotonic() - self._held < _LAST_WORDS

    def winds_down(self, cause: str) -> bool:
        return self._is_held() and self._manager.poll() is None

    def close(self, cause: str) -> None:
        for child in (self._spawner, self._manager):
            child.send_signal(signal.SIGINT)
            try:
                child.wait(_LONGEST_END)
            except subprocess.TimeoutExpired:
                child.kill()


def _started(*command: Path | str) -> "subprocess.Popen[bytes]":
    """Out of reach of the terminal's Ctrl-C. If this process is killed, it is ended as by one."""
    return subprocess.Popen(["setpriv", "--pdeathsig", "INT", *command], start_new_session=True)


def main() -> None:
    process.main(ManagerNode)


if __name__ == "__main__":
    main()
