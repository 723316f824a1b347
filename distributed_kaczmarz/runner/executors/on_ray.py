"""Run trials as Ray tasks. This is the driver's side, and `ray_tasks.py` is the workers'.

`submit` is given a group of trials on one instance, which takes one of two paths.

    shared:      a `build` task puts the instance in the object store ─► ready ─► `run` tasks read it there
    not shared:  ready ─► `run` tasks, in which each trial builds the instance for itself

"Ready" is the queue of a `Batcher`, which cuts it into batches, one for each `run` task. The driver never
fetches an instance: it only passes the reference on.

These invariants hold.

- Each trial that was taken is in exactly one place: waiting for its `build` task, ready, or in a `run` task.
- A task is launched only while fewer than `max_tasks_in_flight` are in flight, so a job of any size costs Ray
  little. Only last attempts, one on a node, do not ask.
- `_shared_bytes` is the size of the instances that are being built, or that trials still need. An instance
  is shared only if that stays within the limits of `Capacity`.
- Ray retries nothing. A `run` task that fails is a `Death`, which the scheduler handles. After a `build` task
  that fails, its trials build the instance for themselves.
"""

import pickle
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np
import ray
from ray import ObjectRef
from ray.exceptions import LocalRayletDiedError, RayError, RayTaskError, RuntimeEnvSetupError
from ray.remote_function import RemoteFunction
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from ...errors import InputError
from ...trial import Trial, TrialRecord
from ...usercode import Code
from ...usercode.copies import FolderMarker, Parcel, WrittenFilesHandler, pack
from ..ray.capacity import MEBIBYTE, OWN_NODE_DIED, Capacity, max_tasks_in_flight
from ..worker.sharing import worth_sharing
from . import POLL_SECONDS, Death, Executor, Isolation, ray_tasks
from .batches import Attempt, Batcher, SharedInstance, batch_seconds

_MAX_FETCHED_WITH_X = 4  # tasks in one poll, so that the driver never holds a whole cluster's solutions
_BATCH_OVERRUN = 2  # a worker begins no more trials of a batch after this multiple of its intended time
_FUTURE_NODE = ""  # stands for the id of a node that an autoscaler has yet to start


