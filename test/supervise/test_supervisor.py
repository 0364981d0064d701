"""The node's decisions, on a simulated driver and a made-up clock."""

import threading
import time
from dataclasses import replace

import numpy as np
import pytest
from support import WHOLE, corner, request_at, variant

from benchmarks.internals import planner_of
from dampc_ros import Controller, DampcError
from dampc_ros.design.commissioning import planner_for
from dampc_ros.estimate.estimation import estimation_of
from dampc_ros.identify.identifier import SetMembership
from dampc_ros.identify.listener import Listener
from dampc_ros.model.reference import Reference
from dampc_ros.rigfile.checks import controller_settings, simulation_settings
from dampc_ros.rigfile.loading import read_rig
from dampc_ros.settings.driver import DriverSettings
from dampc_ros.sim.driver import PlantSettings, SimulatedDriver
from dampc_ros.supervise.modes import Mode
from dampc_ros.supervise.runtime import Runtime
from dampc_ros.supervise.settings import Rules, SupervisorSettings
from dampc_ros.supervise.supervisor import Supervisor


class Nodes:
    """Driver, supervisor and identifier in one thread. It is the supervisor's port, as the controller node is."""

    is_direct = False

    def __init__(self, rig, simulation=None, rules=None, **settings):
        self.rig, self.now, self.stall, self.job = rig, 100.0, 0, None
        self.controller = Controller(rig, **settings)
        self.settings = settings = planner_of(self.controller).settings
        plant = PlantSettings(input_delay=settings.input_delay)
        self.driver = SimulatedDriver(rig, simulation_settings(rig, simulation or {}), plant)
        self.listener = Listener(SetMembership(rig))
        self.commands, self.samples, self.modes, self.truth = [], [], [], []
        self.supervisor = Supervisor(
            estimation_of(rig), settings.input_delay, self.rules(**rules or {}), DriverSettings(), self
        )
        self.supervisor.startup.is_simulated = lambda: True
        self.supervisor.operator.activate(self.now)
        self.supervisor.install(planner_of(self.controller), self.now)

    def rules(self, **changes):
        return Rules.of(self.rig, SupervisorSettings(**changes))

    def square_wave(self, share, half_period, steps):
        times = np.arange(0.0, steps, half_period)
        values = np.outer((-1) ** np.arange(len(times)), share * estimation_of(self.rig).system.output_scale)
        self.supervisor.authority.guidance.playback.play(Reference(times, values, "hold", steps))

    def fault(self, **changes):
        self.driver.configure(self.driver.settings.model_copy(update=changes), set(changes))

    def obstacle(self):
        return ""

    def command(self, command):
        self.commands.append(command)
        self.driver.command(command, self.now)

    def announce(self, mode, cause, now):
        self.modes.append((mode, cause))

    def learn(self, transition):
        """As over DDS, the identifier hears of a sample only from its record."""

    def record(self, sample, stamp):
        self.samples.append(sample)
        if self.listener.add(
            1, self.supervisor.authority.resets, sample.index, sample.state, sample.acting, sample.slack
        ):
            self.supervisor.authority.estimate = self.listener.identifier.estimate

    def run(self, samples, glitch=0.0):
        """While `stall` counts down, the solver is stuck in one job."""
        supervisor = self.supervisor
        for _ in range(samples * round(self.rig.sample_time / self.driver.period)):
            self.now += self.driver.period
            for stamp, state in self.driver.tick(self.now):
                if job := supervisor.on_state(state + glitch, stamp, self.now):
                    glitch, self.job = 0.0, self.job or job
                    if self.stall:
                        self.stall -= 1
                        supervisor.on_deadline(job, self.now)
                        continue
                    for each in dict.fromkeys([self.job, job]):
                        supervisor.on_result(each, each.run(), self.now)
                    self.job = None
                    self.truth.append(self.driver.plant.state)
            supervisor.timeouts.on_timer(self.now)

    def load(self):
        return self.rig.load(np.array([np.append(sample.state, sample.acting) for sample in self.samples])).max()

    def assert_sound(self):
        assert self.load() <= 1
        assert self.supervisor.authority.estimate.contains(self.driver.plant.parameters)
        assert self.listener.identifier.contradictions == self.supervisor.authority.counts["losses"] == 0


