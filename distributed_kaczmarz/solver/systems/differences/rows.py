"""One row's gradient, at a cost that follows the row's entries and not n.

A function that branches may come to depend on unknowns that its pattern lacks. So the row is also evaluated
at a point that agrees with x only within the pattern. If that changes its value, bisection finds the cause.
"""

import numpy as np

from ...engine.moves import set_direction
from ...engine.state import Run
from ...linalg.vectors import Array
from ...native import call, call_python, inline, kernel, read_only
from .slopes import Probes, difference, probe

MOST_FOUND = 32  # in one row at once. Beyond that it counts as dense
_REACH = 1e-5  # short: in one row, zeros are too common to doubt each at length


@kernel
def row_gradient(run: Run, i: int, probes: Probes, update: int, own: Array, slopes: Array) -> None:
    if not probes.ready or probes.found >= MOST_FOUND:
        call_python(update, 0)
    run.residual_count += 1
    row, size = run.counting[i : i + 1], run.n
    call(run.evaluate_signed, (row, run.x, probes.base[i : i + 1]))
    if len(probes.starts):
        size = probes.starts[i + 1] - probes.starts[i]
        for k in range(size):
            own[k] = probes.columns[probes.starts[i] + k]
        if probes.searching and np.isfinite(probes.base[i]):
            size = _completed(run, probes, i, own, size)
    columns = run.counting[:size] if size == run.n else read_only(own[:size])
    one_entry = read_only(own[run.n :])  # 0, 1
    for k in range(size):
        difference(run, probes, columns[k : k + 1], one_entry, row, slopes[k : k + 1], _REACH)
    set_direction(run, (columns, slopes[:size]))


@inline
def _completed(run: Run, probes: Probes, i: int, own: Array, known: int) -> int:
    """Add to `own` the further columns that row i depends on at x, and give their number."""
    x, rest, size = run.writable_x, probes.rest, known
    _fill(probes, x, 0, 0, x, own[:size])
    while size < run.n and not _same_at_shadow(run, probes, i):
        low, high = 0, run.n  # the row differs with x before `low`, and is the same with x before `high`
        while high - low > 1:
            middle = (low + high) // 2
            _fill(probes, x, low, middle, x, own[:0])
            if _same_at_shadow(run, probes, i):
                _fill(probes, rest, low, middle, x, own[:size])
                high = middle
            else:
                low = middle
        if size - known == MOST_FOUND or probes.shadow[low] == x[low]:  # or f gives two values for one x
            _fill(probes, rest, 0, run.n, x, own[:0])
            return int(run.n)
        own[size], probes.notes[2 * probes.found], probes.notes[2 * probes.found + 1] = low, i, low
        size, probes.found = size + 1, probes.found + 1
        _fill(probes, rest, 0, low, x, own[:size])
    _fill(probes, rest, 0, 0, rest, own[:size])
    return size


@kernel
def _fill(probes: Probes, source: Array, low: int, high: int, other: Array, columns: Array) -> None:
    """Set a stretch of the shadow from `source`, and then some columns from `other`."""
    shadow = probes.shadow
    for j in range(np.uint64(low), np.uint64(high)):
        shadow[j] = source[j]
    for j in columns:
        shadow[j] = other[j]


@kernel
def _same_at_shadow(run: Run, probes: Probes, i: int) -> bool:
    probe(run, probes, probes.at_shadow, run.counting[i : i + 1], probes.shadow, probes.near)
    return bool(probes.near[0] == probes.base[i])
