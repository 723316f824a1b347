"""The left stochastic decomposition of Gower, Lorenz and Winkler (arXiv 2303.08549).

Given A = X*ᵀ X*, find a matrix X with Xᵀ X = A whose columns lie on the probability simplex. In clustering, a
column holds the probabilities that one item belongs to each cluster, and A the similarities of the items.

x holds the columns of X one after another. With c columns, row i · c + j is the equation

    f(X) = ⟨Xᵢ, Xⱼ⟩ − Aᵢⱼ,

whose gradient is Xⱼ in column i and Xᵢ in column j. Any permutation of X's rows is another solution.
"""

import numpy as np

from ..solver import Problem, Simplex, System
from ..solver.inputs.checks import whole_number
from ..solver.linalg.vectors import Array, dot
from ..solver.native import inline
from .catalogue import Size, problem, uniform_on_simplex


def _size(rows: int = 100, columns: int = 50) -> Size:
    rows = whole_number("rows", rows, 1)
    columns = whole_number("columns", columns, 1)
    return Size(columns * columns, rows * columns)


@problem(revision=1, size=_size, solution=False)
def left_stochastic(rng: np.random.Generator, rows: int = 100, columns: int = 50) -> Problem:
    """XᵀX = A, with each column of X on the simplex: the decomposition of Gower, Lorenz and Winkler.

    The columns of the start, and of the X* that gives A, are uniform on the simplex.

    Parameters
    ----------
    rng : numpy.random.Generator
        The source of X* and of the start.
    rows, columns : int, optional
        The shape of X. There is an equation for each ordered pair of columns.

    Returns
    -------
    Problem
        The system, its start, and a `Simplex` with a block for each column. No solution is stated, as there
        are many.

    References
    ----------
    Gower, Lorenz and Winkler, arXiv 2303.08549.

    Examples
    --------
    >>> dk.problems.left_stochastic(np.random.default_rng(0), rows=4, columns=3).system
    <System of 9 equations in 12 unknowns>
    """
    m, n, _ = _size(rows, columns)
    columns = int(columns)
    truth = np.concatenate([uniform_on_simplex(rng, n // columns) for _ in range(columns)])
    start = np.concatenate([uniform_on_simplex(rng, n // columns) for _ in range(columns)])
    products = System(m, n, _residual, _gradient, (columns, np.zeros(m))).residuals(truth)
    system = System(m, n, _residual, _gradient, (columns, products))
    return Problem(system, start, constraints=Simplex(blocks=columns))


@inline
def _residual(row: int, x: Array, columns: int, products: Array) -> float:
    length = len(x) // columns
    i, j = divmod(row, columns)
    return dot(x[i * length : (i + 1) * length], x[j * length : (j + 1) * length]) - products[row]


@inline
def _gradient(row: int, x: Array, columns: int, products: Array) -> tuple[Array, Array]:
    """Return the gradient in increasing columns. Where i = j each comes twice, and its values add up."""
    length = len(x) // columns
    i, j = divmod(row, columns)
    first = min(i, j) * length
    second = max(i, j) * length
    indices = np.empty(2 * length, np.int64)
    values = np.empty(2 * length)
    for k in range(length):
        indices[k] = first + k
        values[k] = x[second + k]
        indices[length + k] = second + k
        values[length + k] = x[first + k]
    return indices, values
