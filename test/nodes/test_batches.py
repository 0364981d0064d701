"""What saves the nodes' time must not change what their topics say."""

import itertools
from dataclasses import replace

import numpy as np
import yaml
from late_commands import LATEST, late_rig, late_steps
from support import plant_for

from benchmarks.internals import simulate
from dampc_ros import Controller, Identifier
from dampc_ros.identify.identifier import SetMembership
from dampc_ros.identify.lateness import Lateness
from dampc_ros.msg import ControlStep, ParameterSet, StepTiming
from dampc_ros.nodes import messages
from dampc_ros.records.sample import Sample
from dampc_ros.rigfile.loading import read_rig

RIG = read_rig("cart")


def some_samples():
    return simulate(Controller(RIG), Identifier(RIG), plant_for(RIG, physical=False)).samples[:90]


def test_a_step_message_that_is_filled_again_keeps_nothing_of_the_last():
    sample = some_samples()[50]
    stopped, reused = sample.stopped(9.0, np.zeros(1), "fault", "a cause", RIG.prior), messages.StepMessage(RIG, 7)
    assert len(reused.of(sample, 1.0, 0).slack) == RIG.states
    for each in (stopped, sample):
        assert reused.of(each, 2.0, 3) == messages.StepMessage(RIG, 7).of(each, 2.0, 3)


def test_steps_in_a_burst_are_all_learned_from_and_a_contradiction_among_them_is_published(lab):
    samples = some_samples()
    samples[60] = replace(samples[60], state=samples[60].state + np.array([0.01, 0]))
    alone = SetMembership(RIG)
    for before, after in itertools.pairwise(samples):
        alone.learn(before.state, before.acting, after.state, after.slack)
    sets = lab.listen(ParameterSet, "parameter_set", 200)
    lab.start("identifier", "cart", "-p", f"qos_overrides.{lab.namespace}/parameter_set.publisher.depth:=200")
    publisher, step = (
        lab.node.create_publisher(ControlStep, "control_step", messages.STEPS),
        messages.StepMessage(RIG, 7),
    )
    lab.until(lambda: publisher.get_subscription_count() == 2 and lab.sets and lab.status("identifier")["message"])
    for sample in samples:
        publisher.publish(step.of(sample, sample.time, 0))
    lab.until(lambda: lab.status("identifier").get("samples") == str(len(samples) - 1))
    assert list(sets[-1].lower) == alone.estimate.lower.tolist() != RIG.prior.lower.tolist()
    assert sum(each.contradicted for each in sets) == alone.contradictions > 0
    assert not sets[-1].contradicted
    assert len(sets) < 15


def test_each_step_is_learned_from_with_its_own_timing_and_a_bad_one_is_set_aside(lab):
    rig, steps = late_rig(lag=0), list(late_steps(lag=0, seed=0, count=60))
    (lab.folder / "rig.yaml").write_text(yaml.safe_dump(rig.document, sort_keys=False))
    lab.start("identifier", str(lab.folder / "rig.yaml"))
    timings, publisher = (
        lab.node.create_publisher(kind, topic, messages.STEPS)
        for kind, topic in ((StepTiming, "step_timing"), (ControlStep, "control_step"))
    )
    lab.until(lambda: publisher.get_subscription_count() == 2 and timings.get_subscription_count() and lab.sets)
    slack, lateness, broken = np.ones(4), Lateness(LATEST, np.zeros(4)), len(steps) - 1
    for index in range(len(steps)):
        seconds = np.nan if index == broken else LATEST
        timings.publish(messages.timing_message(lateness._replace(seconds=seconds), 7, index))
        timings.publish(messages.timing_message(lateness._replace(seconds=0.0), 8, index))  # of another run
    assert timings.wait_for_all_acked()
    for index, (state, command, _) in enumerate(steps):
        fields = {"status": "optimal", "mode": "tracking", "cause": "", "reference": np.zeros(1)}
        sample = Sample.unplanned(index, 0.0, state, command, rig.prior, consecutive=True, slack=slack, **fields)
        publisher.publish(messages.StepMessage(rig, 7).of(sample, 0.0, 0))
    alone = SetMembership(rig)
    for index, step in enumerate(steps[:-1], start=1):
        alone.learn(*step, slack, None if index == broken else lateness)
    lab.until(lambda: lab.status("identifier").get("samples") == str(len(steps) - 1))
    assert list(lab.sets[-1].lower) == alone.estimate.lower.tolist() != rig.prior.lower.tolist()
    assert "late_seconds is nan" in lab.status("identifier")["message"]
