"""Runs SciPy's `least_squares` with LSMR for as long as that pays, and then with factorisations.

With a well-conditioned Jacobian, LSMR finds a step ten times sooner than SciPy's SVD does. With an
ill-conditioned one it may never find a good step. Only trying shows which it is, so its steps are counted.
"""

from collections.abc import Callable
from typing import Any

from ..solver.linalg.vectors import Array

# Rough costs in nanoseconds, fitted on one x86-64 core. They come from sizes, so the clock decides nothing.
_SVD_PER_LONG, _SVD_PER_SHORT = 0.3, 0.5  # times m n², and n³, where n is the shorter side
_STEP_OVERHEAD, _PER_DENSE_ENTRY, _PER_SPARSE_ENTRY = 45_000, 0.35, 2.0
# With its default of 1e-6, LSMR ends early on a badly scaled Jacobian, and many poor steps go unnoticed.
_ACCURATE = {"atol": 1e-12, "conlim": 0}
Jacobian = Callable[[Array], Any]


def lsmr_then_exact(solve: Callable[..., Any], x0: Array, jacobian: Jacobian, dense: Jacobian) -> Any:
    """`solve(x0, jac, **options)` is `least_squares`. Our stop rule ends it by an exception, not a return."""
    try:
        x = solve(x0, _Metered(jacobian), tr_solver="lsmr", tr_options=_ACCURATE).x
    except _TooSlow as slow:
        x = slow.x
    return solve(x, dense, tr_solver="exact")


class _TooSlow(Exception):
    def __init__(self, x: Array) -> None:
        self.x = x


class _Metered:
    """Gives the Jacobian as an operator that counts LSMR's steps.

    A solve is wasted if it reaches LSMR's limit of min(m, n) steps, or costs as much as an SVD. Once such
    solves together cost that much, the next request for a Jacobian raises `_TooSlow`.
    """

    def __init__(self, jacobian: Jacobian) -> None:
        self._jacobian, self._steps, self._wasted = jacobian, 0, 0
        self._limit = self._svd = float("inf")  # both in steps

    def __call__(self, x: Array) -> Any:
        from scipy.sparse.linalg import LinearOperator

        if self._steps >= min(self._limit, self._svd):
            self._wasted += self._steps
        if self._wasted >= self._svd:
            raise _TooSlow(x)
        J = self._jacobian(x)
        (short, long), transposed = sorted(J.shape), J.T
        products = _PER_DENSE_ENTRY * J.size if isinstance(J, Array) else _PER_SPARSE_ENTRY * J.nnz
        svd = (_SVD_PER_LONG * long + _SVD_PER_SHORT * short) * short * short
        self._steps, self._limit, self._svd = 0, short, svd / (_STEP_OVERHEAD + products)

        def transposed_times(u: Array) -> Any:
            self._steps += 1
            return transposed @ u

        return LinearOperator(J.shape, J.dot, transposed_times, J.dot, float)
