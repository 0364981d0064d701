"""Rigs and closed loops that several test files use."""

import copy
import os
from functools import partial

import numpy as np

from benchmarks.internals import planner_of, simulate
from dampc_ros import Controller, Identifier
from dampc_ros.design.designer import design_for
from dampc_ros.estimate.estimation import estimation_of
from dampc_ros.feedback.policy import InformationState
from dampc_ros.model.reference import Reference
from dampc_ros.plan.request import Request
from dampc_ros.records.reasons import explained_summary
from dampc_ros.rigfile.checks import simulation_settings
from dampc_ros.rigfile.loading import read_rig, rig_from_data
from dampc_ros.sim.plants import make_plant

WHOLE = "WHOLE_TRIALS" in os.environ  # as under `make trials`: every seed, and runs of their full length


def variant(name, /, **sections):
    """A shipped rig with some top-level keys changed; a mapping is merged into the old one."""
    data = copy.deepcopy(read_rig(name).document)
    for key, value in sections.items():
        data[key] = data.get(key, {}) | value if isinstance(value, dict) else value
    return rig_from_data({key: value for key, value in data.items() if value is not None or key != "units"})


def plant_for(rig, physical=None, **settings):
    return make_plant(rig, simulation_settings(rig, settings), physical)


def run(rig, seed=0, **settings):
    controller = Controller(rig, **settings)
    return simulate(
        controller, Identifier(rig, input_delay=planner_of(controller).settings.input_delay), plant_for(rig, seed=seed)
    )


def mean_cost(rig, seeds=8, **settings):
    return np.mean([run(rig, seed, **settings).cost() for seed in range(seeds)])


def corner(rig, seed):
    return np.where(np.random.default_rng(seed).random(len(rig.middle)) < 0.5, rig.prior.lower, rig.prior.upper)


def hostile_run(controller, seed, reach=100.0, steps=80):
    """A corner parameter, disturbances at their bounds, and references at `reach` times the limits."""
    rig = planner_of(controller).rig
    signs = np.random.default_rng(seed).choice([-1, 1], (4, rig.outputs)) * np.array([[1], [-1], [1], [-1]])
    reference = Reference(
        np.arange(4) * steps / 4, reach * signs * estimation_of(rig).system.output_scale, "hold", steps
    )
    plant = plant_for(rig, False, seed=seed, true_parameters=corner(rig, seed).tolist() or None, disturbance="bounds")
    return simulate(
        controller, Identifier(rig, input_delay=planner_of(controller).settings.input_delay), plant, reference
    )


def assert_safe(result):
    """Judged from the rig file's own numbers, with no tolerance."""
    rig, points = result.rig, np.hstack([result.column("state"), result.column("acting")])
    assert ((rig.lower <= points) & (points <= rig.upper)).all()
    assert (points @ rig.mixed.normals.T <= rig.mixed.offsets).all()
    lower, upper = result.column("lower"), result.column("upper")
    assert ((lower <= result.true_parameters) & (result.true_parameters <= upper)).all()
    assert (np.diff(lower, axis=0) >= 0).all()
    assert (np.diff(upper, axis=0) <= 0).all()
    assert all(sample.guaranteed for sample in result.samples)


def page_of(*runs, source="run.jsonl"):
    """The report of these runs."""
    from dampc_ros.report.page import Reported, render

    reported = [Reported(each, source, explained_summary(each, partial(design_for, each.rig))) for each in runs]
    return b"".join(render(reported)).decode()


def request_at(design, rig, state, reference=None, estimate=None, **fields):
    """For a first plan from `state`, within the file's limits."""
    now = InformationState(0, np.array(state, dtype=float), np.zeros(rig.inputs))
    reference = np.zeros((1, rig.outputs)) if reference is None else np.array(reference, dtype=float)
    box = design.parameter_box(rig, estimate or rig.prior)
    return Request(now, reference, box, np.ones(len(design.system.limits)), **fields)
