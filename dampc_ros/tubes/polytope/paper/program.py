"""The program of Parsi, Iannelli and Smith (Section IV-A), to be read beside the paper; scaled units.

It differs from the print only by its misprints, listed in docs/method/paper.md, and by leaving out variables
that cannot change the optimum: both tubes start as the measured point, α_N is α̃, and the setpoints are solved
beforehand. The input at a section's centre, K (z − x̄) + v, is the variable in place of v.
"""

from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.plan.symbolic import BRAKING_SHARE, LIMIT_MARGIN, PROPOSAL_PULL, TUBE_MARGIN, constant
from dampc_ros.tubes.polytope.design import PolytopeDesign
from dampc_ros.tubes.polytope.paper.inclusions import CrossSection, Inclusions
from dampc_ros.tubes.polytope.paper.nlp import Nlp

_TERMINAL_REWARD = 1e3
_SIZE_REWARD = 0.01  # the paper's ξ


@dataclass(frozen=True)
class ProgramSize:
    """What fixes the program's structure."""

    horizon: int
    lookahead: int
    approximate: bool
    offline_terminal: bool
    caution: str  # "none", "some" or "full"
    hold: bool  # the first input is given
    prices_changes: bool  # of the input, which the paper does not
    proposal_samples: int  # in the safety filter; otherwise 0


def _within_limits(
    nlp: Nlp, design: PolytopeDesign, section: CrossSection, margin: float, rows: Any, group: object = None
) -> None:
    """F z + G u + α f̄ <= 1."""
    use = constant(design.system.limits) @ section.point + (
        0 if section.size is None else section.size * design.limit_use
    )
    excess = use + margin * nlp.parameter("margin") / TUBE_MARGIN - nlp.parameter("limits", len(design.limit_use))
    nlp.at_most_zero(excess[np.flatnonzero(rows).tolist()], group)


def _robust_tube(
    nlp: Nlp, design: PolytopeDesign, shape: ProgramSize, inclusions: Inclusions, normals: ca.SX, offsets: ca.SX
) -> list[CrossSection]:
    """Section II-C, with the terminal set of Section II-D."""
    system, last = design.system, shape.horizon
    n, m = system.states, system.inputs
    first = nlp.parameter("held", m) if shape.hold else nlp.variable(("input", 0), m)
    tube = [CrossSection(nlp.parameter("state", n), None, first)]
    for stage in range(1, last + 1):
        if stage == last and shape.offline_terminal:
            # The paper pins the last section to the set designed for this reference. That can be out of
            # reach, so it may stop short, on the line from the last plan's set: all of these are invariant.
            share = nlp.variable(("progress", 0), 1, lower=0.0, upper=1.0)
            end = (1 - share) * nlp.parameter("old_terminal", n + m + 1) + share * nlp.parameter("terminal", n + m + 1)
            tube.append(CrossSection(end[:n], end[-1], end[n:-1]))
        else:
            size = nlp.variable(("size", stage), 1, lower=0.0)
            tube.append(CrossSection(nlp.variable(("center", stage), n), size, nlp.variable(("input", stage), m)))
    for stage, section in enumerate(tube):
        if stage == last and shape.offline_terminal:
            break
        rows = np.ones(len(system.limits)) if stage else system.limits[:, n:].any(axis=1) * (not shape.hold)
        _within_limits(nlp, design, section, LIMIT_MARGIN * (1 + stage / last), rows, ("limits", stage))
        following = tube[min(stage + 1, last)]  # the last section is invariant: it follows itself
        inclusions.add("robust", stage, section, following, normals, offsets, ("inclusion", stage))
    return tube


def _predicted_tube(
    nlp: Nlp,
    design: PolytopeDesign,
    shape: ProgramSize,
    inclusions: Inclusions,
    robust: list[CrossSection],
    normals: ca.SX,
    offsets: ca.SX,
) -> list[CrossSection]:
    """Sections III-A and III-B: the same policy, under the parameter sets that the nominal path would leave."""
    system, gain = design.system, constant(design.gain)
    disturbance = system.disturbance
    informative = (disturbance.normals @ system.terms[1:]).any(axis=(0, 2))

    def policy(stage: int, state: ca.SX) -> ca.SX:
        return robust[stage].input + gain @ (state - robust[stage].center)

    if shape.caution == "none":
        normals, offsets = ca.SX(0, system.parameters), ca.SX(0, 1)
    tube, nominal = [robust[0]], robust[0].center
    for stage in range(shape.horizon):
        center = nlp.variable(("predicted", "center", stage + 1), system.states)
        tube.append(
            CrossSection(
                center, nlp.variable(("predicted", "size", stage + 1), 1, lower=0.0), policy(stage + 1, center)
            )
        )
        inclusions.add("predicted", stage, tube[-2], tube[-1], normals, offsets)
        if stage < min(shape.lookahead, shape.horizon - 1) and shape.caution != "none":
            # x̂⁺ − A(θ) x̂ − B(θ) û = −D(x̂, û) δ must lie in W. These rows make the program bilinear.
            point = ca.vertcat(nominal, policy(stage, nominal))
            normals = ca.vertcat(normals, -inclusions.regressor(disturbance.normals[informative], point))
            offsets = ca.vertcat(offsets, disturbance.offsets[informative])
            nominal = nlp.variable(("nominal", stage + 1), system.states)
            nlp.zero(nominal - inclusions.step(point))
    return tube


