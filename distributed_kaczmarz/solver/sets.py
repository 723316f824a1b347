"""The closed convex sets that x may be held to."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numba.extending import is_jitted

from ..errors import InputError
from . import checks, nearest
from .matrices import Matrix
from .native import Hook
from .state import GAP, NEAREST, Family, Run


class Sets:
    """One or more sets of one kind."""

    _count = 1
    _dimension: int | None = None  # None: any

    def _family(self, run: Run) -> Family:
        raise NotImplementedError

    def __repr__(self) -> str:
        return f"<{type(self).__name__}>" if self._count == 1 else f"<{self._count} {type(self).__name__}>"


class Rows(Sets):
    """lower ≤ ⟨a, x⟩ ≤ upper: one set for each row a of a matrix."""

    def __init__(self, A: Any, lower: Any, upper: Any, names: tuple[str, str] = ("b", "b")) -> None:
        self._matrix = matrix = Matrix.of(A)
        self._count, self._dimension = matrix.m, matrix.n
        self._lower = checks.vector(names[0], lower, matrix.m, spread=True, finite=False)
        self._upper = checks.vector(names[1], upper, matrix.m, spread=True, finite=False)
        empty = _crossed(self._lower, self._upper) | (matrix.norms == 0) & (
            (self._lower > 0) | (self._upper < 0)
        )
        if empty.any():
            j = empty.argmax()
            reason = "is zero, so it " * bool(matrix.norms[j] == 0)
            raise InputError(
                f"Row {j} of A {reason}can never give a product from {self._lower[j]} to {self._upper[j]}: "
                "its set is empty."
            )

    def _family(self, run: Run) -> Family:
        matrix = self._matrix
        bound = (self._lower, self._upper, matrix.norms, *matrix.layout)
        family = Family(
            linear=1,
            nearest=Hook(NEAREST, nearest.on_sparse_row if matrix.sparse else nearest.on_dense_row, bound),
            gap=Hook(GAP, nearest.gap_to_sparse_row if matrix.sparse else nearest.gap_to_dense_row, bound),
        )
        if not matrix.sparse and not len(run.floor):
            family.dense, (family.entries, family.stride) = 1, matrix.layout
            family.lower, family.upper, family.norms, family.peaks = *bound[:3], matrix.peaks
            family.safe_until = np.zeros(matrix.m)
        return family


class Hyperplanes(Rows):
    """⟨a, x⟩ = b: one set for each row a of A, which may be `scipy.sparse`."""

    def __init__(self, A: Any, b: Any) -> None:
        super().__init__(A, b, b)


class Halfspaces(Rows):
    """⟨a, x⟩ ≤ b: one set for each row a of A, which may be `scipy.sparse`."""

    def __init__(self, A: Any, b: Any) -> None:
        super().__init__(A, -math.inf, b)


class Box(Sets):
    """lower ≤ x ≤ upper, where each bound is a number, a vector, or None for no bound.

    With `keep_feasible`, x is clipped to the box at the start and in every move, so the system is
    never evaluated outside it. Such a box works with every method, and is not one of the drawn sets.
    """

    def __init__(self, lower: Any = None, upper: Any = None, keep_feasible: bool = False) -> None:
        self._lower = checks.vector("lower", -math.inf if lower is None else lower, None, True, False)
        self._upper = checks.vector("upper", math.inf if upper is None else upper, None, True, False)
        lengths = {len(self._lower), len(self._upper)} - {1}
        if len(lengths) > 1:
            raise InputError(f"A box has {len(self._lower)} lower bounds, but {len(self._upper)} upper ones.")
        if (crossed := _crossed(self._lower, self._upper)).any():
            raise InputError(
                f"The box is empty: no number lies between its bounds for entry {crossed.argmax()}."
            )
        self._dimension, self._kept = next(iter(lengths), None), bool(keep_feasible)
        self._count = 0 if self._kept else 1

    def _family(self, run: Run) -> Family:
        bounds = (np.full(run.n, self._lower), np.full(run.n, self._upper))
        return Family(nearest=Hook(NEAREST, nearest.in_box, bounds))

    def __repr__(self) -> str:
        return "<Box, kept at every step>" if self._kept else "<Box>"


class Ball(Sets):
    """‖x − center‖ ≤ radius, where `center` is a vector, or one number for all its entries."""

    def __init__(self, center: Any, radius: float) -> None:
        self._center = checks.vector("center", center, None, spread=True)
        self._radius = checks.real_number("radius", radius)
        self._dimension = None if len(self._center) == 1 else len(self._center)

    def _family(self, run: Run) -> Family:
        return Family(nearest=Hook(NEAREST, nearest.in_ball, (np.full(run.n, self._center), self._radius)))


class Simplex(Sets):
    """x ≥ 0, with entries that sum to `total`."""

    def __init__(self, total: float = 1.0) -> None:
        self._total = checks.real_number("total", total, positive=True)

    def _family(self, run: Run) -> Family:
        return Family(nearest=Hook(NEAREST, nearest.in_simplex, (self._total,)))


class ConvexSet(Sets):
    """Your own set. `project(x, *args)` returns its point nearest to x, and may overwrite x.

    A function decorated with `numba.njit` runs compiled.
    """

    def __init__(self, project: Callable[..., Any], args: Sequence[Any] = ()) -> None:
        self._project, self._args = checks.function("project", project), checks.arguments(args)

    def _family(self, run: Run) -> Family:
        if is_jitted(self._project):
            return Family(nearest=Hook(NEAREST, self._project, self._args, nearest.compiled_projection))

        def answer(_: int) -> None:
            point = checks.real_array("A projection", self._project(run.x.copy(), *self._args))
            if point.shape != (run.n,):
                raise InputError(
                    f"A projection must return {run.n} entries, but returned shape {point.shape}."
                )
            hook.values[1][:] = point

        hook = Hook(NEAREST, nearest.ask_python, (answer, np.empty(run.n)), own_arrays=True)
        return Family(nearest=hook)


def _crossed(lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    return (lower > upper) | (lower == math.inf) | (upper == -math.inf)
