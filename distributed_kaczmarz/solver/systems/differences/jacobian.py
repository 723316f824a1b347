"""The differences of one solve: its pattern, kept up to date, and the whole Jacobian."""

import weakref
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from ...engine.equations import evaluate_signed
from ...engine.state import GRADIENT, Run
from ...linalg.vectors import Array
from ...native import Hook
from .pattern import Groups, detect, evaluate_at_shadow, grouped, pattern_of
from .rows import MOST_FOUND, row_gradient
from .slopes import Probes, difference_groups

_FEW = 8  # with so few unknowns, a pattern saves nothing
_SMALL, _MOST_DENSE = 2**20, 2**27  # entries
_ROWS_PER_POLL = 256  # their differences take ten times as long as a call of Python, or more
_BY_COLUMN = ("taken", "center", "step", "flaw", "error", "shadow", "rest")


class Differences:
    """`prober(point, probes)` makes a hook that evaluates rows at whatever the array `point` then holds."""

    def __init__(
        self, run: Run, start: Array, prober: Callable[[Array, Probes], Hook], whole: bool, pattern: Any
    ) -> None:
        m, n, size = run.m, run.n, np.abs(start)
        self.run, self._pattern = run, pattern
        self._groups: Groups | None = None
        self.probes = probes = Probes(
            whole=whole, rounding=2.0**-52, typical=np.where((size > 1e-290) & (size < 1), size, 1.0),
            way=np.zeros(n, np.int64), notes=np.empty(4 * MOST_FOUND, np.int64),
            **{name: np.zeros(n) for name in _BY_COLUMN},
            **{name: np.empty(m) for name in ("base", "near", "far")},
        )  # fmt: skip
        probes.at_x, probes.at_shadow = (
            prober(x, weakref.proxy(probes)) for x in (run.writable_x, probes.shadow)
        )

        def poll(_: int) -> None:
            run.check_time()

        probes.keep_alive(poll)
        probes.poll, probes.rows_per_poll = id(poll), 1 if whole else _ROWS_PER_POLL

    @cached_property
    def _draws(self) -> np.random.Generator:
        return np.random.default_rng(0)

    def gradient_hook(self) -> Hook:
        n = self.run.n
        space = np.concatenate([np.zeros(n + 1, np.int64), [1]]), np.zeros(n)
        return Hook(GRADIENT, row_gradient, (self.probes, lambda _: self._update(), *space), writable=True)

    def jacobian(self) -> Any:
        """At the run's x, as an array or a CSR matrix."""
        run, probes = self.run, self.probes
        self._update()
        run.residual_count += 0 if probes.whole else run.m  # all of f at x is remembered
        evaluate_signed(run, probes.base)
        matrix = self._differenced()
        if probes.searching and len(doubted := self._doubted(matrix)):
            known = np.diff(self._pattern.indptr)
            for share in (1e-3, -1e-3):  # a kink is felt from one side only
                self._widen(detect(run, probes, doubted, run.x, self._beside(share)))
                if self._pattern is None:
                    return self._differenced()
                if not len(doubted := doubted[(np.diff(self._pattern.indptr) == known)[doubted]]):
                    break
            if self._pattern.nnz > known.sum():
                return self._differenced()
        return matrix

    def _update(self) -> None:
        """The first pattern waits for the first gradient, by when the run has its box."""
        run, probes = self.run, self.probes
        if not probes.ready:
            probes.ready, probes.searching = 1, self._pattern is None and run.n > _FEW
            if probes.searching:
                self._pattern = self._first_pattern()
            self._widen(self._pattern)
        if probes.found:
            rows, columns = probes.notes[: 2 * probes.found].reshape(-1, 2).T
            self._widen(pattern_of(rows, columns, (run.m, run.n)))
            probes.found = 0

    def _first_pattern(self) -> Any:
        """Not at x itself, where entries may vanish by chance."""
        run, here = self.run, self._beside(1e-3)
        pattern = detect(run, self.probes, np.arange(run.m), here, self._beside(3e-3))
        if pattern is None:
            return None
        # What is empty may only be lost in the rounding of a large residual.
        unfelt = not np.bincount(pattern.indices, minlength=run.n).all()
        if not len(rows := np.flatnonzero(unfelt | (np.diff(pattern.indptr) == 0))):
            return pattern
        rest = self.probes.rest.copy()
        more = detect(run, self.probes, rows, here, self._beside(0.9))
        self.probes.shadow[:] = self.probes.rest[:] = rest
        if more is None:  # f may only have left its domain, so a large system does not turn dense for it
            return None if run.m * run.n <= _SMALL else pattern
        return pattern + more

    def _widen(self, more: Any) -> None:
        probes, self._groups = self.probes, None
        if more is None:
            self._pattern, probes.searching, probes.starts = None, 0, np.empty(0, np.int64)
        else:
            self._pattern = pattern = self._pattern + more
            probes.starts, probes.columns = pattern.indptr.astype(np.int64), pattern.indices.astype(np.int64)

    def _beside(self, share: float) -> Array:
        """x with every entry moved a little: away from 0 if `share` is positive, and within the kept box."""
        run = self.run
        step = share * np.copysign(np.maximum(np.abs(run.x), self.probes.typical), run.x)
        if len(run.floor):
            below, above = run.x - run.floor, run.ceiling - run.x
            inward = np.where(above >= below, 1, -1) * np.minimum(np.abs(step), np.maximum(below, above) / 2)
            step = np.where((step < above) & (-step < below), step, inward)
        return self._moved(step * self._draws.uniform(0.5, 1, run.n))

    def _moved(self, step: Array) -> Array:
        run = self.run
        return np.asarray(np.clip(run.x + step, run.floor, run.ceiling) if len(run.floor) else run.x + step)

    def _differenced(self) -> Any:
        m, n = self.run.m, self.run.n
        if self._groups is None and self._pattern is not None:
            self._groups = grouped(self._pattern, bool(self.probes.whole))
        elif self._groups is None:
            if m * n > _MOST_DENSE:
                raise MemoryError(f"Differences would give a dense Jacobian of {m:,} by {n:,}.")
            self._groups = Groups(
                np.arange(n + 1), np.arange(n), np.arange(n + 1) * m, np.tile(np.arange(m), n)
            )
        groups, slopes = self._groups, np.zeros(len(self._groups.rows))
        difference_groups(self.run, self.probes, *groups, slopes)
        if self._pattern is None:
            return slopes.reshape(n, m).T.copy()
        from scipy.sparse import csr_array

        return csr_array((slopes, (groups.rows, groups.order.repeat(np.diff(groups.starts)))), shape=(m, n))

    def _doubted(self, matrix: Any) -> Array:
        """The rows that change along a random direction in a way that their slopes do not explain."""
        run, probes = self.run, self.probes
        step = self._moved(probes.taken * self._draws.uniform(0.2, 0.5, run.n)) - run.x
        once, twice = (self._at(self._moved(k * step)) for k in (1, 2))
        rows, sizes = np.arange(run.m).repeat(np.diff(matrix.indptr)), np.abs(matrix.data)

        def by_row(terms: Array) -> Array:  # not `matrix @`, whose rounding depends on the processor
            return np.bincount(rows, terms, run.m)

        with np.errstate(all="ignore"):
            bend, terms = twice - 2 * once + probes.base, matrix.data * step[matrix.indices]
            noise = probes.rounding * (np.abs(probes.base) + by_row(sizes * np.abs(run.x[matrix.indices])))
            allowed = 1e-5 * by_row(np.abs(terms)) + 0.1 * np.abs(bend) + 16 * noise
            explained = np.abs(once - probes.base - bend / 2 - by_row(terms)) <= allowed
        return np.flatnonzero(~explained & np.isfinite(probes.base))

    def _at(self, point: Array) -> Array:
        values, self.probes.shadow[:] = np.empty(self.run.m), point
        evaluate_at_shadow(self.run, self.probes, np.arange(self.run.m), values)
        self.probes.shadow[:] = self.probes.rest
        return values
