"""Rounds of single steps: Kaczmarz steps on the rows, then accelerated pairs of projections onto the sets.

The pairs are those of Zhang, Bao, Li and Wang (2022). A projection that moves x by δ brings it at least δ²
nearer to every solution, in the square. So δ² is called the *gain* of a step. The rows and the sets each get
work in proportion to what they gained for their work in the last round.

A round is one iteration of Auto. It steps on all the rows, or on about 2n of them if there are more, and
takes as many pairs as the balance allows. A *pass* is the work of a round with its full number of pairs.

On a system of inequalities alone, the steps are over-relaxed by 1.9. That is nearly a reflection, so each
ends inside its halfspace (Motzkin and Schoenberg, 1954).
"""

import math
from collections.abc import Callable, Generator
from typing import NamedTuple

from ...solver.driver.verbose import Iteration
from ...solver.engine.faults import Halt, explain_divergence
from ...solver.engine.run import Run
from ...solver.native import entry
from ...solver.problem import Problem
from ...solver.sets.linear_sets import Rows
from ...solver.systems import System
from ...solver.systems.matrices import Matrix
from .constants import ROWS_PER_UNKNOWN
from .golden_sweep import GoldenSweep

# Measured work, in about nanoseconds. An entry of a dense row costs 1, in a step and in a pair.
_WORK_PER_ROW = 30
_WORK_PER_SPARSE_ROW_ENTRY = 4
_WORK_PER_PAIR = 100
_WORK_PER_SPARSE_SET_ENTRY = 20.0
_WORK_PER_OTHER_SET_ENTRY = 10.0  # for each unknown, in a set that is not linear

_MIN_ROWS_PER_ROUND = 1000  # if there are so many
_MAX_IMBALANCE = 8.0  # neither the rows nor the sets get more than this many times the work of the other
_OVER_RELAXATION = 1.9
# The factor by which two passes must lower the error to beat descents, and what short rows add to it.
_REDUCTION_FOR_LONG_ROWS = 1.5
_EXTRA_REDUCTION_FOR_SHORT_ROWS = 8.5


class _Round(NamedTuple):
    """What a round has found, and what it has cost."""

    error: float  # an estimate of the sum of the squared distances to all rows and sets
    passes: float  # its work, as a fraction of a pass


