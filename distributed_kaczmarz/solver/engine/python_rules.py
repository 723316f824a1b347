"""Rules that run as plain Python, for `compiled=False`.

The loop, the system and the sets stay as they are. A small compiled hook calls back into Python, where the
rule gets a `PythonRun` in place of the run. Each of its methods calls the same compiled code as in a compiled
rule, so the draws, the steps and the counts are the same.
"""

from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import Any

import numpy as np

from ...errors import InputError
from ..inputs import checks
from ..linalg.vectors import Array, read_only_view
from ..native import Hook, HookType, call_python, entry, kernel
from ..native.compile_errors import COMPILE_ERRORS
from .records import record_from_python
from .run import PROJECTION_RULE, PUBLIC_FIELDS, ROW_RULE, STEP, Run


class PythonRun:
    """The `run` that a rule gets in plain Python. It has only what the manual lists."""

    # With these two, a helper under `numba.njit` takes this object for the run itself.
    _numba_type_ = Run._numba_type_
    address: int

    def __init__(self, run: Run) -> None:
        self._run = run
        self.address = run.address

    def __getattr__(self, name: str) -> Any:
        if name in PUBLIC_FIELDS:
            return getattr(self._run, name)
        if name in Run._methods:
            return partial(_call_method, self._run, name)
        raise AttributeError(f'run has no "{name}". The manual lists "What run offers".')

    def __dir__(self) -> list[str]:
        return [*PUBLIC_FIELDS, *Run._methods, "record"]

    def __repr__(self) -> str:
        return f"<run at iteration {self._run.iteration}>"

    def record(self, name: str, value: float) -> None:
        record_from_python(self._run, name, checks.one_number("A recorded value", value))


def python_hook(kind: HookType, run: Run, rule: Callable[..., object], values: Sequence[object]) -> Hook:
    """Return a hook that calls `rule` in Python, with what the loop passes, and then with `values`."""
    python_run = PythonRun(run)
    run.calls_python = True
    # A callback can be passed only one integer, and returns nothing. The rest travels in these.
    shared_row = np.zeros(1, np.int64)
    shared_residual = np.zeros(1)

    def choose(_: int) -> None:
        shared_row[0], shared_residual[0] = _read_choice(python_run, rule(python_run, *values))

    def step(i: int) -> None:
        _refuse_result(kind, rule(python_run, i, shared_residual[0], *values))

    def project(_: int) -> None:
        _refuse_result(kind, rule(python_run, *values))

    if kind is ROW_RULE:
        return Hook(kind, _call_row_rule, (choose, shared_row, shared_residual), writable=True)
    if kind is STEP:
        return Hook(kind, _call_step, (step, shared_residual), writable=True)
    return Hook(PROJECTION_RULE, _call_projection_rule, (project,))


def _read_choice(run: PythonRun, chosen: object) -> tuple[int, float]:
    """Return (i, fᵢ(x)), given that or i alone."""
    match chosen:
        case int() | np.integer():
            return int(chosen), run.residual(chosen)
        case tuple((int() | np.integer() as i, residual)):
            return int(i), checks.one_number("The residual that a row rule returns", residual)
    raise InputError(f"This is {ROW_RULE.usage}, but it returned {chosen!r:.60}.")


def _refuse_result(kind: HookType, result: object) -> None:
    if result is not None:
        raise InputError(f"This is {kind.usage}, but it returned {result!r:.60}.")


def _call_method(run: Run, name: str, *arguments: object, **named: object) -> object:
    """Call one of the run's compiled methods from Python."""
    converted = [_as_argument(value) for value in arguments]
    converted_by_name = {key: _as_argument(value) for key, value in named.items()}
    try:
        result = _entry_point(name)(run, *converted, **converted_by_name)
    except COMPILE_ERRORS:
        raise InputError(
            f'run.{name} cannot take these arguments. The manual lists them under "What run offers". '
            "A vector that it writes to must be a NumPy array of floats."
        ) from None
    return _as_result(result)


@cache
def _entry_point(name: str) -> Callable[..., object]:
    return entry(Run._methods[name])


def _as_argument(value: object) -> object:
    """Convert lists and ranges to arrays, also within a pair of (columns, values).

    Those arrays are read-only, since a change to one would not reach the caller's list.
    """
    if isinstance(value, tuple):
        return tuple(map(_as_argument, value))
    if isinstance(value, list | range):
        return read_only_view(np.array(value))
    return value


def _as_result(value: object) -> object:
    """Copy arrays, which would not keep the run's memory alive. Make floats NumPy's, so that 1 / 0 is ∞."""
    if isinstance(value, tuple):
        return tuple(map(_as_result, value))
    if isinstance(value, np.ndarray):
        copy = value.copy()
        copy.flags.writeable = value.flags.writeable
        return copy
    if isinstance(value, float):
        return np.float64(value)
    return value


@kernel
def _call_row_rule(run: Run, callback: int, shared_row: Array, shared_residual: Array) -> tuple[int, float]:
    call_python(callback, 0)
    return shared_row[0], shared_residual[0]


@kernel
def _call_step(run: Run, i: int, residual: float, callback: int, shared_residual: Array) -> None:
    shared_residual[0] = residual
    call_python(callback, i)


@kernel
def _call_projection_rule(run: Run, callback: int) -> None:
    call_python(callback, 0)
