"""The pattern of the factors of a square matrix, and so their size and their cost, before any is computed.

It is that of K + Kᵀ, so U has the pattern of Lᵀ. A supernode is a run of columns of L with the same rows
below them. It is stored as a dense panel, column after column, so that most of the work is on dense blocks.
"""

from typing import NamedTuple

import numpy as np

from ...native import entry, pointers
from ..compressed import Compressed
from ..interface import PAUSE, CheckTime
from ..vectors import Array
from .minimum_degree import Ordering, minimum_degree
from .structure import neighbours

WIDEST = 48  # columns of a panel, so that it stays in the cache while it is updated
_ZERO_SHARE = 0.15  # of a panel, that may be padding which makes two supernodes one
_NEGLIGIBLE_ENTRY = 1e-13  # beside the largest entry of its row
_STEP_WORK = 4.0  # of a step up the tree


class Supernodes(NamedTuple):
    """Supernode s has the columns from `firsts[s]`, the `rows` from `starts[s]`, and a panel at `panels[s]`.

    Rows and columns are numbered by `ranks`, their places in the order. The rows rise from its own columns.
    """

    ranks: Array
    owners: Array  # the supernode of each column
    firsts: Array
    starts: Array
    rows: Array
    panels: Array


def analyse(K: Compressed, limit: float, check_time: CheckTime) -> tuple[Supernodes | None, float]:
    """The pattern, or None if L would have over `limit` entries. With it, the work that it took."""
    graph = neighbours(K)
    work = 60.0 * len(graph[1])
    if not (ordering := minimum_degree(*graph, limit, check_time)):
        return None, work
    groups, parents = _trace(graph, ordering.order, ordering.firsts, check_time)
    order, firsts = _regroup(ordering, np.diff(groups.starts), parents)
    counted, _ = _trace(graph, order, firsts, check_time)
    work += ordering.work + 3 * _STEP_WORK * int(groups.starts[-1])
    if counted.panels[-1] > limit:
        return None, work
    return _trace(graph, order, firsts, check_time, counted.starts)[0], work


def _trace(
    graph: tuple[Array, Array],
    order: Array,
    firsts: Array,
    check_time: CheckTime,
    starts: Array | None = None,
) -> tuple[Supernodes, Array]:
    """These supernodes, and the parent of each. Without `starts`, their rows are only counted."""
    n, count, widths = len(order), len(firsts) - 1, np.diff(firsts)
    ranks, owners = np.empty(n, np.int32), np.repeat(np.arange(count, dtype=np.int32), widths)
    ranks[order] = np.arange(n, dtype=np.int32)
    begins = np.zeros(count + 1, np.int64) if starts is None else starts
    rows, ends, done = np.empty(begins[-1], np.int32), begins[:-1].copy(), 0
    parents, seen = np.full((2, count), -1, np.int32)
    while (done := _climb(*graph, order, ranks, owners, parents, seen, ends, rows, done)) < n:
        check_time()
    heights = ends - begins[:-1]
    return Supernodes(ranks, owners, firsts, _offsets(heights), rows, _offsets(widths * heights)), parents


def _offsets(sizes: Array) -> Array:
    offsets = np.zeros(len(sizes) + 1, np.int64)
    np.cumsum(sizes, out=offsets[1:])
    return offsets


@entry
def _climb(
    starts: Array, columns: Array, order: Array, ranks: Array, owners: Array,
    parents: Array, seen: Array, ends: Array, rows: Array, first: int,
) -> int:  # fmt: skip
    """Row i of L meets the supernodes on the ways up the tree from its entries in K (Liu, 1990)."""
    n, listing, steps = len(order), len(rows) > 0, 0
    starts, columns, order, ranks, owners = pointers((starts, columns, order, ranks, owners))
    parents, seen, ends, rows = pointers((parents, seen, ends, rows))
    for i in range(first, n):
        if steps * _STEP_WORK > PAUSE:
            return i
        own, begin = owners[i], starts[order[i]]
        for k in range(begin - 1, starts[order[i] + 1]):
            s = own if k < begin else owners[ranks[columns[k]]]
            while s <= own and seen[s] != i:
                if listing:
                    rows[ends[s]] = i
                if s < own and parents[s] < 0:
                    parents[s] = own
                seen[s], ends[s], steps = i, ends[s] + 1, steps + 1
                s = own if s == own else parents[s]
    return n


