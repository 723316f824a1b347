"""Run one trial, and return its record. The same function serves this process, Ray's workers and a replay.

A trial builds its instance and its method, and solves. If the instance comes from the user's code, it then
takes a witness (see `witness.py`), from which a later run can tell whether that code has changed.
"""

import time
import traceback
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from typing import TYPE_CHECKING, Literal

import numpy as np

from ..status import Status
from ..usercode.code import Code
from ..usercode.inputs import Inputs
from ..usercode.isolation import seed_globally
from ..usercode.project import NotCopiedError
from .building import (
    add_noise,
    build_method,
    draw_instance,
    inputs_used,
    perturb_start,
    trial_environment,
    user_code_names,
)
from .cell import Trial
from .record import TrialRecord, failure_columns, new_record, provenance_columns, result_columns, with_inputs
from .witness import WitnessTaker, coarse_end

if TYPE_CHECKING:
    from ..solver import Problem, Result

TimeColumn = Literal["build_seconds", "solve_seconds"]

_HINT_IN_A_COPY = (
    "This trial ran in a copy of the job's folder. A node is sent no hidden or private file, and results "
    'keep only what trials were seen to use. List the file under "files:", and run the original job.'
)


def run_trial(
    trial: Trial,
    code: Code | None,
    shared_instance: Callable[[], "Problem | None"] = lambda: None,
    on_solving: Callable[[], object] = lambda: None,
) -> TrialRecord:
    """Run a trial and return its record. If the trial raises, the record has the status "error".

    `code` is the user's code, if the job has any. `shared_instance` returns a new copy of the instance if
    that has been built already, and otherwise None. `on_solving` is called before each piece of work that
    might hang: the solve, and each evaluation for a witness. The caller can set an alarm there.
    """
    started = time.perf_counter()
    if not trial.uses_user_code:
        code = None
    record = new_record(trial)
    execution = _Execution(trial, record, code, shared_instance, on_solving)
    try:
        if trial.witness_ends:
            record["witnesses"] = execution.take_fresh_witnesses(trial.witness_ends)
            record["status"] = None
        else:
            execution.solve()
    except (Exception, SystemExit) as error:
        record |= failure_columns(Status.ERROR, describe_error(error, code), format_traceback(code))
    if code:
        record = with_inputs(record, execution.inputs)
    return record | provenance_columns(time.perf_counter() - started)


class _Execution:
    """The steps of one trial. Each writes into the record at once, so an error keeps what was known by then.

    The seeds are read from the record, which saves computing their digests again.
    """

    def __init__(
        self,
        trial: Trial,
        record: TrialRecord,
        code: Code | None,
        shared_instance: Callable[[], "Problem | None"],
        on_solving: Callable[[], object],
    ) -> None:
        self.inputs: Inputs = {}  # the user's files that the solve was seen to use
        self._cell = trial.cell
        self._is_checked_at_end = trial.is_checked_at_end
        self._record = record
        self._code = code
        self._shared_instance = shared_instance
        self._on_solving = on_solving

    def solve(self) -> None:
        """Solve the trial, and add its witness and its outcome to the record."""
        result, witness_is_reliable = self._solve_new_instance()
        if not witness_is_reliable:
            # The solved instance has been freed by now, so two are never held at once.
            (self._record["witness"],) = self.take_fresh_witnesses([coarse_end(result.x)])
        self._record |= result_columns(result)
        if self._cell.keep_x:
            self._record["x"] = result.x

    def take_fresh_witnesses(self, ends: Sequence[Sequence[float]]) -> list[str]:
        """Take a witness at each end point, as an instance that has never been called would give it.

        One instance serves them all, unless it remembers its calls. Then each gets a new one.
        """
        witnesses: list[str] = []
        while len(witnesses) < len(ends):
            with trial_environment(self._cell.instance_parts, self._code):
                instance = self._new_instance()
                for end in ends[len(witnesses) :]:
                    taker = self._take_witness(instance, end)
                    witnesses.append(taker.witness.to_json())
                    if len(witnesses) < len(ends) and not taker.is_repeatable():
                        break
        return witnesses

    def _solve_new_instance(self) -> tuple["Result", bool]:
        """Build and solve. Return the result, and False if the witness must be taken from a new instance."""
        from .. import solver

        cell = self._cell
        record = self._record
        code = self._code
        try:
            with trial_environment(cell.parts, code):
                instance = self._new_instance()
                if code:
                    seed_globally(record["seed"])
                method = build_method(cell, code)
                if self._is_checked_at_end:
                    method = solver.CheckedAtEnd(method)
                problem = perturb_start(
                    instance, cell.start_deviation, record["instance_seed"], record["repeat"]
                )
                problem = add_noise(problem, cell.noise_norm, record["instance_seed"])
                self._on_solving()
                with self._timed("solve_seconds"):
                    result = solver.solve(problem, method=method, seed=record["seed"], **cell.stop_rule)
                if code is None or not user_code_names(cell.instance_parts, code):
                    return result, True  # a built-in instance needs no witness

                taker = self._take_witness(instance, coarse_end(result.x))
                is_repeatable = taker.is_repeatable()
                record["witness"] = taker.witness.to_json()
                with code.input_tracker.undoing_writes():
                    _call_metrics(instance, result.x)
                return result, is_repeatable
        finally:
            if code:
                self.inputs = inputs_used(cell.parts, code)

    def _new_instance(self) -> "Problem":
        """Copy the shared instance or else build one, and record its size."""
        instance = self._shared_instance()
        if instance is None:
            with self._timed("build_seconds"):
                instance = draw_instance(self._cell, self._record["instance_seed"], self._code)
        self._record["m"] = instance.system.m
        self._record["n"] = instance.system.n
        return instance

    def _take_witness(self, instance: "Problem", end: Sequence[float]) -> WitnessTaker:
        assert self._code is not None
        seed_globally(self._record["instance_seed"])
        return WitnessTaker(instance, end, self._on_solving, self._code.input_tracker.undoing_writes)

    def _timed(self, column: TimeColumn) -> AbstractContextManager[None]:
        """Time a block, if the trial uses the user's code. Only the checks of that code need these times."""
        if self._code is None:
            return nullcontext()
        return timed(self._record, column)


def _call_metrics(instance: "Problem", x: np.ndarray) -> None:
    """Call each metric on the final x, so that one which keeps its argument is not left with a probe."""
    for metric in instance.metrics.values():
        with suppress(Exception):
            metric(x.copy())


@contextmanager
def timed(record: TrialRecord, column: TimeColumn) -> Iterator[None]:
    """Store a block's wall time in a column of the record, less the time that numba spent compiling."""
    from numba.core import event

    started = time.perf_counter()
    listener = event.TimingListener()
    with event.install_listener("numba:compiler_lock", listener):
        yield
    compile_seconds = listener.duration if listener.done else 0.0
    record[column] = time.perf_counter() - started - compile_seconds


def describe_error(error: BaseException, code: Code | None) -> str:
    """Describe in one line what was raised, with a hint if a copy of the job's folder may lack a file."""
    message = f"{type(error).__name__}: {error}"
    if code is None:
        return message
    if code.project.is_copy and isinstance(error, FileNotFoundError | ModuleNotFoundError | NotCopiedError):
        message = f"{message.rstrip('.')}. {_HINT_IN_A_COPY}"
        if isinstance(error, ModuleNotFoundError):
            message += " Or install it."
    return code.shorten(message)


def format_traceback(code: Code | None) -> str:
    """Format the exception that is being handled, with paths into the job's folder made relative."""
    text = traceback.format_exc()
    return code.shorten(text) if code else text
