"""Run by test_two_hosts.py, in network and mount namespaces of its own: the rig's host, joined to a second."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
from lab import Lab
from sensor_msgs.msg import JointState
from trajectory_msgs.msg import JointTrajectory, JointTrajectoryPoint

from dampc_ros.records.log import whole_lines

RIG_HOST, CONTROL_HOST = "10.77.0.1", "10.77.0.2"


def shell(script):
    subprocess.run(["sh", "-ec", script], check=True)


def main(folder):
    shell(f"""mount -t tmpfs tmpfs /run; mount -t tmpfs tmpfs /dev/shm; ip link set lo up; ip netns add control
        ip link add rig0 type veth peer name control0 netns control
        ip addr add {RIG_HOST}/24 dev rig0; ip link set rig0 up
        ip -n control addr add {CONTROL_HOST}/24 dev control0
        ip -n control link set control0 up; ip -n control link set lo up""")
    # Fast DDS uses only the links that are running as it starts, and the kernel can take a second to say so.
    shell("""until ip link show rig0 | grep -q 'state UP' && ip -n control link show control0 | grep -q 'state UP'
        do sleep 0.05; done""")
    # With shared memory of its own, the second host can be reached only through the link.
    remote = [
        "ip",
        "netns",
        "exec",
        "control",
        "env",
        f"ROS_STATIC_PEERS={RIG_HOST}",
        "sh",
        "-c",
        'mount -t tmpfs tmpfs /dev/shm; exec "$@"',
        "sh",
    ]
    with Lab(folder) as lab:
        states = lab.listen(JointState, "joint_states", 1000)
        lab.start("plant", "cart")
        lab.until(lambda: states)  # nodes that start together may each miss the other's first announcements
        lab.start("identifier", "cart", prefix=remote)
        lab.start("controller", "cart", prefix=remote, log_file="run.jsonl", max_recovery_losses=10**6, hold_still=True)
        lab.more_steps(50)  # no move begins while the hosts are still finding each other
        publisher = lab.node.create_publisher(JointTrajectory, "reference", 1)
        target = JointTrajectory(points=[JointTrajectoryPoint(positions=[0.011])])

        def settled_at(position):
            return len(states) > 40 and np.allclose([state.position[0] for state in states[-40:]], position, atol=0.003)

        lab.until(
            lambda: lab.steps and lab.steps[-1].reference[0] == 0.011 and settled_at(0.011),
            lambda: publisher.publish(target),
        )
        shell("ip -n control link set control0 down")
        lab.until(lambda: settled_at(0.0))  # the driver's own timeout lets go
        lab.spin(1.0)
        *_, (_, during) = whole_lines(folder / "run.jsonl")[1]
        shell("ip -n control link set control0 up")
        lab.until_says("so the rig is held")
        lab.until(lambda: settled_at(0.011) and lab.steps[-1].guaranteed, lambda: publisher.publish(target))
    points = np.abs([[state.position[0], state.velocity[0]] for state in states])
    (folder / "result.json").write_text(json.dumps({"during": during, "largest": points.max(axis=0).tolist()}))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
