"""The one rule that picks a linear solver, from counted work.

Iterations may spend what a factorisation would cost. Once they have needed more, every later subproblem is
factored, so the wrong choice costs at most twice the right one, and only once.
"""

import math

import numpy as np

from .banded_qr import BandedQR
from .bicgstab import bicgstab
from .cgls import cgls
from .cgmn import cgmn
from .compressed import length_of, times
from .dense_qr import DenseQR
from .interface import CALL, PAUSE, DirectSolver, Pausing, Subproblem
from .vectors import Array

DIRECT_SOLVERS = DenseQR, BandedQR  # the quickest to give its cost comes first
_ROOT_FINDERS = (bicgstab, 2), (cgmn, 1)  # iterations that need a root, with the passes that each takes

# Measured work: for each entry of a dense and of a sparse matrix in an iteration, each row and each unknown.
DENSE_ENTRY, SPARSE_ENTRY, _ROW, _UNKNOWN = 0.8, 2.5, 12, 2
_FEWEST_ITERATIONS = 10  # hardly any solve takes fewer, so a factorisation that costs less comes first
_ANALYSIS_ITERATIONS = 20  # about what it costs to learn a further solver's cost
_MOST_ITERATIONS = 100, 10  # without a factorisation: so many, and so many for each row or unknown
_ROOT_FOUND = 0.7  # a root finder has failed if it leaves more of r than this


class LinearSolver:
    """Solves the subproblems of one solve. With `root_expected`, A u = r is thought to have a solution."""

    def __init__(self, root_expected: bool) -> None:
        self.work, self.factoring, self.root_expected = 0.0, False, root_expected
        self._direct: list[DirectSolver] = [kind() for kind in DIRECT_SOLVERS]
        self._root_finders = list(_ROOT_FINDERS)

    def solve(self, problem: Subproblem, r: Array, accuracy: float) -> Pausing[Array]:
        """The step d = scales · u. Iterations may end once ‖A u − r‖ ≤ accuracy · ‖r‖."""
        if not (problem.rows and problem.free and (length := length_of(r))):
            return np.zeros(problem.n)
        return length * problem.scales * (yield from self._solve_unit(problem, r / length, accuracy))

    def _solve_unit(self, problem: Subproblem, r: Array, accuracy: float) -> Pausing[Array]:
        entry = DENSE_ENTRY if 2 * problem.entries > problem.m * problem.n else SPARSE_ENTRY
        iteration = problem.entries * entry + _ROW * problem.m + _UNKNOWN * problem.n
        direct, cost = self._direct[0], math.inf
        for solver in self._direct:
            if cost > 5 * CALL + _ANALYSIS_ITERATIONS * iteration and (own := solver.cost(problem)) < cost:
                direct, cost = solver, own
        self.work += 2 * CALL + iteration
        if cost == math.inf or (not self.factoring and cost > 2 * CALL + _FEWEST_ITERATIONS * iteration):
            most = _MOST_ITERATIONS[0] + _MOST_ITERATIONS[1] * min(problem.rows, problem.free)
            most = most if cost == math.inf else int(cost / iteration)
            u, steps = yield from self._iterate(problem, r, accuracy, most, int(PAUSE / iteration) + 1)
            self.work += steps * iteration
            if steps < most or cost == math.inf:
                return u
        self.factoring, self.work = True, self.work + cost
        if problem.factors is None:
            problem.factors = yield from direct.factor(problem)
        return problem.factors(r)

    def _iterate(
        self, problem: Subproblem, r: Array, accuracy: float, most: int, chunk: int
    ) -> Pausing[tuple[Array, int]]:
        """The quickest iteration that may work, and the next if that leaves most of r."""
        spent = 0
        for finder, passes in self._root_finders.copy() if self.root_expected and not problem.damping else ():
            u, steps = yield from finder(problem, r, accuracy, -(-most // passes), chunk)
            spent += passes * steps
            if steps and length_of(times(problem.A, u) - r) < _ROOT_FOUND:
                return u, spent
            if steps and finder is bicgstab:  # it has broken down on this matrix, and would again
                del self._root_finders[0]
        u, steps = yield from cgls(problem, r, accuracy, most, chunk)
        return u, spent + steps
