"""Work that a `Loop` does beside its caller, on request."""

from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar

SWITCH_INTERVAL = 5e-5  # seconds: a reading must not wait the usual 5 ms for another thread's Python
Result = TypeVar("Result")


class Worker:
    """Does what it is given in order: at once, or else on a thread of its own. Its caller takes the results."""

    def __init__(self, in_background: bool) -> None:
        self._pool = ThreadPoolExecutor(1, "dampc") if in_background else None
        self.under_way: deque[tuple[Future[Any], Callable[[Any], None]]] = deque()

    def start(self, work: Callable[[], Result], then: Callable[[Result], None]) -> None:
        """`then` gets the result, on the caller's thread."""
        if self._pool:
            self.under_way.append((self._pool.submit(work), then))
        else:
            then(work())

    def drop_what_waits(self) -> None:
        self.under_way = deque(each for each in self.under_way if not each[0].cancel())

    def take_results(self, waits: bool = False) -> None:
        """Those that are ready; or all, if it `waits`. Whatever the work raised is raised here."""
        while self.under_way and (waits or self.under_way[0][0].done()):
            future, then = self.under_way.popleft()
            then(future.result())
