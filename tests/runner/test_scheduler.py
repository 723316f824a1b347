"""The policy for retries, under an executor whose processes die at random."""

from collections import Counter
from random import Random

import pytest
from fixtures.harness import TINY
from fixtures.jobs import trials_of

from distributed_kaczmarz.runner.executors import Death, Executor, Isolation
from distributed_kaczmarz.runner.queue import TrialQueue
from distributed_kaczmarz.runner.scheduler import Scheduler

TRIALS = trials_of(TINY | {"repeats": 40})


class Unreliable(Executor):
    """One node with four cores. A trial that has it to itself dies only if it is `doomed`."""

    def __init__(self, seed, doomed):
        self.random, self.doomed, self.tasks, self.alone = Random(seed), doomed, [], Counter()

    def submit(self, trials, isolation):
        assert all((level == Isolation.NODE) == (isolation == Isolation.NODE) for _, level in self.tasks)
        if len(self.tasks) >= (1 if isolation == Isolation.NODE else 4):
            return 0
        self.tasks.append((batch := list(trials)[: self.random.randint(1, 2)], isolation))
        self.alone[batch[0]] += len(batch) == 1
        return len(batch)

    def poll(self):
        batch, isolation = self.tasks.pop(self.random.randrange(len(self.tasks)))
        if self.doomed & set(batch) or (isolation != Isolation.NODE and self.random.random() < 0.5):
            return [Death(batch, "Killed")]
        return [{"trial_id": trial.trial_id, "status": "converged"} for trial in batch]

    def close(self):
        pass


@pytest.mark.parametrize("seed", range(10))
def test_each_trial_comes_back_once_and_fails_only_if_it_dies_with_a_node_to_itself(seed):
    doomed, queue, records = set(Random(seed).sample(list(TRIALS), seed)), TrialQueue(), []
    queue.add(TRIALS)
    scheduler = Scheduler(queue, executor := Unreliable(seed, doomed))
    while scheduler.busy:
        scheduler.submit()
        records += scheduler.poll()
    expected = [(trial.trial_id, "error" if trial in doomed else "converged") for trial in TRIALS]
    assert sorted((record["trial_id"], record["status"]) for record in records) == sorted(expected)
    assert all(executor.alone[trial] == 3 for trial in doomed)
