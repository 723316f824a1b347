"""Build an instance once for all the trials that solve it, in a form that any process can use.

The instance is pickled with protocol 5, which keeps the data of its arrays apart from the pickle. Each trial
unpickles it for itself, so that none sees what another has done to the user's objects. But all use the same
arrays, read-only and without copying them, whether those lie in this process or in Ray's object store.

Sharing must never change a result. Where it could, the trial builds an instance of its own:

- if the instance cannot be pickled, or unpickled;
- if the trial has failed by writing to a shared array;
- if the builder has changed one of the user's modules, and the instance or the method may depend on that.
"""

import io
import pickle
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from types import ModuleType
from typing import TYPE_CHECKING, Any

import numpy as np
from numba.core.dispatcher import Dispatcher

from ...status import Status
from ...trial import Trial, TrialRecord, build_instance, failed_record, run_trial
from ...trial.building import inputs_used
from ...trial.execute import describe_error, format_traceback, timed
from ...trial.record import with_inputs
from ...usercode import Code
from ...usercode.inputs import Inputs
from ...usercode.isolation import CachedFunction
from ...usercode.objects import Pickler, is_found_by_name
from ...usercode.ownership import is_user_module

if TYPE_CHECKING:
    from ...solver import Problem

_MAX_UNSHARED_BYTES = 100_000  # a built-in instance this small is built sooner than it is fetched
_READ_ONLY_WORDS = ("read-only", "readonly", "writeable", "writable")  # in NumPy's and numba's messages


@dataclass(frozen=True)
class PickledInstance:
    """A pickled problem. Its arrays are kept apart and read-only, as Ray's object store keeps them."""

    pickled: bytes
    arrays: list[np.ndarray]  # the pickle's out-of-band buffers, as bytes
    inputs: Inputs  # the user's files that were used to build it
    build_seconds: float | None
    changed_modules: bool  # whether building it changed a module of the user's

    @property
    def size(self) -> int:
        """Its size in bytes."""
        return len(self.pickled) + sum(array.nbytes for array in self.arrays)

    def unpickle(self) -> "Problem | None":
        """Return a new problem on the shared arrays, or None if that fails."""
        try:
            return pickle.loads(self.pickled, buffers=self.arrays)
        except Exception:
            return None


@dataclass(frozen=True)
class FailedBuild:
    """What a builder raised. It is the result of every trial on that instance."""

    message: str
    traceback: str
    size = 0  # as for a `PickledInstance`


Shared = PickledInstance | FailedBuild | None  # None means that each trial builds its own instance


def worth_sharing(group: Sequence[Trial]) -> bool:
    """Return True if these trials, which have the same instance, should build it only once."""
    first = group[0]
    if len(group) == 1 or first.witness_ends:  # a check needs a newly built instance
        return False
    return first.instance_uses_user_code or first.memory > _MAX_UNSHARED_BYTES


def build_shared(trial: Trial, code: Code | None) -> Shared:
    """Build and pickle a trial's instance. Return None if a pickle cannot hold it."""
    if not trial.instance_uses_user_code:
        code = None
    timing: TrialRecord = {}
    try:
        with timed(timing, "build_seconds"):
            instance = build_instance(trial, code)
    except (Exception, SystemExit) as error:
        return FailedBuild(describe_error(error, code), format_traceback(code))
    inputs = inputs_used(trial.cell.instance_parts, code) if code else {}
    changed_modules = bool(code and code.importer.have_changed())

    pickler_class = _PicklerWithoutUserModules if changed_modules else Pickler
    stream = io.BytesIO()
    buffers: list[pickle.PickleBuffer] = []
    try:
        with code.active() if code else nullcontext():
            pickler_class(stream, protocol=5, buffer_callback=buffers.append).dump(instance)
        arrays = [np.frombuffer(buffer.raw().toreadonly(), np.uint8) for buffer in buffers]
    except Exception:
        return None
    return PickledInstance(stream.getvalue(), arrays, inputs, timing["build_seconds"], changed_modules)


def run_shared(
    trial: Trial, code: Code | None, shared: Shared, on_solving: Callable[[], object] = lambda: None
) -> TrialRecord:
    """Run a trial on a shared instance, or on one of its own where it must. See `run_trial`."""
    if isinstance(shared, FailedBuild):
        return failed_record(trial, Status.ERROR, shared.message, shared.traceback)
    # A method of the user's may read a module that the builder changes, so then the builder must run here.
    if shared is None or (shared.changed_modules and trial.cell.method.code):
        return run_trial(trial, code, on_solving=on_solving)

    record = run_trial(trial, code, shared.unpickle, on_solving)
    if record["status"] == Status.ERROR and any(word in record["message"] for word in _READ_ONLY_WORDS):
        # It wrote to a shared array, such as a buffer that the user's residual reuses.
        record = run_trial(trial, code, on_solving=on_solving)
    if record["build_seconds"] is None and trial.uses_user_code:
        record["build_seconds"] = shared.build_seconds
    if shared.inputs:
        record = with_inputs(record, shared.inputs)
    return record


class _PicklerWithoutUserModules(Pickler):
    """Refuses anything that would be pickled as a mere name in one of the user's modules.

    Unpickling it would import the module afresh, without the builder's changes. A plain function is safe,
    since `Pickler` stores it with the globals that it uses.
    """

    def reducer_override(self, value: Any) -> Any:
        module = ""
        if isinstance(value, ModuleType):
            module = value.__name__
        elif isinstance(value, type | Dispatcher | CachedFunction) and is_found_by_name(value):
            module = value.__module__
        if module not in ("", "__main__") and is_user_module(module):
            raise pickle.PicklingError(module)
        return super().reducer_override(value)
