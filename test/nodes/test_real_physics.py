"""The main job: a rough file, `dampc calibrate`, and the nodes against MuJoCo over DDS, from encoders alone."""

import itertools
from pathlib import Path

import numpy as np
import pytest
import yaml
from lab import PATIENT
from nonlinear import MOTOR
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import JointState
from trajectory_msgs.msg import JointTrajectory, JointTrajectoryPoint

from benchmarks.field import trial
from dampc_ros.msg import BrakingPlan, State, StepTiming
from dampc_ros.nodes.messages import STATES
from dampc_ros.records.log import read_log
from dampc_ros.supervise.monitor.causes import NOT_PROVED_YET

SPEC = trial.SHIPPED["tilted_cart"]


def start_driver(lab, name, *flags):
    arguments = [name, lab.folder / "truth.npy", *flags]
    return lab.start_module("benchmarks.driver", arguments, cwd=Path(__file__).parents[2])


def hold_in_turn(lab, targets, samples):
    """The time at which each target has been the reference for so many samples."""
    publisher, held = lab.node.create_publisher(JointTrajectory, "reference", 1), []
    lab.more_steps(30)
    for target in targets:
        message = JointTrajectory(points=[JointTrajectoryPoint(positions=[target])])
        lab.until(lambda: lab.steps[-1].reference[0] == target, lambda: publisher.publish(message))  # noqa: B023
        stamp = lab.more_steps(samples)[-1].header.stamp
        held.append(stamp.sec + 1e-9 * stamp.nanosec)
    return held


@pytest.mark.parametrize(("name", "spring"), [("tilted_cart", "k_m1"), ("belt", "k_12")])
def test_the_nodes_track_on_mujoco_from_positions_alone(lab, name, spring):
    """The belt's driver publishes only the motor's position, and it is the load that tracks."""
    spec = trial.SHIPPED[name]
    parameters = list(trial.calibrated(name, spec, lab.folder)["parameters"])
    rig, heard = str(lab.folder / "rig.yaml"), set()
    lab.node.create_subscription(
        JointState, "joint_states", lambda state: heard.add((*state.name, len(state.velocity))), qos_profile_sensor_data
    )
    timings = lab.listen(StepTiming, "step_timing", 200)
    lab.start("controller", rig, plan_every=1, **PATIENT)  # so that the plans do not depend on this computer's load
    lab.start("identifier", rig)
    lab.until(lambda: lab.sets)
    driver = start_driver(lab, name, "--lockstep")
    held = hold_in_turn(lab, [spec.origin + level * spec.travel for level in (0.45, -0.45, 1.2, 0.0)], samples=75)
    steps = list(lab.steps)
    driver.terminate()
    assert driver.wait(10) == 0

    time, positions, velocities, force = np.split(
        np.load(lab.folder / "truth.npy"), [1, 1 + len(spec.mass), -1], axis=1
    )
    shares = (positions - spec.origin) / spec.travel
    assert max(abs(shares).max(), abs(velocities).max() / spec.speed, abs(force).max() / spec.force) <= 1
    reached = np.interp(held, time[:, 0], shares[:, spec.output])
    assert abs(reached[[0, 1, 3]] - [0.45, -0.45, 0]).max() < 0.003
    assert reached[2] > spec.reach
    assert heard == {("m1", 0)}
    assert all(step.guaranteed for step in steps[10:])
    assert np.mean([step.status == "optimal" and step.solver_seconds > 0 for step in steps]) > 0.5
    assert lab.get("controller", "solver") == ["acados"]
    assert lab.sets[-1].samples > 0
    assert {step.index for step in steps[30:-10] if step.consecutive} <= {timing.index for timing in timings}
    place = parameters.index(spring)
    assert lab.sets[-1].lower[place] <= trial.rough_rig(name, spec)[1][spring] <= lab.sets[-1].upper[place]


