"""The `Port` of a `Loop`: no link, and the identifier in the same process."""

import functools
import time
from collections.abc import Callable

from dampc_ros.arrays import Array
from dampc_ros.identify.identifier import SetMembership
from dampc_ros.identify.pooling import Stretch
from dampc_ros.model.parameter_set import Estimate
from dampc_ros.records.log import DirectLog
from dampc_ros.records.sample import Sample
from dampc_ros.supervise.authority import Authority
from dampc_ros.supervise.background import Worker
from dampc_ros.supervise.data_check import Transition
from dampc_ros.supervise.modes import Mode
from dampc_ros.supervise.repetitions import Repetitions

_MOST_UNLEARNED = 50  # steps that wait for a learner in the background. Any more are left out


class DirectPort:
    """Keeps what the supervisor decides until `take`, and runs the identifier in between."""

    is_direct = True
    authority: Authority  # set once that is made

    def __init__(self, identifier: SetMembership | None, log: DirectLog | None, learner: Worker) -> None:
        self._learner = learner
        self.now = 0.0
        self.in_force: Array | None = None  # the newest command
        self._identifier, self._log, self._said, self._resets = identifier, log, Repetitions(), 0
        self._is_new = False
        self._samples: list[Sample] = []
        self.on_sample: Callable[[Sample], None] | None = None  # hears of each sample, and of each stop
        self._learning_seconds = 0.0  # only ever reported

    @property
    def keeps_samples(self) -> bool:
        return self._log is not None or self.on_sample is not None

    def command(self, command: Array) -> None:
        self.in_force, self._is_new = command, True

    def obstacle(self) -> str:
        return ""

    def learn(self, transition: Transition | Stretch | None) -> None:
        identifier, resets, start = self._identifier, self.authority.resets, time.perf_counter()
        if identifier is None:
            return
        self._follow_a_reset(identifier)
        if len(self._learner.under_way) < _MOST_UNLEARNED:  # the identifier sees for itself that one is missing
            self._learner.start(
                functools.partial(_learned, identifier, transition), functools.partial(self._take, resets)
            )
        self._follow_a_reset(identifier)
        self._learning_seconds = time.perf_counter() - start

    def _follow_a_reset(self, identifier: SetMembership) -> None:
        if self.authority.resets != self._resets:
            self._resets = self.authority.resets
            self._learner.start(identifier.reset, lambda _: None)

    def _take(self, resets: int, estimate: Estimate | None) -> None:
        authority = self.authority
        if estimate is None or resets != authority.resets:
            return
        authority.estimate = estimate
        if not estimate.consistent and authority.in_control:
            authority.lose("the data leave no parameter in the set", self.now, model_is_wrong=True)

    def record(self, sample: Sample, stamp: float) -> None:
        sample.step_seconds += self._learning_seconds
        if self.on_sample:
            self._samples.append(sample)
        if self._log:
            self._log.put(sample)

    def announce(self, mode: Mode, cause: str, now: float) -> None:
        """The caller reads the mode when it likes."""
        if self._log and self._said.is_news(f"{mode}: {cause}", now):
            self._log.put((now, mode.value, cause))

    def take(self) -> Array | None:
        """The newest command since the last call, if there is one."""
        is_new, self._is_new = self._is_new, False
        while self._samples and self.on_sample:
            self.on_sample(self._samples.pop(0))
        return self.in_force.copy() if is_new and self.in_force is not None else None


def _learned(identifier: SetMembership, step: Transition | Stretch | None) -> Estimate | None:
    if isinstance(step, Stretch):
        return identifier.learn_from(step)
    if step is None or step.contradicts:
        identifier.skip()
        return None
    return identifier.learn(step.state, step.acting, step.next_state, step.slack, step.lateness)
