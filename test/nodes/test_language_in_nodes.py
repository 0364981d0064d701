"""Named terms, a free joint, a measured disturbance and a slow sensor, through the controller node."""

import numpy as np
import pytest
import yaml
from lab import PATIENT
from trajectory_msgs.msg import JointTrajectory, JointTrajectoryPoint
from worked import MOVES, WORKED, Bench, worked, worked_data

from dampc_ros.nodes import messages


@pytest.mark.parametrize("name", ["wheel", "crane", "pipe", "reactor"])
def test_it_tracks(lab, name):
    """The rig rests until control has caught up with its readings. From then on, it waits for each command."""
    period, rig, bench = WORKED[name].sample_time, worked(name), Bench(name, command=18 * (name == "reactor"))
    (path := lab.folder / "rig.yaml").write_text(yaml.safe_dump(worked_data(name), sort_keys=False))
    lab.start("controller", str(path), plan_every=1, **PATIENT)
    topics = {kind: lab.node.create_publisher(kind, topic, 100) for kind, topic in messages.state_topics(rig)}
    references = lab.node.create_publisher(JointTrajectory, "reference", 1)
    lab.until(lambda: all(each.get_subscription_count() for each in (*topics.values(), references)))

    def since_the_last_step(time):
        return 1000 + time - messages.seconds(lab.steps[-1].header.stamp)

    def answer(time, readings):
        for message in messages.state_messages(rig, rig.signals.placed(readings), 1000 + time, encoders_only=True):
            topics[type(message)].publish(message)
        if not lab.steps:
            return lab.spin(0.01)
        lab.until(lambda: since_the_last_step(time) < 0.99 * period)
        return lab.steps[-1].input

    lab.until(lambda: len(bench.run(period, answer)) and lab.steps)
    references.publish(JointTrajectory(points=[JointTrajectoryPoint(positions=[MOVES[name]])]))
    bench.run(100 * period, answer)
    assert rig.output @ np.array(lab.steps[-1].state) == pytest.approx([MOVES[name]], rel=0.03)
    assert all(step.guaranteed for step in lab.steps[-50:]), lab.steps[-1].cause
    lab.assert_safe(str(path))
