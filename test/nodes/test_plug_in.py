"""The hand-over between the nodes and a pilot in another process, over DDS.

The pilot is the very C that the plug-in runs. Here Python hosts it, and test/ros2_control has it in the real manager.
"""

import signal
import time

import numpy as np
import pytest
from mishaps import SLOW_CART
from piloted import Manager
from support import plant_for
from trajectory_msgs.msg import JointTrajectory, JointTrajectoryPoint

from dampc_ros.feedback.runtime.layout import C
from dampc_ros.msg import PilotJournal, PilotOrder
from dampc_ros.nodes import messages, plug_in
from dampc_ros.records.log import read_log
from dampc_ros.rigfile.loading import read_rig

RIG, PERIOD = str(SLOW_CART), 0.025
CALM = {"plug_in": "pilot", "state_timeout": 0.9, "max_state_age": 8, "max_recovery_losses": 1000}


class Hosted:
    """slow_cart and its pilot on the wall clock, in the lab's executor. Its time never leaps."""

    def __init__(self, lab):
        self.lab, self.rig, self.time = lab, read_rig(RIG), time.time()
        self.plant, self.manager, self.fault = plant_for(self.rig, physical=True), Manager(self.rig), 0.0
        self.message = PilotJournal(protocol=C.PROTOCOL, session=1.0, command_interfaces=["cart/effort"])
        self.message.state_interfaces = ["cart/velocity", "cart/position"]
        self.journal = lab.node.create_publisher(PilotJournal, "pilot/journal", plug_in.JOURNAL)
        self._references = lab.node.create_publisher(JointTrajectory, "reference", 1)
        lab.node.create_subscription(PilotOrder, "pilot/orders", self._hear, plug_in.ORDERS)
        lab.node.create_timer(PERIOD, self._cycles)
        self.applied = []

    def _hear(self, message):
        self.manager.orders.append((0.0, np.array(message.numbers)))

    def _cycles(self):
        while self.time + PERIOD <= time.time():
            self.plant.advance(np.nan_to_num(self.manager.block.command), PERIOD)
            self.time += PERIOD
            entry = self.manager.cycle(self.plant.state[::-1] + self.fault, self.time)
            self.message.first, self.message.entries = self.manager.block.written - 1, messages.floats(entry)
            self.journal.publish(self.message)
            self.applied.append((self.time, entry[-1]))

    def aim(self, position):
        self.lab.until(self._references.get_subscription_count)
        self._references.publish(JointTrajectory(points=[JointTrajectoryPoint(positions=[position])]))

    def hold(self, position):
        self.lab.until(
            lambda: self.is_proved and abs(self.plant.state - [position, 0]).max() < 0.03, lambda: self.aim(position)
        )

    @property
    def is_proved(self):
        return self.manager.block.is_engaged and self.manager.block.standing == C.PROVED | C.INSIDE


def in_full_flight(lab):
    controller, hosted = lab.start("controller", RIG, **CALM), Hosted(lab)
    hosted.hold(-0.4)
    hosted.aim(3.0)
    lab.until(lambda: hosted.plant.state[0] > -0.2)
    return controller, hosted


def test_a_controller_that_is_killed_leaves_the_rig_held_and_another_picks_up(lab):
    controller, hosted = in_full_flight(lab)
    controller.kill()
    lab.spin(3)
    held = hosted.plant.state[0]
    assert (hosted.is_proved, abs(hosted.plant.state[1]) < 0.05) == (True, True)
    lab.steps.clear()
    controller = lab.start("controller", RIG, **CALM)
    lab.until(lambda: lab.steps and lab.steps[-1].guaranteed)
    assert lab.steps[-1].reference[0] == pytest.approx(held, abs=0.03)
    hosted.hold(0.3)
    controller.send_signal(signal.SIGINT)
    lab.until(lambda: controller.poll() is not None)
    assert (controller.returncode, hosted.manager.block.law, hosted.manager.command.tolist()) == (0, 0, [0])
    assert hosted.plant.limit_use <= 1


def test_so_does_one_that_was_held_up(lab):
    controller, hosted = in_full_flight(lab)
    controller.send_signal(signal.SIGSTOP)
    lab.spin(4)
    controller.send_signal(signal.SIGCONT)
    assert hosted.is_proved
    lab.until_says("braking: the controller was held up")
    hosted.hold(0.0)
    assert hosted.plant.limit_use <= 1


def test_what_is_wrong_with_a_plug_in_is_said_and_kills_nothing(lab):
    lab.start("controller", RIG, **CALM)
    lab.until_says(f"nothing comes from the plug-in {lab.namespace}/pilot")
    hosted = Hosted(lab)
    for fields, words in (
        ({"protocol": 0}, "another version"),
        ({"session": 0.0}, "is inactive"),
        ({"state_interfaces": ["cart/position", "other/velocity"]}, "one state interface for cart/velocity"),
        ({"command_interfaces": ["other/effort"]}, "the rig's inputs are cart"),
        ({"limited": ["cart/position"], "limits": [-0.9, 2.0]}, "from -1 to 1, but the URDF only from -0.9 to 2"),
    ):
        sound = {name: getattr(hosted.message, name) for name in fields}
        for name, value in fields.items():
            setattr(hosted.message, name, value)
        lab.until_says(words)
        assert hosted.manager.command is None
        for name, value in sound.items():
            setattr(hosted.message, name, value)
    hosted.hold(0.2)
    for entries in ([1.0], [np.nan] * (C.ENTRY + 3)):
        hosted.message.entries = entries
        hosted.journal.publish(hosted.message)
    lab.until_says("a damaged part of the plug-in's journal")
    hosted.fault = np.nan
    lab.until_says("stale: the interface cart/position reads nan")
    hosted.fault = 0.0
    hosted.hold(-0.2)


def test_an_experiment_records_the_commands_as_the_pilot_gave_them(lab):
    exciter, hosted = lab.start("exciter", RIG, plug_in="pilot", duration=5.0, max_state_age=8), Hosted(lab)
    lab.until(lambda: exciter.poll() is not None)
    readings, applied = read_log(lab.folder / "excitation.jsonl").readings, np.array(hosted.applied)
    places = applied[:, 0].searchsorted([each.time - 1e-3 for each in readings])
    assert (exciter.returncode, len(readings) > 80, hosted.manager.command.tolist()) == (0, True, [0])
    assert [each.input[0] for each in readings] == pytest.approx(applied[places, 1])
    assert np.ptp(applied[places, 1]) > 0.1
