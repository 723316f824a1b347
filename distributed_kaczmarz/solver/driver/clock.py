"""The time that a method has used, and has left. Compiling counts for neither."""

import math
import time

from ..native import compiling


def wall() -> float:
    return time.monotonic() - compiling.seconds


class Clock:
    """CPU time adds up between `start` and `stop`. Within `with clock:`, no time of either kind passes."""

    def __init__(self) -> None:
        self.cpu_seconds, self.deadline = 0.0, math.inf
        self._started: float | None = None
        self._pauses: list[tuple[float, bool]] = []  # the seconds left, and whether the CPU time was running

    def seconds_left(self) -> float:
        if self.deadline == math.inf:
            return math.inf
        return self._pauses[-1][0] if self._pauses else self.deadline - wall()

    def start(self) -> None:
        self._started = time.thread_time() - compiling.cpu_seconds

    def stop(self) -> None:
        if self._started is not None:
            self.cpu_seconds += time.thread_time() - compiling.cpu_seconds - self._started
            self._started = None

    def __enter__(self) -> None:
        self._pauses.append((self.seconds_left(), self._started is not None))
        self.stop()

    def __exit__(self, *exception: object) -> None:
        left, running = self._pauses.pop()
        self.deadline = left if left == math.inf else wall() + left
        if running:
            self.start()
