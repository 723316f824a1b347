"""The CPU time that a method has used, and the wall time that it has left. Compiling counts for neither."""

import math
import time

from ..native import compiling


def wall_time() -> float:
    """Return the seconds on a monotonic clock that stands still while this thread compiles kernels."""
    return time.monotonic() - compiling.seconds


def _cpu_time() -> float:
    return time.thread_time() - compiling.cpu_seconds


class Clock:
    """The two clocks of a solve.

    `cpu_seconds` adds up between `start` and `stop`, and is reported in the result. `deadline` is the
    `wall_time()` at which the time limit is reached. Within `with clock.paused():` both stand still.
    """

    def __init__(self) -> None:
        self.cpu_seconds = 0.0
        self.deadline = math.inf
        self._started_at: float | None = None  # None while the CPU clock is stopped
        # For each of the nested pauses: the seconds that were left, and whether the CPU clock was running.
        self._pauses: list[tuple[float, bool]] = []

    def seconds_left(self) -> float:
        """Return the wall time until the deadline, which is negative once that has passed."""
        if self.deadline == math.inf:
            return math.inf
        if self._pauses:
            seconds_left, _ = self._pauses[-1]
            return seconds_left
        return self.deadline - wall_time()

    def start(self) -> None:
        """Start to count CPU time."""
        self._started_at = _cpu_time()

    def stop(self) -> None:
        """Stop counting CPU time, if it is being counted."""
        if self._started_at is not None:
            self.cpu_seconds += _cpu_time() - self._started_at
            self._started_at = None

    def paused(self) -> "Clock":
        """Return a context manager within which no time of either kind passes.

        It is the clock itself. One from `contextlib` would be too slow for every point of the history.
        """
        return self

    def __enter__(self) -> None:
        was_running = self._started_at is not None
        self._pauses.append((self.seconds_left(), was_running))
        self.stop()

    def __exit__(self, *exception: object) -> None:
        seconds_left, was_running = self._pauses.pop()
        self.deadline = math.inf if seconds_left == math.inf else wall_time() + seconds_left
        if was_running:
            self.start()
