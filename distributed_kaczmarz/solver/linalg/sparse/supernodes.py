"""Symbolic analysis: the pattern of the factors of a square matrix K, found before any value is computed.

The pattern gives the memory and the time that the factorisation will take. It is that of the Cholesky factor
L of a matrix with the pattern of K + Kᵀ. So in an LU factorisation, U has the pattern of Lᵀ.

Supernodes. A supernode is a run of consecutive columns of L that have the same rows below the run. Its
*width* is the number of its columns, and its *height* the number of its rows, counting those of its own
columns. Its values are stored as a dense height × width *panel*, column after column, so most of the
arithmetic is on dense blocks. The part of a panel above the diagonal is unused.

The elimination tree. The parent of a supernode is the one that holds its first row below its own columns. Row
i of L has entries in exactly those supernodes that lie on the paths up this tree from the entries of row i of
K to the diagonal (Liu, 1990). Walking those paths, row by row, builds both the tree and the pattern.

The analysis has these steps:

1. Order the unknowns by minimum degree. Each group that it eliminates together is a first supernode.
2. Walk the tree to find the height and the parent of each group.
3. Renumber the groups in postorder, which leaves the fill as it is, and puts each parent right after one of
   its children. Merge the two where that stores only a few zeros (relaxed amalgamation), and split the
   supernodes that are too wide.
4. Walk the new tree twice: to count the rows of each supernode, and, if the factor fits, to list them.

`locate_entries` then finds where each entry of K belongs in the panels.
"""

from typing import NamedTuple

import numpy as np

from ...native import entry, pointers
from ..compressed import Compressed
from ..interface import NS_BETWEEN_TIME_CHECKS, CheckTime
from ..vectors import Array
from .minimum_degree import Ordering, order_by_minimum_degree
from .structure import Graph, adjacency_graph

_MAX_WIDTH = 48  # so that a panel stays in the processor's cache while it is updated
_MAX_ZERO_FRACTION = 0.15  # of a panel, that amalgamation may fill with explicit zeros
_NEGLIGIBLE_ENTRY = 1e-13  # relative to the largest magnitude in its row

# Measured costs.
_NS_PER_GRAPH_ENTRY = 60.0
_NS_PER_TREE_STEP = 4.0


class Supernodes(NamedTuple):
    """The pattern of L. Its rows and columns are numbered in the order of elimination.

    Supernode s has the columns from `first_columns[s]` up to `first_columns[s + 1]`. Its rows are
    `row_indices[row_ptr[s] : row_ptr[s + 1]]`, which are sorted, and so begin with its own columns. The value
    in its i-th row and j-th column is stored at the offset `panel_ptr[s] + j * height + i`.
    """

    new_index: Array  # for each unknown of K, its position in the order of elimination
    supernode_of: Array  # for each column of L
    first_columns: Array
    row_ptr: Array
    row_indices: Array
    panel_ptr: Array  # its last entry is the total size of the panels


class EntryLocations(NamedTuple):
    """The pattern of a CSR matrix, and the offset in the panels of each of its entries, or −1 for none."""

    indptr: Array
    indices: Array
    offsets: Array


def analyse_pattern(
    K: Compressed, max_entries: float, check_time: CheckTime
) -> tuple[Supernodes | None, float]:
    """Return the pattern of L, and the estimated nanoseconds that it took to find.

    The pattern is None if L would have more than `max_entries`.
    """
    graph = adjacency_graph(K)
    cost = _NS_PER_GRAPH_ENTRY * len(graph.indices)
    ordering = order_by_minimum_degree(graph, max_entries, check_time)
    if ordering is None:
        return None, cost

    groups, parents = _find_pattern(graph, ordering.order, ordering.group_starts, check_time)
    order, first_columns = _form_supernodes(ordering, np.diff(groups.row_ptr), parents)
    counted, _ = _find_pattern(graph, order, first_columns, check_time)
    steps_per_walk = int(groups.row_ptr[-1])
    cost += ordering.cost + 3 * _NS_PER_TREE_STEP * steps_per_walk
    if counted.panel_ptr[-1] > max_entries:
        return None, cost

    pattern, _ = _find_pattern(graph, order, first_columns, check_time, counted.row_ptr)
    return pattern, cost


