"""Rounds of single steps: Kaczmarz's on the rows, then accelerated pairs of projections onto the sets.

A projection that moves x by δ brings it at least δ² nearer, in the square, to every solution. So δ² is what
either side gains, and each gets a share of the work that follows its gain for that work.
"""

import math
from collections.abc import Callable, Generator

from ...solver.engine.faults import Halt, divergence
from ...solver.engine.projections import accelerated_pair
from ...solver.engine.state import Run
from ...solver.native import entry
from ...solver.problem import Problem
from ...solver.sets.linear import Rows
from .sweep import Sweep

_ROW_CALL, _PAIR_CALL = 30, 100  # the work of a step and of a pair of projections, but for their entries
_TILT = 8.0  # neither side gets more than this many times the work of the other


class Rounds:
    def __init__(self, run: Run, problem: Problem) -> None:
        self._run, self._sweep = run, Sweep(run)
        # A pass need not read every row: twice as many as there are unknowns pin x down.
        self._rows, self._sets = (min(count, max(2 * run.n, 1000)) for count in (run.m, run.sets))
        entries = sum(sets._count * _entries_in_a_set(sets, run.n) for sets in problem.constraints)
        self._pair_work, self._tilt = _PAIR_CALL + entries / max(run.sets, 1), 1.0
        self.relaxation, self._row_work = 1.0, 0.0
        self._linear = problem.system._linear
        # on average
        self.row_entries = len(self._linear[0].layout[0]) / max(run.m, 1) if self._linear else 0.0

    def passes(self, count: int) -> Generator[bool, None, float]:
        """Rounds for as much work as so many passes over the rows and the sets. Yields True after each.

        Gives an estimate of the sum of the squared distances to all of them, or infinity after an overflow.
        """
        self._passes, self._errors, rounds = 0.0, 0.0, 0
        while self._passes < count:
            if not stays_finite(self._run, self._take):
                return math.inf
            rounds += 1
            yield True
        return self._errors / rounds

    def fall_that_pays(self) -> float:
        """The factor by which two passes must lower the error, for rounds to be quicker than blocks.

        A block reads a short row several times faster than a round does, and a long one no faster.
        """
        calls = _ROW_CALL * self._rows + _PAIR_CALL * self._sets
        share = calls / (self._row_work + self._sets * self._pair_work or 1.0)
        return 1.5 + 8.5 * min(share * share, 1.0)

    def _take(self) -> None:
        run, row_work, row_gain, set_gain = self._run, 0.0, 0.0, 0.0
        if run.m:
            row_gain, steps, entries = self._sweep.take(self._rows, self.relaxation)
            if steps and not self._linear:
                self.row_entries = entries / steps
            row_work = _ROW_CALL * self._rows + steps * self.row_entries * (
                1 if self.row_entries > run.n / 2 else 4
            )
        pairs = min(int(self._tilt * row_work / self._pair_work) + 1 if run.m else run.sets, self._sets)
        set_work = pairs * self._pair_work
        if pairs:
            set_gain = _projections(run, pairs)
            tilt = set_gain / set_work * row_work / row_gain if row_gain else _TILT
            self._tilt = min(tilt, _TILT) if tilt > 1 / _TILT else 1 / _TILT
        self._row_work = row_work
        self._errors += row_gain * run.m / max(self._rows, 1) + set_gain * run.sets / max(2 * pairs, 1)
        self._passes += (row_work + set_work) / (row_work + self._sets * self._pair_work or 1.0) or 1.0


def stays_finite(run: Run, steps: Callable[[], None]) -> bool:
    """Take the steps, as far as they can be taken."""
    try:
        steps()
    except Halt:
        divergence(run)  # raises if it is a mistake in the user's code
        return False
    except OverflowError:
        return False
    return True


def _entries_in_a_set(sets: object, n: int) -> float:
    """Weighted by what each costs in a pair of projections."""
    if not isinstance(sets, Rows):
        return 10.0 * n
    return 20.0 * len(sets._matrix.layout[0]) / max(sets._count, 1) if sets._matrix.sparse else n


@entry
def _projections(run: Run, pairs: int) -> float:
    gain = 0.0
    for _ in range(pairs):
        i, before = run.random_set(), run.travel
        accelerated_pair(run, i, run.random_set(), 0.0)
        gain += (run.travel - before) * (run.travel - before)
    return gain
