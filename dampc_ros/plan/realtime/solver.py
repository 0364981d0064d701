"""The acados real-time iteration as a `Solver`: fills the driver's buffers, and reads its plan."""

import ctypes
import time
import weakref

import numpy as np

from dampc_ros.feedback.plan import Plan
from dampc_ros.model.parameter_box import ParameterBox
from dampc_ros.plan.cost import Tuning, proposal_price, proposal_samples
from dampc_ros.plan.planner import UNFINISHED
from dampc_ros.plan.realtime.program import Program
from dampc_ros.plan.request import Request, reference_rows
from dampc_ros.plan.setpoints import kept_modes
from dampc_ros.settings.sections import ControllerSettings

_CATCHING_UP = 0.4  # of β: without it, a lag that the limits have caused is never made up
_USUAL_ERROR = 0.2  # of the tube at rest, which holds the worst case
_UNLEARNED_STAGES = 6  # at most: or a probe gets the credit for all that later moves would have taught anyway
_CALM_IF_LED = 30.0  # times the price of a change: a plan with moves of its own would pull the command away
_GAVE_NAN = 3  # HPIPM's status; its others are the iteration limit, the smallest step, and rows that contradict


class RealTimeSolver:
    """One SQP iteration a sample, and a second from a challenger when that promises less cost."""

    def __init__(self, program: Program, settings: ControllerSettings, library: ctypes.CDLL) -> None:
        """`library` is the compiled solver of the structure of `program`."""
        self._program, design, layout = program, program.design, program.layout
        system, stages = design.system, program.steps + 1
        n, m, columns = system.states, system.inputs, program.whole.columns_of(program.structure)
        self._design, self._stages = design, np.arange(stages)
        self._buffer, self._reference = np.zeros(layout.size), np.zeros((stages, system.outputs))
        self._previous, self._plan = np.zeros((stages, n + m)), np.zeros((stages, 2 * n + m + columns))
        # Seconds in acados, QP status, QP iterations, solves, predicted cost, solves of the whole program, excess.
        self.report = np.zeros(7)
        self._common = layout.views(self._buffer)
        self._common.horizon[0], self._common.shrink[0] = program.steps, settings.shrink_horizon
        self._common.keep[:] = kept_modes(
            system, settings.setpoints if program.stride == 1 else "steady", program.steps
        )
        self._flags = self._buffer[layout.slices["hold"].start : layout.slices["filters"].stop]
        outputs = system.output / system.output_scale[:, None]
        self._outputs = outputs / system.scale[:n]
        self._noisy_error = max(_USUAL_ERROR * design.resting_extent(outputs).max(), 1e-9)
        self._tuning: Tuning | None = None
        self._parameters: ParameterBox | None = None
        buffers = (program.numbers, self._buffer, self._reference, self._previous, program.own, self._plan, self.report)
        self._driver = library.dampc_create(program.steps, *(buffer.ctypes.data for buffer in buffers))
        self._iterate = library.dampc_solve
        weakref.finalize(self, library.dampc_destroy, self._driver).atexit = False
        self.seconds, self.generated_seconds, self.excess, self.failure = 0.0, 0.0, 0.0, ""

    @property
    def whole_solves(self) -> int:
        """How many QPs of the last sample had the robust tube in them."""
        return int(self.report[5])

    def _update(self, parameters: ParameterBox, tuning: Tuning) -> None:
        common = self._common
        if tuning is not self._tuning:
            steps = -(-tuning.settings.learning_steps // self._program.stride)
            common.lookahead[0] = max(steps, len(self._stages) - 1 - _UNLEARNED_STAGES) if steps else 0
            common.output_weight[:], common.input_weight[:] = tuning.output_weight, tuning.input_weight
            # Optimality need only be small beside what the disturbance costs. Feasibility is held far tighter.
            noise = self._design.system.noise.max() * max(np.abs(tuning.output_weight).max(), 0.01)
            common.precision[0] = np.clip(0.01 * noise, 1e-7, 1e-4)
        if parameters is not self._parameters:
            common.center[:], common.radius[:], common.estimate[:] = (
                parameters.center,
                parameters.radius,
                parameters.point,
            )
        if parameters is not self._parameters or tuning is not self._tuning:
            self._program.update(common, parameters, tuning)
        self._tuning, self._parameters = tuning, parameters

    def _terminal_share(self, request: Request, tuning: Tuning) -> float:
        """The caution, at rest. While the reference moves, it depends on whether the plant is truly behind."""
        reference = self._reference
        if reference[-1].tolist() == reference[-2].tolist():
            return tuning.settings.caution
        lag = float(np.abs(self._outputs.dot(request.now.state) - reference[0]).max()) / self._noisy_error
        return _CATCHING_UP * min(max(lag - 1, 0.0), 1.0)

    def solve(self, request: Request, tuning: Tuning) -> Plan | None:
        self._update(request.parameters, tuning)
        calm = _CALM_IF_LED if request.is_led else 1.0
        self._common.change_weight[:] = calm * tuning.change_weight / self._program.stride
        self.seconds = self.generated_seconds = 0.0
        for _ in range(self._program.attempts):
            if not self._program.retries(plan := self._iterated(request, tuning)):
                break
            if request.lead and request.lead.is_short:
                self.failure = self.failure if plan is None else UNFINISHED
                return None
        return plan

    def _iterated(self, request: Request, tuning: Tuning) -> Plan | None:
        design, common, program, left = self._design, self._common, self._program, request.steps_left
        n, common.resting_bias[:] = len(request.now.state), request.bias
        common.state[:], common.limits[:] = request.now.state, request.limits
        previous = program.start(common, request)
        common.last_input[:], common.bias[:] = request.now.last_input, request.bias
        held, proposal = request.held, request.proposal
        self._flags[:] = (
            held is not None,
            previous is not None,
            min(left / program.stride, 1e9),
            tuning.cost_to_go(left, program.stride),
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
                proposal_price(proposal),
                proposal_samples(proposal),
            )
        if request.deviation is not None:
            common.state -= request.deviation
            common.held -= (feedback := design.physical_gain.dot(request.deviation))
            common.proposal -= feedback
        if previous is not None:
            self._previous[:] = previous
        reference = request.reference
        if program.stride > 1:
            reference = reference.take(self._stages * program.stride, axis=0, mode="clip")
        self._reference[:] = reference_rows(reference, len(self._stages), design.system.output_scale)
        common.terminal_share[0] = self._terminal_share(request, tuning)
        start = time.perf_counter()
        solved = self._iterate(self._driver)
        self.seconds += float(self.report[0])
        self.generated_seconds += time.perf_counter() - start - float(self.report[0])  # setpoints, rollouts and sizes
        if not solved:
            self.failure = "HPIPM gave NaN" if self.report[1] == _GAVE_NAN else "the QP found no feasible plan"
            return None
        rows, size = self._plan.copy(), len(design.system.scale)
        path, own = (rows[:, :n], rows[:, n:size], rows[:, size : size + n]), rows[:, size + n :]
        plan = program.plan(path, own, request, tuning)
        self.excess = float(self.report[6]) if program.excess is None else program.excess
        return plan
