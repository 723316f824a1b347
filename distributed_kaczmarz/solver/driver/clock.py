"""The CPU time that a method has used, and the time that it has left. Compiling counts for neither."""

import math
import time

from ..native import compiling
from .cpu_meters import ThreadMeter


def wall_time() -> float:
    """Return the seconds on a monotonic clock that stands still while this thread compiles kernels."""
    return time.monotonic() - compiling.seconds


class Clock:
    """The two clocks of a solve.

    `cpu_seconds` adds up what the `meter` shows between `start` and `stop`. It is reported in the result, and
    its limit is `cpu_limit`. `deadline` is the `wall_time()` at which the limit on wall time is reached.
    Within `with clock.paused():` both clocks stand still.
    """

    def __init__(self, meter: ThreadMeter) -> None:
        self.meter = meter
        self.cpu_seconds = 0.0
        self.cpu_limit = math.inf
        self.deadline = math.inf
        self._started_at: float | None = None  # None while the CPU clock is stopped
        # For each of the nested pauses: the seconds that were left, and whether the CPU clock was running.
        self._pauses: list[tuple[float, bool]] = []

    def seconds_left(self) -> float:
        """Return the time until the nearer limit, which is negative once that has passed."""
        if self.cpu_limit == math.inf:
            return self._wall_seconds_left()
        return min(self._wall_seconds_left(), self.cpu_seconds_left())

    def cpu_seconds_left(self) -> float:
        """Return the CPU time until its limit, which is negative once that has passed."""
        started_at = self._started_at
        running = 0.0 if started_at is None else self.meter.end_reading() - started_at
        return self.cpu_limit - self.cpu_seconds - running

    def start(self) -> None:
        """Start to count CPU time."""
        self._started_at = self.meter.start_reading()

    def stop(self, fraction: float = 1.0) -> None:
        """Stop counting CPU time, if it is being counted. Only this `fraction` of it was the method's."""
        if self._started_at is not None:
            self.cpu_seconds += fraction * (self.meter.end_reading() - self._started_at)
            self._started_at = None

    def finish(self) -> None:
        """Stop counting CPU time for good."""
        self.stop()
        self.cpu_seconds += self.meter.remainder()

    def lift_limits(self) -> None:
        self.cpu_limit = math.inf
        self.deadline = math.inf

    def paused(self) -> "Clock":
        """Return a context manager within which no time of either kind passes.

        It is the clock itself. One from `contextlib` would be too slow for every point of the history.
        """
        return self

    def __enter__(self) -> None:
        was_running = self._started_at is not None
        self._pauses.append((self._wall_seconds_left(), was_running))
        self.stop()

    def __exit__(self, *exception: object) -> None:
        seconds_left, was_running = self._pauses.pop()
        self.deadline = math.inf if seconds_left == math.inf else wall_time() + seconds_left
        if was_running:
            self.start()

    def _wall_seconds_left(self) -> float:
        if self.deadline == math.inf:
            return math.inf
        if self._pauses:
            seconds_left, _ = self._pauses[-1]
            return seconds_left
        return self.deadline - wall_time()
