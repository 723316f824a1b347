"""Runs trials as Ray tasks, with a bounded number in flight.

Trials that share an instance wait for one task that builds it, and read it from the object store.
A trial that has lost its process is tried again on an instance of its own, since the shared one
may have gone with the node.
"""

import pickle
from collections.abc import Mapping
from functools import cache
from typing import Any, Self

import numpy as np
import ray
from ray.exceptions import RayError

from ...errors import InputError
from ...trial import Record
from ...usercode import Code
from .. import tasks
from ..agenda import Agenda
from ..package import package_digest
from ..retries import ATTEMPTS, given_up
from ..sharing import worth_sharing
from .batches import Attempt, Batcher, Instance, batch_seconds
from .capacity import Capacity, window
from .failures import cause_of_death, unfit_node

_PATIENCE_SECONDS = 0.2
_MEBIBYTE = 1 << 20


class RayPool:
    def __init__(
        self, agenda: Agenda, code: Code | None, variables: Mapping[str, str | None], largest: int
    ) -> None:
        self._agenda = agenda
        setup = tasks.WorkerSetup(package_digest(), code.digest if code else "", tuple(variables.items()))
        self._setup = pickle.dumps(setup)
        self._archive = ray.put(np.frombuffer(code.archive, np.uint8)) if code else None
        self._capacity = Capacity(largest)
        self._batcher = Batcher()
        self._ready = self._batcher.ready
        self._flying: dict[Any, list[Attempt] | Instance] = {}
        self._shared_bytes = 0
        self._refusal: str | None = None  # raised only once the records beside it are saved
        self._remote = cache(_remote)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        """For a connection that outlasts the run. Any other takes its tasks with it."""
        for reference in self._flying:
            ray.cancel(reference, force=True)

    @property
    def busy(self) -> bool:
        return bool(self._ready or self._flying)

    def advance(self) -> None:
        if self._refusal:
            raise InputError(self._refusal)
        self._capacity.refresh()
        while len(self._flying) < window(self._capacity.cpus) and (self._ready or self._agenda):
            held_up = False
            while self._agenda and self._batcher.short_of_trials and not held_up:
                held_up = len(self._flying) >= window(self._capacity.cpus) or not self._begin_group()
            if not self._ready:
                break
            self._launch()
        # Waking costs as much as a tiny trial, so sleep until half of the waiting tasks have been used up.
        enough = max(1, (len(self._flying) - self._capacity.cpus) // 2)
        ray.wait(list(self._flying), num_returns=enough, timeout=_PATIENCE_SECONDS)

    def collect(self) -> list[Record]:
        done, _ = ray.wait(list(self._flying), num_returns=max(1, len(self._flying)), timeout=0)
        try:
            answers = ray.get(done)
        except RayError:
            answers = [_answer(reference) for reference in done]
        records = []
        for reference, answer in zip(done, answers, strict=True):
            work = self._flying.pop(reference)
            if isinstance(answer, RayError):
                self._refusal = self._refusal or unfit_node(answer)
            if isinstance(work, Instance):
                self._built(work, None if isinstance(answer, RayError) else answer)
            elif isinstance(answer, RayError):
                records += self._died(work, answer)
            else:
                records += self._finished(work, pickle.loads(answer))
        return records

    def _begin_group(self) -> bool:
        """Take the agenda's next trials, unless they had better wait for room in the object store."""
        group = self._agenda.peek()
        size = group[0].memory
        sharing = worth_sharing(group) and size <= self._capacity.largest_shared
        if sharing and self._shared_bytes and self._shared_bytes + size > self._capacity.all_shared:
            if len(self._flying) > self._capacity.cpus:
                return False
            sharing = False  # rather that than an idle core
        self._agenda.pop()
        if sharing:
            instance = Instance(group, size)
            order = tasks.order(self._setup, group[:1])
            built, instance.reference = self._task(tasks.build, size).remote(order, self._archive)
            self._flying[built] = instance
            self._shared_bytes += size
        else:
            self._ready.extend(Attempt(trial, size) for trial in group)
        return True

    def _launch(self) -> None:
        seconds = batch_seconds(self._capacity.cpus)
        batch = self._batcher.take(seconds)
        trials, instance = [attempt.trial for attempt in batch], batch[0].instance
        # Ray's cost grows with each argument, even one that is None.
        more = [self._archive] if instance or any(trial.uses_user_code for trial in trials) else []
        more += [instance.reference] if instance else []
        order = tasks.order(self._setup, trials, 2 * seconds)
        self._flying[self._task(tasks.run, batch[0].memory).remote(order, *more)] = batch

    def _task(self, function: Any, memory: int) -> Any:
        # Whole mebibytes, since Ray reuses a worker at once only for tasks that ask for the same.
        return self._remote(function, -(-memory // _MEBIBYTE) * _MEBIBYTE)

    def _finished(self, batch: list[Attempt], records: list[Record]) -> list[Record]:
        for attempt, record in zip(batch, records, strict=False):
            self._batcher.learn(attempt.trial, record)
        self._release(batch[0].instance, len(records))
        self._ready.extendleft(reversed(batch[len(records) :]))
        return records

    def _died(self, batch: list[Attempt], error: RayError) -> list[Record]:
        """A death counts against a trial only if it ran alone."""
        self._release(batch[0].instance, len(batch))
        deaths = batch[0].deaths + (len(batch) == 1)
        if deaths == ATTEMPTS:
            return [given_up(batch[0].trial, cause_of_death(error), str(error))]
        self._ready.extendleft(Attempt(lost.trial, lost.memory, deaths=deaths, alone=True) for lost in batch)
        return []

    def _release(self, instance: Instance | None, users: int) -> None:
        if instance:
            instance.users -= users
            self._shared_bytes -= 0 if instance.users else instance.size

    def _built(self, instance: Instance, size: int | None) -> None:
        """Only now is the size of a user's instance known. Without one, there is nothing to share."""
        memory = max(instance.size, min(size or 0, self._capacity.largest_node))
        self._shared_bytes += (size or 0) - instance.size
        instance.size, instance.users = size or 0, len(instance.trials)
        shared = None if size is None else instance
        self._ready.extend(Attempt(trial, memory, shared) for trial in instance.trials)


def _answer(reference: Any) -> Any:
    try:
        return ray.get(reference)
    except RayError as error:
        return error


def _remote(task: Any, memory: int) -> Any:
    returns = 2 if task is tasks.build else 1
    return ray.remote(num_cpus=1, memory=memory or None, max_retries=0, num_returns=returns)(task)
