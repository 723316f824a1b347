"""Rounds of single steps: Kaczmarz's on the rows, then accelerated pairs of projections onto the sets.

A projection that moves x by δ brings it at least δ² nearer, in the square, to every solution. So δ² is what
either side gains, and each gets a share of the work that follows its gain for that work.
"""

import math
from collections.abc import Callable, Generator

from ...solver.driver.phases import Iteration
from ...solver.engine.faults import Halt, divergence
from ...solver.engine.projections import accelerated_pair
from ...solver.engine.state import Run
from ...solver.native import entry
from ...solver.problem import Problem
from ...solver.sets.linear import Rows
from ...solver.systems import System
from . import constants as c
from .sweep import Sweep


class Rounds:
    def __init__(self, run: Run, problem: Problem) -> None:
        self._run, self._sweep = run, Sweep(run)
        self.over_relaxed = only_inequalities(problem.system)  # few rows are violated, so all are read
        in_a_pass = max(c.ROWS_PER_UNKNOWN * run.n, c.FEWEST_ROWS, run.m * self.over_relaxed)
        self._rows, self._sets = min(run.m, in_a_pass), min(run.sets, in_a_pass)
        entries = sum(sets._count * _entries_in_a_set(sets, run.n) for sets in problem.constraints)
        self._pair_work, self._set_share = c.PAIR_WORK + entries / max(run.sets, 1), 1.0
        self.relaxation, self._row_work = c.OVER_RELAXATION if self.over_relaxed else 1.0, 0.0
        self._linear = problem.system._linear
        self.row_entries = len(self._linear[0].layout[0]) / max(run.m, 1) if self._linear else 0.0  # mean

    def passes(self, count: int) -> Generator[Iteration, None, float]:
        """Rounds for as much work as so many passes over the rows and the sets.

        Gives an estimate of the sum of the squared distances to all of them, or infinity after an overflow.
        """
        self._passes, self._errors, rounds = 0.0, 0.0, 0
        while self._passes < count:
            if not stays_finite(self._run, self._take):
                return math.inf
            rounds += 1
            yield Iteration("single steps")
        return self._errors / rounds

    def required_reduction(self) -> float:
        """The factor by which two passes must lower the error, for rounds to be quicker than damped steps.

        A damped step reads a short row several times faster than a round does, and a long one no faster.
        """
        calls = c.ROW_WORK * self._rows + c.PAIR_WORK * self._sets
        share = calls / (self._row_work + self._sets * self._pair_work or 1.0)
        return c.REDUCTION_OF_LONG_ROWS + c.MORE_FOR_SHORT_ROWS * min(share * share, 1.0)

    def _take(self) -> None:
        run, row_work, row_gain, set_gain = self._run, 0.0, 0.0, 0.0
        if run.m:
            row_gain, steps, entries = self._sweep.take(self._rows, self.relaxation)
            if steps and not self._linear:
                self.row_entries = entries / steps
            per_entry = 1 if self.row_entries > run.n / 2 else c.SPARSE_ROW_ENTRY
            row_work = c.ROW_WORK * self._rows + steps * self.row_entries * per_entry
        pairs = min(int(self._set_share * row_work / self._pair_work) + 1 if run.m else run.sets, self._sets)
        set_work = pairs * self._pair_work
        if pairs:
            set_gain = _projections(run, pairs)
            share = set_gain / set_work * row_work / row_gain if row_gain else math.inf
            self._set_share = min(max(1 / c.MOST_IMBALANCE, share), c.MOST_IMBALANCE)
        self._row_work = row_work
        self._errors += row_gain * run.m / max(self._rows, 1) + set_gain * run.sets / max(2 * pairs, 1)
        self._passes += (row_work + set_work) / (row_work + self._sets * self._pair_work or 1.0) or 1.0


def only_inequalities(system: System) -> bool:
    if system._linear:
        return bool(system.m and system._linear[2])
    return system._inequality is not None and bool(system._inequality.all())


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
        return c.OTHER_SET_ENTRY * n
    return (
        c.SPARSE_SET_ENTRY * len(sets._matrix.layout[0]) / max(sets._count, 1) if sets._matrix.sparse else n
    )


@entry
def _projections(run: Run, pairs: int) -> float:
    gain = 0.0
    for _ in range(pairs):
        i, before = run.random_set(), run.travel
        accelerated_pair(run, i, run.random_set(), 0.0)
        gain += (run.travel - before) * (run.travel - before)
    return gain
