"""An order that is late, damaged or for another pilot changes nothing, and the sanitizers find nothing in the pilot."""

import functools
import subprocess
import zlib
from pathlib import Path

import numpy as np
import pytest
from mishaps import Scene
from piloted import Manager, Remote
from recording import sanitized

from dampc_ros.feedback.orders import Ending, OrderHead, sealed_order
from dampc_ros.feedback.runtime import layout
from dampc_ros.feedback.runtime.layout import C
from dampc_ros.rigfile.loading import read_rig

SAFE = Ending(np.array([0.5]))


def served(cycles=3):
    manager = Manager(read_rig("cart"))
    for number in range(cycles):
        manager.cycle(np.zeros(2), 0.01 * number)
    return manager


def command(value=2.0, session=1, taken=3, patience=0.05, kind=C.COMMAND):
    return sealed_order(OrderHead(session, 7, kind, taken, 0, patience), SAFE, np.ravel(value))


def resealed(order):
    order[C.CHECKSUM] = zlib.adler32(order[1:].data)
    return order


def test_a_command_holds_until_the_next_is_overdue_and_the_safe_one_follows():
    manager = served()
    assert (manager.command, manager.host.obey(command(), 0.025)) == (None, C.ACCEPTED)
    entries = np.array([manager.cycle(np.zeros(2), now) for now in (0.03, 0.06, 0.08, 9.0)])
    assert entries[:, [C.SOURCE, -1]].tolist() == [[C.ORDERED, 2], [C.HELD, 2], [C.BLIND, 0.5], [C.HELD, 0.5]]


@pytest.mark.parametrize(
    ("order", "now", "flaw"),
    [
        (command(), 0.08, C.LATE),
        (command(patience=np.inf), 1.5, C.LATE),
        (command(taken=4), 0.03, C.LATE),
        (command(taken=np.nan), 0.03, C.LATE),
        (command(session=2), 0.03, C.FOR_ANOTHER_RIG),
        (command([1.0, 2.0]), 0.03, C.FOR_ANOTHER_RIG),
        (command(np.ones(900), kind=C.ENGAGE), 0.03, C.FOR_ANOTHER_RIG),
        (command(np.ones(30), kind=C.POLICY), 0.03, C.AFTER_ANOTHER_POLICY),
        (command(np.nan), 0.03, C.DAMAGED),
        (command([], kind=9), 0.03, C.DAMAGED),
        (command() + np.eye(11)[-1], 0.03, C.DAMAGED),
        (np.zeros(2), 0.03, C.DAMAGED),
    ],
)
def test_a_flawed_order_changes_nothing(order, now, flaw):
    manager = served()
    assert manager.host.obey(order.copy(), now) == flaw
    assert (manager.cycle(np.zeros(2), now + 0.5)[C.SOURCE], manager.command) == (C.HELD, None)


@functools.cache
def eventful():
    """Some orders come after copies of themselves that are cut short, but whose checksum is right."""
    scene, random = Scene("fast_bench", timing="ahead"), np.random.default_rng(0)
    host = Remote(scene.loop)
    host.spoiled = lambda order: [resealed(order[: random.integers(1, len(order))].copy()), order]
    scene.hold(0.5, 300)
    for mishap in ({"alter": lambda _: None}, {"alter": scene.shifted(0.4)}, {"propose": lambda: [1.0]}):
        vars(scene).update(mishap)
        scene.run(12)
        scene.mend()
        scene.run(60)
    host.is_away = True
    scene.run(30)
    host.is_away = False
    scene.run(2)
    scene.loop.stop()
    scene.run(9)
    return host.manager.calls


def test_the_sanitizers_find_nothing(tmp_path):
    calls, program = eventful(), sanitized(Path(__file__).with_name("host.c"), tmp_path / "host")
    kinds = {call[1][C.KIND] for call in calls if len(call) == 2 and len(call[1]) > C.KIND}
    assert kinds == {C.ENGAGE, C.STAND_BY, C.POLICY, C.RELEASE, C.COMMAND}
    assert {call[2] for call in calls if len(call) > 2} == {C.HELD, C.ANSWERED, C.BLIND, C.ORDERED}
    script = [[2.0, 1.0], *(np.append([len(call) == 2, call[0], len(call[1])], call[1]) for call in calls)]
    done = subprocess.run(program, input=np.concatenate(script).tobytes(), capture_output=True, check=False)
    assert done.returncode == 0, done.stderr.decode()
    assert np.frombuffer(done.stdout) == pytest.approx([call[3][0] for call in calls if len(call) > 2], nan_ok=True)


def test_the_protocol_changes_with_the_layout():
    lists = [layout.entries(path.name) for path in sorted(layout.FOLDER.glob("*.def"))]
    assert (C.PROTOCOL, zlib.crc32(repr(lists).encode())) == (2, 3214116007), "raise PROTOCOL, and note both here"
