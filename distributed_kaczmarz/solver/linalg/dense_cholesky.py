"""The Cholesky factorisation G = L Lᵀ of a small, dense, symmetric positive definite matrix.

L is computed a row at a time. Given the rows above it, the part of row i left of the diagonal is the solution
l of the triangular system L[:i, :i] l = G[i, :i], and the diagonal entry is √(G[i, i] − ‖l‖²).

Layout. G and L are stored as lower triangles, packed by rows into one vector: row i has i + 1 entries, and
starts at i (i + 1) / 2. So every sum runs over neighbouring entries. `dot` and `add` run over the length of
their first argument, so a whole row can be given as the other.

These functions are for compiled code. `run.factor_rows` uses them.
"""

import math

from ..native import inline, kernel
from .vectors import Array, add, dot


@inline
def packed_row(triangle: Array, i: int) -> Array:
    """Return a view of row i of a packed lower triangle: its i + 1 entries, up to the diagonal."""
    return triangle[i * (i + 1) // 2 : (i + 1) * (i + 2) // 2]


@kernel
def factor(triangle: Array, size: int) -> None:
    """Overwrite G, which has `size` rows, with L.

    The pivots are not checked. The caller must add enough damping to keep them above the rounding error.
    """
    for i in range(size):
        row = packed_row(triangle, i)
        _substitute_forwards(triangle, row[:i])
        row[i] = math.sqrt(row[i] - dot(row[:i], row))


@kernel
def solve(triangle: Array, b: Array) -> None:
    """Overwrite b with G⁻¹ b, given L in `triangle`."""
    _substitute_forwards(triangle, b)
    # Back substitution with Lᵀ, by its columns, which are the stored rows.
    for i in range(len(b) - 1, -1, -1):
        row = packed_row(triangle, i)
        b[i] /= row[i]
        add(b[:i], -b[i], row)


@inline
def _substitute_forwards(triangle: Array, b: Array) -> None:
    """Overwrite b with L⁻¹ b. Only the first len(b) rows of L are read."""
    for i in range(len(b)):
        row = packed_row(triangle, i)
        b[i] = (b[i] - dot(b[:i], row)) / row[i]
