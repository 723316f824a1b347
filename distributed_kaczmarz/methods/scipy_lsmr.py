"""The `tr_solver="auto"` of `scipy_least_squares`: LSMR for as long as it is worthwhile, and then the SVD.

SciPy's `least_squares` finds each trust-region step either iteratively, by LSMR, or exactly, from an SVD of
the dense Jacobian. If the Jacobian is well conditioned, LSMR is ten times faster. If it is ill conditioned,
LSMR may never find a good step. Only trying shows which is the case. So the solve starts with LSMR, counts
its iterations, and is restarted from its latest x with the SVD once too many have been wasted. On 27 test
problems, that takes at most 2.4 times as long as the better of the two.

Costs are estimated from sizes and never read from the clock, so the same problem takes the same path.
"""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from ..solver.linalg.vectors import Array

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult
    from scipy.sparse import sparray
    from scipy.sparse.linalg import LinearOperator

JacobianFunction = Callable[[Array], "Array | sparray"]

# Rough costs, fitted on one x86-64 core. For a matrix with sides long ≥ short, an SVD takes
# (_SVD_NS_PER_LONG_SIDE · long + _SVD_NS_PER_SHORT_SIDE · short) · short² nanoseconds.
_SVD_NS_PER_LONG_SIDE = 0.3
_SVD_NS_PER_SHORT_SIDE = 0.5
# An iteration of LSMR has a fixed overhead, and a cost for each entry of the Jacobian.
_LSMR_OVERHEAD_NS = 45_000
_LSMR_NS_PER_DENSE_ENTRY = 0.35
_LSMR_NS_PER_SPARSE_ENTRY = 2.0

# With its default tolerance of 1e-6, LSMR ends early on a badly scaled Jacobian. Its many poor steps would
# then look cheap, and go unnoticed. `conlim` = 0 turns off its stop at a large condition number.
_LSMR_OPTIONS = {"atol": 1e-12, "conlim": 0}


def lsmr_then_exact(
    solve: Callable[..., "OptimizeResult"],
    x0: Array,
    jacobian: JacobianFunction,
    dense_jacobian: JacobianFunction,
) -> "OptimizeResult":
    """Solve with LSMR, and go on with the SVD if that is too slow or gets no further.

    `solve(x0, jac, **options)` is SciPy's `least_squares`, with its other arguments bound. Meeting the stop
    rule of the whole solve ends it by an exception, which passes through here to `solver/outside.py`. So if
    the first call returns, LSMR has stalled short of that rule.
    """
    try:
        x = solve(x0, _CountingJacobian(jacobian), tr_solver="lsmr", tr_options=_LSMR_OPTIONS).x
    except _LsmrTooSlow as interruption:
        x = interruption.x
    return solve(x, dense_jacobian, tr_solver="exact")


class _LsmrTooSlow(Exception):
    """Interrupts `least_squares`, and carries its latest iterate out."""

    def __init__(self, x: Array) -> None:
        self.x = x


class _CountingJacobian:
    """A `jac` for `least_squares` that counts the iterations of LSMR, by its products with Jᵀ.

    The iterations spent on one Jacobian are wasted if they reach LSMR's limit of min(m, n), or cost as much
    as an SVD. Once all the wasted ones together cost as much as an SVD, the next call raises `_LsmrTooSlow`.
    """

    def __init__(self, jacobian: JacobianFunction) -> None:
        self._jacobian = jacobian
        self._iterations = 0  # with the latest Jacobian
        self._wasted_iterations = 0
        self._iteration_limit = math.inf
        self._iterations_per_svd = math.inf

    def __call__(self, x: Array) -> "LinearOperator":
        from scipy.sparse.linalg import LinearOperator

        if self._iterations >= min(self._iteration_limit, self._iterations_per_svd):
            self._wasted_iterations += self._iterations
        if self._wasted_iterations >= self._iterations_per_svd:
            raise _LsmrTooSlow(x)

        J = self._jacobian(x)
        transpose = J.T
        self._iterations = 0
        self._iteration_limit = min(J.shape)
        self._iterations_per_svd = _estimate_iterations_per_svd(J)

        def rmatvec(u: Array) -> Array:
            self._iterations += 1
            return transpose @ u

        return LinearOperator(J.shape, matvec=J.dot, rmatvec=rmatvec, matmat=J.dot, dtype=float)


def _estimate_iterations_per_svd(J: "Array | sparray") -> float:
    """Return how many iterations of LSMR on J take as long as one SVD of it."""
    short, long = sorted(J.shape)
    svd_ns = (_SVD_NS_PER_LONG_SIDE * long + _SVD_NS_PER_SHORT_SIDE * short) * short * short
    if isinstance(J, np.ndarray):
        products_ns = _LSMR_NS_PER_DENSE_ENTRY * J.size
    else:
        products_ns = _LSMR_NS_PER_SPARSE_ENTRY * J.nnz
    return svd_ns / (_LSMR_OVERHEAD_NS + products_ns)
