"""What `driver.c` evaluates around the iteration: setpoints, exact rollouts and the sections of the plan."""

import casadi as ca

from dampc_ros.plan.realtime.stage import RobustStage
from dampc_ros.plan.setpoints import setpoint, setpoint_maps
from dampc_ros.plan.symbolic import BRAKING_SHARE, LIMIT_MARGIN, PROPOSAL_PULL, largest

_FAR = 3.0  # times the limits


def _function(stage: RobustStage, name: str, inputs: list[ca.SX], outputs: list[ca.SX]) -> ca.Function:
    """Its last input is the design's numbers."""
    return ca.Function(name, [*inputs, stage.data.all], [ca.densify(output) for output in outputs], {"cse": True})


def _setpoint_maps(stage: RobustStage) -> ca.Function:
    sizes = stage.facts.parameters, stage.facts.states, stage.data.all.numel()
    theta, bias, numbers = (ca.MX.sym("given", size) for size in sizes)
    maps = setpoint_maps(vars(stage.structure.symbols(numbers)), theta, bias)
    return ca.Function("setpoint_maps", [theta, bias, numbers], maps)


def _schedule(stage: RobustStage) -> ca.Function:
    """A stage's own parameters, from those of the stage after it."""
    facts, common = stage.facts, stage.common
    n, size = facts.states, facts.states + facts.inputs
    index, reference = ca.SX.sym("l"), ca.SX.sym("r", facts.outputs)
    steady, moving = ca.SX.sym("S", size, facts.outputs + 1), ca.SX.sym("G", size, n)
    later = stage.schedule_layout.symbols()
    last, counts = index == common.horizon, index <= common.steps_left
    live = ca.logic_or(counts, ca.logic_not(common.shrink))
    weight = counts * ca.if_else(last, common.cost_to_go, 1)
    # β takes the last stage's error to last. That is a worst case, and in full it brakes for the horizon's end.
    error_weight = counts + common.terminal_share * (weight - counts)
    schedule = stage.schedule_layout.join(
        setpoint=setpoint(steady, moving, (1 - last) * common.keep, reference, later.setpoint),
        reference=reference,
        weight=weight,
        error_weight=error_weight * ca.if_else(common.filters * (index > 0), BRAKING_SHARE, 1),
        price=(1 - last) * stage.price(later),
        learn=index < common.lookahead,
        last=last * ca.logic_or(index < common.steps_left, ca.logic_not(common.shrink)),
        hold=common.hold * (index == 0),
        first=index == 0,
        live=live,
        margin=LIMIT_MARGIN * (1 + index / common.horizon),
        pull=PROPOSAL_PULL * common.filters * (index < common.proposal_samples) * (1 - last),
        shadow_price=0,
    )
    return _function(stage, "schedule", [common.all, index, reference, steady, moving, later.all], [schedule])


def _start(stage: RobustStage) -> ca.Function:
    """The first stage's state: both tubes begin as the measured point."""
    n, scale = stage.facts.states, stage.data.scale
    state, last_input = stage.common.state / scale[:n], stage.common.last_input / scale[n:]
    width = ca.SX.sym("width")  # of the parameter set, as a share of the present one
    first = stage.state_layout.join(nominal=state, shrinkage=width, last_input=last_input, **stage.tube_start(state))
    return _function(stage, "start", [stage.common.all, width], [first])


def _follow(stage: RobustStage) -> ca.Function:
    """One nominal step under the last plan's policy: its (x̂, û), the way to the plan's centre, and x̂⁺."""
    common, schedule, n, scale = stage.common, stage.schedule, stage.facts.states, stage.data.scale
    state, previous = ca.SX.sym("x", n), ca.SX.sym("previous", scale.numel())
    anchor = ca.if_else(common.has_previous, previous / scale, schedule.setpoint)
    point = anchor + stage.feedback @ (state - anchor[:n])
    point[n:] = ca.if_else(schedule.hold, common.held / scale[n:], point[n:])
    carried = common.has_previous * (anchor[:n] - state)
    return _function(
        stage,
        "follow",
        [stage.parameters, state, previous],
        [point, carried, stage.predicted(point)],
    )


def _advance(stage: RobustStage) -> ca.Function:
    """One exact step of the program under u = ū + K (x̂ − x̄) + nudge, for an anchor (x̄, ū)."""
    data, x, n, m = stage.data, stage.x, stage.facts.states, stage.facts.inputs
    anchor, nudge = ca.SX.sym("anchor", n + m), ca.SX.sym("nudge", m)
    upper, lower = ca.horzsplit(data.input_reach)
    command = ca.fmin(ca.fmax(anchor[n:] + data.gain @ (x.nominal - anchor[:n]) + nudge, -lower), upper)
    costs = {name: largest(ca.fabs(error)) for name, error in stage.errors().items()}
    controls = stage.control_layout.join(input=stage.u.input, excess=0, **costs, **stage.tube_guess())
    results = [controls, *ca.substitute([stage.dynamics(), stage.cost()], [stage.u.all], [controls])]
    # Saturated, an unstable plant would run off to overflow along a long horizon.
    for part in (stage.state_layout.slices[name] for name in ("nominal", "center") if hasattr(x, name)):
        results[1][part] = ca.fmin(ca.fmax(results[1][part], -_FAR), _FAR)
    return _function(
        stage, "advance", [stage.parameters, x.all, anchor, nudge], ca.substitute(results, [stage.u.input], [command])
    )


def _shadow_price(stage: RobustStage) -> ca.Function:
    multipliers = ca.SX.sym("multipliers", stage.rows().numel())
    return _function(
        stage,
        "shadow_price",
        [stage.parameters, stage.x.all, stage.u.all, multipliers],
        [stage.shadow_price(multipliers)],
    )


def _section(stage: RobustStage) -> ca.Function:
    """A solved stage as the plan needs it: the physical (z, u, x̂), and what the tube adds."""
    scale, following = stage.data.scale, stage.state_layout.symbols()
    physical = ca.vertcat(stage.point * scale, stage.x.nominal * scale[: stage.facts.states])
    inputs = [stage.parameters, stage.x.all, stage.u.all, following.all]
    return _function(stage, "section", inputs, [physical, *stage.section(following)])


def rollout_functions(stage: RobustStage) -> list[ca.Function]:
    return [make(stage) for make in (_setpoint_maps, _schedule, _start, _follow, _advance, _shadow_price, _section)]
