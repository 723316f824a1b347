"""Builds an instance once, in a form from which any process can run trials without copying it."""

import io
import pickle
import traceback
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass
from types import ModuleType
from typing import TYPE_CHECKING, Any

import numpy as np
from numba.core.dispatcher import Dispatcher

from ...status import Status
from ...trial import Record, Trial, build_instance, failed_record, run_trial
from ...trial.execute import explain, inputs_of, timed
from ...trial.record import with_inputs
from ...usercode import Code
from ...usercode.inputs import Inputs
from ...usercode.objects import Pickler, has_its_name
from ...usercode.places import is_users_module
from ...usercode.state import CACHED

if TYPE_CHECKING:
    from ...solver import Problem

_TINY_BYTES = 100_000


@dataclass(frozen=True)
class PickledInstance:
    """A pickled problem. Its arrays are kept apart and read-only, as Ray's object store keeps them."""

    pickled: bytes
    arrays: list[np.ndarray]
    inputs: Inputs  # what was read to build it
    seconds: float  # that building it took
    changed_modules: bool  # whether building it did

    @property
    def size(self) -> int:
        return len(self.pickled) + sum(array.nbytes for array in self.arrays)

    def unpickled(self) -> "Problem | None":
        try:
            return pickle.loads(self.pickled, buffers=self.arrays)
        except Exception:  # then the trial builds its own
            return None


@dataclass(frozen=True)
class FailedBuild:
    """What a builder raised. It is the result of every trial on that instance."""

    message: str
    traceback: str
    size = 0


Shared = PickledInstance | FailedBuild | None  # None: each trial builds its own instance


class _WithoutModules(Pickler):
    """A function takes its globals along. What goes by name would lack a builder's changes to its module."""

    def reducer_override(self, value: Any) -> Any:
        name = value.__name__ if isinstance(value, ModuleType) else ""
        if isinstance(value, type | Dispatcher | CACHED) and has_its_name(value):
            name = value.__module__
        if name not in ("", "__main__") and is_users_module(name):
            raise pickle.PicklingError(name)
        return super().reducer_override(value)


def worth_sharing(group: list[Trial]) -> bool:
    """A tiny built-in instance is built sooner than it is fetched."""
    if group[0].witness_at or len(group) == 1:
        return False
    return group[0].instance_uses_user_code or group[0].memory > _TINY_BYTES


def share(trial: Trial, code: Code | None) -> Shared:
    """The trial's instance, or None if a pickle cannot hold it, so that each trial must build its own."""
    code = code if trial.instance_uses_user_code else None
    took: Record = {}
    try:
        with timed(took, "build"):
            instance = build_instance(trial, code)
    except (Exception, SystemExit) as error:
        trace = traceback.format_exc()
        return FailedBuild(explain(error, code), code.shorten(trace) if code else trace)
    inputs = inputs_of(trial, code, method=False) if code else {}
    file = io.BytesIO()
    buffers: list[pickle.PickleBuffer] = []
    changed_modules = bool(code and code.importer.have_changed())
    try:
        with code.active() if code else nullcontext():
            pickler = _WithoutModules if changed_modules else Pickler
            pickler(file, protocol=5, buffer_callback=buffers.append).dump(instance)
        arrays = [np.frombuffer(buffer.raw().toreadonly(), np.uint8) for buffer in buffers]
    except Exception:
        return None
    return PickledInstance(file.getvalue(), arrays, inputs, took["build"], changed_modules)


def run_shared(
    trial: Trial, code: Code | None, shared: Shared, on_solving: Callable[[], object] = lambda: None
) -> Record:
    """Each trial unpickles for itself, so none sees what another has done to a user's objects."""
    if isinstance(shared, FailedBuild):
        return failed_record(trial, Status.ERROR, shared.message, shared.traceback)
    if shared is None or (shared.changed_modules and trial.cell.method.code):  # which may read those modules
        return run_trial(trial, code, on_solving=on_solving)
    record = run_trial(trial, code, shared.unpickled, on_solving)
    if record["status"] == Status.ERROR and _wrote_to_shared(record["message"]):
        record = run_trial(trial, code, on_solving=on_solving)
    if record["build_seconds"] is None and trial.uses_user_code:
        record["build_seconds"] = shared.seconds
    return with_inputs(record, shared.inputs) if shared.inputs else record


def _wrote_to_shared(message: str) -> bool:
    """Such as to a buffer that the user's residual reuses. NumPy and numba word it differently."""
    return any(words in message for words in ("read-only", "readonly", "writeable", "writable"))
