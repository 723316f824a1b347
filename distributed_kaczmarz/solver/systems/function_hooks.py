"""Turns the user's functions, compiled or plain Python, into the hooks that the loop calls.

Every system gives its run two hooks. `evaluate_noiseless(rows, x, out)` writes some residuals to `out`, and
`differentiate(run, i)` makes a gradient the run's direction. How they are made depends on what was given:

    functions of a row, compiled   An adapter wraps each, and the two are compiled together.
    functions of a row, in Python  A small kernel calls back into Python. `call_python` passes only one
                                   integer, so the rows and the results travel in arrays that both sides hold.
    `fun` and `jac`, as in SciPy   They are called from Python, at most once for each x, and the rows are
                                   served from their results.

Where no derivative is given, `differences/` takes its place. The `run` that these functions receive is a weak
proxy, so the closures here may keep it without making a reference cycle.
"""

import inspect
from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...errors import InputError
from ..engine.moves import set_direction
from ..engine.run import GRADIENT, RESIDUALS, Run, WholeJacobian
from ..inputs.checks import flatten_vector, one_number
from ..inputs.conversion import clean_array, numeric_array, real_array
from ..linalg.vectors import Array, read_only_view
from ..native import Hook, as_number, call, call_python, kernel, typable, unpack
from ..native.arguments import is_jitted, is_plain_function
from .derivatives import read_jacobian, set_gradient
from .differences import FiniteDifferences, Probes
from .operators import is_operator, operator_row

if TYPE_CHECKING:
    from scipy.sparse import csr_array

Function = Callable[..., Any]

_RESULT_OF_FUN = "The result of fun"
_FLOAT32_EPSILON = 2.0**-23
_ALL_BUT_SIGN_BIT = 0x7FFF_FFFF_FFFF_FFFF


class UserFunctions(NamedTuple):
    """A system's `residual` and `gradient`, or its `fun` and `jac`."""

    function: Function
    derivative: Function | None  # None if differences are to be taken


def attach_noise(run: Run, noise: Array | None) -> None:
    """Set `run.evaluate_signed` from `run.evaluate_noiseless`, so that it gives f(x) − noise."""
    if noise is None:
        run.evaluate_signed = run.evaluate_noiseless
    else:
        run.evaluate_signed = Hook(RESIDUALS, _noisy_residuals, (run.evaluate_noiseless, noise))


@kernel
def _noisy_residuals(rows: Array, x: Array, out: Array, evaluate_noiseless: Hook, noise: Array) -> None:
    call(evaluate_noiseless, (rows, x, out))
    for k in range(len(rows)):
        out[k] -= noise[rows[k]]


# Functions of one row.


def attach_row_functions(
    run: Run, functions: UserFunctions, args: Sequence[Any], sparsity: "csr_array | None"
) -> None:
    """Give the run its hooks, from `residual(i, x, *args)` and `gradient(i, x, *args)`."""
    residual, gradient = functions
    if _takes_exactly(residual, 1 + len(args)):
        call_form = "residual(i, x, *args)" if args else "residual(i, x)"
        raise InputError(
            f"residual must take the row first, as {call_form}. "
            "For a function that gives all of f(x), use System.from_vector(m, n, fun)."
        )
    x = run.x
    run.calls_python = is_plain_function(residual) or is_plain_function(gradient)
    if is_jitted(residual):
        evaluate = Hook(RESIDUALS, residual, args, residual_adapter)
    else:
        evaluate = _python_row_hook(run, residual, x, args)
    run.evaluate_noiseless = evaluate

    def make_probe_hook(point: Array, probes: Probes) -> Hook:
        if is_jitted(residual):
            return evaluate  # compiled code is passed the point in each call
        return _python_row_hook(run, partial(_call_at_probe, probes, 1, residual), point, args)

    if gradient is None:
        differences = FiniteDifferences(run, x, make_probe_hook, sparsity, is_whole_vector=False)
        run.whole_jacobian = _cache_for_current_x(run, differences.jacobian)
        run.differentiate = differences.gradient_hook()
    elif is_jitted(gradient):
        run.differentiate = Hook(GRADIENT, gradient, args, gradient_adapter)
    else:
        run.differentiate = _python_gradient_hook(run, lambda i: gradient(i, x, *args))


