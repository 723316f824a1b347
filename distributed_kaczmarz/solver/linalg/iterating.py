"""The iterative solvers, in the order in which they are tried, as work that can be paid for in parts."""

from .bicgstab import bicgstab
from .cgls import cgls
from .cgmn import cgmn
from .compressed import length_of, times
from .interface import CALL, PAUSE, Pausing, Subproblem
from .vectors import Array

ROOT_FINDERS = (bicgstab, 2), (cgmn, 1)  # iterations that need a root, with the passes that each takes
_NAMES = {bicgstab: "BiCGSTAB", cgmn: "CGMN"}

# Measured work: for each entry of a dense and of a sparse matrix in an iteration, each row and each unknown.
DENSE_ENTRY, SPARSE_ENTRY, _ROW, _UNKNOWN = 0.8, 2.5, 12, 2
_MOST_ITERATIONS = 100, 10  # so many, and so many for each row or unknown
_ROOT_FOUND = 0.7  # a root finder has failed if it leaves more of r than this
_INSTALMENT = 10 * CALL  # the work between two looks at what has been spent


def iteration_work(problem: Subproblem) -> float:
    entry = DENSE_ENTRY if 2 * problem.entries > problem.m * problem.n else SPARSE_ENTRY
    return problem.entries * entry + _ROW * problem.m + _UNKNOWN * problem.n


class Iterations:
    """On one subproblem, for ‖r‖ = 1. A root finder that breaks down is removed from `finders`."""

    u: Array
    name: str  # of the solver that gave it

    def __init__(self, problem: Subproblem, r: Array, accuracy: float, finders: list) -> None:
        self.spent, self.ended, self.converged = 0.0, False, False
        self._each = iteration_work(problem)
        self._chunk = 2 * (int(_INSTALMENT / self._each / 2) + 1)
        self._chunks = self._iterate(problem, r, accuracy, finders)

    def until(self, work: float) -> Pausing[bool]:
        """Go on until they end, or have spent so much in all. Says whether they have converged."""
        paused = self.spent
        while not self.ended and self.spent < work:
            self.spent += self._chunk * self._each
            next(self._chunks, None)
            if self.spent - paused > PAUSE:
                paused = self.spent
                yield
        return self.converged

    def _iterate(self, problem: Subproblem, r: Array, accuracy: float, finders: list) -> Pausing[None]:
        """The quickest iteration that may work, and the next if that leaves most of r."""
        most, done = _MOST_ITERATIONS[0] + _MOST_ITERATIONS[1] * min(problem.rows, problem.free), 0
        for finder, passes in () if problem.damping else finders.copy():
            self.u, steps = yield from finder(problem, r, accuracy, -(-most // passes), self._chunk // passes)
            self.name, done = _NAMES[finder], done + passes * steps
            if steps and length_of(times(problem.A, self.u) - r) < _ROOT_FOUND:
                break
            if steps and finder is bicgstab:  # it has broken down on this matrix, and would again
                del finders[0]
        else:
            self.u, steps = yield from cgls(problem, r, accuracy, most, self._chunk)
            self.name, done = "CGLS", done + steps
        self.spent, self.ended, self.converged = done * self._each, True, done < most
