"""Causes that repeat."""

import re

_NUMBER = re.compile(r"(?<![\w.])-?\d[\d.]*(e[-+]?\d+)?")
_REMINDER = 10.0  # seconds


class Repetitions:
    """Keeps a message out of the log while only its numbers change, but for a reminder now and then."""

    def __init__(self) -> None:
        self._words, self._time = "", 0.0

    def is_news(self, message: str, now: float) -> bool:
        words = _NUMBER.sub("#", message)
        if is_news := words != self._words or now - self._time >= _REMINDER:
            self._words, self._time = words, now
        return is_news
