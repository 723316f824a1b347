"""Projections of x onto the run's sets: one at a time, and the accelerated pair.

Any set can say where the nearest point is, as a patch, and that is enough for both. Dense rows,
whose cost is that of reading them from memory, have a faster way in `dense_rows`.
"""

import math

import numpy as np

from ..linalg.vectors import Array
from ..native import call, entry, inline, kernel
from .dense_rows import PARALLEL, project_onto_row, project_onto_two_rows
from .faults import Fault, require
from .moves import accumulate, apply, keep_in_box
from .state import Patch, Run


@Run.method
def project(run: Run, j: int) -> None:
    """x ← Pⱼ(x)."""
    _project(run, np.int64(j))


@Run.method
def distance(run: Run, j: int) -> float:
    """How far x is from set j."""
    require(run, 0 <= j < run.sets, Fault.NO_SUCH_SET, j)
    run.projection_count += 1
    return distance_to(run, np.int64(j))


@kernel
def distance_to(run: Run, j: int) -> float:
    family, patch, x = run.families[j], run.patch, run.x
    if family.linear:
        return abs(call(family.gap, (j - family.first, x)))
    patch.size = 0
    call(family.nearest, (j - family.first, x, patch))
    total = 0.0
    for k in range(patch.size):
        total += (patch.values[k] - x[patch.columns[k]]) ** 2
    return math.sqrt(total)


@entry
def distances(run: Run) -> Array:
    return np.array([distance_to(run, j) for j in range(run.sets)])


@kernel
def _project(run: Run, j: int) -> None:
    require(run, 0 <= j < run.sets, Fault.NO_SUCH_SET, j)
    run.projection_count += 1
    if run.families[j].dense:
        project_onto_row(run, j)
    else:
        _jump(run, j, run.patch)
        if len(run.floor):
            keep_in_box(run, run.patch)


@kernel
def _jump(run: Run, j: int, change: Patch) -> None:
    """Move x to the nearest point of set j, even out of the kept box, and record the change."""
    family, change.size = run.families[j], 0
    call(family.nearest, (j - family.first, run.x, change))
    for value in change.values[: change.size]:
        require(run, abs(value) < math.inf, Fault.PROJECTION_NOT_FINITE, j)
    apply(run, change)


@kernel
def accelerated_pair(run: Run, i: int, j: int, delta: float) -> None:
    """With u = Pᵢ(x), v = Pⱼ(u) and w = Pᵢ(v), go to u + λ(w − u), where λ = ‖u − v‖² / ⟨u − w, u − v⟩."""
    run.projection_count += 2
    if run.families[i].dense and run.families[j].dense:
        project_onto_two_rows(run, i, j, delta)
        return
    to_u, to_v, to_w = run.patch, run.second_patch, run.third_patch
    _jump(run, i, to_u)
    _jump(run, j, to_v)
    to_w.size, peak = 0, 0.0
    for change in to_v.values[: to_v.size]:
        peak = max(peak, abs(change))
    if peak >= delta and peak > 0.0:
        run.projection_count += 1
        _jump(run, i, to_w)
        _extrapolate(run, to_v, to_w)
    if len(run.floor):
        for patch in (to_u, to_v, to_w):
            keep_in_box(run, patch)


@inline
def _extrapolate(run: Run, to_v: Patch, to_w: Patch) -> None:
    """Go on from w, given v − u and w − v. `to_w` becomes the last change."""
    x, across = run.x, run.direction  # w − u, with the columns of v − u first
    run.gradient_row, run.direction_in_matrix, across.size = -1, 0, 0
    for patch in (to_v, to_w):
        for k in range(patch.size):
            accumulate(across, run.places, patch.columns[k], patch.values[k])
    above = below = noise = 0.0
    for k in range(to_v.size):
        above += to_v.values[k] * to_v.values[k]
        below += to_v.values[k] * across.values[k]
        noise += abs(to_v.values[k] * x[to_v.columns[k]]) * 2e-15
    if below > PARALLEL * above + noise:
        for k in range(across.size):
            column = to_w.columns[k] = across.columns[k]
            to_w.values[k] = x[column] + (above / below - 1.0) * across.values[k]
        to_w.size = across.size
    else:  # the sets do not meet, or rounding hides where: back to v
        for k in range(to_w.size):
            to_w.values[k] = x[to_w.columns[k]] - to_w.values[k]
    apply(run, to_w)
