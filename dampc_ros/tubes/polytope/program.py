"""The polytope's part in the real-time program."""

from types import SimpleNamespace
from typing import TYPE_CHECKING

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.feedback.plan import Plan
from dampc_ros.model.parameter_box import ParameterBox
from dampc_ros.model.system import INTERNAL
from dampc_ros.plan.cost import Tuning
from dampc_ros.plan.realtime.program import Program
from dampc_ros.plan.realtime.structure import pattern_of
from dampc_ros.plan.request import Request
from dampc_ros.settings.sections import ControllerSettings
from dampc_ros.tolerances import INTERIOR
from dampc_ros.tubes.polytope.factors import factorize
from dampc_ros.tubes.polytope.relaxed_stage import RelaxedStage
from dampc_ros.tubes.polytope.stage import PolytopeStage

if TYPE_CHECKING:
    from dampc_ros.tubes.polytope.design import PolytopeDesign

_FREE_STATES = 6  # up to here, the solver chooses the centres freely by default


class PolytopeProgram(Program):
    whole, relaxed = PolytopeStage, RelaxedStage
    design: "PolytopeDesign"

    def __init__(self, design: "PolytopeDesign", settings: ControllerSettings) -> None:
        system, shape, centers = design.system, design.tube, settings.tube_centers
        stated = int(np.count_nonzero(system.sources[: system.states] != INTERNAL))
        factors, swing = factorize(shape.normals, system.terms[1:]), shape.normals @ system.closed_loop(design.gain)[1:]
        facts = {
            "facets": len(shape.normals),
            "pairs": shape.pairs,
            "free_centers": stated <= _FREE_STATES if centers == "auto" else centers == "free",
        }
        matrices = {
            "normals": shape.normals,
            "limit_use": design.limit_use,
            "directions": factors.directions,
            "loadings": factors.loadings,
            "loading_sizes": np.abs(factors.loadings),
            "sensitivity": np.maximum(shape.support(swing), shape.support(-swing)).T,  # κ, per unit of θ
        }
        # A parameter loads only its own factors, in any design.
        owned = np.broadcast_to(factors.loadings.any(axis=1, keepdims=True), factors.loadings.shape)
        used = {"loadings": owned, "loading_sizes": owned, "directions": pattern_of(factors.directions, is_dense=False)}
        super().__init__(design, settings, facts, matrices, used)

    def update(self, common: SimpleNamespace, parameters: ParameterBox, tuning: Tuning) -> None:
        bounds = self.design.step_bounds(parameters)
        common.spread_price[0], common.noise[:], common.rates[:] = tuning.spread.max(), bounds.noise, bounds.rates
        common.estimate_rates[:] = self.design.contraction(parameters.point)

    def start(self, common: SimpleNamespace, request: Request) -> Array | None:
        """The tube starts as the measured point. Each section leaves room for the entry of a request with a lead."""
        common.limits -= self.design.limit_use * self._entry_size(request)
        return self._shifted_plan(request)

    def _entry_size(self, request: Request) -> float:
        spread = request.lead.spread if request.lead else None
        return 0.0 if spread is None else float(np.abs(self.design.tube.normals).dot(spread).max()) + INTERIOR

    def plan(self, path: tuple[Array, Array, Array], own: Array, request: Request, tuning: Tuning) -> Plan:
        ends = tuning.settings.shrink_horizon and request.steps_left < len(own)
        centers, inputs, nominal, own = (each[: int(request.steps_left) + 1 if ends else None] for each in (*path, own))
        feedback = self.design.physical_gain, self.design.physical_tube
        return Plan(centers, inputs, own[:, 0], own[:, 1] + self._entry_size(request), nominal, *feedback, not ends)
