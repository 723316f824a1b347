"""SciPy's `least_squares` on the paper's problems, in the best form that we found for it, for `peers.py`.

It runs with `lsmr`, and is stopped at its first iterate that meets the RSE. The constraints are further
residual rows. Its Jacobian is a LinearOperator over a vectorised sparse matrix and the dense constraints,
which skips the halfspaces that hold. To stack the constraints as CSR at every Jacobian costs several times
more. The scaling of the constraints is not timed.

Untuned, it has SciPy's tolerances, and constraints of unit length. Tuned, it has the quickest for each cell
of five settings of LSMR's accuracy and the constraints' weight.
"""

from collections.abc import Callable

import numpy as np
import transcription
from cells import Cell
from scipy.optimize import least_squares
from scipy.sparse.linalg import LinearOperator
from timing import pick_fastest

# Each was the quickest, or near it, on some cell, in a search of 42 settings on a cell of each table.
TUNINGS = [
    {"atol": 0.01, "btol": 0.01},
    {"atol": 0.1, "btol": 0.1},
    {"atol": 0.1, "btol": 0.1, "weight": 0.1},
    {"maxiter": 1, "weight": 0.1},
    {"maxiter": 2},
]


def least_squares_call(
    system: transcription.System,
    rse: float,
    cell: Cell | None = None,
    weight: float = 1.0,
    **lsmr_options: float,
) -> Callable[[], None]:
    """Return a function that solves `system` to `rse`, under the constraints of `cell` if one is given.

    Each constraint's row is scaled to the length `weight`.
    """
    m = system.m
    if cell is None:
        A = np.empty((0, system.n))
        b = np.empty(0)
        inequality = False
    else:
        scales = weight / np.linalg.norm(cell.A, axis=1)
        A = cell.A * scales[:, None]
        b = cell.b * scales
        inequality = cell.inequality
    gaps = np.empty(len(b))  # Ax − b at the last call of `fun`, which is where SciPy then calls `jac`

    def fun(x: np.ndarray) -> np.ndarray:
        gaps[:] = A @ x - b
        violations = np.maximum(gaps, 0) if inequality else gaps
        return np.concatenate([system.residuals(slice(None), x), violations])

    def jac(x: np.ndarray) -> LinearOperator:
        J = system.jacobian(x)
        J_transposed = J.T
        active = np.flatnonzero(gaps > 0) if inequality else slice(None)
        active_rows = A[active]

        def matvec(v: np.ndarray) -> np.ndarray:
            product = np.zeros(m + len(b))
            product[:m] = J @ v.ravel()
            product[m:][active] = active_rows @ v.ravel()
            return product

        def rmatvec(u: np.ndarray) -> np.ndarray:
            return J_transposed @ u[:m] + u[m:][active] @ active_rows

        return LinearOperator((m + len(b), system.n), matvec, rmatvec, dtype=float)

    def meets_rse(x: np.ndarray) -> bool:
        return np.mean((x - 1) ** 2) <= rse  # the root is all ones

    def stop_at_rse(x: np.ndarray) -> None:
        if meets_rse(x):
            raise StopIteration

    def solve() -> None:
        x0 = np.full(system.n, 0.5)
        result = least_squares(
            fun, x0, jac, tr_solver="lsmr", tr_options=dict(lsmr_options), gtol=None, callback=stop_at_rse
        )
        assert meets_rse(result.x)

    return solve


def tuned_least_squares_call(
    system: transcription.System, rse: float, cell: Cell | None = None
) -> Callable[[], None]:
    """Return the quickest `least_squares_call` among the TUNINGS."""
    variants = [least_squares_call(system, rse, cell, regularize=False, **tuning) for tuning in TUNINGS]
    return pick_fastest(*variants)
