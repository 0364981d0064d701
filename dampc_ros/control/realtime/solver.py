"""The acados real-time iteration as a `Solver`: fills the driver's buffers, and reads its plan."""

import ctypes
import time
import weakref

import numpy as np

from dampc_ros.control.plan import Plan
from dampc_ros.control.problem import ParameterBox, Request, Tuning, reference_rows
from dampc_ros.control.realtime.tubes import PolytopeTube, ReachableTube
from dampc_ros.control.setpoints import kept_modes
from dampc_ros.design.base import Design
from dampc_ros.design.polytope import PolytopeDesign
from dampc_ros.design.reachable import ReachableDesign
from dampc_ros.rigfile.settings import ControllerSettings

_CATCHING_UP = 0.4  # of β: without it, a lag that the limits have caused is never made up
_USUAL_ERROR = 0.2  # of the tube at rest, which holds the worst case
_UNLEARNED_STAGES = 6  # at most: or a probe gets the credit for all that later moves would have taught anyway
_GAVE_NAN = 3  # HPIPM's status; its others are the iteration limit, the smallest step, and rows that contradict


def _tube(design: Design, stages: int) -> PolytopeTube | ReachableTube:
    if isinstance(design, ReachableDesign):
        return ReachableTube(design, stages)
    assert isinstance(design, PolytopeDesign)
    return PolytopeTube(design)


class RealTimeSolver:
    """One SQP iteration a sample, and a second from a challenger when that promises less cost."""

    def __init__(self, design: Design, settings: ControllerSettings, library: ctypes.CDLL) -> None:
        """`library` is the compiled solver of `design`, in the `Form` that `settings` need."""
        system, stages = design.system, settings.horizon + 1
        n, m = system.states, system.inputs
        self._tube = _tube(design, stages)
        layout = self._tube.layout
        self._design, self._stages = design, np.arange(stages)
        self._buffer, self._reference = np.zeros(layout.size), np.zeros((stages, system.outputs))
        self._previous, self._plan = np.zeros((stages, n + m)), np.zeros((stages, 2 * n + m + self._tube.columns))
        # Seconds in acados, QP status, QP iterations, solves, predicted cost, solves of the whole program, excess.
        self.report = np.zeros(7)
        self._common = layout.views(self._buffer)
        self._common.horizon[0], self._common.shrink[0] = settings.horizon, settings.shrink_horizon
        self._common.keep[:] = kept_modes(system, settings.setpoints, settings.horizon)
        self._flags = self._buffer[layout.slices["hold"].start : layout.slices["filters"].stop]
        outputs = system.output / system.output_scale[:, None]
        self._outputs = outputs / system.scale[:n]
        self._noisy_error = max(_USUAL_ERROR * design.resting_extent(outputs).max(), 1e-9)
        self._tuning: Tuning | None = None
        self._parameter_box: ParameterBox | None = None
        buffers = (self._buffer, self._reference, self._previous, self._tube.own, self._plan, self.report)
        self._driver = library.dampc_create(settings.horizon, *(buffer.ctypes.data for buffer in buffers))
        self._iterate = library.dampc_solve
        weakref.finalize(self, library.dampc_destroy, self._driver).atexit = False
        self.seconds, self.generated_seconds, self.excess, self.failure = 0.0, 0.0, 0.0, ""

    @property
    def whole_solves(self) -> int:
        """How many QPs of the last sample had the robust tube in them."""
        return int(self.report[5])

    def _update(self, parameter_box: ParameterBox, tuning: Tuning) -> None:
        common = self._common
        if tuning is not self._tuning:
            steps = tuning.settings.learning_steps
            common.lookahead[0] = max(steps, len(self._stages) - 1 - _UNLEARNED_STAGES) if steps else 0
            common.output_weight[:], common.input_weight[:] = tuning.output_weight, tuning.input_weight
            common.change_weight[:] = tuning.change_weight
            # Optimality need only be small beside what the disturbance costs. Feasibility is held far tighter.
            noise = self._design.system.noise.max() * max(np.abs(tuning.output_weight).max(), 0.01)
            common.precision[0] = np.clip(0.01 * noise, 1e-7, 1e-4)
        if parameter_box is not self._parameter_box:
            common.center[:], common.radius[:], common.estimate[:] = (
                parameter_box.center,
                parameter_box.radius,
                parameter_box.point,
            )
        if parameter_box is not self._parameter_box or tuning is not self._tuning:
            self._tube.update(common, parameter_box, tuning)
        self._tuning, self._parameter_box = tuning, parameter_box

    def _terminal_share(self, request: Request, tuning: Tuning) -> float:
        """The caution, at rest. While the reference moves, it depends on whether the plant is truly behind."""
        reference = self._reference
        if reference[-1].tolist() == reference[-2].tolist():
            return tuning.settings.caution
        lag = float(np.abs(self._outputs.dot(request.state) - reference[0]).max()) / self._noisy_error
        return _CATCHING_UP * min(max(lag - 1, 0.0), 1.0)

    def solve(self, request: Request, tuning: Tuning) -> Plan | None:
        design, common, previous, left = self._design, self._common, request.previous, request.steps_left
        n = len(request.state)
        self._update(request.parameter_box, tuning)
        self._tube.start(common, request)
        common.state[:], common.limits[:] = request.state, request.limits
        common.last_input[:], common.bias[:] = request.last_input, request.bias
        held, proposal = request.held, request.proposal
        self._flags[:] = (
            held is not None,
            previous is not None,
            min(left, 1e9),
            tuning.cost_to_go(left),
            request.is_soft,
            proposal is not None,
        )
        probes = request.may_probe and not (proposal or request.is_soft)
        common.caution[0] = tuning.settings.caution if probes else 0.0
        if held is not None:
            common.held[:] = held
        if proposal:
            common.proposal[:], common.proposal_price[0], common.proposal_samples[0] = (
                proposal.centered,
                proposal.price,
                proposal.samples,
            )
        if request.deviation is not None:
            common.state -= request.deviation
            common.held -= (feedback := design.physical_gain.dot(request.deviation))
            common.proposal -= feedback
        common.resting_bias[:] = request.bias
        if previous is not None and design.system.correction:
            end = np.concatenate([previous.nominal[-1], previous.inputs[-1]]) / design.system.scale
            common.resting_bias += design.system.beyond_affine(end, request.parameter_box.point)
        if previous is not None:
            shifted = self._stages + request.age
            self._previous[:, :n] = previous.centers.take(shifted, axis=0, mode="clip")
            self._previous[:, n:] = previous.inputs.take(shifted, axis=0, mode="clip")
        self._reference[:] = reference_rows(request.reference, len(self._stages), design.system.output_scale)
        common.terminal_share[0] = self._terminal_share(request, tuning)
        start = time.perf_counter()
        solved = self._iterate(self._driver)
        self.seconds, self.excess = float(self.report[0]), float(self.report[6])
        self.generated_seconds = time.perf_counter() - start - self.seconds  # setpoints, rollouts and sizes
        if not solved:
            self.failure = "HPIPM gave NaN" if self.report[1] == _GAVE_NAN else "the QP found no feasible plan"
            return None
        return self._tube.plan(self._plan, request.with_excess(self.excess, design.system), tuning)
