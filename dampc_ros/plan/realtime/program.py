"""A design's real-time program: its structure, its numbers, and the part that its tube has in each solve."""

import abc
from collections.abc import Mapping
from types import SimpleNamespace
from typing import Any, ClassVar

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.feedback.plan import Plan
from dampc_ros.model.parameter_box import ParameterBox
from dampc_ros.plan.cost import Tuning
from dampc_ros.plan.realtime.stage import RobustStage, Stage
from dampc_ros.plan.realtime.structure import Structure, as_matrix, pattern_of
from dampc_ros.plan.request import Request
from dampc_ros.plan.setpoints import map_numbers
from dampc_ros.settings.sections import ControllerSettings
from dampc_ros.tubes.design import Design


class Program(abc.ABC):
    """Each kind of tube has a subclass, which gives the `facts` and the `matrices` that its own stages need.

    Any entry of those may be other than zero, unless `used` has a mask for it.

    Attributes:
        numbers: the design, as the solver of `structure` takes it.
        stride: the samples in each of its `steps`.
        layout: of what all stages of one solve share.
        own: (stages, any), what each stage is told by the tube. The solver reads it at each solve.
    """

    whole: ClassVar[type[RobustStage]]
    relaxed: ClassVar[type[Stage] | None] = None
    attempts = 1  # the most iterations in a sample
    excess: float | None = (
        None  # by which the last plan passes the soft limits, if the solver's own figure is not exact
    )

    def __init__(
        self,
        design: Design,
        settings: ControllerSettings,
        facts: Mapping[str, Any],
        matrices: Mapping[str, Array],
        used: Mapping[str, np.ndarray] | None = None,
        stride: int = 1,
    ) -> None:
        self.stride, self.steps = stride, -(-settings.horizon // stride)
        system, n, size = design.system, design.system.states, len(design.system.scale)
        self.design, maps = design, map_numbers(system)
        shared = {
            "states": n,
            "inputs": system.inputs,
            "outputs": system.outputs,
            "parameters": system.parameters,
            "limits": len(system.limits),
            "prices_changes": settings.prices_changes,
            "can_be_soft": design.coverage is not None,
            "on_states": system.on_states.tolist(),
            "on_inputs": system.limits[:, n:].any(axis=1).tolist(),
        }
        sparse = {
            "terms": system.dynamics,
            "limits": system.limits,
            "outputs": system.output / system.output_scale[:, None],
            "information": design.information * ~system.varies[:, None, None],
            **{name: each for name, each in maps.items() if name.endswith("_terms")},
        }
        dense = {
            "constants": system.constants[1:].T,
            "scale": system.scale,
            "gain": design.gain,
            "input_reach": 1 / np.abs(system.limits[: 2 * size]).sum(axis=1).reshape(2, -1)[:, n:].T,
            **{name: each for name, each in maps.items() if name not in sparse},
            **matrices,
        }
        patterns = {name: pattern_of(each, name in dense) for name, each in (sparse | dense).items()}
        patterns |= {name: as_matrix(mask) for name, mask in (used or {}).items()}
        self.structure = Structure(self.whole, self.relaxed, SimpleNamespace(**shared | dict(facts)), patterns)
        self.numbers, self.layout = self.structure.packed(sparse | dense), self.whole.common_layout_of(self.structure)
        self.own = np.zeros((self.steps + 1, self.whole.own_layout_of(self.structure).size))

    @abc.abstractmethod
    def update(self, common: SimpleNamespace, parameters: ParameterBox, tuning: Tuning) -> None:
        """Fill in what depends on these two. Call it when either has changed."""

    @abc.abstractmethod
    def start(self, common: SimpleNamespace, request: Request) -> Array | None:
        """Fill in what depends on the sample. Returns the physical (stages, n + m) points to iterate from, if any."""

    def _shifted_plan(self, request: Request) -> Array | None:
        """The points of the request's previous plan, from this sample on."""
        if request.previous is None:
            return None
        plan, stages = request.previous.plan, np.arange(self.steps + 1) + request.shift
        return np.hstack([each.take(stages, axis=0, mode="clip") for each in (plan.centers, plan.inputs)])

    def retries(self, plan: Plan | None) -> bool:
        """Whether another iteration may do better than the one that gave `plan`, or none."""
        return False

    @abc.abstractmethod
    def plan(self, path: tuple[Array, Array, Array], own: Array, request: Request, tuning: Tuning) -> Plan:
        """From the solver's centres, inputs and prediction, and the tube's `own` columns. Each has a row a stage."""
