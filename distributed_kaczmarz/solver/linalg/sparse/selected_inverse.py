"""The diagonal of K⁻¹, from the sparse factors of a symmetric K, at about the cost of the factorisation.

Let K = L D Lᵀ, with L unit lower triangular. The inverse Z satisfies Z = D⁻¹ L⁻¹ + (I − Lᵀ) Z (Takahashi,
Fagan and Chen, 1973). If S is the set of rows in which column j of L has entries below the diagonal, that is

    Z[S, j] = −Z[S, S] L[S, j],
    Z[j, j] = 1 / D[j] − L[S, j]ᵀ Z[S, j].

Eliminating j joins the rows S into a clique, so every entry of Z[S, S] is at a position where L, or its
transpose, has an entry too. Going from the last column to the first therefore gives Z on the pattern of L,
and never needs it elsewhere. This is selected inversion.

Layout. The factors are stored by supernodes, as `supernodes.py` describes, and a stored column is that of L
times its pivot. Z overwrites them. All columns of a supernode share their rows, so Z[S, S] is gathered into a
dense block once for each supernode.
"""

import numpy as np

from ...native import borrowed, entry
from ..interface import NS_BETWEEN_TIME_CHECKS, CheckTime
from ..vectors import Array, dot
from .elimination import SupernodalFactors
from .supernodes import Supernodes


def inverse_diagonal(factors: SupernodalFactors, check_time: CheckTime) -> Array:
    """Return the diagonal of K⁻¹, in the original order of the unknowns. This destroys the factors."""
    pattern = factors.pattern
    max_height = int(np.diff(pattern.row_ptr).max(initial=0))
    block = np.empty(max_height * max_height)
    column = np.empty(max_height)
    positions = np.empty(max_height, np.int64)

    diagonal = factors.inverse_pivots  # each is replaced by its entry of Z
    remaining = len(pattern.first_columns) - 1
    while True:
        remaining = _invert_supernodes(pattern, factors.panels, diagonal, block, column, positions, remaining)
        if remaining == 0:
            return diagonal[pattern.new_index]
        check_time()


@entry
def _invert_supernodes(
    pattern: Supernodes,
    panels: Array,
    diagonal: Array,
    block: Array,
    column: Array,
    positions: Array,
    remaining: int,
) -> int:
    """Replace the factors by Z in the first `remaining` supernodes, from the last, until a time check is due.

    Return how many supernodes still remain. `block`, `column` and `positions` are working space.
    """
    pattern, panels, block, column, positions = borrowed((pattern, panels, block, column, positions))
    elapsed_ns = 0.0  # at a nanosecond for each operation
    for s in range(remaining - 1, -1, -1):
        if elapsed_ns > NS_BETWEEN_TIME_CHECKS:
            return s + 1
        rows = pattern.row_indices[pattern.row_ptr[s] : pattern.row_ptr[s + 1]]
        height = len(rows)
        width = pattern.first_columns[s + 1] - pattern.first_columns[s]

        # block[a * height + b] is to be Z[rows[a], rows[b]]. Gather the part for the rows below the
        # supernode's own columns. Column rows[a] of Z is in a later supernode, its owner, which is finished.
        owner = -1
        for a in range(width, height):
            if pattern.supernode_of[rows[a]] != owner:
                # Find the position of each remaining row among the owner's rows. Both lists are sorted.
                owner = pattern.supernode_of[rows[a]]
                position = 0
                for b in range(a, height):
                    while pattern.row_indices[pattern.row_ptr[owner] + position] != rows[b]:
                        position += 1
                    positions[b] = position
            # A supernode's rows begin with its own columns, so positions[a] is also a column of its panel.
            owner_height = pattern.row_ptr[owner + 1] - pattern.row_ptr[owner]
            source = pattern.panel_ptr[owner] + positions[a] * owner_height
            for b in range(a, height):
                z = panels[source + positions[b]]
                block[a * height + b] = z
                block[b * height + a] = z

        # Apply the recurrence to the supernode's own columns. Each result extends the block.
        for j in range(width - 1, -1, -1):
            start = pattern.panel_ptr[s] + j * height
            inverse_pivot = diagonal[rows[j]]
            for b in range(j + 1, height):
                column[b] = -inverse_pivot * panels[start + b]
            minus_l = column[j + 1 : height]  # −L[S, j]

            for b in range(j + 1, height):
                z = dot(minus_l, block[b * height + j + 1 : (b + 1) * height])
                panels[start + b] = z
                block[j * height + b] = z
                block[b * height + j] = z

            z = inverse_pivot + dot(minus_l, panels[start + j + 1 : start + height])
            panels[start + j] = z
            block[j * height + j] = z
            diagonal[rows[j]] = z
        elapsed_ns += (width + 1) * height * height
    return 0
