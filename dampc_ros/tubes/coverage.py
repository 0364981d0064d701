"""How much of a rig's uncertainty a best-effort design was certified for."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

from dampc_ros.model.description import Description

BEST_EFFORT = "best effort"
_WORDS = ("the disturbance", "the friction", "the sensors' errors", "the parameter ranges")


class Shares(NamedTuple):
    """Of what the rig file states."""

    disturbance: float
    friction: float = 1.0
    sensor_errors: float = 1.0
    ranges: float = 1.0  # about their middles


@dataclass(frozen=True, eq=False)
class Coverage:
    rig: Description  # with only these shares
    shares: Shares

    def as_expected(self, rig: Description) -> Description:
        """The whole `rig`, but for its disturbance. Friction compensation goes by that, and must not overdo it."""
        return replace(self.rig, friction=rig.friction, sensor=rig.sensor, prior=rig.prior)

    @cached_property
    def text(self) -> str:
        parts = [
            (words, share) for words, share in zip(_WORDS, self.shares, strict=True) if share < 1 or words == _WORDS[0]
        ]
        covered = " and ".join(f"{100 * share:.3g}% of {words}" for words, share in parts)
        return f"{BEST_EFFORT}: the tube covers {covered}, and beyond that the limits are soft"

    def __str__(self) -> str:
        return self.text
