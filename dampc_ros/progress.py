"""How long work says what it is doing."""

import contextlib
import threading
import time
from collections.abc import Callable, Iterator

Progress = Callable[[str], None]
REMINDER_SECONDS = 10.0


def quiet(_message: str) -> None:
    """The `Progress` that shows nothing."""


@contextlib.contextmanager
def steps(progress: Progress, silence: float = 0.0, reminder: float = REMINDER_SECONDS) -> Iterator[Progress]:
    """Yields what to call at the start of each step of some work, with words for that step.

    Nothing is passed on for the first `silence` seconds, so that a quick refusal is the only message. A step that
    lasts is named again every `reminder` seconds, with the time so far.
    """
    start, lock, finished = time.monotonic(), threading.Lock(), threading.Event()
    current, is_silent = "", silence > 0

    def begin(step: str) -> None:
        nonlocal current
        with lock:
            current = step
            if not is_silent:
                progress(step)

    def remind() -> None:
        nonlocal is_silent
        while not finished.wait(silence if is_silent else reminder):
            with lock:
                if current:
                    progress(current if is_silent else f"{current} ({time.monotonic() - start:.0f} s so far)")
                is_silent = False

    thread = threading.Thread(target=remind, name="progress", daemon=True)
    thread.start()
    try:
        yield begin
    finally:
        finished.set()
        thread.join()