def _takes_exactly(function: Function, count: int) -> bool:
    """Return True if a function, compiled or not, is known to have just `count` positional parameters."""
    python_function = getattr(function, "py_func", function)
    if not inspect.isfunction(python_function):
        return False
    code = python_function.__code__
    return code.co_argcount == count and not code.co_flags & inspect.CO_VARARGS


def residual_adapter(residual: Function) -> Function:
    """Return the source of a `RESIDUALS` hook that calls a compiled `residual(i, x, *args)` for each row."""

    def evaluate(hook: Hook, arguments: tuple[Array, Array, Array]) -> None:
        rows, x, out = arguments
        args = unpack(hook)
        for k in range(len(rows)):
            i = rows[k] & _ALL_BUT_SIGN_BIT  # tells LLVM that i ≥ 0, so that x[i] needs no test of its sign
            out[k] = as_number(residual(i, x, *args))

    return evaluate


def gradient_adapter(gradient: Function) -> Function:
    """Return the source of a `GRADIENT` hook that calls a compiled `gradient(i, x, *args)`."""

    def differentiate(hook: Hook, arguments: tuple[Run, int]) -> None:
        run, i = arguments
        set_direction(run, gradient(i, run.x, *unpack(hook)))

    return differentiate


def _python_row_hook(run: Run, residual: Function, point: Array, args: Sequence[Any]) -> Hook:
    """Return a hook that calls a Python `residual` for each row, at whatever `point` then holds."""
    x = read_only_view(point)

    def evaluate(rows: Array) -> list[float]:
        return [_read_residual(run, i, residual(i, x, *args)) for i in rows.tolist()]

    return _python_residuals_hook(run, evaluate)


def _read_residual(run: Run, i: int, value: object) -> float:
    """Convert what `residual` returned for row i to a float."""
    if isinstance(value, float):
        return value
    name = f"The residual of {run.row_name.format(i)}"
    return one_number(name, _complex_as_nan_after_start(run, name, value))


# Functions of the whole vector.


def attach_vector_functions(
    run: Run, functions: UserFunctions, args: Sequence[Any], sparsity: "csr_array | None"
) -> None:
    """Give the run its hooks, from `fun(x, *args)` and `jac(x, *args)`. Each call gets a copy of x."""
    fun, jac = functions
    if is_jitted(fun):
        args = [typable(value) for value in args]
    x = run.x
    run.calls_python = is_plain_function(fun) or is_plain_function(jac)
    start = x.copy()
    shape = (run.m,)
    fun_values = np.empty(run.m)
    differences: FiniteDifferences | None = None  # made on first use, which a tiny system may never reach

    def read_values(given: object) -> Array:
        values = clean_array(given)  # the quick way, for an array that needs no conversion
        if values is None or values.shape != shape:
            numbers = _complex_as_nan_after_start(run, _RESULT_OF_FUN, given)
            values = flatten_vector(real_array(_RESULT_OF_FUN, numbers))
        if values.shape != shape:
            raise InputError(f"fun must return m = {run.m} residuals, but returned shape {values.shape}.")
        return values

    def update_values(_: int) -> None:
        fun_values[:] = read_values(fun(x.copy(), *args))

    def make_probe_hook(point: Array, probes: Probes) -> Hook:
        def evaluate(rows: Array) -> Array:
            return read_values(_call_at_probe(probes, run.m, fun, point.copy(), *args))[rows]

        return _python_residuals_hook(run, evaluate)

    def compute_jacobian() -> WholeJacobian:
        nonlocal differences
        if jac is not None:
            return read_jacobian(run, jac(x.copy(), *args))
        if differences is None:
            differences = FiniteDifferences(run, start, make_probe_hook, sparsity, is_whole_vector=True)
        return differences.jacobian()

    jacobian = _cache_for_current_x(run, compute_jacobian)
    run.whole_jacobian = jacobian
    run.fun_values = fun_values
    run.evaluate_noiseless = Hook(RESIDUALS, _select_fun_values, (run, update_values))
    run.differentiate = _python_gradient_hook(run, lambda i: _jacobian_row(jacobian(), i))


