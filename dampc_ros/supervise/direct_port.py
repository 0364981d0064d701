"""The `Port` of a `Loop`: no link, and the identifier in the same process."""

import time
from collections.abc import Callable

from dampc_ros.arrays import Array
from dampc_ros.identify.identifier import SetMembership
from dampc_ros.records.log import DirectLog
from dampc_ros.records.sample import Sample
from dampc_ros.supervise.authority import Authority
from dampc_ros.supervise.data_check import Transition
from dampc_ros.supervise.modes import Mode
from dampc_ros.supervise.repetitions import Repetitions


class DirectPort:
    """Keeps what the supervisor decides until `take`, and runs the identifier in between."""

    is_direct = True
    authority: Authority  # set once that is made

    def __init__(self, identifier: SetMembership | None, log: DirectLog | None) -> None:
        self.now = 0.0
        self.in_force: Array | None = None  # the newest command
        self._identifier, self._log, self._said, self._resets = identifier, log, Repetitions(), 0
        self._is_new = False
        self._samples: list[Sample] = []
        self._learning_seconds = 0.0  # only ever reported

    def command(self, command: Array) -> None:
        self.in_force, self._is_new = command, True

    def obstacle(self) -> str:
        return ""

    def learn(self, transition: Transition | None) -> None:
        identifier, authority, start = self._identifier, self.authority, time.perf_counter()
        if identifier is None:
            return
        if transition is None or transition.contradicts:
            identifier.skip()
        else:
            authority.estimate = identifier.learn(
                transition.state, transition.acting, transition.next_state, transition.slack, transition.lateness
            )
            if not authority.estimate.consistent and authority.in_control:
                authority.lose("the data leave no parameter in the set", self.now, model_is_wrong=True)
        if authority.resets != self._resets:
            self._resets = authority.resets
            identifier.reset()
        self._learning_seconds = time.perf_counter() - start

    def record(self, sample: Sample, stamp: float) -> None:
        sample.step_seconds += self._learning_seconds
        self._samples.append(sample)
        if self._log:
            self._log.put(sample)

    def announce(self, mode: Mode, cause: str, now: float) -> None:
        """The caller reads the mode when it likes."""
        if self._log and self._said.is_news(f"{mode}: {cause}", now):
            self._log.put((now, mode.value, cause))

    def take(self, on_sample: Callable[[Sample], None]) -> Array | None:
        """The newest command since the last call, if there is one."""
        is_new, samples, self._is_new, self._samples = self._is_new, self._samples, False, []
        for sample in samples:
            on_sample(sample)
        return self.in_force.copy() if is_new and self.in_force is not None else None
