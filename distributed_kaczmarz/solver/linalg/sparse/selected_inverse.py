"""The diagonal of K⁻¹, from the factors of a symmetric K, at about the cost of the factorisation.

With K = L D Lᵀ, Z = K⁻¹ meets Z = D⁻¹ L⁻¹ + (I − Lᵀ) Z. Read from the last column back, that gives Z wherever
L has an entry, and needs it nowhere else (Takahashi, Fagan and Chen, 1973). So Z takes the place of L.
"""

import numpy as np

from ...native import borrowed, entry
from ..interface import PAUSE, CheckTime
from ..vectors import Array, dot
from .elimination import Triangles
from .supernodes import Supernodes


def inverse_diagonal(factors: Triangles, check_time: CheckTime) -> Array:
    """It overwrites the factors."""
    pattern, values, inverses, _ = factors
    tallest, left = int(np.diff(pattern.starts).max(initial=0)), len(pattern.firsts) - 1
    space = np.empty(tallest * tallest), np.empty(tallest), np.empty(tallest, np.int64)
    while left := _invert(pattern, values, inverses, space, left):
        check_time()
    return inverses[pattern.ranks]


@entry
def _invert(
    p: Supernodes, values: Array, inverses: Array, space: tuple[Array, Array, Array], left: int
) -> int:
    """The supernodes before `left`, from the last, until a pause is due. Gives how many are left then."""
    p, values, (Z, column, places), work = borrowed(p), borrowed(values), borrowed(space), 0.0
    for s in range(left - 1, -1, -1):
        if work > PAUSE:
            return s + 1
        rows, width = p.rows[p.starts[s] : p.starts[s + 1]], p.firsts[s + 1] - p.firsts[s]
        height, owner = len(rows), -1
        for a in range(width, height):  # gather Z for the rows below, which later supernodes hold
            if p.owners[rows[a]] != owner:
                owner, place = p.owners[rows[a]], 0
                for b in range(a, height):
                    while p.rows[p.starts[owner] + place] != rows[b]:
                        place += 1
                    places[b] = place
            begin = p.panels[owner] + places[a] * (p.starts[owner + 1] - p.starts[owner])
            for b in range(a, height):
                Z[a * height + b] = Z[b * height + a] = values[begin + places[b]]
        for j in range(width - 1, -1, -1):
            begin, inverse = p.panels[s] + j * height, inverses[rows[j]]
            for b in range(j + 1, height):
                column[b] = -inverse * values[begin + b]
            for b in range(j + 1, height):
                below = dot(column[j + 1 : height], Z[b * height + j + 1 : (b + 1) * height])
                values[begin + b] = Z[j * height + b] = Z[b * height + j] = below
            own = inverse + dot(column[j + 1 : height], values[begin + j + 1 : begin + height])
            values[begin + j] = Z[j * height + j] = inverses[rows[j]] = own
        work += (width + 1) * height * height
    return 0
