"""The threads around a `Supervisor`: one solves, one keeps the deadlines, and the caller's never waits."""

import contextlib
import gc
import logging
import math
import queue
import threading
import time
from collections.abc import Callable, Iterator

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.feedback.orders import Served
from dampc_ros.feedback.pilot import LocalPilot, Pilot
from dampc_ros.feedback.runtime.layout import C
from dampc_ros.plan.planner import Libraries, Planner
from dampc_ros.progress import Progress, quiet
from dampc_ros.settings.sections import ControllerSettings
from dampc_ros.supervise.answers import Answers
from dampc_ros.supervise.job import Job
from dampc_ros.supervise.modes import Event
from dampc_ros.supervise.port import LONGEST_PAUSE
from dampc_ros.supervise.proposals import Proposals
from dampc_ros.supervise.settings import Rules
from dampc_ros.supervise.shadow import Shadow
from dampc_ros.supervise.supervisor import Supervisor
from dampc_ros.tubes.design import Design

_log = logging.getLogger(__name__)
_SHORTEST_PAUSE = 0.02  # seconds between two safe commands
_LONGEST_SLEEP = 0.05  # seconds, of the timekeeper
_YOUNG_COLLECTIONS = 100  # for each whole one, which holds every thread up for milliseconds
_SHARE_OF_LATENCY = 0.7


