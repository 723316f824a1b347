"""Which unknowns each row depends on, and which columns can therefore be moved together."""

from typing import Any, NamedTuple

import numpy as np

from ....errors import InputError
from ...engine.state import Run
from ...inputs.conversion import is_sparse, real_array, sparse_rows, unwrapped
from ...linalg.vectors import Array
from ...native import entry, read_only
from .slopes import Probes, poll, probe


def pattern_of(rows: Array, columns: Array, shape: tuple[int, int]) -> Any:
    from scipy.sparse import csr_array

    return csr_array((np.ones(len(rows), bool), (rows, columns)), shape=shape)


def given_pattern(sparsity: Any, m: int, n: int) -> Any:
    """All that a sparse matrix stores counts, even a zero: it may be a Jacobian at a special point."""
    if is_sparse(sparsity := unwrapped(sparsity)):
        stored = sparse_rows("sparsity", sparsity).tocoo()
        shape, places = stored.shape, stored.coords
    else:
        marks = np.atleast_2d(real_array("sparsity", sparsity))
        marks = marks.T if n == 1 and marks.shape == (1, m) else marks
        shape, places = marks.shape, marks.nonzero()
    if shape != (m, n):
        raise InputError(f"sparsity must be a {m} by {n} matrix, like the Jacobian, but has shape {shape}.")
    return pattern_of(places[0], places[1], (m, n))


class Groups(NamedTuple):
    """`bounds` cuts the columns of `order` into groups, and `starts` cuts `rows` into those columns."""

    bounds: Array
    order: Array
    starts: Array
    rows: Array


def grouped(pattern: Any, together: bool, roughly: bool = False) -> Groups:
    """With `together`, columns that share no row share a group (Curtis, Powell and Reid, 1974).

    `roughly` allows no more groups than twice the entries of a row, even if some then share one.
    """
    by_column, n = pattern.tocsc(), pattern.shape[1]
    colours, longest = np.arange(n), np.diff(pattern.indptr).max(initial=1)
    if together and longest <= n // 2:  # else there is little to gain
        parts = (by_column.indptr, by_column.indices, pattern.indptr, pattern.indices)
        _colour(colours, *(part.astype(np.int64) for part in parts))
        if roughly and colours.max() >= 2 * longest:
            colours = np.random.default_rng(n).integers(longest + 2, size=n)
    order = np.argsort(colours, kind="stable")
    by_column, bounds = by_column[:, order], np.concatenate([[0], np.bincount(colours).cumsum()])
    return Groups(bounds, order, by_column.indptr.astype(np.int64), by_column.indices.astype(np.int64))


@entry
def _colour(colours: Array, column_starts: Array, rows: Array, row_starts: Array, columns: Array) -> None:
    """Give each column the first colour that no earlier column with a row in common has."""
    barred_for = np.full(len(colours) + 1, -1)
    for j in range(len(colours)):
        for i in rows[column_starts[j] : column_starts[j + 1]]:
            for other in columns[row_starts[i] : row_starts[i + 1]]:
                if other < j:
                    barred_for[colours[other]] = j
        colours[j] = 0
        while barred_for[colours[j]] == j:
            colours[j] += 1


def detect(run: Run, probes: Probes, rows: Array, here: Array, there: Array) -> Any:
    """Which entries of `there`, put into `here`, change each of some rows. None if nearly all do.

    All columns start as one span. Each round halves the spans, and tries each half on the rows that felt
    the whole. So an entry costs about 2 log₂ n evaluations of its row. Where spans are tried together, one
    may be blamed for another's effect, and a later round clears it.
    """
    m, n, values = run.m, run.n, np.empty(run.m)
    probes.shadow[:] = probes.rest[:] = here
    evaluate_at_shadow(run, probes, rows, values)
    before, width = np.empty(m), 1 << (n - 1).bit_length()
    before[rows], pattern = values[: len(rows)], pattern_of(rows, np.zeros_like(rows), (m, 1))
    while width > 1:
        width //= 2
        groups, spans = grouped(pattern, bool(probes.whole), roughly=width > 1), -(-n // width)
        felt = np.zeros((2, len(groups.rows)), bool)
        _try_halves(run, probes, *groups, width, there, before, felt)
        half, place = felt.nonzero()
        halves = 2 * groups.order.repeat(np.diff(groups.starts))[place] + half
        real = halves < spans
        pattern = pattern_of(groups.rows[place][real], halves[real], (m, spans))
        if 4 * pattern.nnz > 3 * m * spans and spans >= min(n / 4, 512):
            return None
    probes.shadow[:] = probes.rest[:] = there
    return pattern


@entry
def evaluate_at_shadow(run: Run, probes: Probes, rows: Array, values: Array) -> None:
    probe(run, probes, probes.at_shadow, rows, probes.shadow, values)


@entry
def _try_halves(
    run: Run, probes: Probes, bounds: Array, order: Array, starts: Array, rows: Array,
    width: int, there: Array, before: Array, felt: Array,
) -> None:  # fmt: skip
    for g in range(len(bounds) - 1):
        poll(run, probes)
        spans, first, end = order[bounds[g] : bounds[g + 1]], starts[bounds[g]], starts[bounds[g + 1]]
        asked = run.counting[: run.m] if probes.whole else read_only(rows[first:end])
        for half in range(2 if end > first else 0):
            for source in (there, probes.rest):
                for span in spans:
                    for j in range((2 * span + half) * width, min((2 * span + half + 1) * width, run.n)):
                        probes.shadow[j] = source[j]
                if source is there:
                    probe(run, probes, probes.at_shadow, asked, probes.shadow, probes.near)
            for k in range(first, end):
                old, new = before[rows[k]], probes.near[rows[k] if probes.whole else k - first]
                felt[half, k] = new != old and (new == new or old == old)
