"""A supervisor behind a pilot: it goes through the pilot's journal at its own pace, so that no command waits for it.

Both run the same runtime on the same readings, and so know the same. Where they come to differ, the pilot gets a copy
of the supervisor's. Whatever needs more than a policy's law, the supervisor commands itself.
"""

from collections.abc import Callable
from dataclasses import replace

from dampc_ros.feedback.orders import Served
from dampc_ros.feedback.pilot import Pilot
from dampc_ros.feedback.remote_pilot import RemotePilot
from dampc_ros.feedback.runtime.layout import C
from dampc_ros.supervise.cruise import Cruise
from dampc_ros.supervise.monitor import causes
from dampc_ros.supervise.relief import Relief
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
        self._authority.pilot, supervisor.is_real_time = pilot, True
        self._relief = Relief(supervisor, pilot) if isinstance(pilot, RemotePilot) else None
        self.latencies: dict[float, float] = {}
        self._is_busy = self._was_trusted = self._has_diverged = False

    def catch_up(self) -> None:
        """With what is in the journal now."""
        if self._is_busy:
            return
        self._is_busy = True
        try:
            self._go_through(list(self.pilot.journal))
        finally:
            self._is_busy = False

    def _go_through(self, entries: list[Served]) -> None:
        pilot, authority, cruise, relief = self.pilot, self._authority, self._authority.cruise, self._relief
        if cruise is None:
            for _ in entries:
                pilot.take()
            return
        cruise.backlog = sum(each.is_answer for each in entries)
        for left in reversed(range(len(entries))):
            served = pilot.take()
            cruise.backlog -= served.is_answer
            lag = self._clock() - served.now
            cruise.is_hurried, is_old = lag > _LONGEST_LAG, lag > authority.rules.longest_gap
            if relief:
                is_old = relief.note(served, is_old, cruise.is_hurried)
            if is_old and (left or relief):
                continue
            if (served.outcome is None and not pilot.is_engaged) or (relief and not authority.in_control):
                self._take_in_hand(served, cruise)
            else:
                self._replay(served, cruise)
        cruise.catch_up()
        if relief:
            relief.look(self._clock())
        self._engage(cruise)

    def _take_in_hand(self, served: Served, cruise: Cruise) -> None:
        """Until control has begun, it does no harm to be a little behind."""
        supervisor, control = self._supervisor, self._authority.control
        assert control is not None
        supervisor.timeouts.on_timer(served.now)
        if served.reading is None:
            self._tell_of_its_command(served)
        elif self._authority.in_control:
            self._attend(served)
        else:
            measurement = supervisor.measure(served.reading, served.stamp, served.now, served.skew)
            self._tell_of_its_command(served)
            if cruise.is_hurried:
                self._authority.sensing.economize()
            if measurement:
                self._note_latency(self._clock() - measurement.sampled.tick.measured)
                if not (control.is_solving or cruise.is_hurried):  # a plan that is asked for now serves a later sample
                    supervisor.on_deadline(supervisor.on_sample(measurement, served.now), served.now)
        self._engage(cruise)

    def _note_latency(self, seconds: float) -> None:
        """Of the newest sample."""
        self.latencies[self._authority.sensing.runtime.stamp] = seconds
        if len(self.latencies) > C.JOURNAL:
            del self.latencies[next(iter(self.latencies))]

    def _tell_of_its_command(self, served: Served) -> bool:
        """Returns whether the pilot gave one, which no safe command has replaced since."""
        if served.command is None or self._authority.output.safe_command is not None:
            return False
        self._authority.sensing.commanded(served.command, None if served.is_answer else served.now)
        return True

    def _replay(self, served: Served, cruise: Cruise) -> None:
        supervisor, authority, runtime = self._supervisor, self._authority, self._authority.sensing.runtime
        supervisor.timeouts.on_timer(served.now, is_past=True)
        measurement, reading, before = None, served.reading, runtime.index
        if reading is not None:
            measurement = supervisor.measure(reading, served.stamp, served.now, served.skew, served)
        if served.is_answer:
            self._note_latency(served.now + served.latency - runtime.measured)
        if self._tell_of_its_command(served) and served.command is not None:
            if not cruise.is_on:
                if authority.in_control and not authority.stopping.is_blind:
                    authority.lose(causes.MISSED_SAMPLE, served.now, model_is_wrong=False, counts=False)
            elif not served.is_answer or runtime.index == before:
                cruise.overrule(served.command)
            elif measurement:
                supervisor.on_sample(replace(measurement, served=served), served.now)
        if measurement and self._relief and not (cruise.is_on or cruise.backlog):  # it would never wait for us
            self._note_latency(self._clock() - runtime.measured)
            supervisor.on_deadline(supervisor.on_sample(measurement, served.now), served.now)
            self._engage(cruise)
        elif served.law == self.pilot.law:  # what an older one has done, the newest has caught up with
            has_differed = cruise.was_overruled or cruise.runtime.index != runtime.index
            self._has_diverged |= served.outcome == C.UNUSUAL or (served.is_answer and has_differed)

    def _engage(self, cruise: Cruise) -> None:
        """Or release the pilot, as the supervisor's state now has it."""
        authority, pilot, runtime = self._authority, self.pilot, self._authority.sensing.runtime
        if self._relief:
            self._relief.prepare_orders()
        if not (cruise.is_on and authority.sensing.is_plain):
            runtime.latest = C.LATEST
            if self._relief:
                self._relief.stand_by(cruise)
            else:
                pilot.release()
        elif not pilot.is_engaged or pilot.is_astray or self._has_diverged or runtime.is_trusted != self._was_trusted:
            sample = runtime.sample_time / runtime.tick  # the gap that it bridges must fit the observer's journal
            runtime.latest = min(max(C.FARTHEST * sample, C.JOURNAL // 2 * C.TICKS), C.LONGEST_GAP * sample)
            self._has_diverged, self._was_trusted = False, runtime.is_trusted
            pilot.engage(runtime, cruise.runtime, authority.patience)
