"""The fast path for projections onto sets lower ≤ ⟨a, x⟩ ≤ upper, where a is a row of a dense matrix.

The projection is x ← x + (c / ‖a‖²) a, where the correction c is the smallest change that brings ⟨a, x⟩
between its bounds. Its time is that of reading a from memory, which two devices cut down.

Products in advance. Taking ⟨a, x⟩ waits for memory, but the update of x does not, since a is then in the
cache. The next random set is known already (`draws.py`). So the pass that updates x also takes the product
for the next projection, and the two overlap. It is kept in the run's `cached_` fields. Sparse moves in
between correct it as they go, and dense moves drop it.

Skipped sets. If x lies at a distance d inside a set, it cannot leave before it has travelled that far. So
`safe_until` notes the value of `run.travel` up to which the set need not be read at all.

A run with a kept box does not use this path.
"""

import math

from ..linalg.row_matrix import dense_row
from ..linalg.vectors import Array, add, add_then_dot, add_then_pair_dots, dot, four_dots, pair_dots
from ..native import inline, kernel
from .draws import peek_random_set
from .moves import note_dense_move
from .run import Run

# For hyperplanes at an angle θ, the accelerated pair's λ is 1 / sin² θ. Below this, that is mostly rounding.
MIN_SINE_SQUARED = 1e-12
_SAFE_FRACTION = 0.99  # of the distance to a set's boundary, which leaves a margin for rounding


@inline
def smallest_correction(lower: float, upper: float) -> float:
    """Return the number of least magnitude in [lower, upper], or NaN if a NaN limit leaves that unknown."""
    if lower <= 0.0 <= upper:
        return 0.0
    if lower > 0.0:
        return lower
    if upper < 0.0:
        return upper
    return math.nan


@inline
def _row_of_set(run: Run, j: int) -> Array:
    family = run.families[j]
    return dense_row(family.matrix, j - family.first)


@inline
def _is_safely_inside(run: Run, j: int) -> bool:
    """Return True if x has not travelled far enough to have left set j since that was last read."""
    family = run.families[j]
    return bool(run.travel < family.safe_until[j - family.first])


@inline
def _measure_set(run: Run, j: int, product: float) -> tuple[float, float, float, float]:
    """Note how long x is safely inside set j, given ⟨a, x⟩, and return what a projection needs.

    That is the lower and the upper limit on the change of ⟨a, x⟩, and then ‖a‖₂ and ‖a‖∞.
    """
    family = run.families[j]
    k = j - family.first
    lower = family.lower[k] - product
    upper = family.upper[k] - product
    norm = family.matrix.norms[k]
    slack = min(-lower, upper)  # negative if x is outside
    family.safe_until[k] = run.travel + _SAFE_FRACTION * slack / norm
    return lower, upper, norm, family.matrix.max_norms[k]


@kernel
def project_onto_row(run: Run, j: int) -> None:
    """Project x onto set j, and take the product for the set that will be drawn next."""
    if _is_safely_inside(run, j):
        return
    x = run.writable_x
    a = _row_of_set(run, j)
    product = run.cached_dot_i if run.cached_set_i == j else dot(a, x)
    lower, upper, norm, _ = _measure_set(run, j, product)
    correction = smallest_correction(lower, upper)
    if correction == 0.0:
        return

    note_dense_move(run, abs(correction) / norm)
    t = correction / norm / norm
    next_set = peek_random_set(run, 0)
    if run.families[next_set].is_dense and not _is_safely_inside(run, next_set):
        run.cached_set_i = next_set
        run.cached_row_i = _row_of_set(run, next_set)
        run.cached_row_j = run.cached_row_i  # a sparse move reads both rows, so this one must be valid too
        run.cached_dot_i = add_then_dot(x, t, a, run.cached_row_i)
    else:
        add(x, t, a)


