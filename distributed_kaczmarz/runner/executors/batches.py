"""Which trials go together in one Ray task.

A task costs the driver a fraction of a millisecond, however short its trial. So trials that have
proved short go in batches, and all others alone.
"""

import math
from collections import deque
from dataclasses import dataclass
from typing import Any

from ...trial import Record, Trial
from . import Death

_SHORTEST_SECONDS = 0.05
_SECONDS_PER_CPU = 0.002  # several times what a task costs the driver, which serves every CPU
_LONGEST_SECONDS = 2.0
_MOST_TRIALS = 100


@dataclass(eq=False)
class SharedInstance:
    """One that a task builds for several trials, which read it from the object store."""

    trials: list[Trial]
    size: int
    reference: Any
    users: int = 0  # its trials that have not come back


@dataclass(slots=True)
class Attempt:
    trial: Trial
    memory: int
    instance: SharedInstance | None = None
    unbatched: bool = False  # so that a death can be laid to one trial


def batch_seconds(cpus: int) -> float:
    return min(max(_SHORTEST_SECONDS, _SECONDS_PER_CPU * cpus), _LONGEST_SECONDS)


class Batcher:
    """The trials that are ready to run, and how long a trial of each cell has been taking."""

    def __init__(self) -> None:
        self.ready: deque[Attempt] = deque()
        self._seconds: dict[str, float] = {}

    @property
    def short_of_trials(self) -> bool:
        """Whether the next batch could take more than are ready."""
        if not self.ready:
            return True
        last = self.ready[-1]
        batchable = last.instance is None and last.trial.cell.key in self._seconds
        return batchable and len(self.ready) < _MOST_TRIALS

    def finished(self, batch: list[Attempt], records: list[Record | Death]) -> None:
        """Learn the trials' times. Those that the batch had no time to begin go first again."""
        for attempt, record in zip(batch, records, strict=False):
            if not isinstance(record, Death) and (seconds := record["wall_seconds"]) is not None:
                cell = attempt.trial.cell.key
                self._seconds[cell] = (seconds + self._seconds.get(cell, seconds)) / 2
        self.ready.extendleft(reversed(batch[len(records) :]))

    def take(self, seconds: float) -> list[Attempt]:
        """The next trials: one, or as many as ask the same of a worker and should take `seconds` in all."""
        first = self.ready.popleft()
        batch, left = [first], seconds - self._expected(first)
        while self.ready and len(batch) < _MOST_TRIALS:
            following = self.ready[0]
            left -= self._expected(following)
            if left < 0 or following.instance is not first.instance or following.memory != first.memory:
                break
            batch.append(self.ready.popleft())
        return batch

    def _expected(self, attempt: Attempt) -> float:
        return math.inf if attempt.unbatched else self._seconds.get(attempt.trial.cell.key, math.inf)
