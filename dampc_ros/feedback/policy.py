"""What passes between the planner and the feedback: flat arrays that never change.

States and inputs are physical, and measured from the system's `center`. A *point* is a sample's scaled (x, u, 1).
"""

import abc
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.feedback.plan import Plan
from dampc_ros.model.parameter_box import ParameterBox

_AS_PROPOSED = 1e-3  # of an input's limit


@dataclass(frozen=True, eq=False, slots=True)
class ErrorSet:
    """The observer's error is `generators` d + `by_parameter` (θ − θ₀), for some |d| <= 1 and its own parameters θ₀.

    The rows are the filter's scaled states, and then the errors of the newest readings.
    """

    generators: Array  # (errors, any)
    by_parameter: Array  # (errors, p), for physical parameters


@dataclass(frozen=True, eq=False, slots=True)
class InformationState:
    """All that the feedback knows at sample `index`."""

    index: int
    state: Array  # (n,): with the lagging motors and the past commands
    last_input: Array | float = 0.0  # (m,): the command before
    error: ErrorSet | None = None  # of `state`, if that is the estimate of a whole loop's observer


@dataclass(frozen=True, eq=False, slots=True)
class Anchor:
    """Where a tube holds the plant at sample `index`. The arrays are in that tube's own units."""

    index: int
    center: Array  # (n,): the state from which the tube goes on
    past: Array = field(default_factory=lambda: np.zeros(0))  # what earlier samples still add to each of its rows
    rows: Array = field(default_factory=lambda: np.zeros(0))  # their values from here on, with no disturbance
    excess: Array = field(default_factory=lambda: np.zeros(0))  # and their worst cases, less their bounds


class Unattended(abc.ABC):
    """A tube, for as long as every command is its own law's, so that the runtime can give those by itself."""

    stride = 1  # the samples in each of its steps
    entry: Array | None = None  # (2, n), scaled: if it holds any first state within this, whatever led there

    def since_its_step(self, age: int) -> int:
        """The samples since the step of that `age` began."""
        return 0

    @abc.abstractmethod
    def rows(self, anchor: Anchor, age: int) -> Array:
        """The law and the bounds on the estimate from this sample on, as runtime/follower.def has them."""

    @abc.abstractmethod
    def followed(self, anchor: Anchor, age: int, samples: int) -> Anchor:
        """So many `samples` after `anchor`, which is of that `age`."""

    def error(self, anchor: Anchor, age: int) -> ErrorSet | None:
        """Of the observer, if there is one, as a step begins."""
        return None

    @abc.abstractmethod
    def foreseen(self, now: InformationState, age: int, samples: int, theta: Array, bias: Array) -> Array:
        """(samples + 1, n + m): the (x, u) that the law is expected to give, for the scaled parameters `theta`.

        `bias` is the scaled (n,) disturbance that is expected in each sample.
        """

    def unforeseen(self, samples: int, theta: Array) -> Array | None:
        """(n,), scaled: how far from that the next policy's `entry` should reach, if it needs one."""
        return None


class Tube(abc.ABC):
    """The tables that say how far the plant may be from one checked plan. `age` counts the samples since its start."""

    @property
    @abc.abstractmethod
    def unattended(self) -> Unattended: ...

    @abc.abstractmethod
    def locate(self, now: InformationState, age: int, last: Anchor, points: Sequence[Array] | None) -> Anchor | None:
        """An anchor from which the rest of the plan is safe, or None if there is none.

        `points` are those of the samples from the `last` anchor's to the one before `now`; None if one is missing.
        """

    def begun_again(self, now: InformationState, age: int) -> "tuple[Tube, Anchor] | None":
        """Another tube for the rest of the same plan, from the newest estimate, where `locate` has failed."""
        return None

    @abc.abstractmethod
    def safe_share(self, anchor: Anchor, age: int, inputs: Array, may_saturate: bool) -> float:
        """The largest s in [0, 1] for which (1 − s) `inputs[0]` + s `inputs[1]` leaves the plant within the tube.

        `inputs` is (2, m), the plan's own first. If it `may_saturate`, the caller vouches that the second is within
        the input limits, and it may be at them.
        """

    @abc.abstractmethod
    def spare(self, anchor: Anchor, age: int) -> Array:
        """(limits,): the least share of each that the tube leaves, from now on."""

    @abc.abstractmethod
    def next_box(self, anchor: Anchor, age: int, point: Array) -> Array:
        """(2, n): the least and the most that each true state can be, a sample after `point`."""

    @abc.abstractmethod
    def beyond_horizon(self, at_rest: float) -> Array:
        """(samples, n): the states that are expected after the last section, until within `at_rest` of their rest."""


@dataclass(frozen=True, eq=False, slots=True)
class Policy:
    """A plan that has passed its check. Followed from sample `index` on, it keeps the limits and ends at rest."""

    index: int
    plan: Plan
    tube: Tube
    anchor: Anchor  # at `index`
    parameters: ParameterBox  # for which it is safe
    limits: Array  # (limits,): the right-hand side of each, which is 1 unless it has been tightened
    correction: Array  # (m, n): added to the gain as far as that is safe, as the tube's own gain tracks less well
    is_soft: bool = False  # in best effort: it passes `limits`, as little as it can


@dataclass(frozen=True, slots=True)
class Proposal:
    """Somebody else's (m,) command, for the safety filter."""

    given: Array  # in the user's coordinates
    command: Array  # the same, within the input limits
    centered: Array  # that, measured from the system's `center`
    persists: bool  # the last one was changed, and this one pushes the same way

    def is_held_back_by(self, planned: Array, scale: Array) -> bool:
        """One that persists passes only once a plan begins with it. One safe sample of it would be chatter.

        `planned` is that plan's (m,) centred input, and `scale` the size of each input's limit.
        """
        return self.persists and bool(np.abs((self.centered - planned) / scale).max() > _AS_PROPOSED)
