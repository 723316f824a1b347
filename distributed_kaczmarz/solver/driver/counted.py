"""A system as an outside solver gets it: quick to evaluate whole, and counting the rows that it gives."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..engine import steps  # noqa: F401 (it gives Run `move_to`)
from ..engine.gradients import gradients
from ..engine.state import Run
from ..inputs import checks
from ..inputs.conversion import real_array
from ..linalg.vectors import Array, copy_then_square
from ..native import REALS, call, entry
from ..systems import System
from ..systems.system import gradient_of

FARTHEST = 1e300  # no entry of x may be as large as this


class Counted(System):
    """`before()` is called ahead of each evaluation, and may end the solve by raising."""

    def __init__(self, system: System, judged: Run, before: Callable[[], None]) -> None:
        vars(self).update(vars(system))
        self._system, self._before, self._runs = system, before, list[Run]()
        self._run = run = self._run_at(judged.x)
        self._failed = False  # whether an exception has come out of the user's functions
        if len(judged.floor):
            run.floor, run.ceiling = judged.floor, judged.ceiling
        for function in (move_to, _fill_residuals, _fill_jacobian):  # compiled before the clock starts
            function.compile((Run._numba_type_, REALS.copy(ndim=2) if function is _fill_jacobian else REALS))
        _sparse_jacobian.compile((Run._numba_type_,))

    def residuals(self, x: Any) -> Array:
        values = np.empty(self.m)
        if not self._reach(x):
            return np.full(self.m, np.nan)
        self._run.residual_count += self.m
        self._evaluate(_fill_residuals, self._run, values)
        return values

    def jacobian(self, x: Any) -> Any:
        from scipy.sparse import csr_array

        if not self._reach(x) or self._run.whole_jacobian:
            return csr_array(self._whole(x))
        entries, starts, columns = self._evaluate(_sparse_jacobian, self._run)
        return csr_array((entries, columns, starts), shape=(self.m, self.n))

    def _dense_jacobian(self, x: Any) -> Array:
        if not self._reach(x) or self._run.whole_jacobian:
            whole = self._whole(x)
            return whole if isinstance(whole, np.ndarray) else np.asarray(whole.toarray())
        matrix = np.zeros((self.m, self.n))
        self._evaluate(_fill_jacobian, self._run, matrix)
        return matrix

    def _entries_at(self, x: Array) -> int:
        """About how many the Jacobian stores. Finding that out is not counted."""
        run = self._system._run_at(x)
        if not run.whole_jacobian:
            return (
                sum(len(gradient_of(run, int(i))[0]) for i in np.linspace(0, self.m - 1, 20)) * self.m // 20
            )
        whole = run.whole_jacobian()
        return int(np.count_nonzero(whole) if isinstance(whole, np.ndarray) else whole.nnz)

    def _whole(self, x: Any) -> Any:
        if not (np.abs(x) < FARTHEST).all():
            raise FloatingPointError("the solver asked for a Jacobian where x is NaN or has overflowed")
        self._run.gradient_count += self.m
        return self._evaluate(self._run.whole_jacobian).copy()

    def _reach(self, x: Any) -> bool:
        """Go to x, unless it is not finite."""
        self._before()
        point = as_point("x", x, self.n)
        self._run.gradient_row = -1  # so that one row is counted as often as it is asked for
        return bool(move_to(self._run, point))

    def _evaluate(self, function: Any, *arguments: Any) -> Any:
        self._failed = True
        answer = function(*arguments)
        self._failed = False
        return answer

    def _run_at(self, x: Array) -> Run:
        """A solver may call `solve` in its turn, and that work counts too."""
        self._before()
        self._runs.append(self._system._run_at(x))
        return self._runs[-1]

    def _counts(self) -> list[int]:
        names = ("residual_count", "gradient_count", "projection_count")
        return [sum(getattr(run, name) for run in self._runs) for name in names]


def as_point(name: str, x: Any, n: int) -> Array:
    """x as compiled code takes it. It may hold NaN."""
    if type(x) is np.ndarray and x.dtype == np.float64 and x.shape == (n,):
        return x.copy()
    point = checks.flattened(real_array(name, x))
    return np.array(point) if point.shape == (n,) else checks.vector(name, x, n)


@entry
def move_to(run: Run, point: Array) -> bool:
    """Go to a point, or to the nearest one in the kept box. False if it is not finite."""
    for value in point:
        if not abs(value) < FARTHEST:
            return False
    run.move_to(point)
    return True


@entry
def _fill_residuals(run: Run, values: Array) -> None:
    call(run.evaluate, (run.counting[: run.m], run.x, values))


@entry
def _sparse_jacobian(run: Run) -> tuple[Array, Array, Array]:
    return gradients(run, run.counting[: run.m])


@entry
def _fill_jacobian(run: Run, matrix: Array) -> None:
    for i in range(run.m):
        columns, values = run.gradient(i)
        if run.direction_is_dense:
            copy_then_square(matrix[i], values)
        else:
            for k in range(len(columns)):
                matrix[i, columns[k]] = values[k]
