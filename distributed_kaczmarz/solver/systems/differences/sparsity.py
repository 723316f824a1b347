"""The sparsity pattern of a Jacobian: reading one, detecting one, and grouping its columns.

A pattern is a CSR matrix of booleans, with an entry wherever a row depends on an unknown.

If f comes only as a whole vector, columns that share no row can be moved together, and cost one difference
between them (Curtis, Powell and Reid, 1974). Finding such groups is a graph colouring, done greedily here.

Detection is a bisection over the columns, for all rows at once. It works on spans, which are ranges of
neighbouring columns, and on a coarse pattern that says which spans each row depends on. At first there is one
span. Each round halves the spans, and tests each half on the rows that depended on the whole, by changing its
unknowns and seeing which rows change. So an entry costs about 2 log₂ n evaluations of its row. Where spans
are tested together, one may be blamed for another's effect, and a later round clears it.
"""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ....errors import InputError
from ...engine.run import Run
from ...inputs.conversion import is_sparse, real_array, to_checked_csr, unwrap
from ...linalg.vectors import Array
from ...native import entry, kernel, read_only
from .probes import Probes, evaluate_counted, poll

if TYPE_CHECKING:
    from scipy.sparse import csr_array

# Detection gives up if the coarse pattern is this full, once it has so many spans, or n / 4.
_MAX_DENSITY = 0.75
_SPANS_TO_JUDGE_DENSITY = 512


def make_pattern(rows: Array, columns: Array, shape: tuple[int, int]) -> "csr_array":
    """Return the pattern that has the entries (rows[k], columns[k])."""
    from scipy.sparse import csr_array

    return csr_array((np.ones(len(rows), bool), (rows, columns)), shape=shape)


def read_sparsity(sparsity: object, m: int, n: int) -> "csr_array":
    """Return the user's argument `sparsity` as a pattern.

    Every entry that a sparse matrix stores counts, even a zero, as it may be a Jacobian at a special point.
    """
    sparsity = unwrap(sparsity)
    if is_sparse(sparsity):
        stored = to_checked_csr("sparsity", sparsity).tocoo()
        shape = stored.shape
        coordinates = stored.coords
    else:
        marks = np.atleast_2d(real_array("sparsity", sparsity))
        if n == 1 and marks.shape == (1, m):  # a single column, given as a vector
            marks = marks.T
        shape = marks.shape
        coordinates = marks.nonzero()
    if shape != (m, n):
        raise InputError(f"sparsity must be a {m} by {n} matrix, like the Jacobian, but has shape {shape}.")
    rows, columns = coordinates
    return make_pattern(rows, columns, (m, n))


class ColumnGroups(NamedTuple):
    """A pattern in compressed sparse column format, with its columns sorted into groups."""

    group_starts: Array  # group g is columns[group_starts[g] : group_starts[g + 1]]
    columns: Array
    indptr: Array  # columns[c] has its entries in rows[indptr[c] : indptr[c + 1]]
    rows: Array

    def entry_columns(self) -> Array:
        """Return the column of each entry of `rows`."""
        return self.columns.repeat(np.diff(self.indptr))


def dense_groups(m: int, n: int) -> ColumnGroups:
    """Return the groups of a full m by n matrix, in which every column is alone."""
    return ColumnGroups(np.arange(n + 1), np.arange(n), np.arange(n + 1) * m, np.tile(np.arange(m), n))


def group_columns(pattern: "csr_array", combine: bool, allow_overlap: bool = False) -> ColumnGroups:
    """Sort a pattern's columns into groups. Without `combine`, every column is a group of its own.

    Columns in one group share no row, unless `allow_overlap` is set. Then, if that would take more than twice
    as many groups as the longest row has entries, the columns are put in fewer groups at random.
    """
    n = pattern.shape[1]
    by_column = pattern.tocsc()
    longest_row = np.diff(pattern.indptr).max(initial=1)  # no colouring can have fewer groups
    colours = np.arange(n)
    if combine and longest_row <= n // 2:  # otherwise there is little to gain
        arrays = (by_column.indptr, by_column.indices, pattern.indptr, pattern.indices)
        _colour_greedily(colours, *(array.astype(np.int64) for array in arrays))
        if allow_overlap and colours.max() >= 2 * longest_row:
            colours = np.random.default_rng(n).integers(longest_row + 2, size=n)

    columns = np.argsort(colours, kind="stable")
    group_starts = np.concatenate([[0], np.bincount(colours).cumsum()])
    reordered = by_column[:, columns]
    return ColumnGroups(
        group_starts, columns, reordered.indptr.astype(np.int64), reordered.indices.astype(np.int64)
    )


