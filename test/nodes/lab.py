"""Node processes, and a node of the test's own that watches them and can play the driver."""

import itertools
import json
import os
import subprocess
import sys
import time

import numpy as np
import rclpy
from command_line import Forked
from diagnostic_msgs.msg import DiagnosticArray
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState
from rcl_interfaces.srv import GetParameters, SetParameters
from rclpy.executors import SingleThreadedExecutor
from rclpy.parameter import Parameter, parameter_value_to_python
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray
from support import plant_for

from dampc_ros import Controller
from dampc_ros.msg import ControlStep, ParameterSet
from dampc_ros.nodes import messages
from dampc_ros.rigfile.loading import read_rig

# With these, no verdict depends on how fast this machine is.
PATIENT = {"state_timeout": 60, "max_state_age": 60, "deadline": 60}
_labs = itertools.count()


class Lab:
    """Everything lives in a namespace of its own, /clock and /diagnostics too."""

    def __init__(self, folder):
        self.folder, self.namespace, self.processes = folder, f"/lab_{os.getpid()}_{next(_labs)}", []
        self.context = rclpy.Context()
        rclpy.init(args=[], context=self.context)
        self.node = rclpy.create_node("test", namespace=self.namespace, context=self.context)
        self.executor = SingleThreadedExecutor(context=self.context)
        self.executor.add_node(self.node)
        self.commands = self.listen(Float64MultiArray, "commands", 100)
        self.steps = self.listen(ControlStep, "control_step", messages.STEPS)
        self.sets = self.listen(ParameterSet, "parameter_set", messages.LATCHED)
        self.diagnostics = self.listen(DiagnosticArray, "diagnostics", 100)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for process in self.processes:
            process.terminate()
        for process in self.processes:
            try:
                process.wait(10)
            except subprocess.TimeoutExpired:
                process.kill()
            print(process.output.read_text())
        for node in self.executor.get_nodes():
            node.destroy_node()
        rclpy.shutdown(context=self.context)

    def listen(self, kind, topic, qos):
        heard = []
        self.node.create_subscription(kind, topic, lambda message: heard.append(message), qos)
        return heard

    def start(self, name, rig, *arguments, prefix=(), **parameters):
        if name == "controller" and rig and not parameters.get("input_delay"):
            Controller(read_rig(rig))  # compile before any clock runs
        options = ["-r", "/clock:=clock", "-r", "/diagnostics:=diagnostics", *arguments]
        for key, value in (({"rig": rig} if rig else {}) | parameters).items():
            options += ["-p", f"{key}:={json.dumps(value)}"]
        return self.start_module(f"dampc_ros.nodes.{name}", [], options, prefix)

    def start_module(self, module, arguments, ros_arguments=(), prefix=(), cwd=None):
        """With a `prefix`, or another `cwd`, it starts from nothing."""
        arguments = [*arguments, "--ros-args", "-r", f"__ns:={self.namespace}", *ros_arguments]
        output = self.folder / f"{module.rpartition('.')[2]}{len(self.processes)}{self.namespace[1:]}.txt"
        environment = os.environ | {"ROS_LOG_DIR": str(self.folder)}
        with output.open("wb") as file:
            if prefix or cwd:
                command = list(map(str, [*prefix, sys.executable, "-m", module, *arguments]))
                process = subprocess.Popen(command, stdout=file, stderr=file, cwd=cwd or self.folder, env=environment)
            else:
                process = Forked(module, arguments, self.folder, environment, (output, output))
        process.output = output
        self.processes.append(process)
        return process

    def start_all(self, rig, controller=None, identifier=None, plant=None, speed=5):
        """The three nodes on simulated time."""
        return (
            self.start("controller", rig, use_sim_time=True, deadline=60, **controller or {}),
            self.start("identifier", rig, use_sim_time=True, **identifier or {}),
            self.start("plant", rig, publish_clock=True, speed=speed, command_wait=3, **plant or {}),
        )

    def spin(self, seconds):
        end = time.monotonic() + seconds
        while time.monotonic() < end:
            self.executor.spin_once(timeout_sec=0.005)

    def until(self, condition, poke=None, timeout=60):
        """Poll; `poke` is repeated meanwhile, as whatever is sent before discovery is lost."""
        deadline, poked = time.monotonic() + timeout, 0
        while not (result := condition()):
            assert time.monotonic() < deadline, f"timed out; the controller says: {self.status()}"
            if poke and time.monotonic() > poked + 0.1:
                poke()
                poked = time.monotonic()
            self.executor.spin_once(timeout_sec=0.005)
        return result

    def more_steps(self, count):
        wanted = len(self.steps) + count
        self.until(lambda: len(self.steps) >= wanted)
        return self.steps[wanted - count :]

    def status(self, node="controller"):
        """The newest diagnostics of a node, with its message under "message"."""
        for array in reversed(self.diagnostics):
            if (status := array.status[0]).name.endswith(node):
                return {"message": status.message, "level": status.level[0]} | {
                    pair.key: pair.value for pair in status.values
                }
        return {"message": ""}

    def until_says(self, words, poke=None, node="controller"):
        self.until(lambda: words in self.status(node)["message"], poke)

    def call(self, kind, service, **fields):
        client = self.node.create_client(kind, service)
        self.until(client.service_is_ready)
        future = client.call_async(kind.Request(**fields))
        self.until(future.done)
        self.node.destroy_client(client)
        return future.result()

    def transition(self, label):
        return self.call(ChangeState, "controller/change_state", transition=Transition(label=label)).success

    def set(self, node, **values):
        parameters = [Parameter(key, value=value).to_parameter_msg() for key, value in values.items()]
        return self.call(SetParameters, f"{node}/set_parameters", parameters=parameters).results

    def get(self, node, *names):
        return [
            parameter_value_to_python(value)
            for value in self.call(GetParameters, f"{node}/get_parameters", names=list(names)).values
        ]

    def assert_safe(self, rig):
        assert read_rig(rig).load(np.array([[*step.state, *step.acting] for step in self.steps])).max() <= 1


class Driver:
    """A chain's driver in lockstep: the plant moves on when its command comes. `shape` edits what is sent."""

    def __init__(self, lab, rig="three_mass", qos=10, shape=lambda message: [message]):
        self.lab, self.rig, self.shape = lab, read_rig(rig), shape
        self.plant, self.time = plant_for(self.rig, seed=1), 1000.0
        self.publisher = lab.node.create_publisher(JointState, "joint_states", qos)

    def publish(self, interval=1.0):
        self.time += interval * self.rig.sample_time
        for message in self.shape(messages.state_messages(self.rig, self.plant.measure(), self.time)[0]):
            self.publisher.publish(message)

    def connect(self):
        self.lab.until(lambda: self.lab.commands and self.lab.steps, self.publish)
        self.lab.spin(0.2)
        self.run(1, lambda: 2)  # whatever was sent meanwhile did not act: make it a gap

    def run(self, samples, interval=lambda: 1.0):
        lab, first = self.lab, len(self.lab.steps)
        for _ in range(samples):
            commands, steps = len(lab.commands), len(lab.steps)
            self.publish(interval())
            lab.until(lambda: len(lab.commands) > commands and len(lab.steps) > steps)  # noqa: B023
            self.plant.advance(np.array(lab.commands[-1].data), self.rig.sample_time)
        return lab.steps[first:]
