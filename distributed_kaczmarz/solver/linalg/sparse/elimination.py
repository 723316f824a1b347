"""The numerical factorisation of a sparse square matrix K, by supernodes, with the diagonal as its pivots.

After reordering, K = L D⁻¹ U. L is lower and U upper triangular, and each has the pivots D as its diagonal.
So no column is ever divided by its pivot, and L and Uᵀ are computed by the same formulas:

    L[i, j]  = K[i, j] − Σ L[i, k] Uᵀ[j, k] / D[k]
    Uᵀ[i, j] = K[j, i] − Σ Uᵀ[i, k] L[j, k] / D[k],    for i ≥ j, summed over k < j.

If K is symmetric then Uᵀ = L, and only the first formula is needed. So one code gives both LU and the
Cholesky factorisation, in its form without square roots.

Layout. `supernodes.py` defines the pattern: a supernode is a run of columns with the same rows, stored as a
dense panel, column after column. One array holds all the panels of L, and then, from `upper_offset` on,
those of Uᵀ. For a symmetric K that offset is 0, so that the two coincide.

The method is left-looking (Ng and Peyton, 1993). The panels start with the entries of K. Each in turn, the
*target*, is first updated by every earlier supernode, a *source*, that has a row among the target's columns.
It is then factored within itself. No search for the sources is needed: each finished supernode waits in a
linked list of the next target that it must update, and then moves on to the list of the one after that.
"""

import math
from typing import NamedTuple

import numpy as np

from ...native import TILE_HEIGHT, TILE_WIDTH, entry, inline, kernel, pointers, tile_product
from ..compressed import Compressed
from ..interface import NS_BETWEEN_TIME_CHECKS, NS_PER_CALL, CheckTime
from ..vectors import Array
from .supernodes import EntryLocations, Supernodes, analyse_pattern, locate_entries

# Measured costs.
NS_PER_ANALYSED_ENTRY = 100.0  # of K
SPARSE_OVERHEAD_NS = 20 * NS_PER_CALL  # what Python adds to an analysis and a factorisation
_NS_PER_TILE_TERM = 0.04  # one multiplication and addition within a tile
_NS_PER_UPDATED_ENTRY = 0.5
_NS_PER_SUPERNODE_ROW = 15.0
_NS_PER_STORED_ENTRY = 8.0  # of L: to clear it, and to solve with it twice

# An update goes by tiles if it has so many source columns, or changes so many entries. Smaller ones are
# quicker in plain loops.
_MIN_TILED_DEPTH = 3
_MIN_TILED_ENTRIES = 32


class SupernodalFactors(NamedTuple):
    """The factors K = L D⁻¹ U."""

    pattern: Supernodes
    panels: Array  # the values of L, and of Uᵀ
    inverse_pivots: Array  # the diagonal of D⁻¹, in the order of elimination
    upper_offset: int

    def solve(self, b: Array) -> Array:
        """Return K⁻¹ b."""
        new_index = self.pattern.new_index
        x = np.empty(len(b))
        x[new_index] = b
        _substitute(self.pattern, self.panels, self.inverse_pivots, self.upper_offset, x)
        return x[new_index]