@kernel
def _select_fun_values(rows: Array, x: Array, out: Array, run: Run, update_values: int) -> None:
    """Copy some rows of `fun`'s result to `out`, after calling it if x has changed."""
    if run.fun_version != run.version:
        call_python(update_values, 0)
        run.fun_version = run.version
    for k in range(len(rows)):
        out[k] = run.fun_values[rows[k]]


def _jacobian_row(jacobian: WholeJacobian, i: int) -> Array | tuple[Array, Array]:
    """Return row i as n numbers, or as (columns, values) if the Jacobian is sparse."""
    if isinstance(jacobian, np.ndarray):
        return jacobian[i]
    if is_operator(jacobian):
        return operator_row(jacobian, i)
    entries = slice(jacobian.indptr[i], jacobian.indptr[i + 1])
    return jacobian.indices[entries], jacobian.data[entries]


def _cache_for_current_x(run: Run, compute: Callable[[], WholeJacobian]) -> Callable[[], WholeJacobian]:
    """Wrap a function so that it is called again only once the run's x has changed."""
    cached_version = -1
    cached: WholeJacobian | None = None

    def get_jacobian() -> WholeJacobian:
        nonlocal cached_version, cached
        version = run.version
        if version != cached_version:
            # Drop the old one first, so that two large Jacobians are not held at once.
            cached = None
            cached_version = -1
            cached = compute()
            cached_version = version
        return cached

    return get_jacobian


# Points outside the domain of f.


def _call_at_probe(probes: Probes, size: int, function: Function, *arguments: object) -> float | Array:
    """Call the user's function at a point that only differences ask for.

    Such a point may lie outside its domain, so an arithmetic error gives `size` NaNs. A result in single
    precision is noted in `probes`, which then take longer steps.
    """
    try:
        with np.errstate(all="ignore"):
            values = function(*arguments)
    except (ArithmeticError, ValueError):
        return np.full(size, np.nan)
    if getattr(values, "dtype", None) == np.float32:
        probes.epsilon = _FLOAT32_EPSILON
    if isinstance(values, float):
        return values
    return _complex_as_nan(numeric_array("A residual", values))


def _complex_as_nan_after_start(run: Run, name: str, given: object) -> Array:
    """Return a result of f as an array, with NaN for its complex entries once x has moved.

    Python's power of a negative number is complex, where NumPy's is NaN. At the start they stay complex,
    for the caller to refuse.
    """
    values = numeric_array(name, given)
    if values.dtype.kind != "c" or run.version == 0:
        return values
    if values.imag.any():
        run.saw_complex = True
    return _complex_as_nan(values)


def _complex_as_nan(values: Array) -> Array:
    if values.dtype.kind != "c":
        return values
    return np.where(values.imag == 0, values.real, np.nan)


# Calls from compiled code into Python. There, a Python function is an integer: its address.


def _python_residuals_hook(run: Run, evaluate: Callable[[Array], ArrayLike]) -> Hook:
    """Return a hook that calls `evaluate(rows)`. It ignores the hook's x: `evaluate` knows its own point."""
    shared_rows = np.empty(run.m, np.int64)
    shared_values = np.empty(run.m)

    def callback(count: int) -> None:
        shared_values[:count] = evaluate(shared_rows[:count])

    return Hook(RESIDUALS, _call_python_residuals, (callback, shared_rows, shared_values), writable=True)


@kernel
def _call_python_residuals(
    rows: Array, x: Array, out: Array, callback: int, shared_rows: Array, shared_values: Array
) -> None:
    for k in range(len(rows)):
        shared_rows[k] = rows[k]
    call_python(callback, len(rows))
    for k in range(len(rows)):
        out[k] = shared_values[k]


def _python_gradient_hook(run: Run, gradient: Callable[[int], object]) -> Hook:
    """Return a hook that makes `gradient(i)` the run's direction."""

    def callback(i: int) -> None:
        set_gradient(run, i, gradient(i))

    run.keep_alive(callback)
    run.python_gradient = id(callback)
    return _shared_gradient_hook()


@cache
def _shared_gradient_hook() -> Hook:
    """Return the one hook that serves all runs. It binds nothing, which shortens a small solve's set-up."""
    return Hook(GRADIENT, _call_python_gradient)


@kernel
def _call_python_gradient(run: Run, i: int) -> None:
    call_python(run.python_gradient, i)
