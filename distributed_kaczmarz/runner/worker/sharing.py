"""Builds an instance once, in a form from which any process can run trials without copying it."""

import io
import pickle
import traceback
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import dataclass
from types import ModuleType
from typing import Any

import numpy as np

from ...status import Status
from ...trial import Record, Trial, build_instance, failed_record, run_trial
from ...trial.execute import explain, inputs_of, timed
from ...trial.record import with_inputs
from ...usercode import Code
from ...usercode.inputs import Inputs
from ...usercode.objects import Pickler, has_its_name
from ...usercode.places import is_users_module

_TINY_BYTES = 100_000


@dataclass(frozen=True)
class PickledInstance:
    """A pickled problem. Its arrays are kept apart and read-only, as Ray's object store keeps them."""

    pickled: bytes
    arrays: list[np.ndarray]
    inputs: Inputs  # what was read to build it
    seconds: float  # that building it took

    @property
    def size(self) -> int:
        return len(self.pickled) + sum(array.nbytes for array in self.arrays)


@dataclass(frozen=True)
class FailedBuild:
    """What a builder raised. It is the result of every trial on that instance."""

    message: str
    traceback: str
    size = 0


Shared = PickledInstance | FailedBuild | None  # None: each trial builds its own instance


class _WithoutModules(Pickler):
    """A function takes its globals along. A module or its class goes by name, without a builder's changes."""

    def reducer_override(self, value: Any) -> Any:
        name = value.__name__ if isinstance(value, ModuleType) else ""
        name = value.__module__ if isinstance(value, type) and has_its_name(value) else name
        if name not in ("", "__main__") and is_users_module(name):
            raise pickle.PicklingError(name)
        return super().reducer_override(value)


def worth_sharing(group: list[Trial]) -> bool:
    """A tiny built-in instance is built sooner than it is fetched."""
    return len(group) > 1 and (group[0].instance_uses_user_code or group[0].memory > _TINY_BYTES)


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
    try:
        with _within(code):
            pickler = _WithoutModules if code and code.builds_in_modules else Pickler
            pickler(file, protocol=5, buffer_callback=buffers.append).dump(instance)
        arrays = [np.frombuffer(buffer.raw().toreadonly(), np.uint8) for buffer in buffers]
    except Exception:
        return None
    return PickledInstance(file.getvalue(), arrays, inputs, took["build"])


def run_shared(
    trial: Trial, code: Code | None, shared: Shared, on_solving: Callable[[], object] | None = None
) -> Record:
    """Each trial unpickles for itself, so none sees what another has done to a user's objects."""
    if isinstance(shared, FailedBuild):
        return failed_record(trial, Status.ERROR, shared.message, shared.traceback)
    instance = None
    if shared is not None:
        with suppress(Exception):
            if own := code if trial.instance_uses_user_code else None:
                own.load([])  # or else the instance may refer to modules that a trial has changed
            with _within(own):
                instance = pickle.loads(shared.pickled, buffers=shared.arrays)
    record = run_trial(trial, code, instance, on_solving)
    if instance is not None and record["status"] == Status.ERROR and _wrote_to_shared(record["message"]):
        record = run_trial(trial, code, None, on_solving)
    if shared and record["build_seconds"] is None and trial.uses_user_code:
        record["build_seconds"] = shared.seconds
    return with_inputs(record, shared.inputs) if shared and shared.inputs else record


def _wrote_to_shared(message: str) -> bool:
    """Such as to a buffer that the user's residual reuses. NumPy and numba word it differently."""
    return any(words in message for words in ("read-only", "readonly", "writeable", "writable"))


def _within(code: Code | None) -> AbstractContextManager[None]:
    return code.active() if code else nullcontext()
