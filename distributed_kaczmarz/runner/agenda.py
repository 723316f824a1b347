"""The trials that wait for their turn, with those that share an instance side by side."""

from collections import OrderedDict
from collections.abc import Iterable
from random import Random

from ..trial import Trial


class Agenda:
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

    def peek(self) -> list[Trial]:
        return next(iter(self._groups.values()))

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
