"""K = L D⁻¹ U, a panel at a time, with the pivots D on the diagonal in a fixed order.

Each panel first takes the updates of the earlier ones that reach it, and is then factored itself (the
left-looking method of Ng and Peyton, 1993). The panels of Uᵀ follow those of L, or are the very same if K is
symmetric. So one code gives both LU and Cholesky's factors.
"""

from typing import NamedTuple

import numpy as np

from ...native import TILE_HEIGHT, TILE_WIDTH, entry, inline, kernel, pointers, tile_product
from ..compressed import Compressed
from ..interface import CALL, PAUSE, CheckTime
from ..vectors import Array
from .supernodes import Places, Supernodes, analyse, places_in

# The work for each product in a tile, each entry that an update changes, and each row of a supernode.
_TERM_WORK, _ENTRY_WORK, _ROW_WORK = 0.04, 0.5, 15.0
_STORED_WORK = 8.0  # for each entry of L: to clear it, and to solve twice
_LEAST_TILED = 3  # columns. Narrower supernodes are quicker in plain loops
ANALYSIS_WORK, LEAST_WORK = 100.0, 20 * CALL  # for each entry of the matrix, and in Python


class Triangles(NamedTuple):
    pattern: Supernodes
    values: Array
    inverses: Array  # of the pivots
    upper: int

    def solve(self, b: Array) -> Array:
        x = np.empty(len(b))
        x[self.pattern.ranks] = b
        _substitute(*self, x)
        return x[self.pattern.ranks]


