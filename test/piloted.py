"""A `Loop` behind a pilot, as in the controller node, but with delays that are drawn in place of threads."""

import numpy as np

from benchmarks.internals import inside
from dampc_ros.feedback.pilot import LocalPilot
from dampc_ros.supervise.monitor.causes import NOT_PROVED_YET
from dampc_ros.supervise.shadow import Shadow


class Piloted:
    """Takes over `update` and `wait` of `loop`. `lag` and `solving` are mean times, in samples.

    `on_sample` hears nothing of the samples before the first proof.
    """

    def __init__(self, loop, seed=0, lag=3, solving=3):
        self.inner = inner = inside(loop)
        self.lag, self.solving, self.random = lag, solving, np.random.default_rng(seed)
        self.now, self._wakes, self._job, self.by_pilot = 0.0, 0.0, None, 0
        self.pilot = LocalPilot(inner.rig.states, inner.rig.inputs, self._send, lambda: self.now)
        self.shadow = Shadow(inner.supervisor, self.pilot, lambda: self.now, self._attend)
        inner.supervisor.start_job, inner.authority.control.cruise = self._start, None
        inner.supervisor.install(inner.planner, 0.0)
        inner._timeouts.has_queue = True
        loop.update, loop.wait = self.update, self.wait

    def _send(self, command):
        self.by_pilot += 1
        self.inner._port.command(command)

    def _later(self, samples):
        return self.now + self.random.uniform(0, 2 * samples) * self.inner.rig.sample_time

    def _start(self, job):
        self._job = job, self._later(self.solving) if job.answered or not self.inner.authority.in_control else 0.0

    def _attend(self, served):
        self.inner.supervisor.on_state(served.reading, served.stamp, self.now, served.skew)

    def update(self, time, positions, velocities=None, proposal=None):
        reading, stamp, skew = self.inner._arguments.whole(time, positions, velocities)
        self.now = time
        if proposal is not None:
            self.shadow.catch_up()
            self.inner.authority.guidance.proposals.take(proposal, time)
            self.inner._operator.follow_proposals(fades_in=False)
        self.pilot.serve(reading.copy(), stamp, skew)
        return self._supervise()

    def wait(self, time):
        self.now = time
        self.pilot.serve(None)
        return self._supervise()

    def _supervise(self):
        inner, self.inner._port.now = self.inner, self.now
        if self.now >= self._wakes or not self.pilot.is_engaged:
            self._wakes = self._later(self.lag)
            self.shadow.catch_up()
            inner._timeouts.on_timer(self.now)
        if self._job and self.now >= self._job[1]:
            (job, _), self._job = self._job, None
            outcome = job.run()
            self.shadow.catch_up()
            inner.supervisor.on_result(job, outcome, self.now)
        inner._port._samples = [each for each in inner._port._samples if not each.cause.startswith(NOT_PROVED_YET)]
        return inner._due()
