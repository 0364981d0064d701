"""The step control of the real-time iteration along a path. It bears on progress alone: every plan is still checked."""

SHORTER = 0.5  # of the iteration's step, after a tube that is far off
_LONGER, _SHORTEST = 2.0, 0.03  # the same after one that fits; and the least step
_LEAST_COASTING, _MOST_COASTING = 0.03, 2.0
_FRESH_TRIES, _FRESH_TRIES_IF_CARRIED = 3, 1  # in a sample; and if the one before went on from an older tube


class StepControl:
    """A tube begins at the estimate. Near a limit that may leave no plan, and then it goes on from the last plan's.

    Attributes:
        length: the share of the way to the program's solution that an iterate goes.
        coasting: how far the state may still move after the horizon, as a share of a limit.
        tries: so far in this sample.
        is_carried: this try goes on from the last plan's tube. `was_carried` is the same for the sample before.
        is_final: no further try is of use.
    """

    def __init__(self) -> None:
        self.tries, self.is_carried, self.was_carried, self.is_final = 0, False, False, True
        self._goes_round, self._is_hopeless, self._fresh_tries = False, False, _FRESH_TRIES
        self.start_again()

    def start_again(self) -> None:
        self.length, self.coasting = 1.0, _MOST_COASTING

    def begin_a_sample(self) -> None:
        if self._goes_round:  # shorter and shorter steps from the last plan end in one that fits
            self.length = max(SHORTER * self.length, _SHORTEST)
        self._fresh_tries = _FRESH_TRIES_IF_CARRIED if self.is_carried and not self._is_hopeless else _FRESH_TRIES
        self.tries, self.was_carried = 0, self.is_carried
        self.is_carried = self._goes_round = self._is_hopeless = False

    def begin_a_try(self) -> bool:
        """Returns whether the tries from the estimate have just run out."""
        self.tries += 1
        return self.tries == self._fresh_tries + 1

    def give_up_the_estimate(self) -> None:
        self.tries = max(self.tries, self._fresh_tries)

    def give_up(self) -> None:
        """The last plan's tube passes a limit as it is taken over, so no step from that plan is safe, however short."""
        self.is_final, self._is_hopeless, self.length = True, True, 1.0

    @property
    def is_shortest(self) -> bool:
        return self.length == _SHORTEST

    def reject(self, coasts: bool = False) -> None:
        """One tangent serves for all time after the horizon. If that is where a plan `coasts` too far, it may less."""
        self.is_final = self.is_shortest and self.is_carried
        if coasts and self.coasting > _LEAST_COASTING:
            self.coasting = max(SHORTER**3 * self.coasting, _LEAST_COASTING)
        else:
            self.length = max(SHORTER * self.length, _SHORTEST)

    def accept(self, fits: bool, stages: int) -> None:
        """The iteration goes on from this iterate, whether or not its tube `fits` the limits."""
        self.is_final, self._goes_round = fits, self.is_carried and not fits
        self.length = min(_LONGER * self.length, 1.0) if fits else self.length
        if fits and self.length == 1:
            self.coasting = min(self.coasting * (1 + 1 / stages), _MOST_COASTING)
