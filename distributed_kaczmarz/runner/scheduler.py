"""Feeds the queue's trials to an executor, and retries those whose process dies."""

from collections import Counter, deque

from ..status import Status
from ..trial import Record, Trial, failed_record
from .executors import Death, Executor, Isolation
from .progress import say
from .queue import TrialQueue

ATTEMPTS = 3
_MOST_HELD = (
    6  # last attempts that may wait for the queue's end: a job that always crashes must show it early
)
_ADVICE = 'say what one needs under "memory" in the job, or give fewer --workers'


class Scheduler:
    """The one policy for retries.

    A death counts against a trial only if no other was in its batch. It is retried at once, in a task of its
    own. Other trials may hold the memory that it needs, so its last attempt waits for a node of its own.
    """

    def __init__(self, queue: TrialQueue, executor: Executor) -> None:
        self._queue, self._executor = queue, executor
        self._next: list[Trial] = []  # on one instance: out of the queue, and not yet submitted
        self._retries: deque[Trial] = deque()
        self._last_attempts: deque[Trial] = deque()
        self._deaths: Counter[str] = Counter()
        self._submitted = 0  # and not yet back
        self._isolating = False  # whether those are last attempts
        self._advised = False

    @property
    def busy(self) -> bool:
        return bool(self._submitted or self._retries or self._last_attempts or self._next or self._queue)

    def submit(self) -> None:
        """As many trials as the executor has room for."""
        if not self._submitted and not self._retries:
            self._isolating = bool(self._last_attempts) and (self._isolating or not self._may_begin_more())
        if self._isolating:
            self._submit_each(self._last_attempts, Isolation.NODE)
            return
        self._submit_each(self._retries, Isolation.TASK)
        while not self._retries and self._may_begin_more():
            trials = self._next or self._queue.pop()
            taken = self._executor.submit(trials, Isolation.NONE)
            self._next, self._submitted = trials[taken:], self._submitted + taken
            if not taken:
                return

    def poll(self) -> list[Record]:
        """The records of the trials that have finished, or have used up their attempts."""
        records = []
        for ended in self._executor.poll():
            self._submitted -= len(ended.trials) if isinstance(ended, Death) else 1
            records += self._retry(ended) if isinstance(ended, Death) else [ended]
        return records

    def _may_begin_more(self) -> bool:
        return bool(self._next or self._queue) and len(self._last_attempts) < _MOST_HELD

    def _submit_each(self, trials: deque[Trial], isolation: Isolation) -> None:
        while trials and self._executor.submit([trials[0]], isolation):
            trials.popleft()
            self._submitted += 1

    def _retry(self, death: Death) -> list[Record]:
        trial = death.trials[0]
        self._deaths[trial.trial_id] += len(death.trials) == 1
        left = ATTEMPTS - self._deaths[trial.trial_id]
        if left > 1:
            self._retries.extend(death.trials)
        elif left:
            self._last_attempts.append(trial)
            if not self._advised:
                self._advised = True
                say(
                    f"A trial's process has died twice ({death.cause}), so its last attempt will run alone. "
                    f"If trials are running out of memory, {_ADVICE}."
                )
        else:
            message = (
                f"The process that ran this trial died in each of {ATTEMPTS} attempts, the last of them "
                f"alone on its node ({death.cause}). The usual causes are a crash in compiled code, and too "
                f"little memory. For large trials, {_ADVICE}, or use a larger machine."
            )
            return [failed_record(trial, Status.ERROR, message, death.details)]
        return []
