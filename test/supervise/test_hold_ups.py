"""The controller's process is held up while the rig and its driver go on. Afterwards it works through the backlog."""

from collections import deque

import numpy as np
import pytest
from bench import bench
from mishaps import Scene
from support import plant_for

from benchmarks.internals import inside
from dampc_ros import Loop, Mode
from dampc_ros.supervise.health import ERROR, Health


class SlowComputer:
    """Drives the supervisor of a `Loop` as a node does: a reading has a stamp, and is taken some time after it."""

    def __init__(self, motor=1.0, **sections):
        rig = bench(controller={"timing": "ahead"}, **sections)
        self.loop, self.plant, self.motor = Loop(rig), plant_for(rig), motor
        self.tick = rig.sample_time / self.plant.readings_per_sample
        self.time, self.command, self.backlog = 0.0, np.zeros(1), deque()

    def run(self, samples, takes=lambda backlog: len(backlog)):
        """`takes` says how many of the waiting readings are taken at each tick of the driver."""
        supervisor = inside(self.loop).supervisor
        for _ in range(round(samples * self.plant.readings_per_sample)):
            self.backlog.append((np.array([self.plant.reading()[0][0], np.nan]), self.time))
            for _ in range(takes(self.backlog)):
                if job := supervisor.on_state(*self.backlog.popleft(), self.time):
                    supervisor.on_result(job, job.run(), self.time)
            answer = self.loop.wait(self.time)
            self.command = self.command if answer is None else answer
            self.plant.advance(self.motor * self.command, self.tick)
            self.time += self.tick


@pytest.mark.parametrize("behind", [0.7, 1.1, 1.5, 1.9])
@pytest.mark.parametrize("target", [0.12, 0.16, 0.18])
def test_late_commands_are_not_blamed_on_the_motor(behind, target):
    computer = SlowComputer()
    computer.loop.set_reference([0.14])
    computer.run(40)
    computer.run(behind, takes=lambda _: 0)
    computer.loop.set_reference([target])
    computer.run(8, takes=lambda _: 1)
    computer.run(80)
    assert (computer.loop.mode, computer.loop.cause) == (Mode.TRACKING, "")


def test_a_reversed_motor_is_still_found_when_every_command_is_late():
    computer = SlowComputer()
    computer.loop.set_reference([0.14])
    computer.run(40)
    computer.run(0.4, takes=lambda _: 0)
    computer.run(40, takes=lambda _: 1)
    computer.motor = -1.0
    computer.loop.set_reference([0.16])
    computer.run(40, takes=lambda _: 1)
    assert computer.loop.mode is Mode.FAULT
    assert "reversed" in computer.loop.cause


@pytest.mark.parametrize(("behind", "hint"), [(0, "a steady push"), (0.8, "later than driver.latency")])
def test_the_hint_of_a_failed_recovery_names_late_commands_if_there_were_any(behind, hint):
    computer = SlowComputer(driver={"latency": [0, 0.004]})
    computer.loop.set_reference([0.14])
    computer.run(40)
    computer.run(behind, takes=lambda _: 0)
    computer.run(3, takes=lambda _: 1)
    supervisor = inside(computer.loop).supervisor
    for _ in range(supervisor.authority.rules.settings.max_recovery_losses):
        supervisor.authority.lose("the state left the tube", computer.time, model_is_wrong=False)
    computer.run(80)
    assert computer.loop.mode is Mode.FAULT
    assert hint in computer.loop.cause


def test_commands_over_a_sample_late_lose_the_guarantee_although_the_file_states_no_latency():
    computer = SlowComputer()
    computer.run(40)
    computer.run(1.2, takes=lambda _: 0)
    computer.run(10, takes=lambda _: 1)
    level, message, _ = Health().report(inside(computer.loop).supervisor, 0.0)
    assert (computer.loop.guaranteed, level, "more than driver.latency allows" in message) == (False, ERROR, True)
    computer.run(60)
    assert computer.loop.guaranteed


@pytest.mark.parametrize("readings", [0, 2])
def test_the_latency_to_the_effect_is_shown_and_is_named_before_friction(readings):
    scene, health = Scene("bench"), Health()
    scene.delay, supervisor = readings, inside(scene.loop).supervisor
    assert "not shown" in health.report(supervisor, 0.0)[2]["latency to the effect (ms)"]
    for share in (0.5, -0.5, 0.3, -0.6):
        scene.said.clear()
        scene.aim(share)
        scene.run(35)
    assert float(health.report(supervisor, 1.0)[2]["latency to the effect (ms)"]) == pytest.approx(
        2 * readings, abs=1.5
    )
    blamed = [cause for _, cause in scene.said if "friction" in cause]
    assert bool(blamed) == bool(readings)
    assert all(cause.startswith("either the commands act about") for cause in blamed)
