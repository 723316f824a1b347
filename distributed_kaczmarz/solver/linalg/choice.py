"""The choice between iterating and factoring, for each linear subproblem of a nonlinear solve.

The cost of a factorisation can be predicted, but the number of iterations cannot. So iterations go first, on
a budget:

1. They may spend about what it would cost to analyse the sparsity pattern.
2. If they have not converged, the analysis is done, and gives the cost of a sparse factorisation. They may
   then spend as much as the cheapest factorisation would cost.
3. If they have still not converged, the subproblem is factored. What they spent in vain is remembered, and
   any later subproblem whose factorisation costs about that much is factored at once.

So a wrong choice costs at most a few times as much as the right one, and is made only once. A factorisation
that is cheaper than a handful of iterations is also done at once. All costs are in nanoseconds, estimated
from sizes, as `interface.py` explains.

A QR factorisation always works. A sparse one may fail, because its pivots are chosen in advance. That solver
is then suspended for a while, and the choice is made again.
"""

import math
from contextlib import closing
from functools import cached_property
from typing import cast

import numpy as np

from .banded_qr import BandedQR
from .compressed import csr_matvec, euclidean_norm
from .dense_qr import DenseQR
from .interface import (
    NS_PER_CALL,
    CheckTime,
    DirectSolver,
    SparseSolver,
    Subproblem,
    Unsuitable,
    no_time_limit,
)
from .iterating import ROOT_FINDERS, IterativeSolve, iteration_cost
from .refinement import solve_with_refinement
from .sparse.cholesky import SparseCholesky
from .sparse.elimination import SPARSE_OVERHEAD_NS
from .sparse.lu import SparseLU
from .vectors import Array

_QR_SOLVERS: tuple[DirectSolver, ...] = (DenseQR(), BandedQR())  # these never fail, and need no refinement
# Finding a solver's cost takes a pass over the matrix. So no further QR solver is asked, once one is within
# this of the cost of `_MIN_ITERATIONS`.
_NEGLIGIBLE_NS = 5 * NS_PER_CALL

# The relative shifts of the normal equations, in the order tried. The first keeps noise out of the null
# space. The second is near the rounding error.
_CHOLESKY_SHIFTS = (1e-12, 1e-15)

_MIN_ITERATIONS = 10  # hardly any solve takes fewer, so a factorisation that costs less is done at once
_SIMILAR_COST_FACTOR = 3  # so is one that costs up to this many times what iterations once spent in vain

# The budgets of iterations before an analysis, as multiples of its estimated cost.
_BUDGET_PER_SUBPROBLEM = 1.5
_BUDGET_IN_TOTAL = 5  # for all the subproblems since the last analysis
_BUDGET_FOR_ROUGH_SOLVE = 0.4  # smaller, since about ten rough solves will be needed
_ROUGH_ACCURACY = 0.1  # a solve is rough if it asks for one digit or less

# An exact solve saves a rough nonlinear step or two. With a Jacobian that is made by SciPy, each such step
# costs about the smaller of these.
_NS_PER_EXPENSIVE_STEP = 2.5e6
_NS_PER_EXPENSIVE_STEP_ENTRY = 300


