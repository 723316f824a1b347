"""`System`, the public description of equations f(x) = 0 and inequalities f(x) ≤ 0.

A system holds only what the user gave, which is either functions or a matrix. Everything that changes during
a solve is in the `Run` that `_run_at` makes, so no solve depends on an earlier one.
"""

import copy
import weakref
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ...errors import InputError
from ..engine.equations import evaluate_all
from ..engine.faults import Halt, fault_as_input_error
from ..engine.run import Run, new_run
from ..inputs import checks
from ..linalg.vectors import Array, read_only_view
from ..recipe import Recipe
from .differences import read_sparsity
from .evaluation import jacobian_of
from .function_hooks import (
    Function,
    UserFunctions,
    attach_noise,
    attach_row_functions,
    attach_vector_functions,
)
from .inequalities import attach_inequalities, inequality_mask
from .linear_system import LinearPart, attach_linear
from .matrices import Matrix, MatrixLike

if TYPE_CHECKING:
    from pandas import Index
    from scipy.sparse import csr_array


class System:
    """m equations fᵢ(x) = 0 in n unknowns, given one row at a time.

    For a matrix, use `System.linear`. For a function that returns all of f(x), use `System.from_vector`.

    Parameters
    ----------
    m : int
        The number of equations.
    n : int
        The number of unknowns.
    residual : callable
        `residual(i, x, *args)` returns fᵢ(x). It must not change x.
    gradient : callable, optional
        `gradient(i, x, *args)` returns ∇fᵢ(x), as n numbers or as (columns, values), where the values of a
        repeated column add up. It must not change x. Without it, finite differences are taken.
    args : tuple, optional
        Further arguments of both functions. Functions decorated with `numba.njit` run compiled, and then
        these must be numbers and arrays.
    sparsity : array_like or sparse matrix, optional
        For a system with no gradient, an m by n matrix that is nonzero wherever the Jacobian can be.
        Without it, that pattern is searched for, and checked at every gradient.
    inequality : bool or array_like of bool, optional
        True, or a flag for each row. Those rows mean fᵢ(x) ≤ 0, and their residual is max(fᵢ, 0). Give fᵢ and
        its gradient as they are, without the max.

    Attributes
    ----------
    m : int
        The number of equations, including any inequalities.
    n : int
        The number of unknowns.
    A : ndarray, scipy.sparse.csr_array or None
        The matrix of a system from `System.linear`, read-only.
    b : ndarray or None
        Its right-hand side, read-only.

    Raises
    ------
    InputError
        If an argument has the wrong type or shape, or if both `gradient` and `sparsity` are given.

    Examples
    --------
    >>> dk.solve(dk.System(1, 1, lambda i, x: x[0] ** 2 - 4), [3]).x.round(6)
    array([2.])
    """

    # A system has either functions or a linear part. The next four attributes go with the functions.
    _functions: UserFunctions | None = None
    _args: tuple[Any, ...] = ()
    _by_rows = True  # False if they give all of f, and the whole Jacobian
    _sparsity: "csr_array | None" = None
    _noise: Array | None = None  # which is subtracted from f
    _linear_part: LinearPart | None = None

    _inequalities: Array | None = None  # a boolean for each row; None if all rows are equations
    _made_by: Recipe | None = None  # the call that makes it again, if it belongs to a built-in problem

    def __init__(
        self,
        m: int,
        n: int,
        residual: Function,
        gradient: Function | None = None,
        args: Sequence[Any] = (),
        *,
        sparsity: "MatrixLike | None" = None,
        inequality: "ArrayLike" = False,
    ) -> None:
        self.m = checks.whole_number("m", m, 0)
        self.n = checks.whole_number("n", n, 1)
        self._functions = UserFunctions(
            checks.function("residual", residual), _check_derivative("gradient", gradient)
        )
        self._args = checks.arguments(args)
        if sparsity is not None:
            if gradient is not None:
                raise InputError("sparsity is for differences. With derivatives of your own, leave it out.")
            self._sparsity = read_sparsity(sparsity, self.m, self.n)
        self._inequalities = inequality_mask(inequality, self.m)

    @staticmethod
    def linear(A: "MatrixLike | Matrix", b: "ArrayLike", inequality: "ArrayLike" = False) -> "System":
        """Make the linear system Ax = b.

        Parameters
        ----------
        A : array_like or sparse matrix
            The matrix, dense or `scipy.sparse`.
        b : array_like
            A number for each row, or one for all.
        inequality : bool or array_like of bool, optional
            True, or a flag for each row. Those rows mean Ax ≤ b, with the residual max(Ax − b, 0).

        Returns
        -------
        System
            The system with f(x) = Ax − b.

        Raises
        ------
        InputError
            If the shapes do not agree, or if A or b holds NaN or infinity.
        """
        matrix = Matrix.of(A)
        system = System.__new__(System)  # `__init__` is for functions
        system.m = matrix.m
        system.n = matrix.n
        system._linear_part = LinearPart(matrix, matrix.read_row_values("b", b))
        if np.ndim(inequality) > 0 and len(np.unique(inequality)) > 1:
            system._inequalities = inequality_mask(inequality, matrix.m)
        elif checks.flag("inequality", inequality):
            system._inequalities = np.ones(matrix.m, bool)
        return system

    @staticmethod
    def from_vector(
        m: int,
        n: int,
        fun: Function,
        jac: Function | None = None,
        args: Sequence[Any] = (),
        *,
        sparsity: "MatrixLike | None" = None,
        inequality: "ArrayLike" = False,
    ) -> "System":
        """Make a system from functions as SciPy takes them, which return all of f and its whole Jacobian.

        Every iteration evaluates all m rows, so solve it with `Auto`, which uses them all.

        Parameters
        ----------
        m : int
            The number of equations.
        n : int
            The number of unknowns.
        fun : callable
            `fun(x, *args)` returns all m values of f(x).
        jac : callable, optional
            `jac(x, *args)` returns the Jacobian as an array, as a sparse matrix, or as a `LinearOperator` if
            only products with it are cheap. `Auto` and `fit` then work from its products, and the row methods
            get each row from its `rmatvec`. Without `jac`, differences are taken, of several columns at once
            if the Jacobian is sparse.
        args : tuple, optional
            Further arguments of both functions.
        sparsity : array_like or sparse matrix, optional
            For a system with no `jac`, an m by n matrix that is nonzero wherever the Jacobian can be.
        inequality : bool or array_like of bool, optional
            True, or a flag for each row. Those rows mean fᵢ(x) ≤ 0, as for `System`.

        Returns
        -------
        System
            The system with f(x) = `fun(x, *args)`.

        Raises
        ------
        InputError
            If an argument has the wrong type or shape, or if both `jac` and `sparsity` are given.
        """
        # They are checked here first, so that a message calls them by these names.
        fun = checks.function("fun", fun)
        jac = _check_derivative("jac", jac)
        system = System(m, n, fun, jac, args, sparsity=sparsity, inequality=inequality)
        system._by_rows = False
        return system

    def residuals(self, x: "ArrayLike") -> Array:
        """Evaluate all the residuals at a point.

        Parameters
        ----------
        x : array_like
            The point, with n entries.

        Returns
        -------
        ndarray
            The m values fᵢ(x), with max(fᵢ, 0) for an inequality.
        """
        run = self._run_at(checks.vector("x", x, self.n))
        values = np.empty(self.m)
        evaluate_all(run, values)
        return values

    def jacobian(self, x: "ArrayLike") -> "csr_array":
        """Evaluate all the gradients at a point.

        Parameters
        ----------
        x : array_like
            The point, with n entries.

        Returns
        -------
        scipy.sparse.csr_array
            The m by n matrix whose rows are the gradients. The row of an inequality that holds is 0.

        Raises
        ------
        InputError
            If a gradient has the wrong length, or a column that is out of range.
        """
        run = self._run_at(checks.vector("x", x, self.n))
        run.allows_nan = 1
        try:
            return jacobian_of(run, dense=False, keep_zeros=self._has_gradient)
        except Halt:
            raise fault_as_input_error(run) from None

    @property
    def A(self) -> "Array | csr_array | None":
        """The matrix of a linear system, read-only. It is None for any other."""
        return None if self._linear_part is None else self._linear_part.matrix.view()

    @property
    def b(self) -> Array | None:
        """The right-hand side of a linear system, read-only. It is None for any other."""
        return None if self._linear_part is None else read_only_view(self._linear_part.b)

    def __repr__(self) -> str:
        count = 0 if self._inequalities is None else self._inequalities.sum()
        inequalities = f" and {count} inequalities" if count else ""
        return f"<System of {self.m - count} equations{inequalities} in {self.n} unknowns>"

    @property
    def _has_gradient(self) -> bool:
        """Whether the gradients are exact, and not taken by differences."""
        return self._functions is None or self._functions.derivative is not None

    @property
    def _has_inequalities(self) -> bool:
        return self._inequalities is not None

    @property
    def _unmixed_linear_part(self) -> LinearPart | None:
        """The linear part if the system is Ax = b or Ax ≤ b, and otherwise None.

        Methods treat a linear system that mixes equations with inequalities as they do a nonlinear one.
        """
        if self._inequalities is None or self._inequalities.all():
            return self._linear_part
        return None

    @property
    def _unknowns(self) -> "Index | None":
        """The labels of the unknowns, if the matrix came from pandas."""
        return None if self._linear_part is None else self._linear_part.matrix.column_labels

    def _minus(self, noise: Array) -> "System":
        """Return the system f(x) − noise, for one solve. It cannot be stored with a job."""
        noisy = copy.copy(self)
        if self._linear_part is None:
            noisy._noise = noise
        else:
            noisy._linear_part = self._linear_part._replace(b=self._linear_part.b + noise)
        return noisy

    def _run_at(self, x: Array) -> Run:
        """Return a new run at x, which can evaluate this system. It has no sets, method or stop rule yet."""
        run = new_run(self.m, x)
        if self._linear_part is not None:
            attach_linear(run, self._linear_part, self._inequalities)
            return run

        assert self._functions is not None
        attach_functions = attach_row_functions if self._by_rows else attach_vector_functions
        # The run owns its hooks. If they owned it too, its memory would wait for Python's cycle collector.
        attach_functions(weakref.proxy(run), self._functions, self._args, self._sparsity)
        attach_noise(run, self._noise)
        attach_inequalities(run, self._inequalities)
        return run

    def _recipe(self) -> Recipe:
        """Return the public call that makes this system again."""
        inequality = False if self._inequalities is None else self._inequalities
        if self._linear_part is not None:
            matrix, b = self._linear_part
            if self._unmixed_linear_part is not None:
                inequality = self._has_inequalities  # one flag for all rows
            return Recipe(System.linear, matrix.as_given(), b, inequality)
        if self._made_by:
            return self._made_by

        assert self._functions is not None
        constructor: Function = System if self._by_rows else System.from_vector
        arguments = (self.m, self.n, *self._functions, self._args)
        return Recipe(constructor, *arguments, sparsity=self._sparsity, inequality=inequality)


def _check_derivative(name: str, function: object) -> Function | None:
    """Return the user's gradient or Jacobian function, or None if differences are to be taken."""
    if function is None:
        return None
    if isinstance(function, str):  # as in SciPy's jac="2-point"
        raise InputError(f"{name} must be a function. For differences, leave it out.")
    return checks.function(name, function)
