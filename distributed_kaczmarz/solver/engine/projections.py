"""Projections of x onto the run's convex sets: one at a time, and APSKM's accelerated pair.

Write Pⱼ for the projection onto set j. The accelerated pair of Zhang, Bao, Li and Wang (2022) takes

    u = Pᵢ(x),  v = Pⱼ(u),  w = Pᵢ(v)

If ‖v − u‖∞ < δ, it stays at v. Otherwise it extrapolates along the line from u through w:

    x ← u + λ (w − u),  where λ = ‖u − v‖² / ⟨u − w, u − v⟩

For two hyperplanes, that is the nearest point that lies in both.

That this brings x no farther from the sets' common points rests on u lying in set i. After a subgradient
projection it need not, and λ can be far too large. All that is then known of a common point z is that it lies
beyond v as seen from u, and beyond w as seen from v. So ⟨z − u, w − u⟩ ≥ ‖v − u‖² + ⟨w − u, w − v⟩, and λ is
capped at that over ‖w − u‖². For a hyperplane the cap would equal λ.

The code here works for any set, which need only write its nearest point to a patch. Dense rows of a matrix
have a faster path in `dense_projections.py`. If the run has a kept box, x is clipped to it at the end.
"""

import math

import numpy as np

from ..linalg.vectors import Array, dot
from ..native import call, entry, inline, kernel
from .dense_projections import MIN_SINE_SQUARED, project_onto_row, project_onto_two_rows
from .faults import Fault, require
from .moves import accumulate, apply_patch, clip_changed_entries
from .run import Patch, Run

_CHANGE_ROUNDING = 2e-15  # the error of a computed change to an entry of x, relative to that entry


@Run.method
def project(run: Run, j: int) -> None:
    """Set x ← Pⱼ(x)."""
    _project(run, np.int64(j))


@Run.method
def distance(run: Run, j: int) -> float:
    """Return the distance from x to set j. It counts as a projection."""
    require(run, 0 <= j < run.sets, Fault.NO_SUCH_SET, j)
    run.projection_count += 1
    return distance_to(run, np.int64(j))


@Run.method
def accelerated_pair(run: Run, i: int, j: int, delta: float = 1e-10) -> None:
    """Move x by the accelerated pair of projections onto sets i and j. See the module's docstring."""
    require(run, 0 <= i < run.sets, Fault.NO_SUCH_SET, i)
    require(run, 0 <= j < run.sets, Fault.NO_SUCH_SET, j)
    _accelerated_pair(run, np.int64(i), np.int64(j), float(delta))


@kernel
def distance_to(run: Run, j: int) -> float:
    """Return the distance from x to set j, without checking j or counting the work."""
    family = run.families[j]
    patch = run.patch
    x = run.x
    if family.is_linear:
        return abs(call(family.signed_distance, (j - family.first, x)))
    patch.size = 0
    call(family.nearest, (j - family.first, x, patch))
    sum_of_squares = 0.0
    for k in range(patch.size):
        sum_of_squares += (patch.values[k] - x[patch.columns[k]]) ** 2
    return math.sqrt(sum_of_squares)


@entry
def distances(run: Run) -> Array:
    """Return the distance from x to each set."""
    return np.array([distance_to(run, j) for j in range(run.sets)])


@entry
def nearest_point(run: Run, j: int) -> Array:
    """Return Pⱼ(x), and leave x as it is."""
    family = run.families[j]
    patch = run.patch
    patch.size = 0
    call(family.nearest, (j - family.first, run.x, patch))
    point = run.x.copy()
    for k in range(patch.size):
        point[patch.columns[k]] = patch.values[k]
    return point


@kernel
def _project(run: Run, j: int) -> None:
    require(run, 0 <= j < run.sets, Fault.NO_SUCH_SET, j)
    run.projection_count += 1
    if run.families[j].is_dense:
        project_onto_row(run, j)
    else:
        _project_unclipped(run, j, run.patch)
        if len(run.lower_bounds):
            clip_changed_entries(run, run.patch)


@kernel
def _project_unclipped(run: Run, j: int, change: Patch) -> None:
    """Set x ← Pⱼ(x), even if that is outside the kept box, and write the change of x to `change`."""
    family = run.families[j]
    change.size = 0
    call(family.nearest, (j - family.first, run.x, change))
    for value in change.values[: change.size]:
        require(run, abs(value) < math.inf, Fault.PROJECTION_NOT_FINITE, j)
    apply_patch(run, change)


@kernel
def _accelerated_pair(run: Run, i: int, j: int, delta: float) -> None:
    run.projection_count += 2
    if run.families[i].is_dense and run.families[j].is_dense:
        project_onto_two_rows(run, i, j, delta)
        return

    x_to_u = run.patch
    u_to_v = run.second_patch
    v_to_w = run.third_patch
    _project_unclipped(run, i, x_to_u)
    _project_unclipped(run, j, u_to_v)
    v_to_w.size = 0
    max_change = 0.0  # ‖v − u‖∞
    for change in u_to_v.values[: u_to_v.size]:
        max_change = max(max_change, abs(change))
    if max_change >= delta and max_change > 0.0:
        run.projection_count += 1
        _project_unclipped(run, i, v_to_w)
        _extrapolate(run, u_to_v, v_to_w, run.families[i].is_approximate != 0)
    if len(run.lower_bounds):
        for patch in (x_to_u, u_to_v, v_to_w):
            clip_changed_entries(run, patch)


@inline
def _extrapolate(run: Run, u_to_v: Patch, v_to_w: Patch, is_capped: bool) -> None:
    """Move x from w to u + λ (w − u), given v − u and w − v. `v_to_w` is overwritten with this last move."""
    x = run.x

    # Form w − u in the space of the direction. Its first entries have the columns of v − u, in their order.
    run.gradient_row = -1
    run.direction_in_matrix = 0
    u_to_w = run.direction
    u_to_w.size = 0
    for patch in (u_to_v, v_to_w):
        for k in range(patch.size):
            accumulate(u_to_w, run.column_slots, patch.columns[k], patch.values[k])

    numerator = denominator = 0.0  # of λ
    rounding = 0.0  # the error in the denominator
    for k in range(u_to_v.size):
        change = u_to_v.values[k]
        numerator += change * change
        denominator += change * u_to_w.values[k]
        rounding += abs(change * x[u_to_v.columns[k]]) * _CHANGE_ROUNDING

    target = v_to_w
    if denominator > MIN_SINE_SQUARED * numerator + rounding:
        beyond_w = numerator / denominator - 1.0  # λ − 1
        if is_capped:  # the cap, less 1, comes to the following
            squared_length = dot(u_to_w.values[: u_to_w.size], u_to_w.values)
            beyond_w = min(beyond_w, (numerator - denominator) / squared_length)
        for k in range(u_to_w.size):
            column = u_to_w.columns[k]
            target.columns[k] = column
            target.values[k] = x[column] + beyond_w * u_to_w.values[k]
        target.size = u_to_w.size
    else:  # the sets do not meet, or rounding hides where they do, so go back to v
        for k in range(v_to_w.size):
            target.values[k] = x[v_to_w.columns[k]] - v_to_w.values[k]
    apply_patch(run, target)