def test_cart_runs_for_long_on_the_physical_plant():
    loop, samples = Nodes(read_rig("cart"), {"seed": 5}), 10_000 if WHOLE else 1000
    loop.square_wave(0.95, 45, samples)
    loop.run(samples)
    loop.assert_sound()
    assert len(loop.commands) == samples
    assert loop.load() > 0.9
    assert loop.rig.width(loop.samples[-1].lower, loop.samples[-1].upper) < 0.8


@pytest.mark.parametrize("timing", ["immediate", "ahead"])
@pytest.mark.parametrize("stall", [1, 3, 50])
def test_a_stalled_solver_misses_no_command_and_breaks_no_limit(stall, timing):
    rig = read_rig("three_mass")
    loop = Nodes(rig, {"true_parameters": corner(rig, stall), "disturbance": "bounds"}, timing=timing)
    loop.square_wave(3, 20, 200)
    loop.run(22)
    loop.stall = stall
    loop.run(stall + 20)
    loop.assert_sound()
    assert [sample.index for sample in loop.samples] == list(range(42 + stall))
    assert [sample.status for sample in loop.samples].count("fallback") == stall
    assert loop.samples[-1].status == "optimal"


def test_a_late_plan_is_taken_only_if_it_contains_the_state():
    loop = Nodes(read_rig("two_state"))
    loop.run(5)
    supervisor, old = loop.supervisor, loop.supervisor.authority.control.feedback.policy
    other = planner_for(loop.rig, horizon=1)
    far = other.plan(request_at(other.design, loop.rig, [2.5, 2.5], [[2.5, 2.5]], supervisor.authority.estimate)).policy
    supervisor.authority.control.feedback.candidate = replace(
        far, index=old.index, anchor=replace(far.anchor, index=old.index)
    )
    loop.stall = 1
    loop.run(1)
    assert supervisor.authority.control.feedback.policy is old
    assert loop.samples[-1].status == "fallback"


@pytest.mark.parametrize("timing", ["immediate", "ahead"])
def test_nothing_is_commanded_from_an_infeasible_state(timing):
    loop = Nodes(read_rig("two_state"), {"initial_state": [2.99, 2.99], "true_parameters": [0, 0]}, timing=timing)
    loop.driver.plant.state *= 3
    loop.run(6)
    assert (loop.commands, loop.supervisor.authority.mode) == ([], Mode.WAITING)
    assert "no feasible start" in loop.supervisor.authority.modes.cause


@pytest.mark.parametrize(
    ("fault", "word"), [({"drop_states": 1}, "no state"), ({"late_states": 0.2}, "after their stamps")]
)
def test_stale_states_end_in_the_safe_command_and_control_resumes(fault, word):
    loop = Nodes(read_rig("cart"), rules={"safe_command": 0.25})
    loop.run(60)
    loop.fault(**fault)
    loop.run(30)
    assert (loop.supervisor.authority.mode, loop.commands[-1], loop.samples[-1].status) == (Mode.STALE, 0.25, "stopped")
    assert word in loop.supervisor.authority.modes.cause
    loop.fault(drop_states=0, late_states=0)
    loop.run(60)
    assert loop.supervisor.authority.mode is Mode.TRACKING
    loop.assert_sound()


@pytest.mark.parametrize("delay", [0, 1, 2])
def test_gaps_and_delays_make_no_false_data(delay):
    loop = Nodes(variant("cart", limits={"input": 30}), {"seed": 2}, input_delay=delay)
    loop.square_wave(0.4, 25, 400)
    loop.fault(drop_states=0.15)
    loop.run(400)
    assert loop.supervisor.authority.resets == loop.listener.identifier.contradictions == 0
    assert loop.supervisor.authority.estimate.contains(loop.driver.plant.parameters)
    assert loop.listener.skipped > 3
    assert loop.listener.identifier.samples > 200


