"""Extended Kaczmarz, for Ax = b with no solution: steps on the columns take the misfit out of b.

The plain method is Zouzias and Freris's (2013). The sparse and robust ones, and the uniform draws, follow
Schöpfer, Lorenz, Tondji and Winkler (arXiv 2201.08620).
"""

import numpy as np

from ..solver import System
from ..solver.engine.state import Run
from ..solver.inputs import checks
from ..solver.method import FromSystem, Method, Rule
from ..solver.native import INT, REALS, Struct, entry, inline
from ..solver.rules import Choice, uniform_row
from .bregman import shrunk_step
from .catalogue import like_x, method
from .linear_rows import LinearRows, add_row, linear_parts, over, row_of, row_times, transposed

# Those of the authors' experiments: where Huber's function turns linear, and the weight of the added square.
_EPSILON, _TAU = 0.01, 0.001


@method(revision=1)
def extended(weight: float = 0.0, robust: bool = False) -> Method:
    """Find the least-squares solution of a linear system, by a step on a column and then one on a row.

    A vector w starts as b. For a uniformly drawn column c, w ← w − ⟨c, w⟩ c / ‖c‖², so that w tends to the
    part of b that no x can fit. Then x takes Kaczmarz's step on a uniformly drawn row of Ax = b − w.
    Where there is no root, stop on `rse`, `max_iter` or `seconds`. It keeps a transposed copy of A.

    weight: above 0, the row's step is that of `sparse_bregman(weight)`, for a sparse solution.
    robust: minimise nearly the 1-norm of the misfit, for data with outliers. Misfits below 0.01 count by
        their squares, so scale the system to make its outliers much larger than that.

    >>> three_readings = dk.System.linear([[1], [1], [1]], [1, 2, 6])
    >>> dk.solve(three_readings, [0], dk.methods.extended(), max_iter=100).x.round(6)
    array([3.])
    """
    rows = Rule(after_a_column, FromSystem(_misfit, checks.flag("robust", robust)))
    if weight := checks.real_number("weight", weight):
        return Method(rows, step=Rule(shrunk_step, weight, like_x, like_x))
    return Method(rows)


@method(revision=1)
def rek(weight: float = 0.0, robust: bool = False) -> Method:
    """Randomized extended Kaczmarz, the literature's name for `extended`.

    weight: above 0, for a sparse solution.
    robust: for data with outliers.

    >>> dk.solve(dk.System.linear([[1], [1]], [1, 2]), [0], dk.methods.rek(), max_iter=100).x.round(6)
    array([1.5])
    """
    return extended(weight, robust)


class Misfit(Struct):
    fields = {  # noqa: RUF012
        "columns": LinearRows._numba_type_,
        "robust": INT,
        "w": REALS,
        "slopes": REALS,  # of the loss at each entry of w, over its largest curvature. For squares, w itself
    }


def _misfit(robust: bool, system: System) -> Misfit:
    matrix, b = linear_parts(system, "extended (or rek)", "dk.fit or Auto", inequalities=False)
    w = np.array(b)
    slopes = _robust_slopes(w) if robust else w
    return Misfit(columns=LinearRows.of(transposed(matrix)), robust=robust, w=w, slopes=slopes)


@inline
def _robust_slope(w: float) -> float:
    return (w / max(_EPSILON, abs(w)) + _TAU * w) * (1 / (1 / _EPSILON + _TAU))


@entry
def _robust_slopes(w: np.ndarray) -> np.ndarray:
    slopes = np.empty(len(w))
    for i in range(len(w)):
        slopes[i] = _robust_slope(w[i])
    return slopes


@inline
def after_a_column(run: Run, misfit: Misfit) -> Choice:
    """A column counts as a residual and a gradient, as a row does."""
    columns, w, slopes, j = misfit.columns, misfit.w, misfit.slopes, int(run.random() * run.n)
    add_row(columns, j, -over(over(row_times(columns, j, slopes), columns.norms[j]), columns.norms[j]), w)
    run.residual_count += 1
    run.gradient_count += 1
    if misfit.robust and columns.stride:
        for i in range(len(w)):
            slopes[i] = _robust_slope(w[i])
    elif misfit.robust:
        for i in row_of(columns, j)[0]:
            slopes[i] = _robust_slope(w[i])
    i, residual = uniform_row(run)
    return i, residual + w[i]