class LinearSolver:
    """Solves the linear subproblems of one nonlinear solve, and learns from each which solver suits them.

    Parameters
    ----------
    root_expected : bool
        Whether A u = r is thought to have an exact solution, which allows faster iterations.
    expensive_jacobian : bool
        Whether each Jacobian is so expensive that an exact solve is worthwhile sooner.
    check_time : CheckTime
        Called regularly during long work.

    Attributes
    ----------
    work : float
        The estimated cost of all the solves so far. A caller may add its own.
    factoring : bool
        Whether the latest subproblem was factored.
    method : str
        The name of the solver of the latest subproblem.
    """

    def __init__(
        self, root_expected: bool, expensive_jacobian: bool = False, check_time: CheckTime = no_time_limit
    ) -> None:
        self.root_expected = root_expected
        self.check_time = check_time
        self.work = 0.0
        self.factoring = False
        self.method = ""

        self._jacobian_is_expensive = expensive_jacobian
        self._root_finders = list(ROOT_FINDERS) if root_expected else []  # those that have not failed yet
        self._insufficient_budget = 0.0  # the most that iterations have spent on a subproblem in vain
        self._iterated_since_analysis = 0.0  # their cost
        self._subproblem_count = 0
        self._failure_counts: dict[DirectSolver, int] = {}
        self._suspended_until: dict[DirectSolver, int] = {}  # a value of `_subproblem_count`

    @cached_property
    def _sparse_solvers(self) -> list[SparseSolver]:
        """The sparse solvers in the order tried. Each costs more than the last, and suits more matrices."""
        cholesky_solvers = [SparseCholesky(shift) for shift in _CHOLESKY_SHIFTS]
        return [SparseLU(matched=False), SparseLU(matched=True), *cholesky_solvers]

    def solve(self, problem: Subproblem, r: Array, accuracy: float) -> Array:
        """Solve the subproblem for the right side r, and return the unscaled step d = scales · u.

        Iterations may end once ‖A u − r‖ ≤ accuracy · ‖r‖.
        """
        if problem.used_rows == 0 or problem.used_columns == 0:
            return np.zeros(problem.n)
        r_norm = euclidean_norm(r)
        if r_norm == 0:
            return np.zeros(problem.n)
        u = self._solve_normalised(problem, r / r_norm, accuracy)
        return r_norm * problem.scales * u

    def _solve_normalised(self, problem: Subproblem, r: Array, accuracy: float) -> Array:
        """Return u for a right side with ‖r‖ = 1, and record the cost and the solver."""
        self.work = self.work + 2 * NS_PER_CALL + iteration_cost(problem)
        self._subproblem_count += 1

        iterative = IterativeSolve(problem, r, accuracy, self._root_finders, self.check_time)
        with closing(iterative):
            while True:
                direct = problem.solver  # it may be factored already, for another right side
                if direct is None:
                    direct = self._choose_direct_solver(problem, iterative)
                if direct is None:
                    iterative.run_within(math.inf)
                    u = iterative.u
                    break
                try:
                    u = self._solve_directly(direct, problem, r, accuracy)
                    break
                except Unsuitable:
                    problem.solver = None
                    problem.factors = None
                    self._suspend(cast(SparseSolver, direct))

        self.work += iterative.spent
        self._iterated_since_analysis += iterative.spent
        self.factoring = direct is not None
        self.method = iterative.name if direct is None else direct.name
        return u

    def _solve_directly(self, solver: DirectSolver, problem: Subproblem, r: Array, accuracy: float) -> Array:
        """Return u from the factors of `solver`. Raise Unsuitable if they do not give a reliable one."""
        if problem.factors is None:
            problem.factors = solver.factor(problem, self.check_time)
        problem.solver = solver
        if solver in _QR_SOLVERS:
            return problem.factors(r)

        u, is_verified = solve_with_refinement(problem, problem.factors, r, accuracy, self.check_time)
        if is_verified:
            return u

        # If no other factorisation is left, any u that reduces the residual is better than none.
        if solver is self._sparse_solvers[-1]:
            _, qr_cost = _cheapest_qr_solver(problem)
            if qr_cost == math.inf and euclidean_norm(csr_matvec(problem.A, u) - r) < 1:
                return u
        raise Unsuitable

    def _choose_direct_solver(self, problem: Subproblem, iterative: IterativeSolve) -> DirectSolver | None:
        """Let the iterations spend their budget, and return the solver to factor with.

        Return None if they have converged within it, or if no factorisation is possible.
        """
        # A factorisation that costs no more than this is done without trying iterations first.
        cheap_cost = max(
            2 * NS_PER_CALL + _MIN_ITERATIONS * iteration_cost(problem),
            _SIMILAR_COST_FACTOR * self._insufficient_budget,
        )
        best, best_cost = _cheapest_qr_solver(problem)

        # Analyse the pattern for the first sparse solver that applies, unless it has no chance against QR.
        candidates = self._sparse_solvers if best_cost > SPARSE_OVERHEAD_NS else []
        for solver in candidates:
            if self._subproblem_count < self._suspended_until.get(solver, 0):
                continue
            estimate = solver.cost(problem)
            if estimate == math.inf:
                continue
            if estimate >= best_cost:
                break

            is_rough = iterative.accuracy >= _ROUGH_ACCURACY
            if is_rough and isinstance(solver, SparseLU) and estimate < self._saving_of_exact_step(problem):
                self._insufficient_budget = max(self._insufficient_budget, estimate)
                cheap_cost = max(cheap_cost, estimate)
            if estimate > cheap_cost and self._iterate_before_analysis(iterative, estimate, best_cost):
                return None

            try:
                true_cost = solver.analyse(problem, self.check_time)
            except Unsuitable:
                self._suspend(solver)
                continue
            self._iterated_since_analysis = 0.0
            if true_cost < best_cost:
                best = solver
                best_cost = true_cost
            break

        if best_cost == math.inf:
            return None
        if best_cost > cheap_cost:
            converged = iterative.run_within(best_cost)
            if converged:
                return None
        self._insufficient_budget = max(self._insufficient_budget, iterative.spent)
        self.work += best_cost
        return best

    def _saving_of_exact_step(self, problem: Subproblem) -> float:
        """Return the cost of the extra nonlinear step that a rough solve is likely to cause."""
        if not self._jacobian_is_expensive:
            return 0.0
        return min(_NS_PER_EXPENSIVE_STEP, _NS_PER_EXPENSIVE_STEP_ENTRY * problem.entries)

    def _iterate_before_analysis(self, iterative: IterativeSolve, estimate: float, qr_cost: float) -> bool:
        """Iterate for as long as an analysis may not be worthwhile, and return whether that has converged.

        `estimate` is the sparse solver's own guess at its cost.
        """
        max_budget = min(qr_cost, _BUDGET_IN_TOTAL * estimate - self._iterated_since_analysis)
        if iterative.run_within(min(max_budget, _BUDGET_FOR_ROUGH_SOLVE * estimate)):
            return True

        # A rough solve gets no more than that, except by BiCGSTAB, whose first digit is its slowest.
        is_rough = iterative.accuracy >= _ROUGH_ACCURACY
        if is_rough and iterative.spent > 0 and iterative.name != "BiCGSTAB":
            return False
        return iterative.run_within(min(max_budget, _BUDGET_PER_SUBPROBLEM * estimate))

    def _suspend(self, solver: SparseSolver) -> None:
        """Leave out a solver that has failed, for twice as many subproblems as after its last failure.

        It is not dropped for good, since only some of the matrices may be singular.
        """
        failures = self._failure_counts.get(solver, 0)
        self._suspended_until[solver] = self._subproblem_count + 2**failures
        self._failure_counts[solver] = failures + 1
        solver.discard_numerical_choices()


def _cheapest_qr_solver(problem: Subproblem) -> tuple[DirectSolver, float]:
    """Return the QR solver to use, and its cost, which is infinite if none applies."""
    good_enough = _NEGLIGIBLE_NS + _MIN_ITERATIONS * iteration_cost(problem)
    best = _QR_SOLVERS[0]
    best_cost = math.inf
    for solver in _QR_SOLVERS:
        cost = solver.cost(problem)
        if cost < best_cost:
            best = solver
            best_cost = cost
        if best_cost <= good_enough:
            break
    return best, best_cost
