"""A linear system with a matrix from a file, and a random right-hand side.

x* is a standard normal vector, moved to the solution nearest to the start. That is the one to which
Kaczmarz's methods and LSQR go, so the RSE falls to 0 even if A lacks full column rank.
"""

import os
from typing import Any

import numpy as np

from ..errors import InputError
from ..solver import Problem, System
from ..solver.linalg.cgls import least_squares
from ..solver.linalg.vectors import Array
from ..solver.native import entry
from .catalogue import Size, constant, problem
from .linear import check_errors, spoilt
from .matrix_files import read_matrix

_MOST_WORK = 2 * 10**9  # entries visited in finding the nearest solution
_WELL_SCALED = 1e3  # a ratio between rows' or columns' sizes that CGLS resolves without help
_UNCHANGED = 1e-7  # a null space would take about 1/√n of a random vector


def _size(file: Any, noise: float = 0.0, corrupt: float = 0.0) -> Size:
    check_errors(noise, corrupt)
    A = read_matrix(file)
    return Size(A.shape[0], A.shape[1], stored=6 * A.nnz)


@problem(revision=2, size=_size, files=("file",))
def matrix(
    rng: np.random.Generator, file: str, noise: float = 0.0, corrupt: float = 0.0, start: float = 0.0
) -> Problem:
    """Ax = b, with A from a file, and b = Ax* for a random x*: exact, noisy or partly corrupt.

    rng: a NumPy generator, from which x* and the errors are drawn.
    file: Matrix Market (.mtx or .mtx.gz), MATLAB (.mat, such as SuiteSparse's), NumPy and SciPy (.npz)
        or Harwell-Boeing (.rua).
    noise: ‖e‖ / ‖Ax*‖, for a Gaussian e that is added to b.
    corrupt: the share of b's entries that are also wrong by 1 to 10 times the largest of |Ax*|.
    start: every entry of x₀.

    >>> np.savez("small.npz", A=[[2, 1], [1, 3], [1, 1]])
    >>> dk.solve(dk.problems.matrix(np.random.default_rng(0), "small.npz"), rse=1e-12).success
    True
    """
    check_errors(noise, corrupt)
    A = read_matrix(file)
    (m, n), x0 = A.shape, constant(A.shape[1], start)
    system = A.toarray() if 2 * A.nnz > m * n else A
    solution = x0 + _row_space_part(A, rng.standard_normal(n) - x0)
    b = System.linear(system, 0).residuals(solution)
    if not np.isfinite(b).all():
        raise InputError(f"The entries of {os.fspath(file)} are so large that Ax overflows.")
    return Problem(System.linear(system, spoilt(rng, b, noise, corrupt)), x0, solution)


def _row_space_part(A: Any, v: Array) -> Array:
    """A⁺A v. Scaling A's rows does not change that, nor does scaling its columns if they are independent."""
    m, n = A.shape
    starts, columns = A.indptr.astype(np.int64), A.indices.astype(np.int64)
    rows = np.repeat(np.arange(m), np.diff(starts))
    steps = max(min(50 * min(m, n), _MOST_WORK // (A.nnz + m + n)), 50)
    by_rows = _balanced(A.data, rows)
    if _uneven(by_rows, columns) or _uneven(A.data, columns):
        whole = np.where(np.bincount(columns, minlength=n), v, 0.0)  # the answer, if they are
        for both in _balanced(by_rows, columns), _balanced(_balanced(A.data, columns), rows):
            change = _in_row_space(both, starts, columns, whole, steps) - whole
            if np.abs(change).max() <= _UNCHANGED * np.abs(v).max():
                return whole
    return _in_row_space(by_rows, starts, columns, v, steps)


def _largest(entries: Array, lines: Array) -> Array:
    """For each entry, the size of the largest in its row or column. `lines` are their rows, or columns."""
    largest = np.full(lines.max() + 1, np.finfo(float).smallest_subnormal)
    np.maximum.at(largest, lines, np.abs(entries))
    return largest[lines]


def _uneven(entries: Array, lines: Array) -> bool:
    return bool(_largest(entries, lines).min() < np.abs(entries).max() / _WELL_SCALED)


def _balanced(entries: Array, lines: Array) -> Array:
    return entries / (_largest(entries, lines) if _uneven(entries, lines) else np.abs(entries).max())


@entry
def _in_row_space(entries: Array, starts: Array, columns: Array, v: Array, steps: int) -> Array:
    """A⁺A v. If `steps` are too few for that, it is still a combination of A's rows."""
    image = np.zeros(len(starts) - 1)
    for i in range(len(image)):
        for k in range(starts[i], starts[i + 1]):
            image[i] += entries[k] * v[columns[k]]
    return least_squares(entries, starts, columns, len(v), image, 0.0, steps)[0]
