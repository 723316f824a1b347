"""The iterative solvers, in the order in which they are tried, as work that can be paid for in parts.

Each is `solver(problem, r, accuracy, most, chunk)`. It yields after every `chunk` iterations. It returns u
and how many it took, which is 0 if it does not apply. `ROOT_FINDERS` serve only Auto's undamped steps. Damped
steps and all of fit's go to CGLS, and a Jacobian that is known only by its products goes to `gcr.py`.
"""

from .bicgstab import bicgstab
from .cgls import cgls
from .cgmn import cgmn
from .compressed import length_of, times
from .interface import CALL, PAUSE, CheckTime, Chunks, Subproblem
from .vectors import Array

# Where a root is expected. CGLS gets a few steps as a probe if a fine accuracy is asked for: it takes no more
# iterations than A has distinct singular values, which in a combinatorial matrix are two or three.
ROOT_FINDERS = {"BiCGSTAB": bicgstab, "CGLS": cgls, "CGMN": cgmn}
_PROBE, _FINE = 4, 1e-6

# Measured work: for each entry of a dense and of a sparse matrix in an iteration, each row and each unknown.
DENSE_ENTRY, SPARSE_ENTRY, _ROW, _UNKNOWN = 0.8, 2.5, 12, 2
_MOST_ITERATIONS = 100, 10  # so many, and so many for each row or unknown
ROOT_FOUND = 0.7  # a root finder has failed if it leaves more of r than this
_INSTALMENT = 10 * CALL  # the work between two looks at what has been spent


def iteration_work(problem: Subproblem) -> float:
    entry = DENSE_ENTRY if 2 * problem.entries > problem.m * problem.n else SPARSE_ENTRY
    return problem.entries * entry + _ROW * problem.m + _UNKNOWN * problem.n


class Iterations:
    """On one subproblem, for ‖r‖ = 1. A root finder that breaks down is removed from `finders`."""

    u: Array
    name: str  # of the solver that gave it

    def __init__(
        self, problem: Subproblem, r: Array, accuracy: float, finders: list[str], check_time: CheckTime
    ) -> None:
        self._check_time = check_time
        self.accuracy, self.spent, self.ended, self.converged = accuracy, 0.0, False, False
        self._each = iteration_work(problem)
        self._chunk = int(_INSTALMENT / self._each) + 1
        self._chunks = self._iterate(problem, r, accuracy, finders)

    def until(self, work: float) -> bool:
        """Go on until they end, or have spent so much in all. Says whether they have converged."""
        paused = self.spent
        while not self.ended and self.spent < work:
            self.spent += self._chunk * self._each
            next(self._chunks, None)
            if self.spent - paused > PAUSE:
                paused = self.spent
                self._check_time()
        return self.converged

    def close(self) -> None:
        """Unfinished, they would keep themselves and the subproblem alive."""
        self._chunks.close()

    def _iterate(self, problem: Subproblem, r: Array, accuracy: float, finders: list[str]) -> Chunks[None]:
        """The quickest iteration that may work, and the next if that leaves too much of r."""
        most, done = _MOST_ITERATIONS[0] + _MOST_ITERATIONS[1] * min(problem.rows, problem.free), 0
        for self.name in () if problem.damping else finders.copy():
            is_probe = self.name == "CGLS"
            if is_probe and accuracy > _FINE:
                continue
            self.u, steps = yield from ROOT_FINDERS[self.name](
                problem, r, accuracy, _PROBE if is_probe else most, self._chunk
            )
            done += steps
            if steps and length_of(times(problem.A, self.u) - r) < (accuracy if is_probe else ROOT_FOUND):
                break
            if steps and self.name != "CGMN":  # it would fail on this matrix again
                finders.remove(self.name)
        else:
            self.name = "CGLS"
            self.u, steps = yield from cgls(problem, r, accuracy, most, self._chunk)
            done += steps
        self.spent, self.ended, self.converged = done * self._each, True, done < most
