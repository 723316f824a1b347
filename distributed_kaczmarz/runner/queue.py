"""The trials that wait for their turn, and the rule for giving up on a job whose trials all fail."""

from collections import OrderedDict
from collections.abc import Iterable
from random import Random

from ..status import Status
from ..trial import Trial, TrialRecord

_FAILURES_BEFORE_SAMPLING = 6
_SAMPLE_SIZE = 18


class TrialQueue:
    """A queue of groups of trials. Those of a group share an instance, which then need be built only once."""

    def __init__(self) -> None:
        self._groups: OrderedDict[str, list[Trial]] = OrderedDict()

    def __bool__(self) -> bool:
        return bool(self._groups)

    def add(self, trials: Iterable[Trial]) -> None:
        """Add each trial to its instance's group. Pilots go to the front, as other trials wait for them."""
        for trial in trials:
            key = trial.instance_key
            self._groups.setdefault(key, []).append(trial)
            if trial.is_pilot:
                self._groups.move_to_end(key, last=False)

    def pop(self) -> list[Trial]:
        """Remove and return the first group, in the order in which it is to run."""
        _, trials = self._groups.popitem(last=False)
        by_repeat: dict[int, list[Trial]] = {}
        for trial in trials:
            by_repeat.setdefault(trial.repeat, []).append(trial)
        return [trial for repeat, rivals in by_repeat.items() for trial in _take_turns(rivals, repeat)]

    def promote_sample(self, size: int) -> list[Trial]:
        """Move to the front one trial of each experiment and `size` random ones, and return them."""
        waiting = [trial for group in self._groups.values() for trial in group]
        one_per_experiment = {trial.experiment: trial for trial in waiting}
        random_trials = Random(0).sample(waiting, min(size, len(waiting)))
        chosen = dict.fromkeys([*one_per_experiment.values(), *random_trials])
        # Each gets a group of its own, so that the other trials on its instance do not come along.
        self._groups = OrderedDict((trial.trial_id, [trial]) for trial in chosen)
        self.add(trial for trial in waiting if trial not in chosen)
        return list(chosen)


def _take_turns(trials: list[Trial], repeat: int) -> list[Trial]:
    """Return the trials of one repeat in an order that favours none.

    A later trial finds the processor's caches warm, which can save a fifth of a short solve. So a cycle of
    repeats goes through every rotation of the order, forwards and backwards. Each method then has every place
    equally often, and comes before each other one in half of the repeats. It also matters which method has
    ended the repeat before, so each cycle starts from a new random order.
    """
    if len(trials) == 1:
        return trials
    turn, is_backwards = divmod(repeat, 2)
    cycle, first = divmod(turn, len(trials))
    shuffled = Random(f"{trials[0].cell.key} {cycle}").sample(trials, len(trials))
    rotated = shuffled[first:] + shuffled[:first]
    return rotated[::-1] if is_backwards else rotated


class CircuitBreaker:
    """Detects a job in which every trial fails, so that its run can stop early.

    The first trials are much alike, so their failure proves little. Once a few have failed, a sample from
    the whole queue is brought forward. If all of that fails too, and trials still wait, the breaker trips.
    One trial without an error switches it off for good.
    """

    def __init__(self, queue: TrialQueue, anything_works: bool) -> None:
        """Watch a queue. If `anything_works` already, as stored rows may show, it never trips."""
        self.cause: TrialRecord | None = None  # once it has tripped, the record of the last failure
        self._queue = queue
        self._anything_works = anything_works
        self._failures = 0
        self._pending_sample: set[str] = set()  # the ids of the sample's trials that have not come back

    def observe(self, record: TrialRecord) -> None:
        """Take in the record of a finished trial."""
        if record["status"] != Status.ERROR:
            self._anything_works = True
        if self._anything_works:
            self.cause = None
            return
        self._failures += 1
        if record["trial_id"] in self._pending_sample:
            self._pending_sample.remove(record["trial_id"])
            if not self._pending_sample and self._queue:
                self.cause = record
        elif self._failures >= _FAILURES_BEFORE_SAMPLING and not self._pending_sample:
            self._pending_sample = {trial.trial_id for trial in self._queue.promote_sample(_SAMPLE_SIZE)}