def _regroup(ordering: Ordering, heights: Array, parents: Array) -> tuple[Array, Array]:
    """The same elimination with each subtree in one run, and where its supernodes begin."""
    n, count = len(ordering.order), len(parents)
    sequence, order, firsts = np.empty(count, np.int32), np.empty(n, np.int32), np.zeros(n + 1, np.int32)
    _postorder(parents, np.ones(count + 1, np.int32), sequence)
    count = _join_and_split(ordering.order, ordering.firsts, heights, parents, sequence, (order, firsts))
    return order, firsts[: count + 1]


@entry
def _postorder(parents: Array, sizes: Array, sequence: Array) -> None:
    count = len(parents)
    parents, sizes, sequence = pointers((parents, sizes, sequence))
    for s in range(count):
        sizes[parents[s] if parents[s] >= 0 else count] += sizes[s]
    sizes[count] = count
    for s in range(count - 1, -1, -1):  # once it is placed, a size becomes the end of the room for children
        parent = parents[s] if parents[s] >= 0 else count
        place = sizes[parent] - 1
        sequence[place], sizes[parent], sizes[s] = s, sizes[parent] - sizes[s], place


@entry
def _join_and_split(
    order: Array, firsts: Array, heights: Array, parents: Array, sequence: Array, result: tuple[Array, ...]
) -> int:
    """Join a group to the child before it if that adds few zeros, and cut wide ones. Gives the count."""
    groups, count, done, width, height, zeros = len(sequence), 0, 0, 0, 0, 0
    order, firsts, heights, parents, sequence = pointers((order, firsts, heights, parents, sequence))
    new_order, new_firsts = pointers(result)
    for place in range(groups):
        s = sequence[place]
        follows = place > 0 and parents[sequence[place - 1]] == s
        for k in range(firsts[s], firsts[s + 1]):
            below = heights[s] - (k - firsts[s])
            zeros += width * (width + below - height)
            if not (follows and width < WIDEST and zeros <= _ZERO_SHARE * (width + 1) * (width + below)):
                count, width, zeros = count + 1, 0, 0
            new_order[done], height, follows = order[k], width + below, True
            width, done = width + 1, done + 1
            new_firsts[count] = done
    return count


class Places(NamedTuple):
    """Where each entry of a matrix is in the panels."""

    starts: Array
    columns: Array
    places: Array


def places_in(pattern: Supernodes, K: Compressed, upper: int, last: Places | None = None) -> Places | None:
    """None if an entry has no place. Uᵀ begins at `upper`. It is quick where K is like the `last` matrix.

    An entry that is zero in theory may be rounding in one step, and zero in another. Its place may be −1.
    """
    found = Places(K.starts, K.columns, np.empty(len(K.columns), np.int64))
    last = last or found._replace(starts=np.zeros_like(K.starts))
    return (
        found
        if len(K.starts) - 1 == len(pattern.ranks) and _find(pattern, K, upper, last, found.places)
        else None
    )


@entry
def _find(pattern: Supernodes, matrix: Compressed, upper: int, last: Places, places: Array) -> bool:
    n = len(pattern.ranks)
    p, K, last, places = pointers((pattern, matrix, last, places))
    for i in range(n):
        for k in range(K.starts[i], K.starts[i + 1]):
            same = last.starts[i] + k - K.starts[i]
            if same < last.starts[i + 1] and last.columns[same] == K.columns[k] and last.places[same] >= 0:
                places[k] = last.places[same]
                continue
            row, column = p.ranks[i], p.ranks[K.columns[k]]
            side, row, column = upper if row < column else 0, max(row, column), min(row, column)
            s = p.owners[column]
            low = p.starts[s]
            span = height = p.starts[s + 1] - low
            while span > 1:
                half = span >> 1
                low, span = low + half * (p.rows[low + half] <= row), span - half
            places[k] = side + p.panels[s] + (column - p.firsts[s]) * height + low - p.starts[s]
            if p.rows[low] != row:
                peak, places[k] = 0.0, -1
                for q in range(K.starts[i], K.starts[i + 1]):
                    peak = max(peak, abs(K.values[q]))
                if abs(K.values[k]) > _NEGLIGIBLE_ENTRY * peak:
                    return False
    return True