class OnRay(Executor):
    """Runs trials on the Ray to which this process is connected.

    A node that does not see the `marker` is sent a copy of the job's folder, and `bring_back` is given the
    files that trials write there. Without a marker, every node is taken to see the folder.

    Workers set `variables` in their environment. `largest` is the size of the largest instance, in bytes.
    """

    def __init__(
        self,
        code: Code | None,
        marker: FolderMarker | None,
        bring_back: WrittenFilesHandler,
        variables: Mapping[str, str | None],
        largest: int,
    ) -> None:
        self._setup = ray_tasks.WorkerSetup(tuple(variables.items()))
        self._delivery = _put_delivery(code, marker) if code else None
        self._bring_back = bring_back
        self._capacity = Capacity(largest)
        self._capacity.refresh()
        self._batcher = Batcher()
        self._in_flight: dict[ObjectRef, list[Attempt] | SharedInstance] = {}  # `run` and `build` tasks
        self._reserved_nodes: dict[ObjectRef, str] = {}  # for the tasks that have a node to themselves
        self._shared_bytes = 0
        self._keeps_x = False
        self._fatal_error: str | None = None  # raised by the next poll, once the records beside it are saved
        self._define_task = cache(_define_task)

    def submit(self, trials: Sequence[Trial], isolation: Isolation) -> int:
        if self._fatal_error:
            return 0
        size = trials[0].memory
        if isolation == Isolation.NODE:
            return self._launch_alone(Attempt(trials[0], size))
        if isolation == Isolation.TASK:
            self._batcher.ready.appendleft(Attempt(trials[0], size, unbatched=True))
            return 1

        while self._has_room() and not self._batcher.wants_more_trials:
            self._launch_next_batch()
        if not self._has_room():
            return 0
        if worth_sharing(trials) and size <= self._capacity.max_instance_bytes:
            if self._store_has_room_for(size):
                self._launch_build(list(trials))
                return len(trials)
            if len(self._in_flight) > self._capacity.cpus:
                return 0  # the cores are busy, so these trials can wait for room in the object store
            # Otherwise each trial builds its own instance, which is better than an idle core.
        self._batcher.ready.extend(Attempt(trial, size) for trial in trials)
        return len(trials)

    def poll(self) -> list[TrialRecord | Death]:
        if self._fatal_error:
            raise InputError(self._fatal_error)
        self._capacity.refresh()
        while self._batcher.ready and self._has_room():
            self._launch_next_batch()

        finished = self._wait_for_tasks()
        ended: list[TrialRecord | Death] = []
        for task, answer in zip(finished, _fetch_answers(finished), strict=True):
            work = self._in_flight.pop(task)
            self._reserved_nodes.pop(task, None)
            if isinstance(answer, RayError) and not self._fatal_error:
                self._fatal_error = _describe_fatal_error(answer)
            if isinstance(work, SharedInstance):
                self._finish_build(work, answer)
            else:
                ended += self._finish_batch(work, answer)
        return ended

    def close(self) -> None:
        """Cancel the tasks in flight. That matters if the user's own connection outlasts the run."""
        for task in self._in_flight:
            ray.cancel(task, force=True)

    def _has_room(self) -> bool:
        return len(self._in_flight) < max_tasks_in_flight(self._capacity.cpus)

    def _store_has_room_for(self, size: int) -> bool:
        return self._shared_bytes == 0 or self._shared_bytes + size <= self._capacity.max_shared_bytes

    def _wait_for_tasks(self) -> list[ObjectRef]:
        """Wait for at most POLL_SECONDS, and return tasks that have finished."""
        tasks = list(self._in_flight)
        # Waking costs as much as a tiny trial, so sleep until half of the queued tasks have been used up.
        queued = len(tasks) - self._capacity.cpus
        ray.wait(tasks, num_returns=max(1, queued // 2), timeout=POLL_SECONDS)
        finished, _ = ray.wait(tasks, num_returns=max(1, len(tasks)), timeout=0)
        return finished[:_MAX_FETCHED_WITH_X] if self._keeps_x else finished

    def _launch_build(self, trials: list[Trial]) -> None:
        """Launch the task that builds the instance of these trials."""
        size = trials[0].memory
        request = ray_tasks.encode_request(self._setup, trials[:1])
        summary, instance = self._remote_function(ray_tasks.build, size).remote(request, self._delivery)
        self._in_flight[summary] = SharedInstance(trials, size, instance)
        self._shared_bytes += size

    def _finish_build(self, instance: SharedInstance, answer: ray_tasks.BuildSummary | RayError) -> None:
        """Make the trials of a finished `build` task ready. Only then is a user's instance's size known."""
        size = None  # which means that there is nothing to share
        if not isinstance(answer, RayError):
            size, written = answer
            self._bring_back(written)
        estimate = instance.size
        instance.size = 0 if size is None else size
        instance.users = len(instance.trials)
        self._shared_bytes += instance.size - estimate
        # A task that asked for more than any node has would never run.
        memory = max(estimate, min(instance.size, self._capacity.largest_node_bytes))
        shared = None if size is None else instance
        self._batcher.ready.extend(Attempt(trial, memory, shared) for trial in instance.trials)

    def _launch_next_batch(self) -> None:
        self._launch_batch(self._batcher.take_batch(batch_seconds(self._capacity.cpus)))

    def _launch_batch(self, batch: list[Attempt], options: dict[str, object] | None = None) -> ObjectRef:
        """Launch a `run` task, with these further options of Ray's."""
        trials = [attempt.trial for attempt in batch]
        self._keeps_x |= any(trial.cell.keep_x for trial in trials)
        instance = batch[0].instance
        seconds = _BATCH_OVERRUN * batch_seconds(self._capacity.cpus)
        # Ray's cost grows with each argument, even one that is None, so only those that are needed go.
        arguments: list[object] = [ray_tasks.encode_request(self._setup, trials, seconds)]
        if instance:
            arguments += [self._delivery, instance.reference]
        elif any(trial.uses_user_code for trial in trials):
            arguments.append(self._delivery)
        function = self._remote_function(ray_tasks.run, batch[0].memory)
        if options:
            function = function.options(**options)
        task = function.remote(*arguments)
        self._in_flight[task] = batch
        return task

    def _launch_alone(self, attempt: Attempt) -> int:
        """Launch an attempt on a free one of the largest nodes, and return 1, or 0 if none is free.

        If the cluster has no node yet, one task is launched for any, which makes an autoscaler start one.
        """
        reserved = self._reserved_nodes.values()
        if _FUTURE_NODE in reserved:
            return 0  # that task could start on any node, so none is known to be free
        if self._capacity.largest_nodes:
            free = [node for node in self._capacity.largest_nodes if node not in reserved]
            if not free:
                return 0
            node = free[0]
            strategy = NodeAffinitySchedulingStrategy(node, soft=True)
        else:
            node = _FUTURE_NODE
            strategy = None
        task = self._launch_batch([attempt], {"scheduling_strategy": strategy})
        self._reserved_nodes[task] = node
        return 1

    def _finish_batch(self, batch: list[Attempt], answer: bytes | RayError) -> list[TrialRecord | Death]:
        """Return the outcomes of a finished `run` task. Trials that it did not begin are ready again."""
        if isinstance(answer, RayError):
            self._release_instance(batch[0].instance, len(batch))
            trials = [attempt.trial for attempt in batch]
            return [Death(trials, type(answer).__name__, str(answer))]
        assert isinstance(answer, bytes)
        outcomes, written = pickle.loads(answer)
        self._bring_back(written)
        self._batcher.finish_batch(batch, outcomes)
        self._release_instance(batch[0].instance, len(outcomes))
        return outcomes

    def _release_instance(self, instance: SharedInstance | None, trial_count: int) -> None:
        """Note that some trials no longer need an instance. Ray frees it once nothing refers to it."""
        if instance is None:
            return
        instance.users -= trial_count
        if instance.users == 0:
            self._shared_bytes -= instance.size

    def _remote_function(self, function: Callable[..., object], memory: int) -> RemoteFunction:
        # Round up to whole mebibytes, since Ray reuses a worker at once only for tasks that ask for the same.
        mebibytes = (memory + MEBIBYTE - 1) // MEBIBYTE
        return self._define_task(function, mebibytes * MEBIBYTE)


def _put_delivery(code: Code, marker: FolderMarker | None) -> ObjectRef:
    """Put the user's code into the object store, as a `ray_tasks.Delivery`."""
    parcel: Parcel | str | None = None
    if marker:
        try:
            parcel = pack(code.project)
        except InputError as refusal:  # it matters only if a node needs the folder, so that node raises it
            parcel = str(refusal)
    return ray.put((_pickle_to_array((code, marker)), ray.put(_pickle_to_array(parcel))))


def _pickle_to_array(value: object) -> np.ndarray:
    """Pickle a value into an array, which Ray hands to a worker without copying or unpickling it."""
    return np.frombuffer(pickle.dumps(value), np.uint8)


def _define_task(function: Callable[..., object], memory: int) -> RemoteFunction:
    """Wrap one of `ray_tasks` as a remote function that asks for one CPU and this many bytes."""
    returns = 2 if function is ray_tasks.build else 1
    return ray.remote(num_cpus=1, memory=memory or None, max_retries=0, num_returns=returns)(function)


def _fetch_answers(tasks: list[ObjectRef]) -> list[Any]:
    """Return what each finished task has returned, or the `RayError` with which it failed."""
    try:
        return ray.get(tasks)  # one call for all is quicker, but it raises if any has failed
    except RayError as error:
        if len(tasks) == 1:
            return [error]
        return [_fetch_answers([task])[0] for task in tasks]


def _describe_fatal_error(error: RayError) -> str | None:
    """Return a message if a task's error means that a node can run no trial, or None if a retry may help.

    A trial's own exceptions are in its record, and never come here.
    """
    if isinstance(error, LocalRayletDiedError):
        return OWN_NODE_DIED
    cause = getattr(error, "cause", error)
    if isinstance(cause, ImportError | RuntimeEnvSetupError):
        node = f"The node {error.ip}" if isinstance(error, RayTaskError) else "A node"
        return f"{node} cannot run trials: {cause}. Install distributed-kaczmarz there."
    if isinstance(cause, InputError):
        return str(cause)
    return None