def _cost(nlp: Nlp, design: PolytopeDesign, tube: list[CrossSection]) -> ca.SX:
    """Section III-C: the worst case over each section, as one row for each signed pair of an output and an input."""
    system, total = design.system, 0
    outputs, m = system.outputs, system.inputs
    tracked = constant(system.output / system.output_scale[:, None])
    reference, setpoints = nlp.parameter("reference", len(tube), outputs), nlp.parameter("setpoints", len(tube), m)
    spread, weights = nlp.parameter("spread", 2 * outputs, 2 * m), nlp.parameter("weights", len(tube))
    for stage, section in enumerate(tube):
        error = nlp.parameter("output_weight", outputs, outputs) @ (tracked @ section.center - reference[stage, :].T)
        effort = nlp.parameter("input_weight", m, m) @ (section.input - setpoints[stage, :].T)
        pairs = ca.repmat(ca.vertcat(error, -error), 1, 2 * m) + ca.repmat(
            ca.vertcat(effort, -effort).T, 2 * outputs, 1
        )
        worst = nlp.variable(("cost", stage), 1)
        nlp.at_most_zero(pairs + (0 if section.size is None else section.size * spread) - worst)
        total += (weights[stage] + 1e-6) * worst  # a stage past the task's end must still be bounded
    return total


def _change_cost(nlp: Nlp, design: PolytopeDesign, tube: list[CrossSection]) -> ca.SX:
    """The price of the input's change from each section's centre to the next."""
    m, total = design.system.inputs, 0
    before, weight = nlp.parameter("last_input", m), nlp.parameter("change_weight", m, m)
    for stage, section in enumerate(tube):
        change, worst = weight @ (section.input - before), nlp.variable(("change", stage), 1)
        nlp.at_most_zero(ca.vertcat(change, -change) - worst)
        before, total = section.input, total + worst
    return total


def _proposal_cost(nlp: Nlp, tube: list[CrossSection], samples: int) -> ca.SX:
    """The safety filter's, which is not in the paper: the first inputs' distance from the proposal."""
    proposal, worst = nlp.parameter("proposal", tube[0].input.numel()), nlp.variable(("distance", 0), 1)
    nlp.at_most_zero(ca.vertcat(tube[0].input - proposal, proposal - tube[0].input) - worst)
    squares = sum(ca.sumsqr(section.input - proposal) for section in tube[:-1][:samples])
    return nlp.parameter("proposal_price") * worst + PROPOSAL_PULL * squares


def control_program(design: PolytopeDesign, shape: ProgramSize, set_normals: Array) -> Nlp:
    """The program of one sample, for parameter sets with these facet directions."""
    nlp = Nlp()
    inclusions = Inclusions(nlp, design, shape.approximate)
    normals, offsets = constant(set_normals), nlp.parameter("offsets", len(set_normals))
    tube = _robust_tube(nlp, design, shape, inclusions, normals, offsets)
    if shape.lookahead or shape.caution != "full":  # a passive controller prices the robust tube itself
        tube = _predicted_tube(nlp, design, shape, inclusions, tube, normals, offsets)
    cost = _cost(nlp, design, tube)
    if shape.prices_changes:
        cost += _change_cost(nlp, design, tube)
    if shape.proposal_samples:
        cost = BRAKING_SHARE * cost + _proposal_cost(nlp, tube, shape.proposal_samples)
    nlp.finish(cost - _TERMINAL_REWARD * nlp.symbol(("progress", 0)) if shape.offline_terminal else cost)
    return nlp


def terminal_program(design: PolytopeDesign, approximate: bool, set_normals: Array) -> Nlp:
    """Section II-D1: the invariant set nearest a setpoint, for the initial parameter set."""
    nlp, system = Nlp(), design.system
    n = system.states
    end = nlp.variable("terminal", n + system.inputs + 1)
    section = CrossSection(end[:n], end[-1], end[n:-1])
    _within_limits(nlp, design, section, 2 * LIMIT_MARGIN, np.ones(len(system.limits)))
    offsets = nlp.parameter("offsets", len(set_normals))
    Inclusions(nlp, design, approximate).add("robust", 0, section, section, constant(set_normals), offsets)
    nlp.finish(ca.sumsqr(section.point - nlp.parameter("setpoint", n + system.inputs)) - _SIZE_REWARD * end[-1])
    return nlp
