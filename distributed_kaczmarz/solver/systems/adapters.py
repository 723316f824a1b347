"""Turns a user's functions, compiled or plain Python, into the hooks that the loop calls."""

from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from numba import types
from numba.extending import is_jitted, overload

from ...errors import InputError
from ..checks import flattened, one_number
from ..conversion import is_sparse, numeric_array, real_array, sparse_rows, unwrapped
from ..engine.moves import set_direction
from ..engine.state import GRADIENT, RESIDUALS, Run
from ..native import INLINE, Hook, as_number, call_python, entry, kernel, typable, unpack
from ..vectors import Array

Function = Callable[..., Any]


def residual_hook(run: Run, residual: Function, args: Sequence[Any]) -> Hook:
    if is_jitted(residual):
        return Hook(RESIDUALS, residual, args, _each_row)
    x = run.x
    return _python_residuals(run, lambda rows: [_number(i, residual(i, x, *args)) for i in rows.tolist()])


def gradient_hook(run: Run, gradient: Function, args: Sequence[Any]) -> Hook:
    if is_jitted(gradient):
        return Hook(GRADIENT, gradient, args, _as_direction)
    x = run.x
    return _python_gradient(run, lambda i: gradient(i, x, *args))


def whole_vector_hooks(run: Run, fun: Function, jac: Function, args: Sequence[Any]) -> tuple[Hook, Hook]:
    """`fun` and `jac` are each called at most once for each x."""
    if is_jitted(fun):
        args = [typable(value) for value in args]

    @lru_cache(maxsize=1)
    def residuals(version: int) -> Array:
        values = flattened(real_array("The result of fun", fun(run.x.copy(), *args)))
        if values.shape != (run.m,):
            raise InputError(f"fun must return m = {run.m} residuals, but returned shape {values.shape}.")
        return values.copy()

    @lru_cache(maxsize=1)
    def jacobian(version: int) -> Any:
        given, name = unwrapped(jac(run.x.copy(), *args)), "The result of jac"
        matrix = (
            sparse_rows(name, given) if is_sparse(given) else np.array(real_array(name, given), order="C")
        )
        if matrix.shape != (run.m, run.n) and 1 in (run.m, run.n):
            matrix = flattened(real_array(name, matrix))
            matrix = matrix.reshape(run.m, run.n) if matrix.shape == (run.m * run.n,) else matrix
        elif matrix.shape == (run.m, 1, run.n):
            matrix = matrix[:, 0]
        if matrix.shape != (run.m, run.n):
            raise InputError(
                f"jac must return a {run.m} by {run.n} matrix, but returned shape {matrix.shape}."
            )
        return matrix

    def gradient(i: int) -> Any:
        matrix = jacobian(run.version)
        if isinstance(matrix, np.ndarray):
            return matrix[i]
        row = slice(matrix.indptr[i], matrix.indptr[i + 1])
        return matrix.indices[row], matrix.data[row]

    run.whole_jacobian = lambda: jacobian(run.version)
    return _python_residuals(run, lambda rows: residuals(run.version)[rows]), _python_gradient(run, gradient)


def with_residual(rule: Function) -> Function:
    def choose(bound: Any, arguments: Any) -> Any:
        return _choice(arguments[0], rule(arguments[0], *unpack(bound)))

    return choose


def _choice(run: Run, chosen: Any) -> tuple[int, float]:
    """From what a row rule returns: the row, or the row and its residual."""
    raise NotImplementedError("Only for compiled code.")


@overload(_choice, strict=False, jit_options=INLINE)
def _typed_choice(run: Any, chosen: Any) -> Any:
    if isinstance(chosen, types.Integer):
        return lambda run, chosen: (chosen, run.residual(chosen))
    return lambda run, chosen: chosen


def _each_row(residual: Function) -> Function:
    def evaluate(bound: Any, arguments: Any) -> None:
        rows, x, out = arguments
        args = unpack(bound)
        for k in range(len(rows)):
            i = rows[k] & 0x7FFF_FFFF_FFFF_FFFF  # tells LLVM that the row is ≥ 0
            out[k] = as_number(residual(i, x, *args))

    return evaluate


def _as_direction(gradient: Function) -> Function:
    def differentiate(bound: Any, arguments: Any) -> None:
        run, i = arguments
        set_direction(run, gradient(i, run.x, *unpack(bound)))

    return differentiate


def _python_residuals(run: Run, evaluate: Callable[[Array], Any]) -> Hook:
    def answer(count: int) -> None:
        answers[:count] = evaluate(asked[:count])

    hook = Hook(
        RESIDUALS, _ask_residuals, (answer, np.empty(run.m, np.int64), np.empty(run.m)), own_arrays=True
    )
    _, asked, answers = hook.values
    return hook


@kernel
def _ask_residuals(rows: Array, x: Array, out: Array, answer: int, asked: Array, answers: Array) -> None:
    for k in range(len(rows)):
        asked[k] = rows[k]
    call_python(answer, len(rows))
    for k in range(len(rows)):
        out[k] = answers[k]


def _number(i: int, value: Any) -> float:
    return value if isinstance(value, float) else one_number(f"The residual of row {i}", value)


def _python_gradient(run: Run, gradient: Callable[[int], Any]) -> Hook:
    return Hook(GRADIENT, _ask_gradient, (lambda i: _set_from_python(run, i, gradient(i)),))


@kernel
def _ask_gradient(run: Run, i: int, answer: int) -> None:
    call_python(answer, i)


def _set_from_python(run: Run, i: int, given: Any) -> None:
    name = f"The gradient of row {i}"
    if _is_pair(name, given, run.n):
        columns, values = flattened(numeric_array(name, given[0])), flattened(real_array(name, given[1]))
        columns = real_array(name, columns) if columns.dtype.kind == "c" else columns
        whole = columns.dtype.kind in "iu" or (columns.dtype.kind == "f" and (columns % 1 == 0).all())
        if columns.ndim != 1 or values.ndim != 1 or not whole:
            raise InputError(f"{name} must be (columns, values): a vector of integers, and one of numbers.")
        _set_sparse(run, np.array(columns, np.int64), np.array(values))
        return
    values = flattened(real_array(name, given))
    if values.ndim != 1:
        raise InputError(
            f"{name} must be {run.n} numbers or (columns, values), but has shape {values.shape}."
        )
    _set_dense(run, np.array(values))


def _is_pair(name: str, given: Any, n: int) -> bool:
    """Whether it is (columns, values), and not two numbers, which may each come in an array."""
    if not isinstance(given, tuple | list) or len(given) != 2 or isinstance(given[0], float | int):
        return False
    if isinstance(given[0], Iterator):  # a look would use it up
        return True
    first = numeric_array(name, given[0])
    if n != 2 or first.size != 1 or not first.ndim:
        return first.ndim > 0
    whole = first.dtype.kind in "iu"
    if whole and numeric_array(name, given[1]).ndim:
        return True
    if whole or isinstance(given, tuple):
        raise InputError(
            f"{name} could be two numbers or (columns, values). Return one array, or two vectors with "
            "integers as the columns."
        )
    return False


@entry
def _set_sparse(run: Run, columns: Array, values: Array) -> None:
    set_direction(run, (columns, values))


@entry
def _set_dense(run: Run, values: Array) -> None:
    set_direction(run, values)
