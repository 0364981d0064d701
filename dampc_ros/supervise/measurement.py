"""A sample with the monitor's verdict on it, and words for the estimator's flags."""

from dataclasses import dataclass

from dampc_ros.arrays import Array
from dampc_ros.feedback.estimator import Sampled, StateEstimator
from dampc_ros.feedback.flags import Flag
from dampc_ros.feedback.orders import Served
from dampc_ros.supervise.monitor import causes


@dataclass(frozen=True, slots=True)
class Measurement:
    """A sample, and what the monitor says of it."""

    sampled: Sampled
    doubt: str = ""  # why no guarantee rests on it
    predicted: bool = False  # its reading was not believed, so this is where the rig should be
    refusal: str = ""  # why control must not start from readings like this
    objection: str = ""  # why it must not start yet, although it could
    probe: Array | None = None  # to send instead of any policy's command, as a test of the rig
    served: Served | None = None  # if a pilot has answered it already

    @property
    def is_accurate(self) -> bool:
        """Whether it is fit to learn from."""
        return not (self.doubt or self.predicted or self.sampled.flags & Flag.INACCURATE)


def reading_problem(estimator: StateEstimator) -> str:
    """Why the last reading gave no fresh state, or nothing."""
    return in_words(estimator.flags, estimator) or in_words(Flag(estimator.runtime.refusal), estimator)


def in_words(flag: Flag, estimator: StateEstimator) -> str:
    if flag is Flag.TOO_SELDOM and estimator.observer:
        return causes.too_seldom(estimator.observer.period)
    if flag is Flag.OVERDUE:
        return causes.overdue(estimator.overdue)
    return causes.too_old(estimator.runtime.age) if flag is Flag.TOO_OLD else causes.OF_A_READING.get(flag, "")