def _find_pattern(
    graph: Graph, order: Array, first_columns: Array, check_time: CheckTime, row_ptr: Array | None = None
) -> tuple[Supernodes, Array]:
    """Return the pattern for this order and these supernodes, and the parent of each, or −1 for a root.

    Without `row_ptr`, the rows are only counted, and `row_indices` is left empty. Give the `row_ptr` of that
    result to a second call, to have them listed.
    """
    n = len(order)
    widths = np.diff(first_columns)
    count = len(widths)
    supernode_of = np.repeat(np.arange(count, dtype=np.int32), widths)
    new_index = np.empty(n, np.int32)
    new_index[order] = np.arange(n, dtype=np.int32)

    if row_ptr is None:
        row_ptr = np.zeros(count + 1, np.int64)
    row_indices = np.empty(row_ptr[-1], np.int32)
    row_ends = row_ptr[:-1].copy()
    parents = np.full(count, -1, np.int32)
    last_rows = np.full(count, -1, np.int32)
    next_row = 0
    while True:
        next_row = _walk_row_subtrees(
            graph, order, new_index, supernode_of, parents, last_rows, row_ends, row_indices, next_row
        )
        if next_row == n:
            break
        check_time()

    heights = row_ends - row_ptr[:-1]
    pattern = Supernodes(
        new_index=new_index,
        supernode_of=supernode_of,
        first_columns=first_columns,
        row_ptr=_offsets_from_sizes(heights),
        row_indices=row_indices,
        panel_ptr=_offsets_from_sizes(widths * heights),
    )
    return pattern, parents


def _offsets_from_sizes(sizes: Array) -> Array:
    """Return where consecutive parts of these sizes begin, and finally their total."""
    offsets = np.zeros(len(sizes) + 1, np.int64)
    np.cumsum(sizes, out=offsets[1:])
    return offsets


@entry
def _walk_row_subtrees(
    graph: Graph,
    order: Array,
    new_index: Array,
    supernode_of: Array,
    parents: Array,
    last_rows: Array,
    row_ends: Array,
    row_indices: Array,
    first_row: int,
) -> int:
    """Add each row of L, from `first_row` on, to the supernodes in which it has entries.

    Adding row i to supernode s advances `row_ends[s]`, and writes i there unless `row_indices` is empty.
    `last_rows[s]` is the latest row that s was given. `parents` is filled in on the way.

    Return the next row to add, which is before the end if a time check is due.
    """
    n = len(order)
    is_listing = len(row_indices) > 0
    graph, order, new_index, supernode_of = pointers((graph, order, new_index, supernode_of))
    parents, last_rows, row_ends, row_indices = pointers((parents, last_rows, row_ends, row_indices))
    steps = 0
    for i in range(first_row, n):
        if steps * _NS_PER_TREE_STEP > NS_BETWEEN_TIME_CHECKS:
            return i

        # The diagonal entry is in the supernode of column i, at which all the paths end.
        top = supernode_of[i]
        if is_listing:
            row_indices[row_ends[top]] = i
        row_ends[top] += 1
        steps += 1

        vertex = order[i]
        for k in range(graph.indptr[vertex], graph.indptr[vertex + 1]):
            s = supernode_of[new_index[graph.indices[k]]]
            while s < top and last_rows[s] != i:  # a path also ends where it joins an earlier one
                if is_listing:
                    row_indices[row_ends[s]] = i
                row_ends[s] += 1
                last_rows[s] = i
                steps += 1
                if parents[s] < 0:  # this is its first row below its own columns
                    parents[s] = top
                s = parents[s]
    return n


def _form_supernodes(ordering: Ordering, heights: Array, parents: Array) -> tuple[Array, Array]:
    """Return the final order of the unknowns, and the `first_columns` of the final supernodes.

    `heights` and `parents` are those of the groups of `ordering`.
    """
    n = len(ordering.order)
    group_count = len(parents)
    postorder = np.empty(group_count, np.int32)
    _find_postorder(parents, np.ones(group_count + 1, np.int32), postorder)

    order = np.empty(n, np.int32)
    first_columns = np.zeros(n + 1, np.int32)
    count = _amalgamate(
        ordering.order, ordering.group_starts, heights, parents, postorder, order, first_columns
    )
    return order, first_columns[: count + 1]


@entry
def _find_postorder(parents: Array, sizes: Array, postorder: Array) -> None:
    """List the nodes of a forest in `postorder`, so that each subtree is a run that ends with its root.

    Every parent has a higher number than its children, so no recursion is needed. `sizes` is working space,
    all ones, with a last entry for a virtual parent of all the roots.
    """
    count = len(parents)
    virtual_root = count
    parents, sizes, postorder = pointers((parents, sizes, postorder))
    for node in range(count):
        parent = parents[node] if parents[node] >= 0 else virtual_root
        sizes[parent] += sizes[node]

    # Place the parents before their children. Each subtree takes the end of the space that is left for its
    # parent's descendants. Once a node is placed, its size is not needed, so the same array holds that end.
    space_ends = sizes
    space_ends[virtual_root] = count
    for node in range(count - 1, -1, -1):
        parent = parents[node] if parents[node] >= 0 else virtual_root
        position = space_ends[parent] - 1
        postorder[position] = node
        space_ends[parent] -= sizes[node]
        space_ends[node] = position


