"""A linear system Ax = b, with A from a file and b = Ax* for a random x*.

If A lacks full column rank, there are many solutions. Kaczmarz methods and LSQR move only along A's rows, so
they go to the one that is nearest to the start. The RSE can fall to 0 only if that one is stated. So a
standard normal vector z is drawn, and moved there:

    x* = x₀ + A⁺A (z − x₀).

A⁺A projects onto the row space of A. It is computed by the package's own CGLS, whose bits are the same on
every processor. CGLS converges slowly if A is badly scaled, so A is equilibrated first. Scaling its rows
never changes A⁺A. Scaling its columns does, unless they are independent, in which case A⁺A is the identity.
"""

import os
from typing import TYPE_CHECKING

import numpy as np

from ..errors import InputError
from ..solver import Problem, System
from ..solver.linalg.cgls import cgls_to_full_accuracy
from ..solver.linalg.vectors import Array
from ..solver.native import entry
from .catalogue import Size, constant_start, problem
from .linear import add_errors, check_errors
from .matrix_files import read_matrix

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_WORDS_PER_ENTRY = 6  # an estimate of the memory that each nonzero entry takes, in all its copies

# CGLS gets this many iterations for each unit of A's largest possible rank, within the two limits below.
_ITERATIONS_PER_RANK = 50
_MAX_VISITED_ENTRIES = 2 * 10**9
_MIN_ITERATIONS = 50

_MAX_SCALE_RATIO = 1e3  # between the sizes of rows, or of columns, that CGLS resolves without help
# A projection that changes a random vector by less than this is the identity. A null space would take away
# about 1/√n of it.
_IDENTITY_TOLERANCE = 1e-7


def _size(file: str, noise: float = 0.0, corrupt: float = 0.0) -> Size:
    check_errors(noise, corrupt)
    A = read_matrix(file)
    m, n = A.shape
    return Size(m, n, stored=_WORDS_PER_ENTRY * A.nnz)


@problem(revision=2, size=_size, files=("file",))
def matrix(
    rng: np.random.Generator, file: str, noise: float = 0.0, corrupt: float = 0.0, start: float = 0.0
) -> Problem:
    """Ax = b, with A from a file, and b = Ax* for a random x*: exact, noisy or partly corrupt.

    Parameters
    ----------
    rng : numpy.random.Generator
        The source of x* and of the errors.
    file : str or path
        Matrix Market (.mtx or .mtx.gz), MATLAB (.mat, such as SuiteSparse's), NumPy and SciPy (.npz) or
        Harwell-Boeing (.rua).
    noise : float, optional
        ‖e‖ / ‖Ax*‖, for a Gaussian vector e that is added to b.
    corrupt : float, optional
        The fraction of b's entries that are also wrong by 1 to 10 times the largest of |Ax*|.
    start : float, optional
        The value of every entry of x₀.

    Returns
    -------
    Problem
        The system and its start. The stated solution is x*, which is the solution of the exact system that
        is nearest to the start.

    Raises
    ------
    InputError
        If the file is missing, damaged or too large, or holds no real matrix.

    Examples
    --------
    >>> np.savez("small.npz", A=[[2, 1], [1, 3], [1, 1]])
    >>> dk.solve(dk.problems.matrix(np.random.default_rng(0), "small.npz"), rse=1e-12).success
    True
    """
    check_errors(noise, corrupt)
    A = read_matrix(file)
    m, n = A.shape
    x0 = constant_start(n, start)
    solution = x0 + _project_onto_row_space(A, rng.standard_normal(n) - x0)

    is_mostly_full = 2 * A.nnz > m * n
    stored_matrix = A.toarray() if is_mostly_full else A
    try:
        product = System.linear(stored_matrix, 0)
    except InputError:  # every entry is finite, so it is a row's norm that is not
        raise InputError(
            f"The entries of {os.fspath(file)} are so large that a row's norm overflows."
        ) from None
    exact_b = product.residuals(solution)  # Ax*, summed just as the solver will
    if not np.isfinite(exact_b).all():
        raise InputError(f"The entries of {os.fspath(file)} are so large that Ax overflows.")
    b = add_errors(rng, exact_b, noise, corrupt)
    return Problem(System.linear(stored_matrix, b), x0, solution)


def _project_onto_row_space(A: "csr_array", v: Array) -> Array:
    """Return A⁺A v, for a random vector v."""
    m, n = A.shape
    indptr = A.indptr.astype(np.int64)
    columns = A.indices.astype(np.int64)  # of each entry
    rows = np.repeat(np.arange(m), np.diff(indptr))
    affordable_iterations = _MAX_VISITED_ENTRIES // (A.nnz + m + n)
    max_iter = max(min(_ITERATIONS_PER_RANK * min(m, n), affordable_iterations), _MIN_ITERATIONS)

    row_scaled = _equilibrate(A.data, rows)
    if _is_badly_scaled(row_scaled, columns) or _is_badly_scaled(A.data, columns):
        # Guess that the nonempty columns are independent. Then the answer is v without its entries for the
        # empty ones, and the projection of any rescaled A leaves that as it is. Either order of scaling may
        # be the one that lets CGLS show it.
        is_nonempty = np.bincount(columns, minlength=n) > 0
        guess = np.where(is_nonempty, v, 0.0)
        rows_then_columns = _equilibrate(row_scaled, columns)
        columns_then_rows = _equilibrate(_equilibrate(A.data, columns), rows)
        for entries in (rows_then_columns, columns_then_rows):
            change = _project_by_cgls(entries, indptr, columns, guess, max_iter) - guess
            if np.abs(change).max() <= _IDENTITY_TOLERANCE * np.abs(v).max():
                return guess
    return _project_by_cgls(row_scaled, indptr, columns, v, max_iter)


# In the next three, `lines` holds the row of each entry, or else the column of each.


def _largest_in_line(entries: Array, lines: Array) -> Array:
    """Return, for each entry, the largest magnitude in its row or column, which is never quite 0."""
    largest = np.full(lines.max() + 1, np.finfo(float).smallest_subnormal)
    np.maximum.at(largest, lines, np.abs(entries))
    return largest[lines]


def _is_badly_scaled(entries: Array, lines: Array) -> bool:
    """Return True if some row or column is far smaller than the largest."""
    return bool(_largest_in_line(entries, lines).min() < np.abs(entries).max() / _MAX_SCALE_RATIO)


def _equilibrate(entries: Array, lines: Array) -> Array:
    """Scale the entries to a largest magnitude of 1: in each row or column if need be, or else as a whole."""
    if _is_badly_scaled(entries, lines):
        return entries / _largest_in_line(entries, lines)
    return entries / np.abs(entries).max()


@entry
def _project_by_cgls(entries: Array, indptr: Array, columns: Array, v: Array, max_iter: int) -> Array:
    """Return A⁺A v for a CSR matrix, as the shortest solution u of Au = Av.

    If `max_iter` is too small for that, the result is still a combination of A's rows.
    """
    image = np.zeros(len(indptr) - 1)
    for i in range(len(image)):
        for k in range(indptr[i], indptr[i + 1]):
            image[i] += entries[k] * v[columns[k]]
    damping = 0.0
    u, _ = cgls_to_full_accuracy(indptr, columns, entries, len(v), image, damping, max_iter)
    return u