def test_a_command_that_the_driver_clips_is_no_data():
    loop = Nodes(read_rig("cart"), rules={"saturation": 4})
    loop.command = lambda command: loop.driver.command(np.clip(command, -4, 4), loop.now)
    loop.run(200)
    assert max(abs(sample.input[0]) for sample in loop.samples) > 5
    assert loop.supervisor.authority.resets == 0
    assert loop.supervisor.authority.estimate.contains(loop.driver.plant.parameters)


WRONG = {
    "outlier": lambda loop: loop.run(1, glitch=3 * loop.rig.disturbance.bounds[1]),
    "change": lambda loop: loop.driver.plant.retune(2 * loop.rig.middle - loop.driver.plant.parameters),
    "kick": lambda loop: loop.fault(kick=(0, 6, 0, 0, 0, 0)),
    "frozen": lambda loop: loop.fault(freeze_states=0.8),
}


@pytest.mark.parametrize("timing", ["immediate", "ahead"])
@pytest.mark.parametrize("rules", ["recover", "stop"])
@pytest.mark.parametrize("wrong", WRONG)
def test_a_wrong_model_is_reported_and_the_rule_applies(wrong, rules, timing):
    rig = read_rig("three_mass")
    loop = Nodes(rig, {"true_parameters": rig.middle + 0.8 * rig.spread}, {"on_guarantee_lost": rules}, timing=timing)
    loop.run(38)
    assert all(sample.guaranteed for sample in loop.samples)
    WRONG[wrong](loop)
    loop.run(8)
    assert not loop.samples[-1].guaranteed
    assert (
        "contradict" in loop.supervisor.authority.recovery.last_loss
        or "tube" in loop.supervisor.authority.recovery.last_loss
    )
    if rules == "stop":
        assert loop.supervisor.authority.mode in (Mode.BRAKING, Mode.FAULT)
        loop.run(40)  # with no spring to a wall, it must be parked first
        assert (loop.supervisor.authority.mode, loop.commands[-1].tolist()) == (Mode.FAULT, [0, 0, 0])
        sent = len(loop.commands)
        loop.run(3)
        assert len(loop.commands) == sent
        loop.listener.identifier.reset()
        loop.supervisor.authority.estimate = rig.prior
        loop.driver.plant.state *= 0
        assert loop.supervisor.operator.clear_fault(loop.now)
    loop.run(60)
    assert loop.samples[-1].guaranteed
    assert loop.supervisor.authority.estimate.contains(loop.driver.plant.parameters)
    assert np.abs(loop.commands).max() <= 5


def test_a_recovery_that_keeps_failing_becomes_a_fault():
    loop = Nodes(read_rig("cart"), {"true_parameters": [700, 8, 1]})
    loop.square_wave(0.4, 40, 400)
    loop.run(200)
    assert (loop.supervisor.authority.mode, loop.commands[-1]) == (Mode.FAULT, 0)


def test_tighter_limits_wait_for_a_plan_that_obeys_them():
    loop = Nodes(read_rig("cart"))
    loop.supervisor.authority.guidance.playback.play(
        Reference(np.array([0.0, 80]), np.array([[0.018], [0]]), "hold", 0)
    )
    loop.run(50)
    loop.supervisor.authority.rules = rules = loop.rules(state_upper=[0.012, 0.4])
    tight = rules.limits(loop.supervisor.authority.control.planner.design)
    loop.run(15)
    assert loop.supervisor.authority.control.feedback.limits is not tight
    loop.run(50)
    assert loop.supervisor.authority.control.feedback.limits is tight
    loop.supervisor.authority.guidance.playback.play(Reference(np.zeros(1), np.array([[0.03]]), "hold", 0))
    loop.run(80)
    assert 0.006 < max(sample.state[0] for sample in loop.samples[-80:]) <= 0.012
    loop.assert_sound()


def test_limits_given_at_the_start_are_never_traded_for_the_files():
    loop = Nodes(read_rig("cart"), {"initial_state": [0.012, 0]}, {"state_upper": [0.01, 0.4]})
    loop.run(6)
    assert (loop.commands, loop.supervisor.authority.mode) == ([], Mode.WAITING)


