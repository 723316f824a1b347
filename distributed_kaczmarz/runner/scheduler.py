"""Feed a queue's trials to an executor, and retry those whose process dies. This is the only retry policy.

A trial that raises is not retried: its record has the error. A death is when the process ends without a
record, as after a crash in compiled code, a lack of memory, or the loss of a node. It counts against a trial
only if no other was in its batch, as there is otherwise no telling which was to blame.

    deaths counted   the next attempt
    0 or 1           runs at once, in a task of its own (`Isolation.TASK`)
    2                waits until it can have a node to itself (`Isolation.NODE`), since other trials may have
                     held the memory that it needs
    3                none: the trial gets a record with the status "error"

Two invariants hold. Every trial that leaves the queue comes out of `poll` exactly once. And last attempts
never run beside other attempts: the scheduler switches between the two kinds only when nothing is running.
"""

from collections import Counter, deque

from ..status import Status
from ..trial import Trial, TrialRecord, failed_record
from .executors import Death, Executor, Isolation
from .progress import say
from .queue import TrialQueue

MAX_ATTEMPTS = 3
# Last attempts normally wait until the queue is empty. But a job that always crashes must show that early,
# so with this many waiting, no new trial is begun before they have run.
_MAX_WAITING_LAST_ATTEMPTS = 6
_MEMORY_HINT = 'say what one needs under "memory" in the job, or give fewer --workers'


class Scheduler:
    """Runs a queue's trials on an executor. Call `submit` and `poll` in turn for as long as it is `busy`."""

    def __init__(self, queue: TrialQueue, executor: Executor) -> None:
        self._queue = queue
        self._executor = executor
        self._unsubmitted: deque[Trial] = deque()  # the rest of a group, which the executor had no room for
        self._retries: deque[Trial] = deque()
        self._last_attempts: deque[Trial] = deque()
        self._deaths: Counter[str] = Counter()  # by trial id
        self._running = 0  # the number of trials that were submitted and have not come back
        self._running_last_attempts = False
        self._has_shown_hint = False

    @property
    def busy(self) -> bool:
        """Whether any trial is running or waiting."""
        return bool(self._running or self._retries or self._last_attempts or self._unsubmitted or self._queue)

    def submit(self) -> None:
        """Submit as many trials as the executor has room for. Retries go before new trials."""
        if not self._running and not self._retries:
            if not self._last_attempts:
                self._running_last_attempts = False
            elif not self._may_begin_new_trials():
                self._running_last_attempts = True
        if self._running_last_attempts:
            self._submit_singly(self._last_attempts, Isolation.NODE)
            return

        self._submit_singly(self._retries, Isolation.TASK)
        while not self._retries and self._may_begin_new_trials():
            if not self._unsubmitted:
                self._unsubmitted.extend(self._queue.pop())
            taken = self._executor.submit(self._unsubmitted, Isolation.NONE)
            for _ in range(taken):
                self._unsubmitted.popleft()
            self._running += taken
            if not taken:
                return

    def poll(self) -> list[TrialRecord]:
        """Wait briefly, and return the records of the trials that have finished or used up their attempts."""
        records = []
        for outcome in self._executor.poll():
            if isinstance(outcome, Death):
                self._running -= len(outcome.trials)
                failure = self._handle_death(outcome)
                if failure is not None:
                    records.append(failure)
            else:
                self._running -= 1
                records.append(outcome)
        return records

    def _may_begin_new_trials(self) -> bool:
        has_new_trials = bool(self._unsubmitted or self._queue)
        return has_new_trials and len(self._last_attempts) < _MAX_WAITING_LAST_ATTEMPTS

    def _submit_singly(self, trials: deque[Trial], isolation: Isolation) -> None:
        """Move trials from the front of `trials` to the executor, one at a time, until it has no room."""
        while trials and self._executor.submit([trials[0]], isolation):
            trials.popleft()
            self._running += 1

    def _handle_death(self, death: Death) -> TrialRecord | None:
        """Queue the next attempt of the trials that died, or return the record of one that has none left."""
        trial = death.trials[0]
        if len(death.trials) == 1:
            self._deaths[trial.trial_id] += 1
        attempts_left = MAX_ATTEMPTS - self._deaths[trial.trial_id]
        if attempts_left > 1:
            self._retries.extend(death.trials)
            return None
        if attempts_left == 1:
            self._last_attempts.append(trial)
            if not self._has_shown_hint:
                self._has_shown_hint = True
                say(
                    f"A trial's process has died twice ({death.cause}), so its last attempt will run alone. "
                    f"If trials are running out of memory, {_MEMORY_HINT}."
                )
            return None
        message = (
            f"The process that ran this trial died in each of {MAX_ATTEMPTS} attempts, the last of them "
            f"alone on its node ({death.cause}). The usual causes are a crash in compiled code, and too "
            f"little memory. For large trials, {_MEMORY_HINT}, or use a larger machine."
        )
        return failed_record(trial, Status.ERROR, message, death.details)
