"""Turns a user's functions, compiled or plain Python, into the hooks that the loop calls."""

import inspect
from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import Any

import numpy as np

from ...errors import InputError
from ..engine.moves import set_direction
from ..engine.state import GRADIENT, RESIDUALS, Run
from ..inputs.checks import flattened, one_number
from ..inputs.conversion import clean_array, numeric_array, real_array
from ..linalg.vectors import Array
from ..native import Hook, as_number, call_python, kernel, typable, unpack
from ..native.arguments import is_jitted
from .derivatives import read_jacobian, set_gradient
from .differences import Differences
from .operators import is_operator, row_of

Function = Callable[..., Any]
_FUN = "The result of fun"


def _takes_just(function: Function, count: int) -> bool:
    plain = getattr(function, "py_func", function)
    if not inspect.isfunction(plain):
        return False
    return plain.__code__.co_argcount == count and not plain.__code__.co_flags & inspect.CO_VARARGS


def row_hooks(
    run: Run, residual: Function, gradient: Function | None, args: Sequence[Any], pattern: Any
) -> tuple[Hook, Hook]:
    if _takes_just(residual, 1 + len(args)):
        raise InputError(
            f"residual must take the row first, as residual(i, x{', *args' * bool(args)}). "
            "For a function that gives all of f(x), use System.from_vector(m, n, fun)."
        )
    x = run.x
    if is_jitted(residual):
        evaluate = Hook(RESIDUALS, residual, args, _each_row)
    else:
        evaluate = _python_rows(run, residual, x, args)
    if gradient is None:

        def prober(point: Array, probes: Any) -> Hook:
            tried = partial(_tried, probes, 1, residual)
            return evaluate if is_jitted(residual) else _python_rows(run, tried, point, args)

        differences = Differences(run, x, prober, False, pattern)
        run.whole_jacobian = _once_for_each_x(run, differences.jacobian)
        return evaluate, differences.gradient_hook()
    if is_jitted(gradient):
        return evaluate, Hook(GRADIENT, gradient, args, as_direction)
    return evaluate, _python_gradient(run, lambda i: gradient(i, x, *args))


def whole_vector_hooks(
    run: Run, fun: Function, jac: Function | None, args: Sequence[Any], pattern: Any
) -> tuple[Hook, Hook]:
    """`fun` and `jac` are each called at most once for each x."""
    if is_jitted(fun):
        args = [typable(value) for value in args]
    x, start, shape, vector = run.x, run.x.copy(), (run.m,), np.empty(run.m)

    def checked(given: Any) -> Array:
        if (values := clean_array(given)) is None or values.shape != shape:
            values = flattened(real_array(_FUN, _in_domain(run, _FUN, given)))
        if values.shape != shape:
            raise InputError(f"fun must return m = {run.m} residuals, but returned shape {values.shape}.")
        return values

    def evaluate(_: int) -> None:
        vector[:] = checked(fun(x.copy(), *args))

    def prober(point: Array, probes: Any) -> Hook:
        return _python_residuals(
            run, lambda rows: checked(_tried(probes, run.m, fun, point.copy(), *args))[rows]
        )

    differences: Differences | None = None  # made when first needed, as a tiny system may never need them

    def find_jacobian() -> Any:
        nonlocal differences
        if jac is not None:
            return read_jacobian(run, jac(x.copy(), *args))
        differences = differences or Differences(run, start, prober, True, pattern)
        return differences.jacobian()

    run.whole_jacobian = jacobian = _once_for_each_x(run, find_jacobian)
    run.vector = vector
    differentiate = _python_gradient(run, lambda i: _row(jacobian(), i))
    return Hook(RESIDUALS, _from_vector, (run, evaluate)), differentiate


def _row(jacobian: Any, i: int) -> Any:
    if isinstance(jacobian, np.ndarray):
        return jacobian[i]
    if is_operator(jacobian):
        return row_of(jacobian, i)
    row = slice(jacobian.indptr[i], jacobian.indptr[i + 1])
    return jacobian.indices[row], jacobian.data[row]


