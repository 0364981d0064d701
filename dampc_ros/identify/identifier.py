"""Set-membership identification (the paper's Section II-A)."""

from typing import Any

import numpy as np

from dampc_ros.arrays import Array, frozen
from dampc_ros.errors import SettingError
from dampc_ros.estimate.estimation import estimation_of
from dampc_ros.identify.centers import LeastSquares, chebyshev
from dampc_ros.identify.evidence import Evidence
from dampc_ros.identify.jumps import followed
from dampc_ros.identify.lateness import Lateness
from dampc_ros.identify.membership import PAD, ShrinkingSet, facet_normals
from dampc_ros.identify.pooling import Pools, Stretch
from dampc_ros.model.description import VIOLATION, Description
from dampc_ros.model.parameter_set import Estimate
from dampc_ros.model.sets import Polytope
from dampc_ros.rigfile.checks import identifier_settings


class SetMembership:
    """Θ⁺ = Θ ∩ {θ that can have made the newest sample}, outer-bounded by fixed facets, with a point estimate in it.

    It starts as the ranges of `rig`. `settings` are the identifier's, and override the rig file's.

    Attributes:
        samples: how many it has been given since the last reset.
        contradictions: how many of those fitted no parameter of the set.
    """

    def __init__(self, rig: Description, **settings: Any) -> None:
        self.rig = rig
        self.settings = identifier_settings(rig, settings)
        self._evidence = Evidence(estimation_of(rig), for_learning=True)
        self._normals = facet_normals(len(rig.parameter_names), self.settings.facets, rig.physics.is_mass | rig.varies)
        extra = self._normals[2 * len(rig.middle) :] / rig.spread
        self._physical_normals = frozen(np.vstack([rig.prior.normals, extra]))
        self._first_scaled = np.abs(self._normals).sum(axis=1)
        slanted = self._first_scaled[len(rig.prior.offsets) :] + extra @ rig.middle + PAD
        self._first_offsets = np.concatenate([rig.prior.offsets, slanted])
        self._units = np.concatenate([rig.spread, rig.spread, np.ones(len(extra))])
        self._mass_faces = np.tile(rig.physics.is_mass, 2) if rig.physics.is_mass.any() else None
        self._at_rest = _change_at_rest(rig)
        self.reset()

    @property
    def estimate(self) -> Estimate:
        """The parameter set now, in the units of the rig file."""
        return self._estimate

    @property
    def solver_seconds(self) -> float:
        """The seconds that the last update spent inside the solver of linear programs."""
        return self._set.solver_seconds

    def reset(self, start: Estimate | None = None) -> None:
        """Forget all data, and go back to the rig's ranges or to `start`, a set within them that was learned before."""
        rig = self.rig
        start = rig.prior if start is None else rig.accept(**start.arrays())
        self._set = ShrinkingSet(self._normals, None if start is rig.prior else self._scaled_offsets(start))
        self._evidence.narrow(self._set.middle, self._set.radius)
        self._pools: tuple[int, Pools] | None = None  # and their size
        self._center = rig.coordinates.scaled(start.center)
        self._least_squares = LeastSquares(self._center)
        self._following = self._center if rig.varies.any() else None  # the estimate of the parameters that vary
        self._evidence.interrupt()
        self._settled = False
        self.samples = 0
        self.contradictions = 0
        self._publish(consistent=True)

    def _scaled_offsets(self, estimate: Estimate) -> Array:
        """Our facets around `estimate`: around its box, unless it has the same facets."""
        rig, faces = self.rig, len(self.rig.prior.offsets)
        box = Polytope.box(rig.coordinates.scaled(estimate.lower), rig.coordinates.scaled(estimate.upper))
        offsets = np.minimum(box.support(self._normals) + 1e-12, self._first_scaled)
        if np.array_equal(estimate.normals, self._physical_normals):
            offsets[faces:] = (self._first_scaled + np.minimum(estimate.offsets - self._first_offsets, 0))[faces:]
        return offsets

    def skip(self) -> None:
        """Say that a sample was left out, so that the next one does not follow the last."""
        self._evidence.interrupt()

    def tune(self, **settings: Any) -> None:
        """Change `window` or `smoothing`, and keep the set. Raises `SettingError` for any other change."""
        changed = identifier_settings(self.rig, settings, self.settings)
        for key in ("facets", "estimator"):
            if getattr(changed, key) != getattr(self.settings, key):
                raise SettingError((key,), "cannot change in a running identifier")
        self.settings, self._settled = changed, False

    def learn(
        self,
        state: Array,
        command: Array,
        next_state: Array,
        slack: Array | None = None,
        lateness: Lateness | None = None,
        cuts: bool = True,
    ) -> Estimate:
        """The set after a step from the (states,) `state` to `next_state`, under the `command` that really acted.

        `slack` is added to the bound on each state's disturbance, and `lateness` says how that came about, if known.
        A step that contradicts the set changes nothing, and `consistent` is then False. Unless it `cuts`, the step
        only counts in the windows of later ones.
        """
        self.samples += 1
        passed = [state, next_state if self.rig.continuous else state]
        if self.rig.load(np.column_stack([passed, [command, command]])).max() > 1 + VIOLATION:
            self.skip()  # the model and its bounds are stated only within the limits
            return self._estimate
        self._evidence.add(state, command, next_state, slack, lateness)
        return self._cut_by(self._evidence, next_state - state) if cuts else self._estimate

    def learn_from(self, stretch: Stretch) -> Estimate:
        """The same for many short samples of an observed rig."""
        if self._pools is None or self._pools[0] != stretch.pool:
            self._pools = stretch.pool, Pools(self.rig, stretch.pool)
            self._pools[1].evidence.narrow(self._set.middle, self._set.radius)
        pools, self.samples = self._pools[1], self.samples + len(stretch.rows)
        is_sound = pools.add(stretch)
        return self._cut_by(pools.evidence, pools.change) if is_sound else self._estimate

    def _cut_by(self, evidence: Evidence, change: Array) -> Estimate:
        """By its newest step, in which the state made this `change`."""
        (rows, bounds), before, center = evidence.rows(), self._set.offsets, self._center
        moved = False
        if self._following is not None:
            moved = self._follow(self._following, evidence, change)
        consistent = self._set.cut(rows, bounds, self.settings.window)
        if self._set.offsets is not before:
            for each in (self._evidence, *([self._pools[1].evidence] if self._pools else [])):
                each.narrow(self._set.middle, self._set.radius)
        if not consistent:
            self.contradictions += 1
        elif self.settings.estimator == "least_squares" and len(center):
            self._least_squares.add(*evidence.regression())
            self._center = self._least_squares.estimate(self._set)
        elif self._set.offsets is not before or not self._settled:
            self._center, self._settled = chebyshev(self._set, center, self.settings.smoothing)
        moved = moved or self._center is not center or self._set.offsets is not before
        if moved or consistent != self._estimate.consistent:
            self._publish(consistent)
        return self._estimate

    def _follow(self, following: Array, evidence: Evidence, change: Array) -> bool:
        """Move the estimate of the parameters that vary. Returns whether it moved."""
        rig = self.rig
        # Stiction holds a mass against any small force, which would read as a great weight.
        if rig.friction.any() and (np.abs(change) <= self._at_rest).all():
            return False
        theta = np.where(rig.varies, following, self._center)
        self._following = followed(theta, *evidence.regression(), rig.varies, rig.physics.is_mass)
        return True

    def _publish(self, consistent: bool) -> None:
        rig, offsets = self.rig, self._set.offsets
        size = len(self._center)
        # Measured from where it began, a face that has not moved is exactly where the file put it.
        physical = self._first_offsets - self._units * (self._first_scaled - offsets)
        if self._mass_faces is not None:
            faces = np.flatnonzero(self._mass_faces & (offsets < self._first_scaled)[: 2 * size])
            ends = rig.coordinates.physical(np.array([offsets[:size], -offsets[size : 2 * size]]))
            physical[faces] = np.concatenate([ends[0], -ends[1]])[faces]
        lower, upper = -physical[size : 2 * size], physical[:size]
        point = self._center if self._following is None else np.where(rig.varies, self._following, self._center)
        center = np.minimum(np.maximum(rig.coordinates.physical(point), lower), upper)
        self._estimate = Estimate(self._physical_normals, physical, center, lower, upper, consistent)


def _change_at_rest(rig: Description) -> Array:
    """(states,): what a sample may show of a rig that friction holds. Estimates are not judged."""
    parts, measured = rig.discretization, rig.signals.measured
    if not (rig.sensor and rig.observed):
        return estimation_of(rig).stated.sizes * rig.scale[: rig.states]
    change = np.full(rig.states, np.inf)
    by_friction = np.abs(parts.effect_of(parts.own_force_rates)).sum(axis=1)
    change[measured] = by_friction[measured] * rig.scale[measured] + 2 * rig.sensor.error
    return change