class Runtime:
    """`clock` is the rig's time, which may be simulated; deadlines are always on the wall clock.

    Give it each state. With a `remote` pilot, which has the readings in its journal, tell it of any news there instead.
    """

    def __init__(
        self,
        supervisor: Supervisor,
        settings: ControllerSettings,
        clock: Callable[[], float],
        progress: Progress = quiet,
        libraries: Libraries | None = None,
        is_real_time: bool = True,
        remote: Pilot | None = None,
    ) -> None:
        settings.require_endless()
        self.supervisor, self.settings, self._clock, self._progress = supervisor, settings, clock, progress
        self._libraries = libraries  # a bundle's, if nothing is to be compiled
        self.failure: Exception | None = None  # of the first build
        self.designed = threading.Event()  # the first build has its design, or has failed
        self._stamped = 0.0  # the newest sample's time, on `time.perf_counter`
        self._is_real_time = is_real_time
        self.commanded = 0.0  # when the newest command left; the port sets it
        self._lock = threading.RLock()
        self._wake = threading.Event()  # for the timekeeper
        rig = supervisor.authority.rig
        self._local = LocalPilot(rig.states, rig.inputs, supervisor.authority.port.command, clock)
        self._pilot = remote or self._local
        self._shadow = Shadow(supervisor, self._pilot, clock, self._attend) if is_real_time else None
        self._answers = Answers(rig, threading.Condition(self._lock))
        self._jobs: queue.SimpleQueue[Job | None] = queue.SimpleQueue()
        supervisor.start_job = self._start
        self._deadline: tuple[Job, float] | None = None
        self._design: Design | None = None
        self._closed = False
        threading.Thread(target=self._solve, name="solver", daemon=True).start()
        threading.Thread(target=self._keep_time, name="timekeeper", daemon=True).start()

    @contextlib.contextmanager
    def guarded(self) -> Iterator[Supervisor]:
        """The only way to the supervisor. An exception becomes a fault, and so the safe command."""
        with self._lock:
            with self._as_a_fault():
                if self._shadow:
                    self._shadow.catch_up()
            with self._as_a_fault():
                yield self.supervisor
            if cruise := self.supervisor.authority.cruise:
                self._pilot.wake_at = cruise.next_news

    @contextlib.contextmanager
    def _as_a_fault(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            _log.exception("internal error")
            self.fail(error)

    def fail(self, error: Exception) -> None:
        with self._lock:
            self.supervisor.authority.stop(Event.FAILED, f"internal error: {error!r}", self._clock())

    def close(self, cause: str) -> None:
        """Send the safe command. Nothing is sent from here after it."""
        with self._lock:
            if not self._closed:
                self._closed = True
                self.supervisor.authority.stop(Event.DEACTIVATED, cause, self._clock())
                self._jobs.put(None)
                self._wake.set()

    def on_state(self, state: Array, stamp: float, now: float, skew: float, arrived: float) -> None:
        """`now` is on the rig's clock, and `arrived` on `time.perf_counter`."""
        authority = self.supervisor.authority
        if not (self._shadow and authority.cruise):
            with self.guarded():
                # After a hold-up of the whole process, the timekeeper may not be first to wake. If it was, it has seen
                # a later time than `now`, which was read outside the lock.
                if authority.in_control:
                    self.supervisor.timeouts.on_timer(self._clock())
                self._act_on(state, stamp, now, skew, arrived)
        elif self._local.serve(state, stamp, skew):
            self.on_news()

    def on_news(self) -> None:
        """The pilot's journal has something that should not wait."""
        authority = self.supervisor.authority
        if not authority.in_control or ((cruise := authority.cruise) and cruise.is_on):
            self._wake.set()
        else:  # its command is the supervisor's, and must not wait for another thread
            with self.guarded():
                pass

    def between_readings(self) -> float:
        """For the thread that calls `on_state`. Returns the seconds after which to call again, if no reading comes."""
        if (overdue := self._local.overdue_at) == math.inf:
            return math.inf
        if self._clock() >= overdue and self._local.serve(None):
            self._wake.set()
        return self._local.overdue_at - self._clock()

    def _attend(self, served: Served) -> None:
        assert served.reading is not None
        now = self._clock()
        self._act_on(served.reading, served.stamp, now, served.skew, time.perf_counter() - (now - served.now))

    def _act_on(self, state: Array, stamp: float, now: float, skew: float, arrived: float) -> None:
        supervisor, control, overtaken = self.supervisor, self.supervisor.authority.control, arrived < self.commanded
        age = self._clock() - stamp
        stamped = min(arrived, time.perf_counter() - age * (self._is_real_time and 0 < age < C.FOREIGN_CLOCK))
        self._stamped = self._stamped if control and control.pending else stamped
        if (measurement := supervisor.measure(state, stamp, now, skew)) is None:
            return
        if supervisor.authority.guidance.proposals.are_followed:
            self._answers.await_answer_to(arrived)
            now = max(now, self._clock())
        self._stamped = stamped
        if (job := supervisor.on_sample(measurement, now, overtaken)) and not job.answered:
            self._deadline = job, arrived + self._time_to_solve(job)
            self._wake.set()

    def latency(self, stamp: float) -> float:
        """Seconds from that sample's stamp until its command left. In simulated time, from its arrival."""
        served = self._shadow.latencies.get(stamp) if self._shadow else None
        return self.commanded - self._stamped if served is None else served

    def is_newest(self, index: int) -> bool:
        """Whether no sample has been answered since that one."""
        has_passed = index < self.supervisor.authority.sensing.runtime.index
        return not (has_passed or any(each.is_answer for each in list(self._pilot.journal)))

    def _time_to_solve(self, job: Job) -> float:
        """The safety filter may need a solve even in `ahead` timing, whose stated latency leaves less room."""
        rig = self.supervisor.authority.rig
        most = _SHARE_OF_LATENCY * rig.timing.longest_wait if job.request.proposal else np.inf
        return min(rig.sample_time / 2, most) if self.settings.deadline is None else self.settings.deadline

    @contextlib.contextmanager
    def proposing(self, arrived: float) -> Iterator[Proposals]:
        """As `guarded`, for a proposal that `arrived` then, on `time.perf_counter`."""
        with self.guarded() as supervisor:
            yield supervisor.authority.guidance.proposals
            self._answers.heard(arrived)

    def _start(self, job: Job) -> None:
        with contextlib.suppress(queue.Empty):
            self._jobs.get_nowait()  # a job that the solver has not begun is simply replaced
        self._jobs.put(job)

    def build(self, design: Callable[[], Design]) -> None:
        """Make the first solver, in the background. If that fails, `failure` says why, and it may be tried again."""
        self.failure = None
        self.designed.clear()

        def first() -> None:
            try:
                self.supervisor.authority.rules.require_room(found := design())
                self._design = found
                self.designed.set()
                self._build()
            except Exception as error:
                self.failure = error
                self.designed.set()

        threading.Thread(target=first, name="builder", daemon=True).start()

    def tune(self, settings: ControllerSettings, rules: Rules) -> None:
        """Take new settings at the next sample, and a new solver once it is built. A refusal changes nothing."""
        if self._design:
            rules.require_room(self._design)
        before, self.settings = self.settings, settings
        with self.guarded() as supervisor:
            supervisor.authority.rules = rules
        if self._planner and settings != before:
            self._install(None)
            reshaped = settings.horizon != before.horizon or settings.prices_changes > before.prices_changes
            if reshaped and not self._planner.serves(settings):
                threading.Thread(target=self._rebuild, name="builder", daemon=True).start()

    @property
    def _planner(self) -> Planner | None:
        control = self.supervisor.authority.control
        return control.planner if control else None

    def _rebuild(self) -> None:
        try:
            self._build()
        except Exception as error:
            self._progress(f"the new solver could not be built, so the old one stays: {error}")

    def _build(self) -> None:
        """Build for the settings that are wanted, again if they change meanwhile."""
        assert self._design is not None
        while True:
            planner = Planner.of(
                self.supervisor.authority.rig, self._design, self.settings, self._progress, self._libraries
            )
            planner.warm_up()
            if self._planner is None:
                gc.freeze()  # all that is made so far stays: no collection need ever walk it
            if self._install(planner):
                return

    def _install(self, planner: Planner | None) -> bool:
        """Pair the newest settings with the solver of `planner`, or with the one in use. False if it is outdated."""
        while True:
            settings, before = self.settings, self._planner
            if planner and not planner.serves(settings):
                return False
            chosen = planner or before
            assert chosen is not None
            fitted = {"horizon": chosen.horizon, "lookahead": min(settings.learning_steps, chosen.horizon)}
            tuned = chosen.with_cost(settings.model_copy(update=fitted))  # slow: not under the lock
            with self._lock:
                if self.settings is settings and self._planner is before:
                    self.supervisor.install(tuned, self._clock())
                    return True

    def _solve(self) -> None:
        while True:
            job = self._jobs.get()
            if job is None:
                return
            outcome = job.run()
            with self.guarded() as supervisor:
                supervisor.on_result(job, outcome, self._clock())
            young, _, collections = gc.get_count()
            if not gc.isenabled() and young > 1000:  # the node turns automatic collection off
                gc.collect(1 if collections < _YOUNG_COLLECTIONS else 2)

    def _time_to_spare(self) -> float:
        """Seconds in which the timekeeper can miss nothing. Under control, that is until a sample is overdue."""
        authority, timeouts = self.supervisor.authority, self.supervisor.timeouts
        seconds = authority.rig.sample_time
        if self._pilot.is_engaged:  # it calls when anything is amiss
            return _LONGEST_SLEEP
        if authority.in_control:
            seconds = max(min(timeouts.outage_begins, timeouts.next_blind_command) - self._clock(), seconds / 4)
        if deadline := self._deadline:
            seconds = min(seconds, deadline[1] - time.perf_counter())
        return min(seconds, _LONGEST_SLEEP)

    def _keep_time(self) -> None:
        pause = min(max(self.supervisor.authority.rig.sample_time, _SHORTEST_PAUSE), LONGEST_PAUSE)
        while not self._closed:
            self._wake.wait(self._time_to_spare())
            self._wake.clear()
            with self.guarded() as supervisor:
                if self._deadline and time.perf_counter() >= self._deadline[1]:
                    (job, _), self._deadline = self._deadline, None
                    supervisor.on_deadline(job, self._clock())
                if (now := self._pilot.time_if_idle()) is not None:
                    supervisor.timeouts.on_timer(now)
                if not self._closed:  # by the wall clock, as simulated time may stand still
                    supervisor.authority.output.repeat(time.monotonic(), pause)
