"""The iterative solvers, tried in turn, as one computation that can be run a part at a time.

`choice.py` gives the iterations a budget, and may raise it or give up on them. So each iterative solver is a
generator,

    solver(problem, r, accuracy, max_iterations, chunk_size),

for ‖r‖ = 1. It yields after every `chunk_size` iterations, and returns an `IterativeSolution`. A solver that
does not apply to the matrix returns one with 0 iterations.

Where A u = r is expected to have an exact solution, and there is no damping, the `ROOT_FINDERS` are tried
first, since they are faster. That is the case only for Auto's undamped steps. CGLS solves everything else,
including all the steps of `fit`, and whatever the root finders fail on. A Jacobian that is known only by its
products does not come here, but goes to `gcr.py`.
"""

from .bicgstab import bicgstab
from .cgls import cgls
from .cgmn import cgmn
from .compressed import csr_matvec, euclidean_norm
from .interface import NS_BETWEEN_TIME_CHECKS, NS_PER_CALL, CheckTime, Chunks, Subproblem
from .vectors import Array

# In the order tried. Here CGLS is only a short probe, and only if a high accuracy is asked for. It needs no
# more iterations than A has distinct singular values, which in a combinatorial matrix are two or three.
ROOT_FINDERS = {"BiCGSTAB": bicgstab, "CGLS": cgls, "CGMN": cgmn}
_PROBE_ITERATIONS = 4
_PROBE_ACCURACY = 1e-6  # the probe is skipped for a looser one

MAX_ROOT_RESIDUAL = 0.7  # a root finder has failed unless it brings ‖A u − r‖ / ‖r‖ below this

# The limit on iterations is _BASE_ITERATIONS + _ITERATIONS_PER_DIMENSION · min(rows, columns).
_BASE_ITERATIONS = 100
_ITERATIONS_PER_DIMENSION = 10

# The measured cost of one iteration.
_NS_PER_DENSE_ENTRY = 0.8
NS_PER_SPARSE_ENTRY = 2.5
_NS_PER_ROW = 12
_NS_PER_UNKNOWN = 2

_NS_PER_CHUNK = 10 * NS_PER_CALL  # between two comparisons with the budget


def iteration_cost(problem: Subproblem) -> float:
    """Return the estimated nanoseconds for one iteration of any of the solvers."""
    is_dense = 2 * problem.entries > problem.m * problem.n
    ns_per_entry = _NS_PER_DENSE_ENTRY if is_dense else NS_PER_SPARSE_ENTRY
    return problem.entries * ns_per_entry + _NS_PER_ROW * problem.m + _NS_PER_UNKNOWN * problem.n


class IterativeSolve:
    """The iterations on one subproblem, for ‖r‖ = 1. Nothing is computed until `run_within` is called.

    `root_finders` names those of `ROOT_FINDERS` to try. One that fails is removed from that list, which the
    caller keeps for its later subproblems.
    """

    u: Array  # the solution, once the iterations have ended
    name: str  # of the solver that is running, or that gave u

    def __init__(
        self, problem: Subproblem, r: Array, accuracy: float, root_finders: list[str], check_time: CheckTime
    ) -> None:
        self.accuracy = accuracy
        self.spent = 0.0  # in nanoseconds
        self._has_ended = False
        self._has_converged = False
        self._check_time = check_time
        self._ns_per_iteration = iteration_cost(problem)
        self._chunk_size = int(_NS_PER_CHUNK / self._ns_per_iteration) + 1
        self._chunks = self._try_solvers_in_turn(problem, r, root_finders)

    def run_within(self, budget: float) -> bool:
        """Iterate to the end, or until `spent` has reached `budget`. Return whether they have converged."""
        spent_at_last_check = self.spent
        while not self._has_ended and self.spent < budget:
            self.spent += self._chunk_size * self._ns_per_iteration
            next(self._chunks, None)
            if self.spent - spent_at_last_check > NS_BETWEEN_TIME_CHECKS:
                spent_at_last_check = self.spent
                self._check_time()
        return self._has_converged

    def close(self) -> None:
        """Abandon the iterations. An unfinished generator is a reference cycle that holds the subproblem."""
        self._chunks.close()

    def _try_solvers_in_turn(self, problem: Subproblem, r: Array, root_finders: list[str]) -> Chunks[None]:
        """Run each root finder until one succeeds, and CGLS if none does. Record the outcome in `self`."""
        dimension = min(problem.used_rows, problem.used_columns)
        max_iterations = _BASE_ITERATIONS + _ITERATIONS_PER_DIMENSION * dimension
        total_iterations = 0

        found_root = False
        candidates = root_finders.copy() if problem.damping == 0 else []
        for name in candidates:
            is_probe = name == "CGLS"
            if is_probe and self.accuracy > _PROBE_ACCURACY:
                continue
            self.name = name
            solver = ROOT_FINDERS[name]
            limit = _PROBE_ITERATIONS if is_probe else max_iterations
            self.u, iterations = yield from solver(problem, r, self.accuracy, limit, self._chunk_size)
            if iterations == 0:  # it does not apply
                continue
            total_iterations += iterations

            max_residual = self.accuracy if is_probe else MAX_ROOT_RESIDUAL
            found_root = euclidean_norm(csr_matvec(problem.A, self.u) - r) < max_residual
            if found_root:
                break
            # The other two would fail on such a matrix again. CGMN needs only that A u = r has a solution.
            if name != "CGMN":
                root_finders.remove(name)

        if not found_root:
            self.name = "CGLS"
            self.u, iterations = yield from cgls(problem, r, self.accuracy, max_iterations, self._chunk_size)
            total_iterations += iterations

        self.spent = total_iterations * self._ns_per_iteration  # exact, in place of the count by whole chunks
        self._has_ended = True
        self._has_converged = total_iterations < max_iterations
