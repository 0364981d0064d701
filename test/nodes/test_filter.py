"""The controller node as a safety filter, between a PID node and the plant node."""

import numpy as np
import pytest
import rclpy
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray
from trajectory_msgs.msg import JointTrajectory, JointTrajectoryPoint

from dampc_ros.msg import FilterStep
from dampc_ros.nodes import messages
from dampc_ros.rigfile.loading import read_rig

RIG = read_rig("cart")
TRAVEL, FORCE = RIG.upper[0], RIG.upper[-1]


class Pid:
    """A user's controller. It knows nothing of ours, and only its topic is remapped."""

    def __init__(self, lab, target):
        self.target, self.answers, self._integral, self._last = target, {}, 0.0, None
        self.garbles = lambda command: command
        remapping = ["--ros-args", "-r", "commands:=proposals"]
        node = rclpy.create_node("pid", namespace=lab.namespace, context=lab.context, cli_args=remapping)
        self._publisher = node.create_publisher(Float64MultiArray, "commands", 1)
        node.create_subscription(JointState, "joint_states", self._answer, 10)
        lab.executor.add_node(node)

    def _answer(self, state):
        time, error = messages.seconds(state.header.stamp), (self.target - state.position[0]) / TRAVEL
        self._integral = np.clip(self._integral + 1.5 * error * (time - (self._last or time)), -0.9, 0.9)
        command = FORCE * np.clip(0.2 * error + self._integral - 0.3 * state.velocity[0] / RIG.upper[1], -1, 1)
        self._last, self.answers[round(time, 6)] = time, command
        if (data := self.garbles([command])) is not None:
            self._publisher.publish(Float64MultiArray(data=data))


@pytest.fixture
def pid(lab):
    pid = Pid(lab, 0.0)
    lab.filtered = lab.listen(FilterStep, "filter_step", messages.STEPS)
    plant = {"publish_rate": 1 / RIG.sample_time, "true_parameters": RIG.prior.lower.tolist()}  # its softest spring
    # A busy machine may hold up a node, or the PID. A rig that is braked for that would then seem to jump.
    controller = {"safety_filter": True, "state_timeout": 60, "max_state_age": 60, "proposal_timeout": 60}
    lab.start_all("cart", controller=controller, plant=plant, speed=1)
    lab.until(lambda: lab.filtered)
    pid.target = 0.3 * TRAVEL  # only now, or it would wind up during discovery
    return pid


def test_a_pid_is_left_alone_within_the_limits_and_held_at_one_that_it_would_pass(lab, pid):
    lab.more_steps(60)
    steps = lab.more_steps(60)
    answers = [pid.answers[round(messages.seconds(step.header.stamp), 6)] for step in steps]
    is_that_states_answer = [step.input[0] == answer for step, answer in zip(steps, answers, strict=True)]
    assert np.mean(is_that_states_answer) > 0.5  # on a busy machine, some answers come too late to wait for
    assert {step.input[0] for step in steps} <= set(pid.answers.values())
    assert lab.status()["changed proposals"] == "0"

    pid.target = 1.5 * TRAVEL
    lab.until(lambda: float(lab.status()["share of recent proposals changed"]) > 0.9)
    lab.until(lambda: lab.filtered[-1].limited_by and lab.steps[-1].state[0] > 0.7 * TRAVEL)  # these topics may trail
    limit = f"the upper limit of {RIG.state_names[0]}"
    assert (lab.status()["last changed by"], lab.filtered[-1].limited_by) == (limit, limit)
    assert lab.filtered[-1].proposal[0] > lab.steps[-1].input[0]
    assert all(step.guaranteed for step in lab.steps)
    lab.assert_safe("cart")


def test_it_switches_both_ways_without_a_jump_and_rests_without_good_proposals(lab, pid):
    # In the middle of one of the file's steps, the filter would be right to brake at once. So the rig is at rest.
    reference = lab.node.create_publisher(JointTrajectory, "reference", 10)
    setpoint = JointTrajectory(points=[JointTrajectoryPoint(positions=[0.2 * TRAVEL])])
    for filters, follows in ((False, "reference"), (True, "proposals")):
        lab.more_steps(60)
        first = len(lab.steps)
        assert lab.set("controller", safety_filter=filters)[0].successful
        lab.until(lambda: lab.status()["follows"] == follows)  # noqa: B023
        lab.more_steps(25)
        switch = next(index for index in range(first - 5, len(lab.steps)) if is_filtered(lab, index) == filters)
        assert np.abs(np.diff([step.input[0] for step in lab.steps[switch - 1 : switch + 3]])).max() < 0.1 * FORCE
        pid.target = -0.6 * TRAVEL  # so that it winds up while it is not followed
        lab.until(lambda: filters or is_at(lab, 0.2 * TRAVEL), lambda: reference.publish(setpoint))  # noqa: B023

    assert lab.set("controller", proposal_timeout=0.1)[0].successful
    for garbles, words in (
        (lambda _: [np.nan], "NaN"),
        (lambda _: [0.0, 0.0], "entries"),
        (lambda _: None, "no proposal"),
    ):
        pid.garbles = garbles
        lab.until_says(words)
        assert (lab.status()["mode"], lab.status()["guarantee"]) == ("braking", "holds")
    lab.assert_safe("cart")


def is_at(lab, setpoint):
    return lab.steps[-1].reference[0] == pytest.approx(setpoint)


def is_filtered(lab, index):
    return lab.steps[index].index in {step.index for step in lab.filtered}


def test_proposals_on_the_topic_of_the_commands_are_refused(lab):
    node = lab.start("controller", "cart", "-r", "proposals:=commands")
    assert node.wait(60) == 2
    assert "the driver would hear them too" in node.output.read_text()