@entry
def _amalgamate(
    old_order: Array,
    group_starts: Array,
    heights: Array,
    parents: Array,
    postorder: Array,
    order: Array,
    first_columns: Array,
) -> int:
    """Fill `order` with the groups' unknowns in postorder, and `first_columns`. Return the supernodes' count.

    The columns are taken one at a time. Each extends the current supernode if it is the parent of the column
    before it, and the panel then stays narrow enough and has few enough zeros. Otherwise it starts a new one.
    """
    group_count = len(postorder)
    old_order, group_starts, heights, parents = pointers((old_order, group_starts, heights, parents))
    postorder, order, first_columns = pointers((postorder, order, first_columns))
    count = 0
    columns_done = 0
    # These describe the current supernode.
    width = 0
    height = 0
    zeros = 0

    for position in range(group_count):
        group = postorder[position]
        is_parent_of_previous = position > 0 and parents[postorder[position - 1]] == group
        for k in range(group_starts[group], group_starts[group + 1]):
            column_height = heights[group] - (k - group_starts[group])  # from its diagonal down

            # If it joins, each row that it adds is a zero in all the earlier columns.
            joined_height = width + column_height
            zeros += width * (joined_height - height)
            has_few_zeros = zeros <= _MAX_ZERO_FRACTION * (width + 1) * joined_height
            if is_parent_of_previous and width < _MAX_WIDTH and has_few_zeros:
                width += 1
                height = joined_height
            else:
                count += 1
                width = 1
                height = column_height
                zeros = 0

            order[columns_done] = old_order[k]
            columns_done += 1
            first_columns[count] = columns_done  # the end of the current supernode, so far
            is_parent_of_previous = True  # as holds for all further columns of a group
    return count


def locate_entries(
    pattern: Supernodes, K: Compressed, upper_offset: int, previous: EntryLocations | None = None
) -> EntryLocations | None:
    """Return where each entry of K belongs in the panels, or None if K does not fit the pattern.

    An entry that is above the diagonal after reordering goes, transposed, into the panels of Uᵀ, which begin
    at `upper_offset`. Wherever K has the same pattern as the matrix of `previous`, no search is needed.

    An entry that is zero in theory may be exactly 0 in one matrix, and rounding error in the next. So a
    negligible entry outside the pattern is tolerated. It gets the offset −1.
    """
    if len(K.indptr) - 1 != len(pattern.new_index):
        return None
    offsets = np.empty(len(K.indices), np.int64)
    if previous is None:
        previous = EntryLocations(np.zeros_like(K.indptr), K.indices, offsets)  # whose rows are all empty
    fits = _find_offsets(pattern, K, upper_offset, previous, offsets)
    return EntryLocations(K.indptr, K.indices, offsets) if fits else None


@entry
def _find_offsets(
    pattern: Supernodes, matrix: Compressed, upper_offset: int, previous: EntryLocations, offsets: Array
) -> bool:
    """Fill `offsets` for `locate_entries`, and return whether the matrix fits the pattern."""
    n = len(pattern.new_index)
    L, K, previous, offsets = pointers((pattern, matrix, previous, offsets))
    for i in range(n):
        for k in range(K.indptr[i], K.indptr[i + 1]):
            # Try the entry at the same position in row i of the previous matrix.
            old_k = previous.indptr[i] + k - K.indptr[i]
            is_same_entry = old_k < previous.indptr[i + 1] and previous.indices[old_k] == K.indices[k]
            if is_same_entry and previous.offsets[old_k] >= 0:
                offsets[k] = previous.offsets[old_k]
                continue

            new_row = L.new_index[i]
            new_column = L.new_index[K.indices[k]]
            triangle_offset = upper_offset if new_row < new_column else 0
            row = max(new_row, new_column)
            column = min(new_row, new_column)

            # A binary search, without branches, for the last of the supernode's rows that is not after `row`.
            s = L.supernode_of[column]
            height = L.row_ptr[s + 1] - L.row_ptr[s]
            found = L.row_ptr[s]
            span = height
            while span > 1:
                half = span >> 1
                found += half * (L.row_indices[found + half] <= row)
                span -= half

            if L.row_indices[found] == row:
                column_offset = L.panel_ptr[s] + (column - L.first_columns[s]) * height
                offsets[k] = triangle_offset + column_offset + (found - L.row_ptr[s])
            else:
                offsets[k] = -1
                max_magnitude = 0.0
                for q in range(K.indptr[i], K.indptr[i + 1]):
                    max_magnitude = max(max_magnitude, abs(K.data[q]))
                if abs(K.data[k]) > _NEGLIGIBLE_ENTRY * max_magnitude:
                    return False
    return True
