"""The way behind the public classes, for the benchmarks and tests that measure what is there."""

from dampc_ros.sim import loop


def inside(public):
    """What does the work of a `Rig`, `Loop`, `Exciter`, `Controller` or `Identifier`."""
    return public._inner


def planner_of(public):
    """Of a `Loop` or a `Controller`."""
    return inside(public).planner


def simulate(controller, identifier, *arguments, **options):
    """`sim.loop.simulate`, with the planner of a `Controller` and the set of an `Identifier`."""
    return loop.simulate(planner_of(controller), identifier and inside(identifier), *arguments, **options)
