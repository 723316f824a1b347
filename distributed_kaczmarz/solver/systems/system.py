"""A system of equations f(x) = 0, given one row at a time."""

import weakref
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...errors import InputError
from ..engine.equations import evaluate_all
from ..engine.faults import Halt, mistake
from ..engine.state import Run, new_run
from ..inputs import checks
from ..linalg.vectors import Array
from ..recipe import Recipe
from .adapters import Function, row_hooks, whole_vector_hooks
from .differences import given_pattern
from .evaluation import jacobian_of
from .inequalities import attach_inequalities, inequality_mask
from .linear import attach_sparse, row_functions
from .matrices import Matrix


class System:
    """m equations fᵢ(x) = 0 in n unknowns, given one row at a time.

    m, n: how many equations and unknowns there are.
    residual: `residual(i, x, *args)` returns fᵢ(x).
    gradient: `gradient(i, x, *args)` returns ∇fᵢ(x), as n numbers or as (columns, values), where the values
        of a repeated column add up. Without it, finite differences are taken.
    args: further arguments of both. Functions decorated with `numba.njit` run compiled, and then these
        must be numbers and arrays. Neither function may change x.
    sparsity: for a system with no gradient, an m by n matrix that is nonzero wherever the Jacobian can be.
        Without it, that pattern is searched for, and checked at every gradient.
    inequality: True, or a flag for each row. Those rows mean fᵢ(x) ≤ 0, and their residual is max(fᵢ, 0).
        Give fᵢ and its gradient as they are, without the max.

    >>> dk.solve(dk.System(1, 1, lambda i, x: x[0] ** 2 - 4), [3]).x.round(6)
    array([2.])
    """

    _linear: tuple[Matrix, Array, bool] | None = None  # A, b, and whether they are inequalities
    _inequality: Array | None = None  # a flag for each row. Not for a `_linear` system
    _unknowns: Any = None  # their labels, if pandas gave any
    _matrix: Matrix | None = None  # of any system that `linear` has made
    _made_by: Recipe | None = None  # if it is that of a built-in problem

    def __init__(
        self,
        m: int,
        n: int,
        residual: Function,
        gradient: Function | None = None,
        args: Sequence[Any] = (),
        *,
        sparsity: Any = None,
        inequality: Any = False,
    ) -> None:
        self.m, self.n = checks.whole_number("m", m, 0), checks.whole_number("n", n, 1)
        self._functions = checks.function("residual", residual), _optional("gradient", gradient)
        self._args, self._by_rows = checks.arguments(args), True
        if sparsity is not None and gradient is not None:
            raise InputError("sparsity is for differences. With derivatives of your own, leave it out.")
        self._pattern = None if sparsity is None else given_pattern(sparsity, self.m, self.n)
        if (mask := inequality_mask(inequality, self.m)) is not None:
            self._inequality = mask

    @staticmethod
    def linear(A: Any, b: Any, inequality: Any = False) -> "System":
        """The linear system Ax = b.

        A: the matrix, dense or `scipy.sparse`.
        b: a number for each row, or one for all.
        inequality: True, or a flag for each row. Those rows mean Ax ≤ b, with the residual max(Ax − b, 0).
        """
        matrix = Matrix.of(A)
        b, mixed = matrix.beside("b", b), np.ndim(inequality) > 0 and len(np.unique(inequality)) > 1
        every = not mixed and checks.flag("inequality", inequality)
        args = (b, int(every), *matrix.layout)
        system = System(matrix.m, matrix.n, *row_functions(matrix), args, inequality=mixed and inequality)
        system._linear, system._unknowns = None if mixed else (matrix, b, every), matrix.unknowns
        system._matrix = matrix
        return system

    @staticmethod
    def from_vector(
        m: int,
        n: int,
        fun: Function,
        jac: Function | None = None,
        args: Sequence[Any] = (),
        *,
        sparsity: Any = None,
        inequality: Any = False,
    ) -> "System":
        """From functions as SciPy takes them: `fun(x, *args)` is all of f, and `jac(x, *args)` its Jacobian.

        `jac` returns an array, a sparse matrix, or a `LinearOperator` if only products with it are cheap.
        Without `jac`, differences are taken, of several columns at once if the Jacobian is sparse.
        Every iteration evaluates all m rows, so solve it with `Auto`, which uses them all.
        `args`, `sparsity` and `inequality` are as for `System`.
        """
        system = System(
            m,
            n,
            checks.function("fun", fun),
            _optional("jac", jac),
            args,
            sparsity=sparsity,
            inequality=inequality,
        )
        system._by_rows = False
        return system

    def residuals(self, x: Any) -> Array:
        """f(x), with max(fᵢ, 0) for an inequality."""
        evaluate_all(self._run_at(checks.vector("x", x, self.n)), values := np.empty(self.m))
        return values

    def jacobian(self, x: Any) -> Any:
        """The gradients at x, as the rows of a `scipy.sparse.csr_array`. A met inequality's row is 0."""
        run = self._run_at(checks.vector("x", x, self.n))
        run.allows_nan = 1
        try:
            return jacobian_of(run, dense=False, keep_zeros=self._has_gradient)
        except Halt:
            raise mistake(run) from None

    def _recipe(self) -> Recipe:
        inequality = False if self._inequality is None else self._inequality
        if self._matrix is not None:
            b, every_row = self._args[:2]
            return Recipe(System.linear, self._matrix.as_given(), b, True if every_row else inequality)
        if self._made_by:
            return self._made_by
        constructor: Any = System if self._by_rows else System.from_vector
        options = {"sparsity": self._pattern, "inequality": inequality}
        return Recipe(constructor, self.m, self.n, *self._functions, self._args, **options)

    @property
    def _has_gradient(self) -> bool:
        return self._functions[1] is not None

    def _run_at(self, x: Array) -> Run:
        run, hooks = new_run(self.m, x), row_hooks if self._by_rows else whole_vector_hooks
        if self._linear and self._linear[0].sparse:
            attach_sparse(run, self._linear[0], self._linear[2], self._args)
        else:
            # The run owns its hooks. Were they to own it too, its memory would wait for Python's collector.
            run.evaluate, run.differentiate = hooks(
                weakref.proxy(run), *self._functions, self._args, self._pattern
            )
        run.evaluate_signed = run.evaluate
        if self._inequality is not None:
            attach_inequalities(run, self._inequality)
        return run

    def __repr__(self) -> str:
        count = 0 if self._inequality is None else self._inequality.sum()
        others = f" and {count} inequalities" if count else ""
        return f"<System of {self.m - count} equations{others} in {self.n} unknowns>"


def _optional(name: str, function: Any) -> Any:
    if isinstance(function, str):
        raise InputError(f"{name} must be a function. For differences, leave it out.")
    return None if function is None else checks.function(name, function)
