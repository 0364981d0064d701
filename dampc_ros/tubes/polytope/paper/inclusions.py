"""The paper's tube inclusions, A(θ) X ⊕ B(θ) u ⊕ W ⊆ X⁺ for all θ of a polytope, by explicit multipliers.

Parameters are measured from the estimate θ̄, so a set is {δ : H_θ δ <= h}. That changes only the paper's
A_0 and B_0, which become A(θ̄) and B(θ̄).
"""

from collections.abc import Hashable
from dataclasses import dataclass

import casadi as ca
import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.model.lp import maximize
from dampc_ros.model.parameter_box import ParameterBox
from dampc_ros.plan.symbolic import AffineModel, constant
from dampc_ros.tubes.polytope.design import PolytopeDesign
from dampc_ros.tubes.polytope.paper.nlp import Nlp


@dataclass(frozen=True)
class CrossSection:
    """z ⊕ α X0, under the policy whose input at z is `input`."""

    center: ca.SX
    size: ca.SX | None  # None for the measured point
    input: ca.SX

    @property
    def point(self) -> ca.SX:
        return ca.vertcat(self.center, self.input)


class Inclusions:
    """Adds inclusions to `nlp`, at each vertex of X0 or, if `approximate`, once for a whole section."""

    def __init__(self, nlp: Nlp, design: PolytopeDesign, approximate: bool) -> None:
        self._nlp, self._design, self._approximate = nlp, design, approximate
        system = design.system
        estimate = nlp.parameter("estimate", system.parameters)
        model = AffineModel.of(system)
        self._model, self._constant = model.at(estimate), model.constants @ estimate
        self._margin = nlp.parameter("margin")
        # A facet that no parameter reaches needs no multipliers.
        self._uncertain = np.flatnonzero((design.tube.normals @ system.terms[1:]).any(axis=(0, 2))).tolist()

    def step(self, point: ca.SX) -> ca.SX:
        """The next state from (x, u) at the estimate."""
        return self._model @ point + self._constant

    def regressor(self, rows: Array, point: ca.SX) -> ca.SX:
        """rows · D(x, u), with a column for each parameter."""
        return ca.hcat(
            [
                ca.SX(len(rows), 0),
                *(constant(rows @ term) @ ca.vertcat(point, 1) for term in self._design.system.terms[1:]),
            ]
        )

    def _worst(self, name: Hashable, slopes: ca.SX, normals: ca.SX, offsets: ca.SX) -> ca.SX:
        """Λ h with Λ H_θ = slopes and Λ >= 0: by duality, a bound on each row of slopes · δ over the set."""
        worst = ca.SX.zeros(slopes.shape[0])
        if self._uncertain:
            multipliers = self._nlp.variable(name, len(self._uncertain), normals.shape[0], lower=0.0)
            self._nlp.zero(multipliers @ normals - slopes[self._uncertain, :])
            worst[self._uncertain] = multipliers @ offsets
        return worst

    def add(
        self,
        tube: str,
        stage: int,
        now: CrossSection,
        then: CrossSection,
        normals: ca.SX,
        offsets: ca.SX,
        group: Hashable = None,
    ) -> None:
        """`now` must land in `then`, for every δ with normals δ <= offsets, shrunk by `tube`'s caution."""
        design, nlp, facets = self._design, self._nlp, self._design.tube.normals
        caution = nlp.parameter((tube, "caution"))

        def require(vertex: int, point: ca.SX, slopes: ca.SX, spread: ca.SX | float) -> None:
            worst = (
                self._worst((tube, "multipliers", vertex, stage), slopes, normals, offsets) if normals.numel() else 0
            )
            moved = constant(facets) @ (self.step(point) - then.center)
            nlp.at_most_zero(caution * worst + spread + moved + design.noise + self._margin - then.size, group)

        if now.size is None:
            require(0, now.point, self.regressor(facets, now.point), 0.0)
        elif self._approximate:
            # Proposition 4, with Λ + α Λ̲ as the variable, which makes its first condition a plain bound.
            shift = nlp.parameter("floor_slopes", len(facets), design.system.parameters)
            rate = nlp.parameter((tube, "rates"), len(facets))
            require(0, now.point, self.regressor(facets, now.point) + now.size * shift, now.size * rate)
        else:
            for vertex, corner in enumerate(design.tube.vertices @ design.feedback.T):  # Propositions 1 and 3
                point = now.point + now.size * corner
                require(vertex, point, self.regressor(facets, point), 0.0)


def vertex_multipliers(design: PolytopeDesign, parameter_box: ParameterBox) -> Array:
    """(facets, vertices, rows of Θ): the Λʲ of the approximation, with Λʲ H_θ = H_x D(xʲ, K xʲ).

    The paper minimises ‖λ̄‖ with a price on negative entries. With none allowed, that program splits into
    one small linear program for each facet and vertex, and each entry of λ̄ is as small as it can be.
    """
    polytope, p = parameter_box.polytope, design.system.parameters
    slopes = np.moveaxis(
        design.tube.normals @ design.system.closed_loop(design.gain)[1:] @ design.tube.vertices.T, 0, -1
    )
    flat = slopes.reshape(slopes.shape[0] * slopes.shape[1], p)
    normals, offsets = polytope.normals[2 * p :], polytope.offsets[2 * p :]
    slanted = np.zeros((len(flat), len(offsets)))
    if len(offsets):
        size = np.abs(flat * parameter_box.radius).sum(axis=1, keepdims=True) + 1e-300
        local = normals * parameter_box.radius, offsets - normals @ parameter_box.center
        slanted = size * maximize(flat * parameter_box.radius / size, *local).multipliers
    rest = flat - slanted @ normals  # the faces of the box take up the rest exactly
    return np.hstack([np.maximum(rest, 0), np.maximum(-rest, 0), slanted]).reshape(*slopes.shape[:2], -1)


def approximation_values(
    design: PolytopeDesign, parameter_box: ParameterBox, cautions: dict[str, float]
) -> dict[Hashable, Array]:
    """The parameters that `Inclusions` needs to approximate, for each tube's caution."""
    polytope, multipliers = parameter_box.polytope, vertex_multipliers(design, parameter_box)
    floor = multipliers.min(axis=1)
    worst = (multipliers - floor[:, None]) @ (polytope.offsets - polytope.normals @ parameter_box.point)
    nominal = design.tube.normals @ design.system.at(parameter_box.point) @ design.feedback @ design.tube.vertices.T
    rates: dict[Hashable, Array] = {
        (tube, "rates"): (nominal + caution * worst).max(axis=1) for tube, caution in cautions.items()
    }
    return rates | {"floor_slopes": floor @ polytope.normals}