class Elimination:
    """Factors one matrix after another, and keeps its analysis for as long as their entries fit it.

    If they are symmetric, only one triangle of each is given.
    """

    def __init__(self, symmetric: bool) -> None:
        self._sides = 1 if symmetric else 2
        self._pattern: Supernodes | None = None
        self._places: Places | None = None
        self._analysed = self._upper = 0  # the entries of the matrix that was analysed, and where Uᵀ begins
        self._cost, self._last = np.inf, 0.0

    def estimate(self, analysis: float) -> float:
        """The work to expect of the next matrix, given that of an analysis."""
        return max(LEAST_WORK + analysis, self._last)

    def refuse(self, work: float) -> float:
        """It took this work to find that a matrix would not fit. So ask less and less often."""
        self._last = 2 * (self._last + work)
        return np.inf

    def prepare(self, K: Compressed, room: int, check_time: CheckTime) -> float:
        """Make K the matrix to factor, and give the work. It is infinite if the factors lack room."""
        last, self._places, self._values = self._places, None, K.values
        if self._pattern and 2 * len(K.columns) > self._analysed:  # or a new order may be much cheaper
            self._places = places_in(self._pattern, K, self._upper, last)
        if not self._places:
            self._pattern, work = analyse(K, room / self._sides, check_time)
            if not self._pattern:
                return self.refuse(work)
            self._count(self._pattern)
            self._analysed, self._places = len(K.columns), places_in(self._pattern, K, self._upper)
        return self._cost

    def forget(self) -> None:
        """Analyse the next matrix afresh if entries of this one were left out as rounding."""
        if self._places and (self._places.places < 0).any():
            self._pattern = None

    def _count(self, pattern: Supernodes) -> None:
        widths, heights = np.diff(pattern.firsts), np.diff(pattern.starts)
        squares, size = (heights - widths // 2) ** 2, int(pattern.panels[-1])
        terms = _TERM_WORK * int(widths @ squares) + _ENTRY_WORK * int(squares.sum())
        self._upper = (self._sides - 1) * size
        self._cost = self._last = (
            5 * CALL + self._sides * terms / 2 + _STORED_WORK * size + _ROW_WORK * len(pattern.rows)
        )

    def factor(self, check_time: CheckTime) -> Triangles:
        """A pivot of zero is not noticed here. It leaves infinity among the inverses."""
        pattern, places = self._pattern, self._places
        assert pattern
        assert places
        n, count = len(pattern.ranks), len(pattern.firsts) - 1
        values = np.zeros(self._upper + pattern.panels[-1] + TILE_HEIGHT)  # spare, for tiles and the place −1
        values[places.places] = self._values
        factors, done = Triangles(pattern, values, np.empty(n), self._upper), 0
        heads, links = np.full((2, count), -1, np.int32)
        positions, targets = np.empty((2, n), np.int32)
        space = _Space(
            heads, links, np.empty(count, np.int64), positions, targets, np.empty(TILE_HEIGHT * TILE_WIDTH)
        )
        while (done := _factor(*factors, space, done)) < count:
            check_time()
        return factors


class _Space(NamedTuple):
    heads: Array  # for each supernode, a chain of those that are waiting to update it
    links: Array
    reached: Array  # the first of a supernode's rows whose own supernode it has yet to update
    positions: Array  # of each row, in the panel being updated
    targets: Array  # the same, for the rows of the supernode that updates it
    tile: Array


@entry
def _factor(
    pattern: Supernodes, values: Array, inverses: Array, upper: int, space: _Space, first: int
) -> int:
    """Supernodes from `first` on, until a pause is due. Gives the one to go on with."""
    count, work = len(pattern.firsts) - 1, 0.0
    p, values, inverses, w = pointers((pattern, values, inverses, space))
    for s in range(first, count):
        begin, height, width = p.starts[s], p.starts[s + 1] - p.starts[s], p.firsts[s + 1] - p.firsts[s]
        for i in range(height):
            w.positions[p.rows[begin + i]] = i
        while w.heads[s] >= 0:
            if work > PAUSE:
                return s
            source = np.int64(w.heads[s])
            w.heads[s], top, inside = w.links[source], w.reached[source], 0
            rows, depth = p.starts[source + 1] - top, p.firsts[source + 1] - p.firsts[source]
            for i in range(rows):
                w.targets[i] = w.positions[p.rows[top + i]]
                inside += w.targets[i] < width
            _update(p, values, inverses, upper, w, s, source, top, inside, 0, depth)
            _wait(p, w, source, top + inside)
            work += 2 * rows * (_ROW_WORK + inside * (_ENTRY_WORK + depth * _TERM_WORK))
        for j in range(width):
            # Each few columns are updated by all before those at once, and then each by the rest.
            block = j & -TILE_WIDTH
            for i in range(height - j if j else 0):
                w.targets[i] = j + i
            if j > block:
                _update(p, values, inverses, upper, w, s, s, begin + j, 1, block, j - block)
            elif j:
                _update(p, values, inverses, upper, w, s, s, begin + j, min(TILE_WIDTH, width - j), 0, j)
            inverses[p.firsts[s] + j] = 1.0 / values[p.panels[s] + j * height + j]
        _wait(p, w, s, begin + width)
    return count


@inline
def _wait(p: Supernodes, w: _Space, source: int, top: int) -> None:
    """Queue a supernode for the next one that it updates, which owns `rows[top]`."""
    if top < p.starts[source + 1]:
        target = p.owners[p.rows[top]]
        w.reached[source], w.links[source], w.heads[target] = top, w.heads[target], source


@inline
def _update(
    p: Supernodes, values: Array, inverses: Array, upper: int, w: _Space,
    target: int, source: int, top: int, columns: int, skipped: int, depth: int,
) -> None:  # fmt: skip
    """Update so many `columns` of `target` by `depth` columns of `source`, after those `skipped`.

    They are the source's rows from `top` on that take part, and `targets` has their positions.
    """
    stride, rows = p.starts[source + 1] - p.starts[source], p.starts[source + 1] - top
    origin = p.panels[source] + skipped * stride + top - p.starts[source]
    pivot, height = p.firsts[source] + skipped, p.starts[target + 1] - p.starts[target]
    for side in range(2 if upper else 1):
        own, other, panel = (
            origin + side * upper,
            origin + (1 - side) * upper,
            p.panels[target] + side * upper,
        )
        if depth >= _LEAST_TILED or columns * rows >= 32:
            _by_tiles(
                values,
                inverses,
                w.tile,
                w.targets,
                panel,
                height,
                own,
                other,
                stride,
                pivot,
                rows,
                columns,
                depth,
            )
            continue
        for k in range(depth):
            for j in range(columns):
                into, start = panel + w.targets[j] * height, own + k * stride
                factor = values[other + k * stride + j] * inverses[pivot + k]
                for i in range(j, rows):
                    values[into + w.targets[i]] -= factor * values[start + i]


@kernel
def _by_tiles(
    values: Array, inverses: Array, tile: Array, targets: Array, panel: int, height: int,
    own: int, other: int, stride: int, pivot: int, rows: int, columns: int, depth: int,
) -> None:  # fmt: skip
    """Tiles on the diagonal also change entries above it, which are never read."""
    for i in range(0, rows, TILE_HEIGHT):
        tall = min(TILE_HEIGHT, rows - i)
        for j in range(0, min(columns, i + TILE_HEIGHT), TILE_WIDTH):
            tile_product(tile, values, own + i, other + j, stride, inverses, pivot, depth)
            for c in range(min(TILE_WIDTH, columns - j)):
                into = panel + targets[j + c] * height
                for r in range(tall):
                    values[into + targets[i + r]] -= tile[c * TILE_HEIGHT + r]


@entry
def _substitute(pattern: Supernodes, values: Array, inverses: Array, upper: int, x: Array) -> None:
    """x ← U⁻¹ D L⁻¹ x."""
    n = len(x)
    p, values, inverses, x = pointers((pattern, values, inverses, x))
    for j in range(n):
        begin, end, shift = _below_diagonal(p, j)
        factor = x[j] * inverses[j]
        for q in range(begin, end):
            x[p.rows[q]] -= factor * values[shift + q]
    for j in range(n - 1, -1, -1):
        (begin, end, shift), total = _below_diagonal(p, j), x[j]
        for q in range(end - 1, begin - 1, -1):  # the newest x last, so that the sum need not wait for it
            total -= values[upper + shift + q] * x[p.rows[q]]
        x[j] = total * inverses[j]


@inline
def _below_diagonal(p: Supernodes, j: int) -> tuple[int, int, int]:
    """The range of `rows` for column j, and how much further on its values are."""
    s = p.owners[j]
    begin, end, column = p.starts[s], p.starts[s + 1], j - p.firsts[s]
    return begin + column + 1, end, p.panels[s] + column * (end - begin) - begin
