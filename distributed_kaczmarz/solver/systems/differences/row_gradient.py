"""The gradient of one row by finite differences, at a cost that follows the row's entries and not n.

Only the columns in the row's sparsity pattern are differenced. But a function that branches may come to
depend on unknowns that a detected pattern lacks. So the row is first evaluated at a probe point that equals x
in the pattern's columns, and is the background point in all others. If that gives the same value as x does,
the pattern is taken to be complete. If not, bisection finds a missing column, and the test is repeated.
"""

import numpy as np

from ...engine.moves import set_direction
from ...engine.run import Run
from ...linalg.vectors import Array
from ...native import call, call_python, inline, kernel, read_only
from .adaptive_steps import differentiate_columns
from .probes import Probes, evaluate_counted

MAX_NEW_ENTRIES = 32  # for one gradient. A row that lacks more is differenced in all n columns
# The `reach` of `differentiate_columns`. It is short, as in one row zeros are too common to doubt at length.
_REACH = 1e-5


@kernel
def differentiate_row(
    run: Run,
    i: int,
    probes: Probes,
    update_pattern: int,
    column_space: Array,
    derivatives: Array,
    single_entry_indptr: Array,
) -> None:
    """Make the gradient of row i the run's direction. This is the code of a `GRADIENT` hook.

    `update_pattern` is a Python function that makes the first pattern, and later adds the new entries to it.
    The next two arrays are space for n entries, and the last is [0, 1].
    """
    if not probes.has_pattern or probes.new_entry_count >= MAX_NEW_ENTRIES:
        call_python(update_pattern, 0)
    row = run.index_range[i : i + 1]
    run.residual_count += 1
    call(run.evaluate_noiseless, (row, run.x, probes.f0[i : i + 1]))

    count = run.n
    if len(probes.indptr):
        count = probes.indptr[i + 1] - probes.indptr[i]
        for k in range(count):
            column_space[k] = probes.indices[probes.indptr[i] + k]
        if probes.may_lack_entries and np.isfinite(probes.f0[i]):
            count = _add_missing_columns(run, probes, i, column_space, count)
    columns = run.index_range[:count] if count == run.n else read_only(column_space[:count])

    # All these columns share the row, so each is a group of its own.
    indptr = read_only(single_entry_indptr)
    for k in range(count):
        differentiate_columns(run, probes, columns[k : k + 1], indptr, row, derivatives[k : k + 1], _REACH)
    set_direction(run, (columns, derivatives[:count]))


@inline
def _add_missing_columns(run: Run, probes: Probes, i: int, columns: Array, known_count: int) -> int:
    """Append to `columns[:known_count]` the other columns on which row i depends at x, and return the count.

    Each is also noted in `probes.new_entries`. A count of n means that all columns are to be differenced.
    """
    x = run.writable_x
    point = probes.point
    background = probes.background
    count = known_count
    _copy_columns(x, point, columns[:count])
    while count < run.n and not _probe_matches_x(run, probes, i):
        # Take the first k entries of the probe point from x too. The row differs for k = low, and matches for
        # k = high. Once those are neighbours, it depends on column `low`.
        low = 0
        high = run.n
        while high - low > 1:
            middle = (low + high) // 2
            _copy_range(x, point, low, middle)
            if _probe_matches_x(run, probes, i):
                _copy_range(background, point, low, middle)
                _copy_columns(x, point, columns[:count])
                high = middle
            else:
                low = middle

        is_inconsistent = point[low] == x[low]  # then f has given two values for one point
        if is_inconsistent or count - known_count == MAX_NEW_ENTRIES:
            _copy_range(background, point, 0, run.n)
            return int(run.n)
        columns[count] = low
        count += 1
        probes.new_entries[2 * probes.new_entry_count] = i
        probes.new_entries[2 * probes.new_entry_count + 1] = low
        probes.new_entry_count += 1
        _copy_range(background, point, 0, low)
        _copy_columns(x, point, columns[:count])
    _copy_columns(background, point, columns[:count])
    return count


@kernel
def _probe_matches_x(run: Run, probes: Probes, i: int) -> bool:
    """Return True if row i has exactly the same value at the probe point as at x."""
    evaluate_counted(
        run, probes, probes.evaluate_at_point, run.index_range[i : i + 1], probes.point, probes.f1
    )
    return bool(probes.f1[0] == probes.f0[i])


@kernel
def _copy_range(source: Array, target: Array, start: int, end: int) -> None:
    for j in range(np.uint64(start), np.uint64(end)):
        target[j] = source[j]


@kernel
def _copy_columns(source: Array, target: Array, columns: Array) -> None:
    for j in columns:
        target[j] = source[j]