class Elimination:
    """Factors one matrix after another, and reuses its symbolic analysis for as long as they fit the pattern.

    Call `prepare` and then `factor` for each. If they are `symmetric`, give only one triangle of each.
    Costs are estimates in nanoseconds.
    """

    def __init__(self, symmetric: bool) -> None:
        self._triangle_count = 1 if symmetric else 2
        self._expected_cost = 0.0  # of the next matrix, going by the last analysis

        # The results of the last analysis.
        self._pattern: Supernodes | None = None
        self._analysed_entries = 0  # of the matrix that it was made for
        self._upper_offset = 0
        self._factorisation_cost = math.inf

        # The matrix to factor.
        self._locations: EntryLocations | None = None
        self._data = np.empty(0)

    def estimate_cost(self, analysis_cost: float) -> float:
        """Return the cost to expect for the next matrix, given that of analysing it."""
        return max(SPARSE_OVERHEAD_NS + analysis_cost, self._expected_cost)

    def record_refusal(self, wasted_cost: float) -> float:
        """Note what it cost to find that a matrix's factors would be too large, and return infinity.

        Each refusal more than doubles `estimate_cost`, so that further attempts become ever rarer.
        """
        self._expected_cost = 2 * (self._expected_cost + wasted_cost)
        return math.inf

    def prepare(self, K: Compressed, max_entries: int, check_time: CheckTime) -> float:
        """Make K the matrix to factor, and return the cost of factoring it.

        That is infinite if the factors would have more than `max_entries`.
        """
        previous_locations = self._locations
        self._locations = None
        self._data = K.data

        # If K has at most half as many entries as the analysed matrix, a new order may be much cheaper.
        if self._pattern is not None and 2 * len(K.indices) > self._analysed_entries:
            self._locations = locate_entries(self._pattern, K, self._upper_offset, previous_locations)
        if self._locations is not None:
            return self._factorisation_cost

        self._pattern, analysis_cost = analyse_pattern(K, max_entries / self._triangle_count, check_time)
        if self._pattern is None:
            return self.record_refusal(analysis_cost)
        self._analysed_entries = len(K.indices)
        self._upper_offset = (self._triangle_count - 1) * int(self._pattern.panel_ptr[-1])
        self._factorisation_cost = _estimate_factorisation_cost(self._pattern, self._triangle_count)
        self._expected_cost = self._factorisation_cost
        self._locations = locate_entries(self._pattern, K, self._upper_offset)
        return self._factorisation_cost

    def discard_inexact_pattern(self) -> None:
        """Have the next matrix analysed afresh, if entries of this one were left out as negligible."""
        if self._locations is not None and (self._locations.offsets < 0).any():
            self._pattern = None

    def factor(self, check_time: CheckTime) -> SupernodalFactors:
        """Factor the matrix that was prepared.

        A zero pivot is not detected here. It leaves infinity among the inverse pivots.
        """
        pattern = self._pattern
        assert pattern is not None
        assert self._locations is not None
        n = len(pattern.new_index)
        supernode_count = len(pattern.first_columns) - 1

        # A tile may read past the last panel, so there are spare entries. The last of them also receives the
        # negligible entries of K, whose offset is −1.
        panels = np.zeros(self._upper_offset + pattern.panel_ptr[-1] + TILE_HEIGHT)
        panels[self._locations.offsets] = self._data
        inverse_pivots = np.empty(n)
        workspace = _Workspace(
            first_source=np.full(supernode_count, -1, np.int32),
            next_source=np.full(supernode_count, -1, np.int32),
            pending_row=np.empty(supernode_count, np.int64),
            position_in_target=np.empty(n, np.int32),
            relative_indices=np.empty(n, np.int32),
            tile=np.empty(TILE_HEIGHT * TILE_WIDTH),
        )

        done = 0
        while True:
            done = _factor_supernodes(pattern, panels, inverse_pivots, self._upper_offset, workspace, done)
            if done == supernode_count:
                return SupernodalFactors(pattern, panels, inverse_pivots, self._upper_offset)
            check_time()


