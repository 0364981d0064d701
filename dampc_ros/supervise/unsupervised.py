"""The bare control law, one call a sample: `Control` for a host that believes every state and sends every command."""

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.feedback.estimator import Sampled, Tick
from dampc_ros.feedback.law import Answer
from dampc_ros.feedback.policy import Policy
from dampc_ros.identify.pooling import Stretch
from dampc_ros.model.parameter_set import Estimate
from dampc_ros.plan.planner import Planner
from dampc_ros.supervise.control import Control, Verdict
from dampc_ros.supervise.job import Answered, Breach, Goal, Job
from dampc_ros.supervise.measurement import Measurement


class Unsupervised:
    """It is given the true state, so it runs the design `with_true_state`."""

    def __init__(self, planner: Planner) -> None:
        self.planner, self.estimate = planner, planner.rig.prior
        self.control: Control | None = None  # made by the first step
        self._index = 0

    def tune(self, planner: Planner) -> None:
        self.planner = planner
        if self.control:
            self.control.planner = self._with_true_state()

    def _with_true_state(self) -> Planner:
        planner, design = self.planner, self.planner.design.with_true_state
        if design is planner.design:
            return planner
        return Planner.of(planner.rig, design.certified(), planner.settings, libraries=planner.libraries)

    def step(self, state: Array, reference: Array, estimate: Estimate, steps_left: float) -> Answered:
        """`state` is (states,), and `reference` (rows, outputs)."""
        limits = np.ones(len(self.planner.design.system.limits))
        control = self.control = self.control or Control(self._with_true_state(), limits, self, lambda _: None)
        self.estimate, period = estimate, self.planner.rig.sample_time
        now = self._index * period
        measurement = Measurement(Sampled(Tick(self._index, now, period, now, 0.0), state))
        if job := control.on_sample(measurement, Goal(reference, limits, steps_left), now):
            control.on_result(job, job.run(), now)
        self._index += 1
        return self._answered

    # As the `Host` of the control.

    def send(self, command: Array) -> None:
        """The caller of `step` does."""

    def examine(self, measurement: Measurement, policy: Policy | None, breach: Breach, now: float) -> Verdict:
        return Verdict(is_sound=True)

    def learn(self, stretch: Stretch) -> None:
        """It never cruises."""

    def vetted(self, job: Job, answer: Answer, cause: str, now: float) -> Answer:
        return answer

    def answered(self, answered: Answered, now: float) -> None:
        self._answered = answered
