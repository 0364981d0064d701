"""The safety filter's two topics: the proposals that come in, and what became of each."""

import time
from collections.abc import Callable
from typing import Any

from dampc_ros.errors import InputError, SettingError
from dampc_ros.feedback.runtime.layout import C
from dampc_ros.msg import FilterStep
from dampc_ros.nodes import messages
from dampc_ros.nodes.commands import CommandForm
from dampc_ros.nodes.parameters import RigNode
from dampc_ros.nodes.queue_time import QueueTime
from dampc_ros.nodes.subscription import ThreadedSubscription
from dampc_ros.records.sample import Sample
from dampc_ros.supervise.runtime import Runtime


class ProposalTopics:
    """A proposal has the type of a command. `commands` is the full name of their topic, and `clock` is the rig's."""

    def __init__(
        self,
        node: RigNode,
        commands: str,
        form: CommandForm,
        runtime: Runtime,
        clock: Callable[[], float],
        use_stamps: bool,
    ) -> None:
        if node.resolve_topic_name("proposals") == commands:
            raise SettingError(("proposals",), f"is remapped to {commands}, where the driver would hear them too")
        self._form, self._runtime, self._clock, self._use_stamps = form, runtime, clock, use_stamps
        self._queue = QueueTime()
        self._steps = node.publisher(FilterStep, "filter_step", messages.STEPS)
        self._subscription = ThreadedSubscription(
            node, [(self._form.kind, "proposals")], self._receive, messages.STATES
        )

    def _made_at(self, message: Any) -> float:
        """By its stamp, if it has one on our clock."""
        now = self._clock()
        stamp = self._use_stamps and hasattr(message, "header") and messages.seconds(message.header.stamp)
        return min(stamp, now) if stamp and abs(now - stamp) < C.FOREIGN_CLOCK else now

    def _receive(self, message: Any, info: dict[str, Any]) -> None:
        with self._runtime.proposing(time.perf_counter() - self._queue.of(info)) as proposals:
            try:
                proposals.take(self._form.command(message, "the proposal"), self._made_at(message))
            except InputError as error:
                proposals.reject(str(error), self._clock())

    def record(self, sample: Sample, run: int) -> None:
        if sample.proposal is not None and self._steps.get_subscription_count():
            proposal = messages.floats(sample.proposal)
            self._steps.publish(
                FilterStep(run=run, index=sample.index, proposal=proposal, limited_by=sample.limited_by)
            )

    def close(self) -> None:
        self._subscription.close()
