"""The lock that keeps two controllers on one computer apart, before DDS has shown them to each other."""

import os
import subprocess
import sys

from dampc_ros.nodes.host_lock import HostLock

TOPIC = f"/test_{os.getpid()}/commands"


def test_only_one_has_a_topic_until_it_lets_go():
    first, second = HostLock(0, TOPIC), HostLock(0, TOPIC)
    assert not second.is_held_elsewhere
    assert first.acquire()
    assert (second.acquire(), second.is_held_elsewhere, first.is_held_elsewhere) == (False, True, False)
    others = [HostLock(1, TOPIC), HostLock(0, f"{TOPIC}2")]
    assert all(other.acquire() for other in others)
    first.release()
    assert second.acquire()
    for lock in (second, *others):
        lock.release()


def test_a_killed_holder_leaves_nothing_behind():
    script = f"from dampc_ros.nodes.host_lock import HostLock as L; l = L(0, '{TOPIC}'); print(l.acquire()); input()"
    with subprocess.Popen(
        [sys.executable, "-u", "-c", script], stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as holder:
        assert holder.stdout.readline() == b"True\n"
        assert HostLock(0, TOPIC).is_held_elsewhere
        holder.kill()
    assert not HostLock(0, TOPIC).is_held_elsewhere