def test_a_state_that_overtook_the_last_command_is_no_data():
    loop = Nodes(read_rig("two_state"))
    loop.run(6)
    assert loop.samples[-1].consecutive
    assert loop.supervisor.on_state(np.ones(2), loop.now + 0.1, loop.now + 0.1, overtaken=True).slack is None
    assert loop.supervisor.authority.resets == 0


@pytest.mark.parametrize(
    ("changes", "word"),
    [({"input_upper": 11}, "wider"), ({"state_lower": 0.01}, "zero"), ({"safe_command": 11}, "outside")],
)
def test_rules_that_cannot_hold_are_refused(changes, word):
    with pytest.raises(DampcError, match=word):
        Rules.of(read_rig("cart"), SupervisorSettings(**changes))


def until(condition):
    deadline = time.monotonic() + 30
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.001)


@pytest.mark.parametrize("timing", ["immediate", "ahead"])
def test_threads_answer_every_sample_while_the_solver_hangs_and_an_exception_is_a_fault(timing):
    loop = Nodes(read_rig("three_mass"), timing=timing, deadline=0.002)
    loop.run(20)
    runtime, released = Runtime(loop.supervisor, loop.settings, lambda: loop.now), threading.Event()
    solver = planner_of(loop.controller).solver
    real = solver.solve
    solver.solve = lambda *arguments: released.wait() and real(*arguments)

    def sample():
        sent = len(loop.commands)
        loop.now += loop.rig.sample_time
        stamp, state = loop.driver.tick(loop.now)[0]
        runtime.on_state(state, stamp, loop.now, 0.0, time.perf_counter())
        until(lambda: len(loop.samples) > sent)

    for _ in range(50):
        sample()
    assert loop.samples[-1].status == "fallback"
    released.set()
    until(lambda: loop.supervisor.authority.control.feedback.candidate)
    loop.assert_sound()
    with runtime.guarded():
        raise KeyError("bug")
    assert (loop.supervisor.authority.mode, loop.commands[-1].tolist()) == (Mode.FAULT, [0, 0, 0])
    runtime.close("done")


def test_a_state_that_comes_after_the_timeout_stops_control_even_before_the_timekeeper_wakes():
    nodes = Nodes(read_rig("two_state"))
    nodes.run(10)
    runtime = Runtime(nodes.supervisor, nodes.settings, lambda: nodes.now)
    with runtime.guarded():  # which keeps the timekeeper out
        nodes.now += 5 * nodes.rig.sample_time
        stamp, state = nodes.driver.tick(nodes.now)[0]
        runtime.on_state(state, stamp, nodes.now, 0.0, time.perf_counter())
    runtime.close("done")
    assert Mode.STALE in [mode for mode, _ in nodes.modes]


def test_a_state_whose_thread_was_overtaken_by_the_timekeeper_is_no_leap_of_the_clock():
    nodes = Nodes(read_rig("two_state"), rules={"state_timeout": 60})
    nodes.run(10)
    runtime = Runtime(nodes.supervisor, nodes.settings, lambda: nodes.now)
    with runtime.guarded() as supervisor:
        nodes.now = arrival = nodes.now + nodes.rig.sample_time
        stamp, state = nodes.driver.tick(arrival)[0]
        nodes.now += 1.2 * nodes.rig.sample_time
        supervisor.timeouts.on_timer(nodes.now)
        runtime.on_state(state, stamp, arrival, 0.0, time.perf_counter())
    runtime.close("done")
    assert [cause for _, cause in nodes.modes if "clock" in cause] == []


def test_a_first_price_on_the_inputs_change_builds_a_solver_for_it():
    nodes = Nodes(read_rig("two_state"))
    runtime = Runtime(nodes.supervisor, nodes.settings, lambda: nodes.now)
    runtime.build(lambda: nodes.controller.design)
    until(lambda: nodes.supervisor.authority.control.planner is not planner_of(nodes.controller))
    priced = controller_settings(nodes.rig, {"input_change_weight": 0.5})
    assert not nodes.supervisor.authority.control.planner.serves(priced)
    runtime.tune(priced, nodes.rules())
    until(lambda: nodes.supervisor.authority.control.planner.serves(priced))
    assert nodes.supervisor.authority.control.planner.tuning.change_weight.any()
    runtime.close("done")
