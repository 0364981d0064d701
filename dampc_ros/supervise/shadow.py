"""A supervisor behind a pilot: it goes through the pilot's journal at its own pace, so that no command waits for it.

Both run the same runtime on the same readings, and so know the same. Where they come to differ, the pilot gets a copy
of the supervisor's. Whatever needs more than a policy's law, the supervisor commands itself.
"""

from collections.abc import Callable
from dataclasses import replace

from dampc_ros.feedback.orders import Served
from dampc_ros.feedback.pilot import Pilot
from dampc_ros.feedback.runtime.layout import C
from dampc_ros.supervise.cruise import Cruise
from dampc_ros.supervise.supervisor import Supervisor

_LONGEST_LAG = 0.1  # seconds. Beyond it, nothing is done that only watches, and control does not begin


class Shadow:
    """Let it `catch_up` before anything else is asked of the supervisor.

    `attend` takes each reading that came under control, but while the pilot was not engaged.

    Attributes:
        latencies: of the last samples that the pilot has answered, by their stamps.
    """

    def __init__(
        self, supervisor: Supervisor, pilot: Pilot, clock: Callable[[], float], attend: Callable[[Served], None]
    ) -> None:
        self._supervisor, self._authority, self.pilot = supervisor, supervisor.authority, pilot
        self._clock, self._attend = clock, attend
        supervisor.pilot, supervisor.is_real_time = pilot, True
        self.latencies: dict[float, float] = {}
        self._is_busy = self._was_trusted = self._has_diverged = False

    def catch_up(self) -> None:
        """With what is in the journal now."""
        pilot, authority, cruise = self.pilot, self._authority, self._authority.cruise
        if self._is_busy or cruise is None:
            return
        self._is_busy = True
        try:
            entries = list(pilot.journal)
            cruise.backlog = sum(each.is_answer for each in entries)
            for left in reversed(range(len(entries))):
                served = pilot.take()
                cruise.backlog -= served.is_answer
                lag = self._clock() - served.now
                cruise.is_hurried = lag > _LONGEST_LAG
                if left and lag > authority.rules.longest_gap:
                    continue
                if served.outcome is None and not pilot.is_engaged:
                    self._take_in_hand(served, cruise)
                else:
                    self._replay(served, cruise)
            cruise.catch_up()
            self._engage()
        finally:
            self._is_busy = False

    def _take_in_hand(self, served: Served, cruise: Cruise) -> None:
        """Until control has begun, it does no harm to be a little behind."""
        supervisor, control = self._supervisor, self._authority.control
        assert served.reading is not None
        assert control is not None
        supervisor.timeouts.on_timer(served.now)
        if self._authority.in_control:
            self._attend(served)
        elif measurement := supervisor.measure(served.reading, served.stamp, served.now, served.skew):
            self._note_latency(self._clock() - measurement.sampled.tick.measured)
            if not (control.is_solving or cruise.is_hurried):  # a plan that is asked for now serves a later sample
                supervisor.on_deadline(supervisor.on_sample(measurement, served.now), served.now)
        self._engage()

    def _note_latency(self, seconds: float) -> None:
        """Of the newest sample."""
        self.latencies[self._authority.sensing.runtime.stamp] = seconds
        if len(self.latencies) > C.JOURNAL:
            del self.latencies[next(iter(self.latencies))]

    def _replay(self, served: Served, cruise: Cruise) -> None:
        supervisor, authority = self._supervisor, self._authority
        supervisor.timeouts.on_timer(served.now, is_past=True)
        measurement, reading = None, served.reading
        if reading is not None:
            measurement = supervisor.measure(reading, served.stamp, served.now, served.skew, served)
        runtime = authority.sensing.runtime
        if served.is_answer:
            self._note_latency(served.now + served.latency - runtime.measured)
        if served.command is not None and authority.output.commanding:
            authority.sensing.commanded(served.command, None if served.is_answer else served.now)
            if measurement and served.is_answer and cruise.is_on:
                supervisor.on_sample(replace(measurement, served=served), served.now)
            elif cruise.is_on and not served.is_answer:
                cruise.overrule(served.command)
        has_differed = cruise.was_overruled or cruise.runtime.index != runtime.index
        if served.law == self.pilot.law:  # what an older one has done, the newest has caught up with
            self._has_diverged |= served.outcome == C.UNUSUAL or (served.is_answer and has_differed)

    def _engage(self) -> None:
        """Or release the pilot, as the supervisor's state now has it."""
        authority, pilot, cruise = self._authority, self.pilot, self._authority.cruise
        runtime = authority.sensing.runtime
        if not (cruise and cruise.is_on and authority.sensing.is_plain):
            pilot.release()
            runtime.latest = C.LATEST
        elif not pilot.is_engaged or pilot.is_astray or self._has_diverged or runtime.is_trusted != self._was_trusted:
            runtime.latest = C.FARTHEST * runtime.sample_time / runtime.tick
            self._has_diverged, self._was_trusted = False, runtime.is_trusted
            wait = max(authority.longest_wait, authority.rules.patience)
            pilot.engage(runtime, cruise.runtime, runtime.sample_time + wait)
