"""Decide which trials go together in one Ray task.

A task costs the driver a fraction of a millisecond, however short its trial. So the trials of a cell that has
proved short go in batches, and all others go alone. The estimate may be wrong, so a worker whose batch takes
too long returns early, and the trials that it has not begun are batched anew.
"""

import math
from collections import deque
from dataclasses import dataclass

from ...trial import Trial, TrialRecord
from . import Death

_MIN_BATCH_SECONDS = 0.05
_MAX_BATCH_SECONDS = 2.0
_BATCH_SECONDS_PER_CPU = 0.002  # several times what a task costs the driver, which serves every CPU
_MAX_BATCH_TRIALS = 100


@dataclass(eq=False)
class SharedInstance:
    """An instance that one task builds for several trials, which then read it from Ray's object store."""

    trials: list[Trial]
    size: int  # in bytes. Until it is built, this is an estimate
    reference: object  # Ray's `ObjectRef` of it
    users: int = 0  # once it is built, how many of its trials have not come back


@dataclass(slots=True)
class Attempt:
    """A trial that is ready to run."""

    trial: Trial
    memory: int  # the bytes to ask of Ray
    instance: SharedInstance | None = None  # None if the trial builds its own
    unbatched: bool = False  # whether it must run alone, so that a death can be blamed on it


def batch_seconds(cpus: int) -> float:
    """Return how long a batch should take, so that the driver keeps up with this many CPUs."""
    return min(max(_MIN_BATCH_SECONDS, _BATCH_SECONDS_PER_CPU * cpus), _MAX_BATCH_SECONDS)


class Batcher:
    """Holds the attempts that are ready, and cuts them into batches by how long their cells' trials take."""

    def __init__(self) -> None:
        self.ready: deque[Attempt] = deque()
        self._seconds_by_cell: dict[str, float] = {}  # a moving average, by cell key

    @property
    def wants_more_trials(self) -> bool:
        """Whether the next batch could take more trials than are ready."""
        if not self.ready:
            return True
        last = self.ready[-1]
        # Trials that come later have other instances, so they cannot join one whose instance is shared.
        can_be_joined = last.instance is None and last.trial.cell.key in self._seconds_by_cell
        return can_be_joined and len(self.ready) < _MAX_BATCH_TRIALS

    def take_batch(self, seconds: float) -> list[Attempt]:
        """Remove and return the next attempt, with as many more as should fit into `seconds` in all.

        The attempts of a batch have the same shared instance, if any, and need the same memory.
        """
        first = self.ready.popleft()
        batch = [first]
        seconds_left = seconds - self._expected_seconds(first)
        while self.ready and len(batch) < _MAX_BATCH_TRIALS:
            candidate = self.ready[0]
            seconds_left -= self._expected_seconds(candidate)
            if (
                seconds_left < 0
                or candidate.instance is not first.instance
                or candidate.memory != first.memory
            ):
                break
            batch.append(self.ready.popleft())
        return batch

    def finish_batch(self, batch: list[Attempt], outcomes: list[TrialRecord | Death]) -> None:
        """Learn the times of a batch's trials, and put back at the front those that it did not begin.

        `outcomes` belong to the first attempts of the batch, in order.
        """
        for attempt, outcome in zip(batch, outcomes, strict=False):
            seconds = None if isinstance(outcome, Death) else outcome["wall_seconds"]
            if seconds is not None:
                key = attempt.trial.cell.key
                self._seconds_by_cell[key] = (seconds + self._seconds_by_cell.get(key, seconds)) / 2
        self.ready.extendleft(reversed(batch[len(outcomes) :]))

    def _expected_seconds(self, attempt: Attempt) -> float:
        """Return an attempt's likely time, or infinity to keep it out of every batch."""
        if attempt.unbatched:
            return math.inf
        return self._seconds_by_cell.get(attempt.trial.cell.key, math.inf)
