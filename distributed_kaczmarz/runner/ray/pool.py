"""Runs each trial as one Ray task, with a bounded number in flight.

Trials that share an instance wait for one task that builds it, and read it from the object store.
A trial that has lost its process is tried again on an instance of its own, since the shared one
may have gone with the node.
"""

import pickle
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any, Self

import numpy as np
import ray
from ray.exceptions import RayError

from ...errors import InputError
from ...trial import Record, Trial
from ...usercode import Code
from .. import tasks
from ..agenda import Agenda
from ..package import package_digest
from ..retries import ATTEMPTS, given_up
from ..sharing import worth_sharing
from .capacity import Capacity, window
from .failures import cause_of_death, unfit_node

_PATIENCE_SECONDS = 0.2
_MEBIBYTE = 1 << 20


@dataclass
class _Instance:
    trials: list[Trial]
    size: int
    reference: Any = None
    users: int = 0  # its trials that have not come back


@dataclass
class _Attempt:
    trial: Trial
    memory: int
    instance: _Instance | None = None
    number: int = 1


class RayPool:
    def __init__(
        self, agenda: Agenda, code: Code | None, variables: Mapping[str, str | None], largest: int
    ) -> None:
        self._agenda = agenda
        self._setup = tasks.WorkerSetup(
            package_digest(), code.digest if code else "", tuple(variables.items())
        )
        self._archive = ray.put(np.frombuffer(code.archive, np.uint8)) if code else None
        self._capacity = Capacity(largest)
        self._ready: deque[_Attempt] = deque()
        self._flying: dict[Any, _Attempt | _Instance] = {}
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
            if self._ready:
                self._launch(self._ready.popleft())
            elif not self._begin_group():
                break
        # Waking costs as much as a tiny trial, so sleep until half of the waiting tasks have been used up.
        enough = max(1, (len(self._flying) - self._capacity.cpus) // 2)
        ray.wait(list(self._flying), num_returns=enough, timeout=_PATIENCE_SECONDS)

    def collect(self) -> list[Record]:
        done, _ = ray.wait(list(self._flying), num_returns=max(1, len(self._flying)), timeout=0)
        return [record for reference in done if (record := self._receive(reference))]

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
            instance = _Instance(group, size)
            built, instance.reference = self._call(tasks.build, group[0], size)
            self._flying[built] = instance
            self._shared_bytes += size
        else:
            self._ready.extend(_Attempt(trial, size) for trial in group)
        return True

    def _launch(self, attempt: _Attempt) -> None:
        shared = attempt.instance.reference if attempt.instance else None
        self._flying[self._call(tasks.trial, attempt.trial, attempt.memory, shared)] = attempt

    def _call(self, task: Any, trial: Trial, memory: int, *more: Any) -> Any:
        # Whole mebibytes, since Ray reuses a worker at once only for tasks that ask for the same.
        remote = self._remote(task, -(-memory // _MEBIBYTE) * _MEBIBYTE)
        archive = self._archive if trial.uses_user_code else None
        return remote.remote(tasks.order(self._setup, trial), archive, *more)

    def _receive(self, reference: Any) -> Record | None:
        work, answer, death = self._flying.pop(reference), None, None
        try:
            answer = ray.get(reference)
        except RayError as error:
            self._refusal = self._refusal or unfit_node(error)
            death = error
        if isinstance(work, _Instance):
            self._built(work, answer)
            return None
        if instance := work.instance:
            instance.users -= 1
            self._shared_bytes -= 0 if instance.users else instance.size
        if death is None:
            return pickle.loads(answer or b"")
        if work.number == ATTEMPTS:
            return given_up(work.trial, cause_of_death(death), str(death))
        self._ready.appendleft(_Attempt(work.trial, work.memory, None, work.number + 1))
        return None

    def _built(self, instance: _Instance, size: int | None) -> None:
        """Only now is the size of a user's instance known. Without one, there is nothing to share."""
        memory = max(instance.size, min(size or 0, self._capacity.largest_node))
        self._shared_bytes += (size or 0) - instance.size
        instance.size, instance.users = size or 0, len(instance.trials)
        shared = None if size is None else instance
        self._ready.extend(_Attempt(trial, memory, shared) for trial in instance.trials)


def _remote(task: Any, memory: int) -> Any:
    returns = 2 if task is tasks.build else 1
    return ray.remote(num_cpus=1, memory=memory or None, max_retries=0, num_returns=returns)(task)
