"""The paper's program as a `Solver`: builds it, fills in its parameters, and starts it from the last solution."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.errors import SettingError
from dampc_ros.feedback.plan import Plan
from dampc_ros.model.parameter_box import ParameterBox
from dampc_ros.plan.cost import Tuning, proposal_price, proposal_samples
from dampc_ros.plan.request import Request, reference_rows
from dampc_ros.plan.setpoints import Setpoints
from dampc_ros.plan.symbolic import TUBE_MARGIN
from dampc_ros.settings.sections import ControllerSettings
from dampc_ros.tubes.polytope.design import PolytopeDesign
from dampc_ros.tubes.polytope.paper.inclusions import approximation_values
from dampc_ros.tubes.polytope.paper.nlp import Nlp, Values
from dampc_ros.tubes.polytope.paper.program import ProgramSize, control_program, terminal_program

_VERTEX_ROWS = 36  # facets times vertices, up to which the inclusions are exact by default
_MAX_MULTIPLIERS = 300_000


class IpoptSolver:
    """Solves to convergence, for any polytopic parameter set, disturbance set and tube."""

    excess = 0.0  # its limits are never soft

    def __init__(self, design: PolytopeDesign, settings: ControllerSettings) -> None:
        self._design, system = design, design.system
        facets, vertices = len(design.tube.normals), len(design.tube.vertices)
        self.approximate = settings.inclusions == "approximation" or (
            settings.inclusions == "auto" and facets * vertices > _VERTEX_ROWS
        )
        columns = 4 * system.parameters + settings.learning_steps * len(system.disturbance.offsets)
        if (size := facets * (1 if self.approximate else vertices) * settings.horizon * columns) > _MAX_MULTIPLIERS:
            raise SettingError(("solver",), f"ipopt would have {size:,} multipliers; the limit is {_MAX_MULTIPLIERS:,}")
        self._setpoints = Setpoints(system, settings.setpoints, settings.horizon)
        self._programs: dict[tuple[ProgramSize, bytes], Nlp] = {}
        self._terminal: tuple[Nlp, ParameterBox, dict[bytes, Array]] | None = None
        self._solution: Values = {}
        self.seconds, self.failure = 0.0, ""

    def _set_values(self, parameter_box: ParameterBox, caution: float) -> dict[Hashable, Any]:
        polytope = parameter_box.polytope
        cautions = {"robust": 1.0, "predicted": caution}
        values: dict[Hashable, Any] = {
            "estimate": parameter_box.point,
            "offsets": polytope.offsets - polytope.normals @ parameter_box.point,
            "margin": TUBE_MARGIN,
        }
        values |= {(tube, "caution"): share for tube, share in cautions.items()}
        return values | (approximation_values(self._design, parameter_box, cautions) if self.approximate else {})

    def _offline_terminal(self, request: Request, reference: Array) -> dict[Hashable, Array]:
        design, rig, scale = self._design, request.parameters.rig, self._design.system.scale
        if self._terminal is None:
            prior = design.parameter_box(rig, rig.prior)
            self._terminal = terminal_program(design, self.approximate, prior.polytope.normals), prior, {}
        program, prior, known = self._terminal
        if request.previous and request.previous.plan.invariant:
            plan = request.previous.plan
            old = np.append(np.concatenate([plan.centers[-1], plan.inputs[-1]]) / scale, plan.sizes[-1])
        else:
            old = np.append(np.zeros(len(scale)), (1 + design.share) / 2)
        key = reference[-1].tobytes() + request.limits.tobytes()
        if key not in known:
            if len(known) > 10_000:
                known.clear()
            values = {"setpoint": self._setpoints(prior.point, reference)[-1], "limits": request.limits}
            found = program.solve(self._set_values(prior, 1.0) | values, {})
            known[key] = old if found is None else found["terminal"]
        return {"old_terminal": old, "terminal": known[key]}

    def problem(self, request: Request, tuning: Tuning) -> tuple[Nlp, dict[Hashable, Any]]:
        """The program for `request`, and the values of its parameters."""
        system, settings, parameter_box = self._design.system, tuning.settings, request.parameters
        n, stages = system.states, np.arange(settings.horizon + 1)
        shape = ProgramSize(
            settings.horizon,
            0 if request.proposal else settings.learning_steps,  # the safety filter never probes
            self.approximate,
            settings.terminal_set == "offline" and not (settings.shrink_horizon and request.steps_left < len(stages)),
            {0.0: "none", 1.0: "full"}.get(settings.caution, "some"),
            request.held is not None,
            settings.prices_changes,
            proposal_samples(request.proposal) if request.proposal else 0,
        )
        normals = parameter_box.polytope.normals
        if (key := (shape, np.round(normals, 12).tobytes())) not in self._programs:
            self._programs[key] = control_program(self._design, shape, normals)
        reference = reference_rows(request.reference, len(stages), system.output_scale)
        weights = 1.0 * (stages <= request.steps_left)
        weights[-1] *= tuning.cost_to_go(request.steps_left)
        values = self._set_values(parameter_box, settings.caution) | {
            "state": request.now.state / system.scale[:n],
            "held": None if request.held is None else request.held / system.scale[n:],
            "limits": request.limits,
            "reference": reference,
            "setpoints": self._setpoints(parameter_box.point, reference)[:, n:],
            "weights": weights,
            "output_weight": tuning.output_weight,
            "input_weight": tuning.input_weight,
            "change_weight": tuning.change_weight,
            "last_input": request.now.last_input / system.scale[n:],
            "spread": tuning.spread,
        }
        if proposal := request.proposal:
            values |= {"proposal": proposal.centered / system.scale[n:], "proposal_price": proposal_price(proposal)}
        if shape.offline_terminal:
            values |= self._offline_terminal(request, reference)
        return self._programs[key], values

    def _shifted(self) -> Values:
        """The last solution, one stage on. Each variable's name ends with its stage."""
        guess: Values = {}
        for name, value in self._solution.items():
            assert isinstance(name, tuple)
            later = self._solution.get((*name[:-1], name[-1] + 1), value)
            guess[name] = later if len(later) == len(value) else value
        return guess

    def solve(self, request: Request, tuning: Tuning) -> Plan | None:
        design, horizon = self._design, tuning.settings.horizon
        system, n = design.system, design.system.states
        program, values = self.problem(request, tuning)
        ends = tuning.settings.shrink_horizon and request.steps_left <= horizon
        last = int(request.steps_left) if ends else horizon
        without = {("limits", stage) for stage in range(last + 1, horizon + 1)}
        without |= {("inclusion", horizon)} if ends else set()
        guess = self._shifted() if request.previous else {}
        found = program.solve(values, guess, without)
        self.seconds = program.seconds
        if found is None and guess:  # a warm start can lead into a corner that a cold one avoids
            found = program.solve(values, {}, without)
            self.seconds += program.seconds
        self._solution, self.failure = found or {}, f"IPOPT ended with {program.status}"
        if found is None:
            return None
        found = {("center", 0): values["state"], ("size", 0): np.zeros(1), ("input", 0): values["held"]} | found
        if ("progress", 0) in found:
            end = values["old_terminal"] + found["progress", 0] * (values["terminal"] - values["old_terminal"])
            found |= {("center", horizon): end[:n], ("input", horizon): end[n:-1], ("size", horizon): end[-1:]}
        centers, inputs, sizes = (
            np.array([found[part, stage] for stage in range(last + 1)]) for part in ("center", "input", "size")
        )
        nominal, model = [centers[0]], system.at(request.parameters.point)
        constant = request.parameters.point @ system.constants[1:]
        for center, command in zip(centers[:-1], inputs[:-1], strict=True):
            nominal.append(
                constant + model @ np.concatenate([nominal[-1], command + design.gain @ (nominal[-1] - center)])
            )
        physical = (centers * system.scale[:n], inputs * system.scale[n:], sizes[:, 0], sizes[:, 0].copy())
        return Plan(
            *physical, np.array(nominal) * system.scale[:n], design.physical_gain, design.physical_tube, not ends
        )
