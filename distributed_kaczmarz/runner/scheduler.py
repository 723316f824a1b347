"""Feeds the queue's trials to an executor, and retries those whose process dies."""

from collections import Counter, deque

from ..status import Status
from ..trial import Record, Trial, failed_record
from .executors import Death, Executor
from .queue import TrialQueue

ATTEMPTS = 3


class Scheduler:
    """A death counts against a trial only if no other was in its batch. Retries go first, one by one."""

    def __init__(self, queue: TrialQueue, executor: Executor) -> None:
        self._queue, self._executor = queue, executor
        self._next: list[Trial] = []  # on one instance: out of the queue, and not yet submitted
        self._retries: deque[Trial] = deque()
        self._deaths: Counter[str] = Counter()
        self._submitted = 0  # and not yet back

    @property
    def busy(self) -> bool:
        return bool(self._submitted or self._retries or self._next or self._queue)

    def submit(self) -> None:
        """As many trials as the executor has room for."""
        while self._retries and self._executor.submit([self._retries[0]], retry=True):
            self._retries.popleft()
            self._submitted += 1
        while not self._retries and (self._next or self._queue):
            trials = self._next or self._queue.pop()
            taken = self._executor.submit(trials)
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

    def _retry(self, death: Death) -> list[Record]:
        trial = death.trials[0]
        self._deaths[trial.trial_id] += len(death.trials) == 1
        if self._deaths[trial.trial_id] < ATTEMPTS:
            self._retries.extend(death.trials)
            return []
        message = (
            f"The process that ran this trial died, in each of {ATTEMPTS} attempts ({death.cause}). "
            "The usual causes are a crash in compiled code, and too little memory."
        )
        return [failed_record(trial, Status.ERROR, message, death.details)]
