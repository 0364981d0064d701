"""What saves the nodes' time must not change what their topics say."""

import itertools
from dataclasses import replace

import numpy as np
from support import plant_for

from dampc_ros import Controller, Identifier, load_rig
from dampc_ros.msg import ControlStep, ParameterSet
from dampc_ros.nodes import messages
from dampc_ros.sim.loop import simulate

RIG = load_rig("cart")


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
    alone = Identifier(RIG)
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