def _estimate_factorisation_cost(pattern: Supernodes, triangle_count: int) -> float:
    """Return the nanoseconds to compute one or two triangles with this pattern, and to solve with them."""
    widths = np.diff(pattern.first_columns)
    heights = np.diff(pattern.row_ptr)
    # Each supernode updates half a square in each triangle, whose side is the mean height of its columns.
    # Every entry of that is a sum with a term for each of its columns.
    squares = (heights - widths // 2) ** 2
    cost_of_squares = _NS_PER_TILE_TERM * int(widths @ squares) + _NS_PER_UPDATED_ENTRY * int(squares.sum())
    update_cost = triangle_count * cost_of_squares / 2
    storage_cost = _NS_PER_STORED_ENTRY * int(pattern.panel_ptr[-1])
    indexing_cost = _NS_PER_SUPERNODE_ROW * len(pattern.row_indices)
    return 5 * NS_PER_CALL + update_cost + storage_cost + indexing_cost


class _Workspace(NamedTuple):
    """The state and the scratch space of one factorisation."""

    # For each target, a linked list of the sources that are waiting to update it. −1 ends a list.
    first_source: Array
    next_source: Array
    pending_row: Array  # for each source, the offset in `row_indices` of its first row in its next target
    position_in_target: Array  # for each row of L that the present target has, its position among those
    relative_indices: Array  # those positions, for the rows of the present update
    tile: Array


@entry
def _factor_supernodes(
    supernodes: Supernodes,
    panels: Array,
    inverse_pivots: Array,
    upper_offset: int,
    workspace: _Workspace,
    first: int,
) -> int:
    """Factor the supernodes from `first` on, until a time check is due. Return the one to go on with.

    That one may have had some of its updates already. The linked lists keep track of the rest.
    """
    supernode_count = len(supernodes.first_columns) - 1
    pattern, panels, inverse_pivots, work = pointers((supernodes, panels, inverse_pivots, workspace))
    elapsed_ns = 0.0
    for target in range(first, supernode_count):
        row_start = pattern.row_ptr[target]
        height = pattern.row_ptr[target + 1] - row_start
        width = pattern.first_columns[target + 1] - pattern.first_columns[target]
        for i in range(height):
            work.position_in_target[pattern.row_indices[row_start + i]] = i

        # Apply the updates from earlier supernodes.
        while work.first_source[target] >= 0:
            if elapsed_ns > NS_BETWEEN_TIME_CHECKS:
                return target
            source = np.int64(work.first_source[target])
            work.first_source[target] = work.next_source[source]

            # The source's rows from `top` on are all rows of the target. The first few are its columns too.
            top = work.pending_row[source]
            row_count = pattern.row_ptr[source + 1] - top
            column_count = 0
            for i in range(row_count):
                position = work.position_in_target[pattern.row_indices[top + i]]
                work.relative_indices[i] = position
                column_count += position < width

            depth = pattern.first_columns[source + 1] - pattern.first_columns[source]
            _update_panel(
                pattern, panels, inverse_pivots, upper_offset, work,
                target, source, top, column_count, 0, depth,
            )  # fmt: skip
            _queue_for_next_target(pattern, work, source, top + column_count)
            ns_per_entry = _NS_PER_UPDATED_ENTRY + depth * _NS_PER_TILE_TERM
            elapsed_ns += 2 * row_count * (_NS_PER_SUPERNODE_ROW + column_count * ns_per_entry)

        # Factor the panel, with itself as the source, in blocks of TILE_WIDTH columns. On reaching a block,
        # update all of it by all the earlier blocks. Then update each further column by those before it in
        # the block.
        for j in range(width):
            if j > 0:
                for i in range(height - j):
                    work.relative_indices[i] = j + i
                position_in_block = j % TILE_WIDTH
                if position_in_block == 0:
                    column_count = min(TILE_WIDTH, width - j)
                    depth = j
                else:
                    column_count = 1
                    depth = position_in_block
                _update_panel(
                    pattern, panels, inverse_pivots, upper_offset, work,
                    target, target, row_start + j, column_count, j - depth, depth,
                )  # fmt: skip
            pivot = panels[pattern.panel_ptr[target] + j * height + j]
            inverse_pivots[pattern.first_columns[target] + j] = 1.0 / pivot

        _queue_for_next_target(pattern, work, target, row_start + width)
    return supernode_count


@inline
def _queue_for_next_target(pattern: Supernodes, work: _Workspace, source: int, top: int) -> None:
    """Put `source` in the list of the supernode that has the column `row_indices[top]`.

    `top` is the first of the source's rows that it has not yet used as a column. There may be none left.
    """
    if top < pattern.row_ptr[source + 1]:
        target = pattern.supernode_of[pattern.row_indices[top]]
        work.pending_row[source] = top
        work.next_source[source] = work.first_source[target]
        work.first_source[target] = source


@inline
def _update_panel(
    pattern: Supernodes,
    panels: Array,
    inverse_pivots: Array,
    upper_offset: int,
    work: _Workspace,
    target: int,
    source: int,
    top: int,
    column_count: int,
    first_source_column: int,
    depth: int,
) -> None:
    """Subtract from the target the terms of `depth` columns of the source, in L and in Uᵀ.

    Those columns begin at `first_source_column`, counted within the source's panel. Only its rows from the
    offset `top` in `row_indices` on take part, and `work.relative_indices` has their positions in the target.
    The first `column_count` of them are also the columns of the target that change.
    """
    source_height = pattern.row_ptr[source + 1] - pattern.row_ptr[source]
    target_height = pattern.row_ptr[target + 1] - pattern.row_ptr[target]
    row_count = pattern.row_ptr[source + 1] - top
    first_pivot = pattern.first_columns[source] + first_source_column
    # The offset in L of the top left entry of the block that takes part.
    block = pattern.panel_ptr[source] + first_source_column * source_height + top - pattern.row_ptr[source]

    triangle_count = 2 if upper_offset else 1
    for triangle in range(triangle_count):  # 0 is L, and 1 is Uᵀ
        # The update is left · D⁻¹ · rightᵀ. `left` is the block in this triangle, and `right` in the other.
        left = block + triangle * upper_offset
        right = block + (1 - triangle) * upper_offset
        target_panel = pattern.panel_ptr[target] + triangle * upper_offset

        if depth >= _MIN_TILED_DEPTH or column_count * row_count >= _MIN_TILED_ENTRIES:
            _subtract_by_tiles(
                panels, inverse_pivots, work.tile, work.relative_indices, target_panel, target_height,
                left, right, source_height, first_pivot, row_count, column_count, depth,
            )  # fmt: skip
        else:
            for k in range(depth):
                left_column = left + k * source_height
                right_column = right + k * source_height
                for j in range(column_count):
                    target_column = target_panel + work.relative_indices[j] * target_height
                    multiplier = panels[right_column + j] * inverse_pivots[first_pivot + k]
                    for i in range(j, row_count):
                        term = multiplier * panels[left_column + i]
                        panels[target_column + work.relative_indices[i]] -= term


@kernel
def _subtract_by_tiles(
    panels: Array,
    inverse_pivots: Array,
    tile: Array,
    relative_indices: Array,
    target_panel: int,
    target_height: int,
    left: int,
    right: int,
    source_height: int,
    first_pivot: int,
    row_count: int,
    column_count: int,
    depth: int,
) -> None:
    """Apply one update of `_update_panel`, whose variables these are, a tile at a time.

    `tile_product` computes TILE_HEIGHT × TILE_WIDTH entries of left · D⁻¹ · rightᵀ in vector registers. They
    are then scattered into the target. A tile on the diagonal also changes the unused entries above it.
    """
    for first_row in range(0, row_count, TILE_HEIGHT):
        tile_rows = min(TILE_HEIGHT, row_count - first_row)
        column_end = min(column_count, first_row + TILE_HEIGHT)  # later tiles are wholly above the diagonal
        for first_column in range(0, column_end, TILE_WIDTH):
            tile_columns = min(TILE_WIDTH, column_count - first_column)
            tile_left = left + first_row
            tile_right = right + first_column
            tile_product(
                tile, panels, tile_left, tile_right, source_height, inverse_pivots, first_pivot, depth
            )
            for j in range(tile_columns):
                target_column = target_panel + relative_indices[first_column + j] * target_height
                for i in range(tile_rows):
                    panels[target_column + relative_indices[first_row + i]] -= tile[j * TILE_HEIGHT + i]


@entry
def _substitute(
    supernodes: Supernodes, panels: Array, inverse_pivots: Array, upper_offset: int, x: Array
) -> None:
    """Overwrite x with U⁻¹ D L⁻¹ x, in the order of elimination."""
    n = len(x)
    pattern, panels, inverse_pivots, x = pointers((supernodes, panels, inverse_pivots, x))

    # Forward substitution with the unit triangle L D⁻¹, by columns.
    for j in range(n):
        start, end, to_panel = _rows_below_diagonal(pattern, j)
        multiplier = x[j] * inverse_pivots[j]
        for k in range(start, end):
            x[pattern.row_indices[k]] -= multiplier * panels[to_panel + k]

    # Back substitution with U, by rows, which are the stored columns of Uᵀ.
    for j in range(n - 1, -1, -1):
        start, end, to_panel = _rows_below_diagonal(pattern, j)
        total = x[j]
        for k in range(end - 1, start - 1, -1):  # the newest x comes last, so the sum need not wait for it
            total -= panels[upper_offset + to_panel + k] * x[pattern.row_indices[k]]
        x[j] = total * inverse_pivots[j]


@inline
def _rows_below_diagonal(pattern: Supernodes, j: int) -> tuple[int, int, int]:
    """Return (start, end, to_panel) for the entries of column j of L below the diagonal.

    For k from `start` up to `end`, the entry in row `row_indices[k]` is at `panels[to_panel + k]`.
    """
    s = pattern.supernode_of[j]
    row_start = pattern.row_ptr[s]
    row_end = pattern.row_ptr[s + 1]
    column = j - pattern.first_columns[s]
    column_offset = pattern.panel_ptr[s] + column * (row_end - row_start)
    return row_start + column + 1, row_end, column_offset - row_start
