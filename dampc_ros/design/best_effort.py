"""For a rig that has no design: the design of the same rig with less uncertainty, and how much less that is."""

import json
from dataclasses import replace

from dampc_ros.design import changes
from dampc_ros.design.changes import shrunk
from dampc_ros.design.designer import best_design, design_for, problem_key
from dampc_ros.design.effort import Effort
from dampc_ros.design.setpoints import mean_reach
from dampc_ros.errors import DesignError
from dampc_ros.model.description import Description
from dampc_ros.progress import Progress, quiet, steps
from dampc_ros.settings.sections import ControllerSettings
from dampc_ros.storage.cache import cached
from dampc_ros.tubes.coverage import Coverage, Shares
from dampc_ros.tubes.design import Design

_SHARES = (*(round(0.85**power, 3) for power in range(29)), 0.005, 0.002, 0.001)
_LEAST = Shares(*[_SHARES[-1]] * 4)
_EFFORT = 3.0  # for each rig that is tried
_REACH_TO_KEEP = 0.8  # of that with next to no uncertainty. The very largest share would leave no room to move


def design_to_control(rig: Description, settings: ControllerSettings, progress: Progress = quiet) -> Design:
    """The certified design. If there is none and `without_design` allows it, one that has a `coverage`."""
    if settings.without_design == "refuse":
        return design_for(rig, settings, progress)

    def find_shares() -> bytes:
        try:
            design_for(rig, settings, progress)
            return b"null"
        except DesignError as refusal:
            progress(str(refusal))
            with steps(progress, silence=2) as begin:
                begin("best effort: looking for the largest share of the uncertainty that can be certified")
                return json.dumps(_CoverageSearch(rig, settings).largest_shares(refusal)).encode()

    if (shares := json.loads(cached(f"coverage-{problem_key(rig, settings)}", find_shares))) is None:
        return design_for(rig, settings, progress)
    coverage = Coverage(_reduced(rig, Shares(*shares)), Shares(*shares))
    progress(str(coverage))
    return replace(design_for(coverage.rig, settings, progress), coverage=coverage)


def _reduced(rig: Description, shares: Shares) -> Description:
    smaller = replace(
        changes.with_forces(rig, shares.disturbance),
        friction=shares.friction * rig.friction,
        sensor=shrunk(rig, shares.sensor_errors).sensor,
    )
    return smaller if shares.ranges == 1 else changes.with_ranges(smaller, shares.ranges)


class _CoverageSearch:
    """Cuts the disturbance, and anything else only if no smaller disturbance is enough."""

    def __init__(self, rig: Description, settings: ControllerSettings) -> None:
        self._rig, self._settings = rig, settings
        self._ideal_reach = self._reach(_LEAST)

    def _reach(self, shares: Shares) -> float:
        try:
            return mean_reach(best_design(_reduced(self._rig, shares), self._settings, Effort(_EFFORT)))
        except DesignError:
            return 0.0

    def _will_do(self, shares: Shares) -> bool:
        return self._reach(shares) >= _REACH_TO_KEEP * self._ideal_reach

    def largest_shares(self, refusal: DesignError) -> Shares:
        if not self._ideal_reach:
            raise DesignError(refusal.assumption, f"not even with next to no uncertainty: {refusal.cause}")
        least = Shares(disturbance=_LEAST.disturbance)
        if not self._will_do(least):
            least = self._with_the_harmless_whole()
            least = self._largest(least, [part for part, share in least._asdict().items() if share < 1])
        return self._largest(least, ["disturbance"])

    def _with_the_harmless_whole(self) -> Shares:
        """Each part is put back, in turn, if a design then still does."""
        shares = _LEAST
        for part in ("sensor_errors", "ranges", "friction"):
            whole = shares._replace(**{part: 1.0})
            shares = whole if self._will_do(whole) else shares
        return shares

    def _largest(self, least: Shares, parts: list[str]) -> Shares:
        """`least`, which is known to do, with these `parts` raised together as far as bisection finds."""
        tried = [least._replace(**dict.fromkeys(parts, share)) for share in _SHARES if share >= least.disturbance]
        failed, passed = -1, len(tried) - 1
        while passed - failed > 1:
            middle = (failed + passed) // 2
            failed, passed = (failed, middle) if self._will_do(tried[middle]) else (middle, passed)
        return tried[passed]
