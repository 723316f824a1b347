"""Begins a small run in one child process, and moves to Ray only if that would still save time.

Ray takes seconds to start and to stop, and each of its workers compiles the user's code again.
"""

import time
from collections import deque
from collections.abc import Callable
from statistics import fmean, median

from ...trial import Record, Trial
from . import Death, Executor, Isolation
from .in_child import InChild

RAY_SECONDS = 5.0  # about what it costs to start and stop Ray
_RECENT = 16  # the trials from which the pace is estimated


class Adaptive(Executor):
    def __init__(self, first: InChild, start_ray: Callable[[], Executor], trials: int, cpus: int) -> None:
        self._first, self._start_ray, self._left, self._cpus = first, start_ray, trials, cpus
        self._ray: Executor | None = None
        self._submitted_at = 0.0
        self._solving: deque[float] = deque(maxlen=_RECENT)  # seconds, without compiling
        self._elapsed: deque[float] = deque(maxlen=_RECENT)
        self._ended: list[Record | Death] = []

    def submit(self, trials: list[Trial], isolation: Isolation) -> int:
        if not self._ray and self._seconds_saved() > RAY_SECONDS:
            self._ray = self._start_ray()
            self._ended = self._first.poll()
            self._first.close()  # a trial that is still running begins again, so as not to crowd the cores
            if self._first.running:
                self._ray.submit([self._first.running], Isolation.TASK)
        if self._ray:
            return self._ray.submit(trials, isolation)
        if taken := self._first.submit(trials, isolation):
            self._submitted_at = time.monotonic()
        return taken

    def poll(self) -> list[Record | Death]:
        if self._ray:
            ended, self._ended = self._ended + self._ray.poll(), []
            return ended
        ended = self._first.poll()
        if ended and not isinstance(ended[0], Death):
            self._solving.append(self._first.solving_seconds())
            self._elapsed.append(time.monotonic() - self._submitted_at)
            self._left -= ended[0]["repeat"] >= 0
        return ended

    def close(self) -> None:
        self._first.close()

    def _seconds_saved(self) -> float:
        """By using all the cores. Compiling counts only if most trials need it."""
        if self._left <= 1 and not self._first.running:
            return 0.0
        running = self._first.solving_seconds() if self._first.running else 0.0
        pace = max(
            running if running > RAY_SECONDS else 0.0,
            fmean(sorted(self._solving)[:-1]) if len(self._solving) > 2 else 0.0,  # one began the process
            median(self._elapsed) if len(self._elapsed) > _RECENT // 2 else 0.0,
        )
        return pace * self._left * (1 - 1 / self._cpus)