@kernel
def project_onto_two_rows(run: Run, i: int, j: int, delta: float) -> None:
    """Move x by the accelerated pair of `projections.py`, and take the products for the next pair.

    Let a and b be the rows of sets i and j. The three projections are u = x + s a, v = u + t b and
    w = v + r a, where s, t and r follow from ⟨a, x⟩, ⟨b, x⟩ and ⟨a, b⟩ alone. The result is

        u + λ (w − u) = x + (s + λ r) a + λ t b,  where 1 / λ = 1 + r ⟨a, b⟩ / (t ‖b‖²)

    so x is updated only once.
    """
    if _is_safely_inside(run, i) and _is_safely_inside(run, j):
        return
    x = run.writable_x
    a = _row_of_set(run, i)
    b = _row_of_set(run, j)
    if run.cached_set_i == i and run.cached_set_j == j:
        ax = run.cached_dot_i
        bx = run.cached_dot_j
        ab = run.cached_dot_ij
    else:
        ax, bx, ab = pair_dots(x, a, b)
    lower_a, upper_a, norm_a, _ = _measure_set(run, i, ax)
    lower_b, upper_b, norm_b, max_norm_b = _measure_set(run, j, bx)

    correction = smallest_correction(lower_a, upper_a)
    s = correction / norm_a / norm_a
    t = smallest_correction(lower_b - s * ab, upper_b - s * ab) / norm_b / norm_b
    if abs(t) * max_norm_b >= delta and t != 0.0:  # ‖v − u‖∞ ≥ δ
        run.projection_count += 1
        second_correction = smallest_correction(lower_a - correction - t * ab, upper_a - correction - t * ab)
        r = second_correction / norm_a / norm_a
        inverse_lambda = 1.0 + (r / t) * (ab / norm_b / norm_b)
        if inverse_lambda > MIN_SINE_SQUARED:  # otherwise the sets are parallel, and x stays at v
            s += r / inverse_lambda
            t /= inverse_lambda
    if s == 0.0 and t == 0.0:
        return

    # Bound the length of s a + t b from its components along a and across a.
    along_a = s * norm_a + t * ab / norm_a
    sine_squared = max(1.0 - (ab / norm_a / norm_b) ** 2, 0.0) + MIN_SINE_SQUARED
    note_dense_move(run, math.sqrt(along_a * along_a + (t * norm_b) ** 2 * sine_squared))

    next_i = peek_random_set(run, 0)
    next_j = peek_random_set(run, 1)
    if not (run.families[next_i].is_dense and run.families[next_j].is_dense):
        # The next pair cannot use this path. The pass below needs two rows, and these are in the cache.
        next_i = i
        next_j = j
    run.cached_set_i = next_i
    run.cached_set_j = next_j
    run.cached_row_i = _row_of_set(run, next_i)
    run.cached_row_j = _row_of_set(run, next_j)
    products = add_then_pair_dots(x, s, a, t, b, run.cached_row_i, run.cached_row_j)
    run.cached_dot_i, run.cached_dot_j, run.cached_dot_ij = products


@inline
def starts_four_dense_rows(run: Run, j: int) -> bool:
    """Return True if sets j to j + 3 are rows of one dense matrix."""
    family = run.families[j]
    return bool(family.is_dense and j + 3 < run.sets and run.families[j + 3].first == family.first)


@kernel
def max_distance_of_four(run: Run, j: int) -> float:
    """Return the largest distance to sets j to j + 3. Rows arrive from memory sooner if read side by side."""
    family = run.families[j]
    products = four_dots(
        run.x, _row_of_set(run, j), _row_of_set(run, j + 1), _row_of_set(run, j + 2), _row_of_set(run, j + 3)
    )
    largest = 0.0
    for k, product in enumerate(products, j - family.first):
        correction = smallest_correction(family.lower[k] - product, family.upper[k] - product)
        if correction != 0.0:  # which also spares a row of zeros the division
            largest = max_with_nan(largest, abs(correction / family.matrix.norms[k]))
    return largest


@inline
def max_with_nan(a: float, b: float) -> float:
    """Return the larger number, or NaN if either is NaN."""
    return b if b > a or math.isnan(b) else a
