"""The trials that wait for their turn, grouped by instance, and when to give up on them."""

from collections import OrderedDict
from collections.abc import Iterable
from random import Random

from ..status import Status
from ..trial import Record, Trial

_SUSPICIOUS_FAILURES = 6
_SAMPLE_SIZE = 18


class TrialQueue:
    def __init__(self) -> None:
        self._groups: OrderedDict[str, list[Trial]] = OrderedDict()

    def __bool__(self) -> bool:
        return bool(self._groups)

    def add(self, trials: Iterable[Trial]) -> None:
        for trial in trials:
            key = trial.instance_key
            self._groups.setdefault(key, []).append(trial)
            if trial.repeat < 0:  # other trials wait for a pilot
                self._groups.move_to_end(key, last=False)

    def pop(self) -> list[Trial]:
        """The next trials, all on one instance."""
        return self._groups.popitem(last=False)[1]

    def promote_sample(self, size: int) -> list[Trial]:
        """Bring forward a trial of each experiment, and `size` more from all over the job."""
        waiting = [trial for group in self._groups.values() for trial in group]
        sample = {trial.experiment: trial for trial in waiting}.values()
        chosen = dict.fromkeys([*sample, *Random(0).sample(waiting, min(size, len(waiting)))])
        self._groups = OrderedDict((trial.trial_id, [trial]) for trial in chosen)
        self.add(trial for trial in waiting if trial not in chosen)
        return list(chosen)


class CircuitBreaker:
    """When the first few trials all fail, a sample of the rest goes next. If that fails too, it trips."""

    def __init__(self, queue: TrialQueue, anything_works: bool) -> None:
        self._queue, self._works, self._failures = queue, anything_works, 0
        self._sample: set[str] = set()
        self.cause: Record | None = None  # set when it has tripped

    def observe(self, record: Record) -> None:
        self._works |= record["status"] != Status.ERROR
        self._failures += 1
        if self._works:
            self.cause = None
        elif record["trial_id"] in self._sample:
            self._sample.remove(record["trial_id"])
            if not self._sample and self._queue:
                self.cause = record
        elif self._failures >= _SUSPICIOUS_FAILURES and not self._sample:
            self._sample = {trial.trial_id for trial in self._queue.promote_sample(_SAMPLE_SIZE)}
