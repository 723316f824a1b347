"""Runs trials as Ray tasks, with a bounded number in flight.

Trials that share an instance wait for one task that builds it, and read it from the object store.
"""

import pickle
from collections.abc import Mapping
from functools import cache, partial
from typing import Any

import numpy as np
import ray
from ray.exceptions import LocalRayletDiedError, RayError, RayTaskError, RuntimeEnvSetupError
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from ...errors import InputError
from ...trial import Record, Trial
from ...usercode import Code
from ...usercode.copies import BringBack, Landmark, Parcel, pack
from ..ray.capacity import CUT_OFF, Capacity, window
from ..worker.sharing import worth_sharing
from . import POLL_SECONDS, Death, Executor, Isolation, ray_tasks
from .batches import Attempt, Batcher, SharedInstance, batch_seconds

_MEBIBYTE = 1 << 20
_FETCHED_WITH_X = 4  # tasks at a time, so that the driver never holds a whole cluster's solutions


class OnRay(Executor):
    def __init__(
        self,
        code: Code | None,
        landmark: Landmark | None,
        bring_back: BringBack,
        variables: Mapping[str, str | None],
        largest: int,
    ) -> None:
        """A node that does not see the `landmark` is sent the job's folder. Without one, all can see it.

        Workers set `variables` in their environment. The `largest` instance takes so many bytes.
        """
        self._request = partial(ray_tasks.request, ray_tasks.WorkerSetup(tuple(variables.items())))
        self._delivery = _delivery(code, landmark) if code else None
        self._bring_back = bring_back
        self._capacity = Capacity(largest)
        self._capacity.refresh()
        self._batcher = Batcher()
        self._ready = self._batcher.ready
        self._in_flight: dict[Any, list[Attempt] | SharedInstance] = {}
        self._nodes: dict[Any, str] = {}  # for the tasks that have a node to themselves
        self._shared_bytes = 0
        self._keeps_x = False
        self._refusal: str | None = None  # raised only once the records beside it are saved
        self._remote = cache(_remote)

    def submit(self, trials: list[Trial], isolation: Isolation) -> int:
        if self._refusal:
            return 0
        size = trials[0].memory
        self._keeps_x |= any(trial.cell.keep_x for trial in trials)
        if isolation == Isolation.NODE:
            return self._launch_alone(Attempt(trials[0], size))
        if isolation:
            self._ready.appendleft(Attempt(trials[0], size, unbatched=True))
            return 1
        while self._has_room() and not self._batcher.short_of_trials:
            self._launch(self._batcher.take(batch_seconds(self._capacity.cpus)))
        if not self._has_room():
            return 0
        sharing = worth_sharing(trials) and size <= self._capacity.largest_shared
        if sharing and self._shared_bytes and self._shared_bytes + size > self._capacity.all_shared:
            if len(self._in_flight) > self._capacity.cpus:
                return 0  # they wait for room in the object store
            sharing = False  # rather that than an idle core
        if sharing:
            built, stored = self._task(ray_tasks.build, size).remote(
                self._request(trials[:1]), self._delivery
            )
            self._in_flight[built] = SharedInstance(trials, size, stored)
            self._shared_bytes += size
        else:
            self._ready.extend(Attempt(trial, size) for trial in trials)
        return len(trials)

    def poll(self) -> list[Record | Death]:
        if self._refusal:
            raise InputError(self._refusal)
        self._capacity.refresh()
        while self._ready and self._has_room():
            self._launch(self._batcher.take(batch_seconds(self._capacity.cpus)))
        # Waking costs as much as a tiny trial, so sleep until half of the waiting tasks have been used up.
        references = list(self._in_flight)
        enough = max(1, (len(references) - self._capacity.cpus) // 2)
        ray.wait(references, num_returns=enough, timeout=POLL_SECONDS)
        done, _ = ray.wait(references, num_returns=max(1, len(references)), timeout=0)
        done = done[:_FETCHED_WITH_X] if self._keeps_x else done
        ended: list[Record | Death] = []
        for reference, answer in zip(done, _answers(done), strict=True):
            work = self._in_flight.pop(reference)
            self._nodes.pop(reference, None)
            if isinstance(answer, RayError):
                self._refusal = self._refusal or _fault_of_node(answer)
            if isinstance(work, SharedInstance):
                size, left = (None, []) if isinstance(answer, RayError) else answer
                self._bring_back(left)
                self._built(work, size)
            elif isinstance(answer, RayError):
                self._release(work[0].instance, len(work))
                ended.append(Death([attempt.trial for attempt in work], type(answer).__name__, str(answer)))
            else:
                records, left = pickle.loads(answer)
                self._bring_back(left)
                self._batcher.finished(work, records)
                self._release(work[0].instance, len(records))
                ended += records
        return ended

    def close(self) -> None:
        """For a connection that outlasts the run. Any other takes its tasks with it."""
        for reference in self._in_flight:
            ray.cancel(reference, force=True)

    def _has_room(self) -> bool:
        return len(self._in_flight) < window(self._capacity.cpus)

    def _launch(self, batch: list[Attempt], options: dict[str, Any] | None = None) -> Any:
        trials, instance = [attempt.trial for attempt in batch], batch[0].instance
        # Ray's cost grows with each argument, even one that is None.
        more = [self._delivery] if instance or any(trial.uses_user_code for trial in trials) else []
        more += [instance.reference] if instance else []
        task = self._task(ray_tasks.run, batch[0].memory)
        request = self._request(trials, 2 * batch_seconds(self._capacity.cpus))
        reference = (task.options(**options) if options else task).remote(request, *more)
        self._in_flight[reference] = batch
        return reference

    def _launch_alone(self, attempt: Attempt) -> int:
        """On one of the largest nodes. If there is none, a waiting task makes an autoscaler start one."""
        free = [node for node in self._capacity.largest_nodes or [""] if node not in self._nodes.values()]
        if not free or "" in self._nodes.values():
            return 0
        strategy = NodeAffinitySchedulingStrategy(free[0], soft=True) if free[0] else None
        self._nodes[self._launch([attempt], {"scheduling_strategy": strategy})] = free[0]
        return 1

    def _task(self, function: Any, memory: int) -> Any:
        # Whole mebibytes, since Ray reuses a worker at once only for tasks that ask for the same.
        return self._remote(function, -(-memory // _MEBIBYTE) * _MEBIBYTE)

    def _release(self, instance: SharedInstance | None, users: int) -> None:
        if instance:
            instance.users -= users
            self._shared_bytes -= 0 if instance.users else instance.size

    def _built(self, instance: SharedInstance, size: int | None) -> None:
        """Only now is the size of a user's instance known. Without one, there is nothing to share."""
        memory = max(instance.size, min(size or 0, self._capacity.largest_node))
        self._shared_bytes += (size or 0) - instance.size
        instance.size, instance.users = size or 0, len(instance.trials)
        self._ready.extend(Attempt(t, memory, None if size is None else instance) for t in instance.trials)


def _delivery(code: Code, landmark: Landmark | None) -> Any:
    """See `ray_tasks.Delivery`."""
    parcel: Parcel | str | None
    try:
        parcel = pack(code.project) if landmark else None
    except InputError as refusal:  # which matters only if a node needs the folder
        parcel = str(refusal)
    return ray.put((_as_array((code, landmark)), ray.put(_as_array(parcel))))


def _as_array(value: Any) -> np.ndarray:
    return np.frombuffer(pickle.dumps(value), np.uint8)


def _remote(task: Any, memory: int) -> Any:
    returns = 2 if task is ray_tasks.build else 1
    return ray.remote(num_cpus=1, memory=memory or None, max_retries=0, num_returns=returns)(task)


def _answers(references: list[Any]) -> list[Any]:
    """What each task returned, or Ray's error."""
    try:
        return ray.get(references)
    except RayError as error:
        return [error] if len(references) == 1 else [_answers([each])[0] for each in references]


def _fault_of_node(error: RayError) -> str | None:
    """A trial's own exceptions are in its record, so these say that a node can run no trial."""
    if isinstance(error, LocalRayletDiedError):
        return CUT_OFF
    cause = getattr(error, "cause", error)
    if isinstance(cause, ImportError | RuntimeEnvSetupError):
        node = f"The node {error.ip}" if isinstance(error, RayTaskError) else "A node"
        return f"{node} cannot run trials: {cause}. Install distributed-kaczmarz there."
    return str(cause) if isinstance(cause, InputError) else None
