"""Extended Kaczmarz, which finds the least-squares solution of a linear system Ax = b that has no root.

Plain Kaczmarz steps never settle on such a system. This method also keeps a vector w, which starts as b and
tends to the misfit: the part of b that no Ax can match. Each iteration has two steps:

1. For a random column c of A, w ← w − ⟨c, ψ(w)⟩ c / ‖c‖². This is coordinate descent on a loss of w.
2. For a random row, x takes the Kaczmarz step on Ax = b − w. That system is consistent in the limit.

ψ is the derivative of the loss, divided by the largest second derivative. For least squares, ψ(w) = w. The
robust loss is the Huber function, which is quadratic up to |w| = ε and then linear, plus τ w² / 2:

    ψ(w) = (w / max(ε, |w|) + τ w) / (1/ε + τ).

The plain method is that of Zouzias and Freris (2013). The sparse and robust ones, and the uniform draws,
follow Schöpfer, Lorenz, Tondji and Winkler, arXiv 2201.08620.

Each `@method` function builds a method out of rules. Those are the compiled functions that take `run`, the
state of a solve, through which they evaluate f and move x.
"""

import numpy as np

from ..solver import System
from ..solver.bound_rules import Rule, Workspace
from ..solver.engine.run import Run
from ..solver.inputs import checks
from ..solver.linalg.vectors import Array
from ..solver.method import Method
from ..solver.native import inline
from ..solver.rules import Choice, uniform_row
from .bregman import shrunk_step
from .catalogue import like_x, method
from .matrix_access import divide_or_zero, require_linear

# The robust loss has the parameters of the authors' experiments.
_HUBER_THRESHOLD = 0.01  # ε
_QUADRATIC_WEIGHT = 0.001  # τ

# Whether the loss is the robust one, then w, and ψ(w). For least squares those two are the same array.
Misfit = tuple[bool, Array, Array]


@method(revision=1)
def extended(weight: float = 0.0, robust: bool = False) -> Method:
    """Find the least-squares solution of a linear system, by a step on a column and then one on a row.

    A vector w starts as b. For a uniformly drawn column c, w ← w − ⟨c, w⟩ c / ‖c‖², so that w tends to the
    part of b that no x can fit. Then x takes the Kaczmarz step on a uniformly drawn row of Ax = b − w.

    The system must come from `System.linear`, and have no inequalities. The method keeps a transposed copy
    of A. Where there is no root, stop on `rse`, `max_iter` or `seconds`.

    Parameters
    ----------
    weight : float
        If this is above 0, the step on a row is that of `sparse_bregman(weight)`, for a sparse solution.
    robust : bool
        Whether to minimise nearly the 1-norm of the misfit, for data with outliers. Misfits below 0.01 count
        by their squares, so scale the system to make its outliers much larger than that.

    Returns
    -------
    Method
        The method, to be given to `solve`.

    Raises
    ------
    InputError
        If a parameter is of the wrong type or out of range.

    References
    ----------
    Zouzias and Freris (2013), for the plain method.

    Schöpfer, Lorenz, Tondji and Winkler, arXiv 2201.08620, for the sparse and robust ones.

    Examples
    --------
    >>> three_readings = dk.System.linear([[1], [1], [1]], [1, 2, 6])
    >>> dk.solve(three_readings, [0], dk.methods.extended(), max_iter=100).x.round(6)
    array([3.])
    """
    # The step on a column is part of the row rule, so the step on a row is an ordinary one.
    misfit = Workspace(_misfit, checks.flag("robust", robust))
    rows = Rule(after_a_column, misfit)
    weight = checks.real_number("weight", weight)
    if weight == 0:
        return Method(rows=rows)
    return Method(rows=rows, step=Rule(shrunk_step, weight, like_x, like_x))


@method(revision=1)
def rek(weight: float = 0.0, robust: bool = False) -> Method:
    """Build `extended`, under its name in the literature: randomized extended Kaczmarz.

    Parameters
    ----------
    weight : float
        Above 0 for a sparse solution, as in `extended`.
    robust : bool
        True for data with outliers, as in `extended`.

    Returns
    -------
    Method
        The method, to be given to `solve`.

    Raises
    ------
    InputError
        If a parameter is of the wrong type or out of range.

    References
    ----------
    See `extended`.

    Examples
    --------
    >>> dk.solve(dk.System.linear([[1], [1]], [1, 2]), [0], dk.methods.rek(), max_iter=100).x.round(6)
    array([1.5])
    """
    return extended(weight, robust)


def _misfit(robust: bool, system: System) -> Misfit:
    """Return the state at the start of a solve, where w = b. The first iteration fills a robust ψ(w)."""
    _, b = require_linear(system, "extended (or rek)", "dk.fit or Auto", inequalities=False)
    w = np.array(b)
    psi = np.empty(system.m) if robust else w
    return robust, w, psi


@inline
def _robust_psi(w: float) -> float:
    """Return ψ(w) for the robust loss."""
    derivative = w / max(_HUBER_THRESHOLD, abs(w)) + _QUADRATIC_WEIGHT * w
    max_curvature = 1 / _HUBER_THRESHOLD + _QUADRATIC_WEIGHT
    return derivative * (1 / max_curvature)


@inline
def _update_all_of_psi(w: Array, psi: Array) -> None:
    for k in range(len(w)):
        psi[k] = _robust_psi(w[k])


@inline
def after_a_column(run: Run, misfit: Misfit) -> Choice:
    """Update w along a random column. Then draw a row, and return it with its residual in Ax = b − w."""
    robust, w, psi = misfit
    if robust and run.iteration == 0:
        _update_all_of_psi(w, psi)

    j = int(run.random() * run.n)
    product = run.column_dot(j, psi)
    column_norm = run.column_norm(j)
    coefficient = divide_or_zero(divide_or_zero(product, column_norm), column_norm)  # 0 for a column of zeros
    run.add_column(j, -coefficient, w)

    if robust:  # bring ψ(w) up to date where w has changed
        changed, _ = run.column(j)
        if len(changed) == run.m:
            _update_all_of_psi(w, psi)
        else:
            for index in changed:
                psi[index] = _robust_psi(w[index])

    i, residual = uniform_row(run)
    return i, residual + w[i]