def test_the_nodes_balance_the_pole_on_mujoco_and_move_its_cart(lab):
    """Each command waits for its plan, so the share of new plans does not depend on this computer's load."""
    lab.start("controller", "cart_pole", timing="immediate", **PATIENT)
    lab.start("identifier", "cart_pole")
    lab.until(lambda: lab.sets)
    driver = start_driver(lab, "cart_pole", "--lab", "--lockstep")
    held = hold_in_turn(lab, [0.15, -0.1], samples=130)
    steps = list(lab.steps)
    driver.terminate()
    assert driver.wait(10) == 0

    time, *signals = np.load(lab.folder / "truth.npy").T
    assert (np.abs(signals).max(axis=1) <= [0.4, 0.3, 1.5, 4, 15]).all()
    assert np.interp(held, time, signals[0]) == pytest.approx([0.15, -0.1], abs=0.015)
    assert all(step.guaranteed for step in steps[10:])
    assert np.mean([step.status == "optimal" and step.solver_seconds > 0 for step in steps]) > 0.5
    assert lab.sets[-1].samples > 0


def test_behind_a_pilot_the_pole_is_balanced_however_long_the_plans_take(lab):
    lab.start("controller", "cart_pole", **PATIENT)
    lab.start("identifier", "cart_pole")
    courses, references = (
        lab.listen(BrakingPlan, "commands/_braking", 1),
        lab.node.create_publisher(JointTrajectory, "reference", 1),
    )
    lab.until(lambda: lab.sets)
    driver = start_driver(lab, "cart_pole", "--lab", "--lockstep")
    lab.until(lambda: lab.steps and lab.steps[-1].guaranteed)
    message = JointTrajectory(points=[JointTrajectoryPoint(positions=[0.15])])
    lab.until(lambda: lab.steps[-1].reference[0] == 0.15, lambda: references.publish(message))
    lab.until(lambda: abs(lab.steps[-1].state[0] - 0.15) < 0.015 and int(lab.status("identifier")["samples"]) > 50)
    steps = list(itertools.dropwhile(lambda step: step.cause.startswith(NOT_PROVED_YET), lab.steps))
    driver.terminate()
    assert driver.wait(10) == 0

    _, *signals = np.load(lab.folder / "truth.npy").T
    assert (np.abs(signals).max(axis=1) <= [0.4, 0.3, 1.5, 4, 15]).all()
    assert [step.cause for step in steps if not step.guaranteed] == []
    assert set(np.diff([step.index for step in steps])) == {1}
    assert max(np.ptp(course.states[::4]) for course in courses) > 0.02  # a watchdog would know the move


def test_a_joint_and_a_current_reach_the_nodes_on_a_topic_each(lab):
    (lab.folder / "motor.yaml").write_text(yaml.safe_dump(MOTOR, sort_keys=False))
    joints, others = lab.listen(JointState, "joint_states", STATES), lab.listen(State, "state", STATES)
    lab.start_all(str(lab.folder / "motor.yaml"))
    hold_in_turn(lab, [1.5], samples=60)
    lab.until(lambda: joints and others)  # the plant may discover this node later than it does the controller
    assert (list(joints[-1].name), list(others[-1].names)) == (["angle"], ["current"])
    assert joints[-1].position[0] == pytest.approx(1.5, abs=0.05)
    assert all(step.guaranteed for step in lab.steps[10:])


def test_the_exciter_records_every_reading_of_a_driver_with_no_velocity(lab):
    (lab.folder / "rough.yaml").write_text(yaml.safe_dump(trial.rough_rig("rough", SPEC)[0], sort_keys=False))
    exciter = lab.start("exciter", str(lab.folder / "rough.yaml"), use_sim_time=True, duration=2, max_state_age=60)
    lab.start("plant", str(lab.folder / "rough.yaml"), publish_clock=True, encoders_only=True, friction=0.4)
    lab.until(lambda: exciter.poll() is not None)
    run = read_log(lab.folder / "excitation.jsonl")
    assert (exciter.returncode, len(run.samples)) == (0, 100)
    assert len(run.readings) > 900
    assert all(reading.velocities is None for reading in run.readings)
    assert {sample.time for sample in run.samples[:-1]} <= {reading.time for reading in run.readings}