@kernel
def _from_vector(rows: Array, x: Array, out: Array, run: Run, evaluate: int) -> None:
    if run.vector_version != run.version:
        call_python(evaluate, 0)
        run.vector_version = run.version
    for k in range(len(rows)):
        out[k] = run.vector[rows[k]]


def _once_for_each_x(run: Run, compute: Callable[[], Any]) -> Callable[[], Any]:
    version, value = -1, None

    def remembered() -> Any:
        nonlocal version, value
        if version != run.version:
            version, value = -1, None  # so that two large Jacobians are not held at once
            version, value = run.version, compute()
        return value

    return remembered


def _tried(probes: Any, size: int, function: Function, *arguments: Any) -> Any:
    """A point that only differences ask for may lie outside the function's domain. It then gives NaN."""
    try:
        with np.errstate(all="ignore"):
            values = function(*arguments)
    except (ArithmeticError, ValueError):
        return np.full(size, np.nan)
    if getattr(values, "dtype", None) == np.float32:
        probes.rounding = 2.0**-23
    return values if isinstance(values, float) else _complex_as_nan(numeric_array("A residual", values))


def _in_domain(run: Run, name: str, given: Any) -> Any:
    """Python's power of a negative number is complex, where NumPy's is NaN. At the start, that is refused."""
    values = numeric_array(name, given)
    if values.dtype.kind != "c" or not run.version:
        return values
    run.saw_complex |= bool(values.imag.any())
    return _complex_as_nan(values)


def _complex_as_nan(values: Array) -> Array:
    return np.where(values.imag == 0, values.real, np.nan) if values.dtype.kind == "c" else values


def _each_row(residual: Function) -> Function:
    def evaluate(bound: Any, arguments: Any) -> None:
        rows, x, out = arguments
        args = unpack(bound)
        for k in range(len(rows)):
            i = rows[k] & 0x7FFF_FFFF_FFFF_FFFF  # tells LLVM that the row is ≥ 0
            out[k] = as_number(residual(i, x, *args))

    return evaluate


def as_direction(gradient: Function) -> Function:
    def differentiate(bound: Any, arguments: Any) -> None:
        run, i = arguments
        set_direction(run, gradient(i, run.x, *unpack(bound)))

    return differentiate


def _python_rows(run: Run, residual: Function, point: Array, args: Sequence[Any]) -> Hook:
    x = point.view()
    x.flags.writeable = False
    return _python_residuals(
        run, lambda rows: [_number(run, i, residual(i, x, *args)) for i in rows.tolist()]
    )


def _python_residuals(run: Run, evaluate: Callable[[Array], Any]) -> Hook:
    def answer(count: int) -> None:
        answers[:count] = evaluate(asked[:count])

    asked, answers = np.empty(run.m, np.int64), np.empty(run.m)
    return Hook(RESIDUALS, _ask_residuals, (answer, asked, answers), writable=True)


@kernel
def _ask_residuals(rows: Array, x: Array, out: Array, answer: int, asked: Array, answers: Array) -> None:
    for k in range(len(rows)):
        asked[k] = rows[k]
    call_python(answer, len(rows))
    for k in range(len(rows)):
        out[k] = answers[k]


def _number(run: Run, i: int, value: Any) -> float:
    if isinstance(value, float):
        return value
    name = f"The residual of row {i}"
    return one_number(name, _in_domain(run, name, value))


def _python_gradient(run: Run, gradient: Callable[[int], Any]) -> Hook:
    run.keep_alive(answer := lambda i: set_gradient(run, i, gradient(i)))
    run.python_gradient = id(answer)
    return _shared_gradient_hook()


@cache
def _shared_gradient_hook() -> Hook:
    return Hook(GRADIENT, _ask_gradient)


@kernel
def _ask_gradient(run: Run, i: int) -> None:
    call_python(run.python_gradient, i)
