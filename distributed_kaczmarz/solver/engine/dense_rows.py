"""Projections onto dense rows, lower ≤ ⟨a, x⟩ ≤ upper, at the speed of memory.

Such a projection is a product ⟨a, x⟩, which waits for memory, and then an update, which does not.
The next set is known in advance, so the pass that updates x also takes the next product, and the
two overlap. Sparse moves in between correct that product as they go.
"""

import math

from ..linalg.vectors import Array, add, add_then_dot, add_then_pair_dots, dot, four_dots, pair_dots
from ..native import inline, kernel
from .draws import coming_set
from .moves import note_dense_move
from .state import Run

PARALLEL = 1e-12  # below this sin² of the angle between two sets, λ would be mostly rounding


@inline
def _row(run: Run, j: int) -> Array:
    family = run.families[j]
    start = (j - family.first) * family.stride
    return family.entries[start : start + run.n]


@inline
def _is_safe(run: Run, j: int) -> bool:
    family = run.families[j]
    return bool(run.travel < family.safe_until[j - family.first])


@inline
def _room(run: Run, j: int, product: float) -> tuple[float, float, float, float]:
    """How far ⟨a, x⟩ must at least rise and may at most rise, and the 2-norm and ∞-norm of a."""
    family = run.families[j]
    k = j - family.first
    least, most, norm = family.lower[k] - product, family.upper[k] - product, family.norms[k]
    family.safe_until[k] = run.travel + 0.99 * min(-least, most) / norm
    return least, most, norm, family.peaks[k]


@inline
def shortfall(least: float, most: float) -> float:
    """The smallest change between two limits. It is NaN if a limit is."""
    if least <= 0.0 <= most:
        return 0.0
    return least if least > 0.0 else most if most < 0.0 else math.nan


@inline
def begins_four_rows(run: Run, j: int) -> bool:
    family = run.families[j]
    return bool(family.dense and j + 3 < run.sets and run.families[j + 3].first == family.first)


@kernel
def farthest_of_four(run: Run, j: int) -> float:
    """The largest distance to the sets from j on. Rows arrive from memory sooner side by side."""
    family, worst = run.families[j], 0.0
    products = four_dots(run.x, _row(run, j), _row(run, j + 1), _row(run, j + 2), _row(run, j + 3))
    for k, product in enumerate(products, j - family.first):
        rise = shortfall(family.lower[k] - product, family.upper[k] - product)
        worst = worse(worst, abs(rise / family.norms[k]) if rise != 0.0 else 0.0)
    return worst


@inline
def worse(a: float, b: float) -> float:
    return b if b > a or b != b else a


@kernel
def project_onto_row(run: Run, j: int) -> None:
    if _is_safe(run, j):
        return
    x, a = run.writable_x, _row(run, j)
    least, most, norm, _ = _room(run, j, run.product_i if run.ahead_i == j else dot(a, x))
    rise = shortfall(least, most)
    if rise == 0.0:
        return
    note_dense_move(run, abs(rise) / norm)
    following = coming_set(run, 0)
    if run.families[following].dense and not _is_safe(run, following):
        run.ahead_i, run.row_i = following, _row(run, following)
        run.row_j = run.row_i
        run.product_i = add_then_dot(x, rise / norm / norm, a, run.row_i)
    else:
        add(x, rise / norm / norm, a)


@kernel
def project_onto_two_rows(run: Run, i: int, j: int, delta: float) -> None:
    """The accelerated pair. With u = x + s·a, v = u + t·b and w = v + r·a, three products give it all."""
    if _is_safe(run, i) and _is_safe(run, j):
        return
    x, a, b = run.writable_x, _row(run, i), _row(run, j)
    if run.ahead_i == i and run.ahead_j == j:
        ax, bx, ab = run.product_i, run.product_j, run.product_ij
    else:
        ax, bx, ab = pair_dots(x, a, b)
    least_a, most_a, norm_a, _ = _room(run, i, ax)
    least_b, most_b, norm_b, peak_b = _room(run, j, bx)
    rise = shortfall(least_a, most_a)
    s = rise / norm_a / norm_a
    t = shortfall(least_b - s * ab, most_b - s * ab) / norm_b / norm_b
    if abs(t) * peak_b >= delta and t != 0.0:
        run.projection_count += 1
        r = shortfall(least_a - rise - t * ab, most_a - rise - t * ab) / norm_a / norm_a
        ratio = 1.0 + (r / t) * (ab / norm_b / norm_b)  # 1 / λ
        if ratio > PARALLEL:
            s, t = s + r / ratio, t / ratio
    if s == 0.0 and t == 0.0:
        return
    along = s * norm_a + t * ab / norm_a
    sine_squared = max(1.0 - (ab / norm_a / norm_b) ** 2, 0.0) + PARALLEL
    note_dense_move(run, math.sqrt(along * along + (t * norm_b) ** 2 * sine_squared))
    first, second = coming_set(run, 0), coming_set(run, 1)
    if run.families[first].dense and run.families[second].dense:
        i, j = first, second
    run.ahead_i, run.ahead_j, run.row_i, run.row_j = i, j, _row(run, i), _row(run, j)
    run.product_i, run.product_j, run.product_ij = add_then_pair_dots(x, s, a, t, b, run.row_i, run.row_j)
