"""A `Loop` behind a pilot, as in the controller node, but with delays that are drawn in place of threads."""

from collections import deque

import numpy as np

from benchmarks.internals import inside
from dampc_ros.feedback.pilot import LocalPilot, PilotHost
from dampc_ros.feedback.remote_pilot import RemotePilot
from dampc_ros.feedback.runtime.layout import C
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
        self.pilot = self._new_pilot(inner.rig)
        self.shadow = Shadow(inner.supervisor, self.pilot, lambda: self.now, self._attend)
        inner.supervisor.start_job, inner.authority.control.cruise = self._start, None
        inner.supervisor.install(inner.planner, 0.0)
        inner._timeouts.has_queue = True
        loop.update, loop.wait = self.update, self.wait

    def _new_pilot(self, rig):
        return LocalPilot(rig.states, rig.inputs, self._send, lambda: self.now)

    def _serve(self, reading, stamp=np.nan, skew=0.0):
        self.pilot.serve(reading, stamp, skew)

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
        self._serve(reading.copy(), stamp, skew)
        return self._supervise()

    def wait(self, time):
        self.now = time
        self._serve(None)
        return self._supervise()

    def _supervise(self):
        inner, self.inner._port.now = self.inner, self.now
        if self.now >= self._wakes or not self.pilot.is_engaged:
            self._wakes = self._later(self.lag)
            self.shadow.catch_up()
            if (now := self.pilot.time_if_idle()) is not None:
                inner._timeouts.on_timer(now)
        if self._job and self.now >= self._job[1]:
            (job, _), self._job = self._job, None
            outcome = job.run()
            self.shadow.catch_up()
            inner.supervisor.on_result(job, outcome, self.now)
        inner._port._samples = [each for each in inner._port._samples if not each.cause.startswith(NOT_PROVED_YET)]
        return inner._due()


class Manager:
    """A pilot as the plug-in hosts it. The `orders` that are due, each after its time, act as a cycle begins."""

    def __init__(self, rig):
        self.host, self.orders, self.calls = PilotHost(rig.states, rig.inputs), deque(), []
        self.block = self.host.block

    def cycle(self, reading, now):
        """Returns the new entry."""
        while self.orders and self.orders[0][0] <= now:
            order = self.orders.popleft()[1]
            self.calls.append((now, order.copy()))
            self.host.obey(order, now)
        self.block.given[:] = np.nan if reading is None else reading
        self.calls.append((now, self.block.given.copy(), self.block.serve(now, now), self.block.command.copy()))
        return self.block.journal[(self.block.written - 1) % C.ENTRIES].copy()

    @property
    def command(self):
        return None if np.isnan(self.block.command).any() else self.block.command.copy()


class Remote(Piloted):
    """The same with the pilot in a `manager`. An order takes `transit` samples on average, and is `spoiled` on its way.

    While the supervisor `is_away`, the journal waits for it.
    """

    def __init__(self, loop, seed=0, lag=3, solving=3, transit=1, manager=None):
        self.manager, self.transit = manager or Manager(inside(loop).rig), transit
        self.is_away, self.spoiled = False, lambda order: [order]
        super().__init__(loop, seed, lag, solving)
        output = self.inner.authority.output
        self.inner._port.command = lambda command: self.pilot.command(command, output.safe_command is not None)

    def _new_pilot(self, rig):
        pilot = RemotePilot(rig, self.inner.authority.safe.fixed, self._order)
        known = rig.signals.measured if rig.observed else np.arange(rig.states)
        pilot.places[known] = known
        return pilot

    def _order(self, order):
        self.manager.orders.extend((self._later(self.transit), each) for each in self.spoiled(order))

    def _serve(self, reading, stamp=np.nan, skew=0.0):
        block, entry = self.manager.block, self.manager.cycle(reading, self.now)
        self.by_pilot += entry[C.SOURCE] == C.ANSWERED
        if self.pilot.receive(block.session, block.written - 1, entry[None]):
            self._wakes = min(self._wakes, self.now)

    def _supervise(self):
        if not self.is_away:
            super()._supervise()
        return self.manager.command
