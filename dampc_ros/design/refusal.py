"""Why the best design that was found is not safe, and one change to the rig with which one is."""

import functools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from dampc_ros.design import changes
from dampc_ros.design.causes import SENSOR, name_of_forces, own_entries, without_disturbances
from dampc_ros.design.changes import shrunk
from dampc_ros.design.effort import Effort
from dampc_ros.errors import DesignError, Refusal
from dampc_ros.model.description import Description
from dampc_ros.model.limit_names import entry_name, limit_name
from dampc_ros.settings.sections import ControllerSettings
from dampc_ros.tubes.design import Design

_FOR_CHANGES, _FOR_ALL, _FOR_A_RIG = 8.0, 12.0, 1.0  # of effort: to find a change; with its factor; for each search
_FACTORS = (0.9, 0.8, 0.7, 0.6, 0.5, 0.4, 0.3, 0.2, 0.15, 0.1, 0.05, 0.02, 0.01, 0.003, 0.001)
_CLEARLY_SAFE = 0.95  # of the nearest limit: a later search starts afresh, and may not do quite as well


class _Change(NamedTuple):
    words: Callable[[float], str]
    applied: Callable[[float], Description]
    strongest: float = 0.05  # of the factors that are tried


def _taken_by(rig: Description, design: Design, delay: int, row: int) -> dict[str, float]:
    """The share of one limit that each cause takes at rest, largest first. Infinite where it has no bound."""

    def use(of: Design, radius: np.ndarray | float) -> float:
        margin = of.system.margins[row]
        return float(of.use_at_rest(radius * np.ones(of.system.parameters))[row] * (1 - margin) + margin)

    left = use(design, 0.0)
    if not np.isfinite(left):
        cures = {name_of_forces(rig): changes.with_forces, SENSOR: changes.with_sensor_errors} if rig.observed else {}
        named = [
            cause for cause, cure in cures.items() if np.isfinite(use(design.moved_to(cure(rig, 0.0), delay), 0.0))
        ]
        is_stable = design.rate < 1 and not rig.physics.is_linear
        other = (
            "the forces and the sensor, through nonlinear terms"
            if is_stable
            else "a loop that is unstable even with known parameters"
        )
        return dict.fromkeys(named or [other], np.inf)
    alone = np.array([max(use(design, own) - left, 0.0) for own in own_entries(rig, design)])
    together = use(design, 1.0) - left
    shares = together * alone / max(alone.sum(), 1e-300) if np.isfinite(together) else alone
    taken = {f"range of {name}": float(share) for name, share in zip(rig.parameter_names, shares, strict=True)}
    if np.isfinite(shares.sum()) and not np.isfinite(together):
        taken["the ranges together"] = np.inf
    for cause, ideal in without_disturbances(rig, design, delay):
        taken[cause] = max(left - use(ideal, 0.0), 0.0)
        left -= taken[cause]
    return dict(sorted(taken.items(), key=lambda entry: -entry[1]))


def _changes(rig: Description, causes: list[str], entry: int | None) -> Iterator[_Change]:
    """One for each of the largest `causes`, then all the ranges at once, and a wider limit on `entry`."""
    known = {
        name_of_forces(rig): _Change(
            "the disturbance at {:g} times its size".format, functools.partial(changes.with_forces, rig)
        ),
        SENSOR: _Change(
            "the sensors' errors at {:g} times their size".format, functools.partial(changes.with_sensor_errors, rig)
        ),
    }
    for index, name in enumerate(rig.parameter_names):
        words = functools.partial("the range of {} at {:g} times its width".format, name)
        known[f"range of {name}"] = _Change(words, functools.partial(changes.with_ranges, rig, only=index))
    yield from [known[cause] for cause in causes if cause in known][:2]
    yield _Change("the parameter ranges at {:g} times their width".format, functools.partial(changes.with_ranges, rig))
    if entry is not None:
        yield _Change(
            lambda factor: f"the limits of {entry_name(rig, entry)} {1 / factor:.3g} times as wide",
            lambda factor: changes.with_limits(rig, 1 / factor, [entry]),
        )
    yield _Change(
        "both the disturbances and the parameter ranges at {:g} times their size".format,
        lambda factor: shrunk(rig, factor, factor),
    )


def _first_that_helps(
    options: list[_Change], gives_design: Callable[[Description], bool], effort: Effort
) -> str | None:
    """In words, with the mildest of `_FACTORS` that is found with the `effort`. Each answer has been tried."""
    for change in options:
        if effort.spent > _FOR_CHANGES and change is not options[-1]:
            continue
        failed, passed = -1, len(_FACTORS) - 1 if change is options[-1] else _FACTORS.index(change.strongest)
        if not gives_design(change.applied(_FACTORS[passed])):
            continue
        while passed - failed > 1 and not effort.is_spent:
            middle = (failed + passed) // 2
            failed, passed = (failed, middle) if gives_design(change.applied(_FACTORS[middle])) else (middle, passed)
        return change.words(_FACTORS[passed])
    return None


def refusal(
    rig: Description, settings: ControllerSettings, found: Design, search: Callable[[Description, Effort], Design]
) -> Refusal:
    """For the unsafe design that was `found`. `search` is for a changed rig."""
    delay, parameters = settings.input_delay, found.system.parameters
    use = found.resting_use if np.isfinite(found.share) else found.use_at_rest(np.zeros(parameters))
    row = int(use.argmax())
    limit, entry = limit_name(rig, found.system, row)
    taken, effort = _taken_by(rig, found, delay, row), Effort(_FOR_ALL)

    def gives_design(changed: Description) -> bool:
        try:
            keeps_units = np.allclose(changed.scale, rig.scale)
            return (keeps_units and found.moved_to(changed, delay).share < _CLEARLY_SAFE) or search(
                changed, Effort(_FOR_A_RIG, effort)
            ).safe
        except DesignError:
            return False

    if change := _first_that_helps(list(_changes(rig, list(taken), entry)), gives_design, effort):
        advice = f"A design exists with {change}"
        if settings.without_design == "refuse":
            advice += ". To control the rig as it is, with no guarantee, set without_design: best_effort"
    else:
        given = settings.gain is not None or settings.tube is not None
        advice = "leave out the given gain and tube" if given else "check the model and the sample time"
        advice = f"Neither a smaller disturbance nor narrower ranges help: {advice}"
    objection, binds = found.objection(), bool(np.isfinite(use[row]))
    cause = f"{objection.cause}; {limit} binds" if binds else objection.cause
    return Refusal(objection.assumption, f"{cause}. {advice}", limit if binds else None, taken, change)
