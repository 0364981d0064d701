"""The step control of the real-time iteration along a path. It bears on progress alone: every plan is still checked."""

import math

SHORTER, _LONGER, _SHORTEST = 0.5, 2.0, 0.03  # factors of the iteration's step; and the least step
_LEAST_COASTING, _MOST_COASTING = 0.03, 2.0
_FRESH_TRIES, _FRESH_TRIES_IF_CARRIED = 3, 1  # in a sample; and if the one before went on from an older tube


class StepControl:
    """A tube begins at the estimate. Near a limit that may leave no plan, and then it goes on from the last plan's.

    The step grows while the iterates fit the limits or come nearer to that, and shrinks otherwise.

    Attributes:
        length: the share of the way to the program's solution that an iterate goes.
        coasting: how far the state may still move after the horizon, as a share of a limit.
        tries: so far in this sample.
        is_carried: this try goes on from the last plan's tube. `was_carried` is the same for the sample before.
        is_final: no further try is of use.
    """

    def __init__(self) -> None:
        self.tries, self.is_carried, self.was_carried, self.is_final = 0, False, False, True
        self._fresh_tries, self._is_hopeless = _FRESH_TRIES, False
        self._excess = math.nan  # of the last try, if that had the same start and was accepted
        self._goes_round = False  # a carried try of this sample was no better than the one before
        self.start_again()

    def start_again(self) -> None:
        self.length, self.coasting = 1.0, _MOST_COASTING

    def begin_a_sample(self) -> None:
        if self._goes_round:  # shorter and shorter steps from the last plan end in one that fits
            self.length = max(SHORTER * self.length, _SHORTEST)
        self._fresh_tries = _FRESH_TRIES_IF_CARRIED if self.is_carried and not self._is_hopeless else _FRESH_TRIES
        self.tries, self.was_carried, self._excess = 0, self.is_carried, math.nan
        self.is_carried = self._goes_round = self._is_hopeless = False

    def begin_a_try(self) -> bool:
        """Returns whether the tries from the estimate have just run out."""
        self.tries += 1
        if has_run_out := self.tries == self._fresh_tries + 1:
            self._excess = math.nan
        return has_run_out

    def give_up_the_estimate(self) -> None:
        self.tries = max(self.tries, self._fresh_tries)

    @property
    def is_shortest(self) -> bool:
        return self.length == _SHORTEST

    def reject(self, coasts: bool = False, is_hopeless: bool = False) -> None:
        """One tangent serves for all time after the horizon. If that is where a plan `coasts` too far, it may less.

        If it `is_hopeless` to go on from the last plan, short steps are of no use: the next sample begins afresh.
        """
        self.is_final, self._is_hopeless = is_hopeless or (self.is_shortest and self.is_carried), is_hopeless
        self._goes_round = not is_hopeless and (self._goes_round or (self.is_carried and self._excess > 0))
        self._excess = math.nan
        if is_hopeless:
            self.length = 1.0
        elif coasts and self.coasting > _LEAST_COASTING:
            self.coasting = max(SHORTER**3 * self.coasting, _LEAST_COASTING)
        else:
            self.length = max(SHORTER * self.length, _SHORTEST)

    def accept(self, excess: float, stages: int) -> None:
        """The iteration goes on from this iterate, whose tube passes the limits by `excess`, or else fits."""
        self.is_final = fits = excess <= 0
        self._goes_round = not fits and (self._goes_round or (self.is_carried and excess >= self._excess))
        if fits or (excess < self._excess and not self._goes_round):
            self.length = min(_LONGER * self.length, 1.0)
        if fits and self.length == 1:
            self.coasting = min(self.coasting * (1 + 1 / stages), _MOST_COASTING)
        self._excess = excess
