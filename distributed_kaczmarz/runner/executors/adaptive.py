"""Begin a small run in one child process, and move it to Ray only if that would still save time.

Ray takes seconds to start and to stop, and each of its workers compiles the user's code again. So this
executor measures how long trials take in the child. With c cores, running the remaining trials in parallel
would save the fraction 1 − 1/c of their time. Once that is more than Ray costs, it moves there for good.
"""

import time
from collections import deque
from collections.abc import Callable, Sequence
from statistics import fmean, median

from ...trial import Trial, TrialRecord
from . import Death, Executor, Isolation
from .in_child import InChild

RAY_SECONDS = 5.0  # about what it costs to start and stop Ray
_RECENT_TRIALS = 16  # the number from which the time of a trial is estimated


class Adaptive(Executor):
    """Runs about `trial_count` trials in `child`, until it pays to call `start_ray` for another executor.

    Whoever supplies `start_ray` must close the executor that it returns.
    """

    def __init__(
        self, child: InChild, start_ray: Callable[[], Executor], trial_count: int, cpus: int
    ) -> None:
        self._child = child
        self._start_ray = start_ray
        self._trials_left = trial_count  # without pilots
        self._cpus = cpus
        self._ray: Executor | None = None
        self._submitted_at = 0.0
        self._solving_seconds: deque[float] = deque(maxlen=_RECENT_TRIALS)  # without compiling
        self._elapsed_seconds: deque[float] = deque(maxlen=_RECENT_TRIALS)  # with it
        self._left_from_child: list[TrialRecord | Death] = []  # what ended while Ray was starting

    def submit(self, trials: Sequence[Trial], isolation: Isolation) -> int:
        if not self._ray and self._seconds_saved_by_ray() > RAY_SECONDS:
            self._move_to_ray()
        if self._ray:
            return self._ray.submit(trials, isolation)
        taken = self._child.submit(trials, isolation)
        if taken:
            self._submitted_at = time.monotonic()
        return taken

    def poll(self) -> list[TrialRecord | Death]:
        if self._ray:
            ended = self._left_from_child + self._ray.poll()
            self._left_from_child = []
            return ended
        ended = self._child.poll()
        for outcome in ended:
            if not isinstance(outcome, Death):
                self._solving_seconds.append(self._child.solving_seconds())
                self._elapsed_seconds.append(time.monotonic() - self._submitted_at)
                if outcome["repeat"] >= 0:
                    self._trials_left -= 1
        return ended

    def expect_more(self, count: int) -> None:
        self._trials_left += count

    def close(self) -> None:
        self._child.close()

    def _move_to_ray(self) -> None:
        """Start Ray and end the child. A trial that it is still running begins again on Ray.

        If the child were left to finish, it would compete with Ray's workers for the cores.
        """
        self._ray = self._start_ray()
        self._left_from_child = self._child.poll()
        self._child.close()
        if self._child.running:
            self._ray.submit([self._child.running], Isolation.TASK)  # at this level it is never turned away

    def _seconds_saved_by_ray(self) -> float:
        if self._trials_left <= 1 and not self._child.running:
            return 0.0
        return self._seconds_per_trial() * self._trials_left * (1 - 1 / self._cpus)

    def _seconds_per_trial(self) -> float:
        """Return the largest of up to three estimates of a trial's time, or 0 if there is none yet."""
        estimates = [0.0]
        # A trial that has run for long shows that before it ends.
        running_seconds = self._child.solving_seconds() if self._child.running else 0.0
        if running_seconds > RAY_SECONDS:
            estimates.append(running_seconds)
        # The mean leaves out the slowest trial, since one of them had to wait for the process to start.
        if len(self._solving_seconds) > 2:
            estimates.append(fmean(sorted(self._solving_seconds)[:-1]))
        # Compiling counts only if most trials need it, hence the median.
        if len(self._elapsed_seconds) > _RECENT_TRIALS // 2:
            estimates.append(median(self._elapsed_seconds))
        return max(estimates)
