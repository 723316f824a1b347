"""The one rule that picks a linear solver, from counted work.

Iterations go first. Once they have spent what it takes to analyse the pattern, that gives the cost of a
factorisation, and they may spend as much. If they need more, this subproblem is factored, and so is each
later one that costs about the same. So a wrong choice costs a few times the right one at most, and only once.
"""

import math
from contextlib import closing, suppress
from functools import cached_property
from typing import cast

import numpy as np

from .banded_qr import BandedQR
from .compressed import length_of, times
from .dense_qr import DenseQR
from .interface import CALL, CheckTime, DirectSolver, SparseSolver, Subproblem, Unsuitable, no_time_limit
from .iterating import ROOT_FINDERS, Iterations, iteration_work
from .refinement import refined
from .sparse.cholesky import SparseCholesky
from .sparse.elimination import LEAST_WORK
from .sparse.lu import SparseLU
from .vectors import Array

_QR_SOLVERS: tuple[DirectSolver, ...] = DenseQR(), BandedQR()  # these never fail, and need no refinement
_WORTH_A_LOOK = 5 * CALL  # a cost from which it pays to ask a further solver for its own
_FEWEST_ITERATIONS = 10  # hardly any solve takes fewer, so a factorisation that costs less comes first
_ABOUT = 3  # a factorisation may cost this many times the work that iterations have once been found to need
# Before there is an analysis, iterations may cost so many: in one subproblem, and in all. A single digit is
# allowed less, since about ten will be needed. Not so with BiCGSTAB, whose first digit is its slowest.
_PATIENCE, _PATIENCE_IN_ALL = 1.5, 5
# Exact steps save a rough one or two. With a Jacobian made by SciPy, each is about this dear, in all and for
# an entry.
_ONE_STEP, _ONE_STEP_PER_ENTRY = 2.5e6, 300
_A_DIGIT, _PATIENCE_FOR_A_DIGIT = 0.1, 0.4
# Of the normal equations. The first keeps noise out of directions that are free. The second is near rounding.
_LEAST_SHIFTS = 1e-12, 1e-15


class LinearSolver:
    """Solves the subproblems of one solve. With `root_expected`, A u = r is thought to have a solution.

    `factoring` says whether the last was factored, and `method` names the solver of it. With `dear_steps`,
    each Jacobian costs enough for an exact solve to pay sooner.
    """

    def __init__(
        self, root_expected: bool, dear_steps: bool = False, check_time: CheckTime = no_time_limit
    ) -> None:
        self.check_time = check_time
        self._dear_steps = dear_steps
        self.work, self.factoring, self.method, self.root_expected = 0.0, False, "", root_expected
        self._root_finders = list(ROOT_FINDERS) if root_expected else []
        self._needed = 0.0  # the most work that has been too little for iterations
        self._iterated = 0.0  # their work since the last analysis
        self._count = 0  # of subproblems
        self._resting: dict[DirectSolver, tuple[int, int]] = {}  # its failures, and when to try it again

    @cached_property
    def _sparse(self) -> list[SparseSolver]:
        """Each is dearer than the one before, and serves more matrices. The last is the last resort."""
        return [SparseLU(matched=False), SparseLU(matched=True), *map(SparseCholesky, _LEAST_SHIFTS)]

    def solve(self, problem: Subproblem, r: Array, accuracy: float) -> Array:
        """The step d = scales · u. Iterations may end once ‖A u − r‖ ≤ accuracy · ‖r‖."""
        if not (problem.rows and problem.free and (length := length_of(r))):
            return np.zeros(problem.n)
        return length * problem.scales * (self._solve_unit(problem, r / length, accuracy))

    def _solve_unit(self, problem: Subproblem, r: Array, accuracy: float) -> Array:
        self.work, self._count = self.work + 2 * CALL + iteration_work(problem), self._count + 1
        with closing(Iterations(problem, r, accuracy, self._root_finders, self.check_time)) as iterations:
            while direct := problem.solver or (self._choose(problem, iterations)):
                with suppress(Unsuitable):
                    u = self._solve_by(direct, problem, r, accuracy)
                    break
                problem.solver = problem.factors = None
                self._rest(direct)
            else:
                iterations.until(math.inf)
                u = iterations.u
        self.work, self._iterated = self.work + iterations.spent, self._iterated + iterations.spent
        self.factoring, self.method = direct is not None, (direct or iterations).name
        return u

    def _solve_by(self, direct: DirectSolver, problem: Subproblem, r: Array, accuracy: float) -> Array:
        problem.solver, problem.factors = direct, problem.factors or direct.factor(problem, self.check_time)
        if direct in _QR_SOLVERS:
            return problem.factors(r)
        u, trusted = refined(problem, problem.factors, r, accuracy, self.check_time)
        is_last = direct is self._sparse[-1] and _cheaper_qr(problem)[1] == math.inf
        if not (trusted or (is_last and length_of(times(problem.A, u) - r) < 1)):  # better than no step
            raise Unsuitable
        return u

    def _choose(self, problem: Subproblem, iterations: Iterations) -> DirectSolver | None:
        """The solver to factor with. None if there is none, or if iterations have been quicker."""
        at_once = max(2 * CALL + _FEWEST_ITERATIONS * iteration_work(problem), _ABOUT * self._needed)
        direct, cost = _cheaper_qr(problem)
        for solver in self._sparse if cost > LEAST_WORK else ():
            if (
                self._count < self._resting.get(solver, (0, 0))[1]
                or (guess := solver.cost(problem)) == math.inf
            ):
                continue
            if guess >= cost:
                break
            one_step = self._dear_steps * min(_ONE_STEP, _ONE_STEP_PER_ENTRY * problem.entries)
            if iterations.accuracy >= _A_DIGIT and guess < one_step and isinstance(solver, SparseLU):
                self._needed, at_once = max(self._needed, guess), max(at_once, guess)
            if guess > at_once and (self._before_analysis(iterations, guess, cost)):
                return None
            with suppress(Unsuitable):
                self._iterated, own = 0.0, solver.analyse(problem, self.check_time)
                direct, cost = (solver, own) if own < cost else (direct, cost)
                break
            self._rest(solver)
        if cost == math.inf or (cost > at_once and (iterations.until(cost))):
            return None
        self._needed, self.work = max(self._needed, iterations.spent), self.work + cost
        return direct

    def _before_analysis(self, iterations: Iterations, guess: float, most: float) -> bool:
        """Whether iterations converge while it is still in doubt that an analysis would pay."""
        most = min(most, _PATIENCE_IN_ALL * guess - self._iterated)
        if iterations.until(min(most, _PATIENCE_FOR_A_DIGIT * guess)):
            return True
        if iterations.accuracy >= _A_DIGIT and iterations.spent and iterations.name != "BiCGSTAB":
            return False
        return iterations.until(min(most, _PATIENCE * guess))

    def _rest(self, solver: DirectSolver) -> None:
        """Leave it out for twice as many subproblems as the last time, since only some may be singular."""
        failures = self._resting.get(solver, (0, 0))[0]
        self._resting[solver] = failures + 1, self._count + 2**failures
        cast(SparseSolver, solver).forget()


def _cheaper_qr(problem: Subproblem) -> tuple[DirectSolver, float]:
    """With its cost."""
    best, cost = _QR_SOLVERS[0], math.inf
    enough = _WORTH_A_LOOK + _FEWEST_ITERATIONS * iteration_work(problem)
    for solver in _QR_SOLVERS:
        if cost > enough and (own := solver.cost(problem)) < cost:
            best, cost = solver, own
    return best, cost
