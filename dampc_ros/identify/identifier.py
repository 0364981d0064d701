"""Set-membership identification (the paper's Section II-A)."""

from collections import deque
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dampc_ros.arrays import Array, finite_vector, frozen
from dampc_ros.errors import SettingError
from dampc_ros.identify.centers import LeastSquares, chebyshev
from dampc_ros.identify.membership import PAD, ShrinkingSet, facet_normals
from dampc_ros.model.estimate import Estimate
from dampc_ros.model.evidence import Evidence
from dampc_ros.model.rig import Rig
from dampc_ros.model.sets import Polytope


class Identifier:
    """Shrinks the parameter set from data. Any identifier setting overrides the rig file's.

    `input_delay` is the controller's, by default the rig file's: `update` takes commands as they are sent.
    """

    def __init__(self, rig: Rig, *, input_delay: int | None = None, **settings: Any) -> None:
        self.rig = rig
        self.settings = rig.identifier_settings(settings)
        changes = {} if input_delay is None else {"input_delay": input_delay, "gain": None, "tube": None}
        self._delay = rig.controller_settings(changes).input_delay
        self._evidence = Evidence(rig)
        self._normals = facet_normals(len(rig.parameter_names), self.settings.facets)
        extra = self._normals[2 * len(rig.middle) :] / rig.spread
        self._physical_normals = frozen(np.vstack([rig.prior.normals, extra]))
        self._first_scaled = np.abs(self._normals).sum(axis=1)
        slanted = self._first_scaled[len(rig.prior.offsets) :] + extra @ rig.middle + PAD
        self._first_offsets = np.concatenate([rig.prior.offsets, slanted])
        self._units = np.concatenate([rig.spread, rig.spread, np.ones(len(extra))])
        self.reset()

    @property
    def estimate(self) -> Estimate:
        return self._estimate

    @property
    def solver_seconds(self) -> float:
        """What the last update spent inside the LP solver."""
        return self._set.solver_seconds

    def reset(self, start: Estimate | None = None) -> None:
        """Forget all data, and go back to the rig's ranges or to a set that was learned before."""
        rig = self.rig
        start = rig.prior if start is None else rig.accept(**start.arrays())
        self._set = ShrinkingSet(self._normals, None if start is rig.prior else self._scaled_offsets(start))
        self._center = (start.center - rig.middle) / rig.spread
        self._least_squares = LeastSquares(self._center)
        self._commands: deque[Array] = deque()
        self._settled = False
        self.samples = 0
        self.contradictions = 0
        self._publish(consistent=True)

    def _scaled_offsets(self, estimate: Estimate) -> Array:
        """Our facets around `estimate`: around its box, unless it has the same facets."""
        rig, faces = self.rig, len(self.rig.prior.offsets)
        box = Polytope.box((estimate.lower - rig.middle) / rig.spread, (estimate.upper - rig.middle) / rig.spread)
        offsets = np.minimum(box.support(self._normals) + 1e-12, self._first_scaled)
        if np.array_equal(estimate.normals, self._physical_normals):
            offsets[faces:] = (self._first_scaled + np.minimum(estimate.offsets - self._first_offsets, 0))[faces:]
        return offsets

    def tune(self, **settings: Any) -> None:
        """Change `window` or `smoothing`, keeping the set."""
        changed = self.rig.identifier_settings(settings, self.settings)
        for key in ("facets", "estimator"):
            if getattr(changed, key) != getattr(self.settings, key):
                raise SettingError((key,), "cannot change in a running identifier")
        self.settings, self._settled = changed, False

    def update(self, state: ArrayLike, input: ArrayLike, next_state: ArrayLike, slack: Array | None = None) -> Estimate:  # noqa: A002
        """Learn from one sample. `slack` widens the disturbance bound of each state for this sample alone.

        A sample that contradicts the set changes nothing, and the result's `consistent` is False.
        """
        rig = self.rig
        state, command = finite_vector(state, rig.states, "state"), finite_vector(input, rig.inputs, "input")
        next_state = finite_vector(next_state, rig.states, "next_state")
        if self._delay:
            self._commands.append(command.copy())
            if len(self._commands) <= self._delay:
                return self._estimate
            command = self._commands.popleft()
        rows, bounds = self._evidence.rows(state, command, next_state, slack)
        before, center = self._set.offsets, self._center
        consistent = self._set.cut(rows, bounds, self.settings.window)
        self.samples += 1
        if not consistent:
            self.contradictions += 1
        elif self.settings.estimator == "least_squares" and len(center):
            self._least_squares.add(*self._evidence.regression(rows, bounds))
            self._center = self._least_squares.estimate(self._set)
        elif self._set.offsets is not before or not self._settled:
            self._center, self._settled = chebyshev(self._set, center, self.settings.smoothing)
        if self._center is not center or self._set.offsets is not before or consistent != self._estimate.consistent:
            self._publish(consistent)
        return self._estimate

    def _publish(self, consistent: bool) -> None:
        rig, offsets = self.rig, self._set.offsets
        size = len(self._center)
        # Measured from where it began, a face that has not moved is exactly where the file put it.
        physical = self._first_offsets - self._units * (self._first_scaled - offsets)
        lower, upper = -physical[size : 2 * size], physical[:size]
        center = np.minimum(np.maximum(rig.middle + rig.spread * self._center, lower), upper)
        self._estimate = Estimate(self._physical_normals, physical, center, lower, upper, consistent)
