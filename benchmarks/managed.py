"""The example's launch on a real ros2_control, watched through the simulated hardware's own true state."""

import contextlib
import os
import re
import signal
import subprocess
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from rclpy.executors import SingleThreadedExecutor
from trajectory_msgs.msg import JointTrajectory, JointTrajectoryPoint

from dampc_ros.rigfile.loading import read_rig
from dampc_ros.storage.resources import shared_folder

EXAMPLE = shared_folder("config") / "example"
TIME, POSITION, VELOCITY, COMMAND, FARTHEST, FASTEST = range(6)


class Truth:
    """The hardware's `truth_file`, as ros2_control/simulated_cart.cpp has it."""

    def __init__(self, path: Path) -> None:
        self._numbers = np.memmap(path, dtype=float, mode="r+")
        self._rows = self._numbers[2:].reshape(-1, 6)

    def since(self, start: float = 0.0) -> np.ndarray:
        """A row for each cycle."""
        written = int(self._numbers[0])
        rows = self._rows.take(range(max(written - len(self._rows), 0), written), axis=0, mode="wrap")
        return np.array(rows[rows[:, TIME] >= start])

    @property
    def newest(self) -> np.ndarray:
        return np.array(self._rows[(int(self._numbers[0]) - 1) % len(self._rows)])

    def spoil(self, fault: float) -> None:
        """Add this to each reading."""
        self._numbers[1] = fault


class Managed:
    """A node that starts programs in a namespace of its own, and hears them. `edits` are replacements in the URDF."""

    def __init__(self, folder: Path, rig: Path = EXAMPLE / "cart.yaml", edits: dict[str, str] | None = None) -> None:
        self.folder, self.rig_file, self.namespace = folder, rig, f"/managed_{time.monotonic_ns()}"
        self.urdf, self._truth_file, self._edits = folder / "cart.urdf", folder / "truth", edits or {}
        self.programs: list[subprocess.Popen[bytes]] = []
        self.output, self._context = folder / f"{self.namespace[1:]}.txt", rclpy.Context()
        rclpy.init(args=[], context=self._context)
        self.node = rclpy.create_node("watcher", namespace=self.namespace, context=self._context)
        self._executor = SingleThreadedExecutor(context=self._context)
        self._executor.add_node(self.node)
        self.said: list[dict[str, str]] = [{"mode": "", "cause": "", "guarantee": ""}]  # the controller's diagnostics
        self.node.create_subscription(DiagnosticArray, "/diagnostics", self._hear, 100)
        self._references = self.node.create_publisher(JointTrajectory, "reference", 10)

    def _hear(self, message: DiagnosticArray) -> None:
        for status in message.status:
            if status.name == f"{self.namespace}/controller":
                self.said.append({each.key: each.value for each in status.values})

    def start(self, *command: Any) -> "subprocess.Popen[bytes]":
        """In a process group of its own, as from a terminal."""
        with self.output.open("ab") as file:
            options: dict[str, Any] = {"stdout": file, "stderr": file, "cwd": self.folder, "start_new_session": True}
            self.programs.append(subprocess.Popen(["env", "--default-signal", *map(str, command)], **options))
        return self.programs[-1]

    def new_hardware(self) -> None:
        """Write the URDF for a manager that is about to start."""
        text = (EXAMPLE / "cart.urdf").read_text()
        for old, new in (
            self._edits | {"</plugin>": f'</plugin><param name="truth_file">{self._truth_file}</param>'}
        ).items():
            text = text.replace(old, new)
        self.urdf.write_text(text)
        self._truth_file.unlink(missing_ok=True)

    def launch(self, settings: dict[str, Any] | None = None, **arguments: Any) -> "subprocess.Popen[bytes]":
        """`settings` are for all our nodes."""
        self.new_hardware()
        (params := self.folder / "params.yaml").write_text(
            f"/**: {{ros__parameters: { ({'seed': 0} | (settings or {})) }}}"
        )
        arguments = {
            "rig": self.rig_file,
            "urdf_file": self.urdf,
            "params_file": params,
            "namespace": self.namespace,
        } | arguments
        words = (f"{name}:={value}" for name, value in arguments.items())
        return self.start("ros2", "launch", "dampc_ros", "ros2_control.launch.py", *words)

    def __enter__(self) -> "Managed":
        return self

    def __exit__(self, *_: Any) -> None:
        for program in reversed(self.programs):
            for number in (signal.SIGINT, signal.SIGKILL):
                with contextlib.suppress(ProcessLookupError, subprocess.TimeoutExpired):
                    os.killpg(program.pid, number)
                    program.wait(20)
        self.node.destroy_node()
        rclpy.shutdown(context=self._context)

    @property
    def truth(self) -> Truth:
        return Truth(self._truth_file)

    @property
    def limit_use(self) -> float:
        """The largest share of any of the rig file's limits that the cart has ever had."""
        return float(
            (np.abs(self.truth.since()[:, [FARTHEST, FASTEST, COMMAND]]) / read_rig(self.rig_file).upper).max()
        )

    def process(self, name: str) -> int:
        """The id of the launch's newest node of that name, or of ros2_control's manager."""
        if name != "ros2_control":
            return int(re.findall(rf"{name}_node-\d+\]: process started with pid \[(\d+)", self.output.read_text())[-1])
        parent = self.process("manager")
        return int(Path(f"/proc/{parent}/task/{parent}/children").read_text().split()[0])

    def spin(self, seconds: float) -> None:
        end = time.monotonic() + seconds
        while (left := end - time.monotonic()) > 0:
            self._executor.spin_once(timeout_sec=left)

    def until(self, condition: Callable[[], Any], seconds: float = 60) -> Any:
        end = time.monotonic() + seconds
        while not (result := condition()):
            if time.monotonic() > end:
                raise TimeoutError(f"the controller says {self.said[-1]}\n{self.output.read_text()[-6000:]}")
            self.spin(0.01)
        return result

    def until_says(self, mode: str, words: str = "", guarantee: str | None = None) -> None:
        """In a report that is yet to come."""
        first = len(self.said)
        self.until(
            lambda: any(
                each["mode"] == mode and words in each["cause"] and guarantee in (None, each["guarantee"])
                for each in self.said[first:]
            )
        )

    def aim(self, position: float) -> None:
        self.until(self._references.get_subscription_count)
        self._references.publish(JointTrajectory(points=[JointTrajectoryPoint(positions=[position])]))

    def hold(self, position: float, within: float = 5e-4) -> None:
        """Aim there, until the cart has been that near for 0.3 s."""
        self.aim(position)
        self.until(
            lambda: np.abs(self.truth.since(time.time() - 0.3)[:, POSITION] - position).max(initial=0) < within, 20
        )