class Rounds:
    """Takes rounds of single steps on a run.

    Attributes
    ----------
    are_over_relaxed : bool
        Whether the system has only inequalities.
    relaxation : float
        The length of a step, as a multiple of the Kaczmarz step. A phase may change it.
    entries_per_row : float
        The mean number of entries in a gradient. For a nonlinear system, it comes from the latest steps.
    """

    def __init__(self, run: Run, problem: Problem) -> None:
        self._run = run
        self._sweep = GoldenSweep(run)
        self.are_over_relaxed = has_only_inequalities(problem.system)
        self.relaxation = _OVER_RELAXATION if self.are_over_relaxed else 1.0
        linear_part = problem.system._unmixed_linear_part
        self._is_linear = linear_part is not None
        self.entries_per_row = 0.0
        if linear_part is not None:
            self.entries_per_row = stored_entries(linear_part.matrix) / max(run.m, 1)

        max_per_round = max(ROWS_PER_UNKNOWN * run.n, _MIN_ROWS_PER_ROUND)
        if self.are_over_relaxed:  # few rows are violated, so all are read
            max_per_round = max(max_per_round, run.m)
        self._rows_per_round = min(run.m, max_per_round)
        self._max_pairs = min(run.sets, max_per_round)

        work_on_entries = sum(sets._count * _work_on_entries(sets, run.n) for sets in problem.constraints)
        self._work_per_pair = _WORK_PER_PAIR + work_on_entries / max(run.sets, 1)
        self._row_work = 0.0  # in the last round
        self._set_to_row_work = 1.0  # the balance for the next round

    def take_passes(self, count: int) -> Generator[Iteration, None, float]:
        """Take rounds for the work of `count` passes, and yield each.

        Return an estimate of the sum of the squared distances to all rows and sets, or ∞ after an overflow.
        """
        rounds: list[_Round] = []
        passes = 0.0
        total_error = 0.0
        while passes < count:
            if not try_steps(self._run, lambda: rounds.append(self._take_round())):
                return math.inf
            passes += rounds[-1].passes
            total_error += rounds[-1].error
            yield Iteration("single steps")
        return total_error / len(rounds)

    def required_reduction(self) -> float:
        """Return the factor by which two passes must lower the error, for rounds to be quicker than descents.

        A descent reads a short row several times faster than a round does, and a long one no faster. So more
        is required, the larger the part of the work that does not go into the entries.
        """
        overhead = _WORK_PER_ROW * self._rows_per_round + _WORK_PER_PAIR * self._max_pairs
        fraction = overhead / self._work_per_pass if self._work_per_pass else overhead
        return _REDUCTION_FOR_LONG_ROWS + _EXTRA_REDUCTION_FOR_SHORT_ROWS * min(fraction * fraction, 1.0)

    @property
    def _work_per_pass(self) -> float:
        return self._row_work + self._max_pairs * self._work_per_pair

    def _take_round(self) -> _Round:
        """Step on the rows, then on the sets, and set the balance for the next round."""
        run = self._run
        if run.m:
            row_gain, row_work = self._step_on_rows()
            pairs = min(int(self._set_to_row_work * row_work / self._work_per_pair) + 1, self._max_pairs)
        else:
            row_gain = row_work = 0.0
            pairs = self._max_pairs

        set_gain = 0.0
        set_work = pairs * self._work_per_pair
        if pairs:
            set_gain = _project_onto_pairs(run, pairs)
            relative_yield = set_gain / set_work * row_work / row_gain if row_gain else math.inf
            self._set_to_row_work = min(max(1 / _MAX_IMBALANCE, relative_yield), _MAX_IMBALANCE)
        self._row_work = row_work

        # Scale the gains up from the rows and the sets that were visited to all of them.
        error = row_gain * run.m / max(self._rows_per_round, 1) + set_gain * run.sets / max(2 * pairs, 1)
        work = row_work + set_work
        return _Round(error, passes=work / self._work_per_pass if work else 1.0)

    def _step_on_rows(self) -> tuple[float, float]:
        """Take the Kaczmarz steps of one round. Return their gain and their work."""
        totals = self._sweep.take(self._rows_per_round, self.relaxation)
        if totals.steps and not self._is_linear:
            self.entries_per_row = totals.entries / totals.steps
        is_dense = self.entries_per_row > self._run.n / 2
        work_per_entry = 1 if is_dense else _WORK_PER_SPARSE_ROW_ENTRY
        work = _WORK_PER_ROW * self._rows_per_round + totals.steps * self.entries_per_row * work_per_entry
        return totals.gain, work


def has_only_inequalities(system: System) -> bool:
    """Return whether the system has rows, and all of them are inequalities."""
    return system.m > 0 and system._inequalities is not None and bool(system._inequalities.all())


def stored_entries(matrix: Matrix) -> int:
    """Return how many entries the matrix stores."""
    return len(matrix.data)


def try_steps(run: Run, take_steps: Callable[[], None]) -> bool:
    """Call `take_steps`, and return False if it was cut short by a number that is not finite."""
    try:
        take_steps()
    except Halt:  # how compiled code reports any fault
        explain_divergence(run)  # raises if the fault is a mistake in the user's code
        return False
    except OverflowError:
        return False
    return True


def _work_on_entries(sets: object, n: int) -> float:
    """Return the work that the entries of one of these sets add to a pair of projections."""
    if not isinstance(sets, Rows):
        return _WORK_PER_OTHER_SET_ENTRY * n
    if sets._matrix.sparse:
        return _WORK_PER_SPARSE_SET_ENTRY * stored_entries(sets._matrix) / max(sets._count, 1)
    return n


@entry
def _project_onto_pairs(run: Run, pairs: int) -> float:
    """Take accelerated projections onto so many random pairs of sets, and return their gain."""
    gain = 0.0
    for _ in range(pairs):
        first = run.random_set()
        second = run.random_set()
        travel_before = run.travel  # the length of the path of x
        run.accelerated_pair(first, second, 0.0)
        distance = run.travel - travel_before
        gain += distance * distance
    return gain
