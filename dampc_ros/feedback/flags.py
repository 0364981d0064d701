"""What the feedback reports beside its command. It has no words for them: those are the supervisor's."""

import enum

from dampc_ros.feedback.runtime.layout import C


class Flag(enum.IntFlag):
    NONE = 0
    # A reading gave no sample:
    TOO_OLD = C.TOO_OLD
    STAMP_REPEATS = C.STAMP_REPEATS
    STAMP_GOES_BACK = C.STAMP_GOES_BACK
    OVERDUE = C.OVERDUE
    UNSETTLED = enum.auto()  # the observer does not know the states with no sensor well enough yet
    TOO_FAR_APART = enum.auto()  # for a velocity
    # The state of a sample:
    INACCURATE = enum.auto()  # readings were lost, and the observer has yet to make up for them
    ROUGH = enum.auto()  # the observer's start has left an error well above its usual one
    TOO_SELDOM = enum.auto()  # the readings come less often than the observer's bounds assume
    # A command:
    OLD_POLICY = enum.auto()  # it is from an earlier policy than the newest solve should have given
    NO_POLICY = enum.auto()  # no policy's tube holds the state, so it carries no guarantee