@entry
def _colour_greedily(
    colours: Array, csc_indptr: Array, csc_indices: Array, csr_indptr: Array, csr_indices: Array
) -> None:
    """Give each column the first colour that no earlier column with a row in common has."""
    forbidden_for = np.full(len(colours) + 1, -1)  # for each colour, the latest column that may not have it
    for j in range(len(colours)):
        for i in csc_indices[csc_indptr[j] : csc_indptr[j + 1]]:
            for neighbour in csr_indices[csr_indptr[i] : csr_indptr[i + 1]]:
                if neighbour < j:
                    forbidden_for[colours[neighbour]] = j
        colours[j] = 0
        while forbidden_for[colours[j]] == j:
            colours[j] += 1


def detect_pattern(run: Run, probes: Probes, rows: Array, base: Array, other: Array) -> "csr_array | None":
    """Find the entries of `other` that change each of the given rows when they are put into the point `base`.

    Return them as an m by n pattern, and leave `other` as the background point. Return None if nearly all do.
    """
    m = run.m
    n = run.n
    set_background(probes, base)
    values = np.empty(m)
    evaluate_at_probe_point(run, probes, rows, values)
    base_values = np.empty(m)  # by row
    base_values[rows] = values[: len(rows)]

    width = 1 << (n - 1).bit_length()  # of a span. It starts as the first power of 2 that covers all columns
    pattern = make_pattern(rows, np.zeros_like(rows), (m, 1))
    while width > 1:
        width //= 2
        span_count = -(-n // width)  # rounded up
        is_last_round = width == 1
        groups = group_columns(pattern, bool(probes.is_whole_vector), allow_overlap=not is_last_round)
        depends = np.zeros((2, len(groups.rows)), bool)
        _test_halves(run, probes, groups, width, other, base_values, depends)

        halves, entries = depends.nonzero()
        new_spans = 2 * groups.entry_columns()[entries] + halves
        exists = new_spans < span_count  # the last span may have no second half
        pattern = make_pattern(groups.rows[entries][exists], new_spans[exists], (m, span_count))
        is_fine_enough = span_count >= min(n / 4, _SPANS_TO_JUDGE_DENSITY)
        if is_fine_enough and pattern.nnz > _MAX_DENSITY * m * span_count:
            return None
    set_background(probes, other)
    return pattern


def set_background(probes: Probes, point: Array) -> None:
    """Make a point the background, and put the probe point there."""
    probes.background[:] = point
    probes.point[:] = point


@entry
def evaluate_at_probe_point(run: Run, probes: Probes, rows: Array, out: Array) -> None:
    """Write some rows of f at the probe point to the start of `out`."""
    evaluate_counted(run, probes, probes.evaluate_at_point, rows, probes.point, out)


@entry
def _test_halves(
    run: Run,
    probes: Probes,
    groups: ColumnGroups,
    width: int,
    other: Array,
    base_values: Array,
    depends: Array,
) -> None:
    """Do one round of detection, in which the "columns" of `groups` are spans of 2 · width unknowns.

    Set depends[half, k] if row `groups.rows[k]` changes when that half of its span is taken from `other`.
    """
    group_starts, all_spans, indptr, rows = groups
    for g in range(len(group_starts) - 1):
        poll(run, probes)
        spans = all_spans[group_starts[g] : group_starts[g + 1]]
        first = indptr[group_starts[g]]
        end = indptr[group_starts[g + 1]]
        if first == end:  # no row depends on these spans
            continue
        # Spans that overlap list a row more than once, so ask for each row of a whole vector just once.
        tested_rows = run.index_range[: run.m] if probes.is_whole_vector else read_only(rows[first:end])
        for half in range(2):
            _copy_halves(other, probes.point, spans, half, width)
            evaluate_counted(run, probes, probes.evaluate_at_point, tested_rows, probes.point, probes.f1)
            _copy_halves(probes.background, probes.point, spans, half, width)
            for k in range(first, end):
                old = base_values[rows[k]]
                new = probes.f1[rows[k] if probes.is_whole_vector else k - first]
                depends[half, k] = new != old and not (np.isnan(new) and np.isnan(old))


@kernel
def _copy_halves(source: Array, target: Array, spans: Array, half: int, width: int) -> None:
    """Copy the entries in the first or the second half of each span."""
    for span in spans:
        start = (2 * span + half) * width
        for j in range(start, min(start + width, len(target))):
            target[j] = source[j]
