"""The system as an outside solver gets it, which counts its evaluations and enforces the time limit.

A solver with its own loop (see `solver/outside.py`) cannot be interrupted between iterations. But it has to
evaluate f, so each evaluation first looks at the clock, and may end the solve by raising `Finished`.

The evaluations do not use the supervisor's run, which stays at the last x that the solver has shown. They use
runs of their own, which are kept from one call to the next. A run holds one x, so calls that overlap, from
several threads, each take a different one.

The solver sees this object, so all that is meant for the package alone begins with an underscore.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from ...status import Status
from ..engine.equations import evaluate_all
from ..engine.faults import Finished, Halt, explain_divergence
from ..engine.moves import try_move_to
from ..engine.run import Run
from ..inputs import checks
from ..linalg.vectors import Array
from ..systems import System
from ..systems.evaluation import gradient_of, jacobian_of
from .supervisor import Supervisor

if TYPE_CHECKING:
    from scipy.sparse import csr_array

T = TypeVar("T")

_SAMPLED_ROWS = 20  # from which the number of entries in the Jacobian is estimated


class CountedSystem(System):
    """A stand-in for the supervisor's system, which counts the rows that it evaluates."""

    def __init__(self, supervisor: Supervisor) -> None:
        vars(self).update(vars(supervisor.problem.system))
        self._supervisor = supervisor
        self._runs: list[Run] = []  # all that have been made. Each holds its own counts
        self._idle_runs = [self._new_run_in_box()]
        self._failed = False  # whether an exception has come out of the user's functions

    @property
    def _run(self) -> Run:
        """The run on which to count work that a solver does without evaluating f."""
        return self._runs[0]

    def residuals(self, x: object) -> Array:
        """Return f(x), which is all NaN if x is not finite."""
        values = self._evaluate_at(x, _count_and_evaluate)
        if values is None:
            return np.full(self.m, np.nan)
        return values

    def jacobian(self, x: object, dense: bool = False) -> "csr_array | Array":
        """Return the Jacobian at x as a CSR matrix, or as an array if `dense`."""
        matrix = self._evaluate_at(x, lambda run: jacobian_of(run, dense))
        if matrix is None:
            raise FloatingPointError("the solver asked for a Jacobian where x is NaN or has overflowed")
        return matrix

    def _dense_jacobian(self, x: object) -> Array:
        return self.jacobian(x, dense=True)

    def _entries_at(self, x: Array) -> int:
        """Estimate how many entries the Jacobian stores at x. The work of finding out is not counted."""
        run = self._uncounted_run_at(x)
        if run.whole_jacobian is None:
            rows = np.linspace(0, self.m - 1, _SAMPLED_ROWS, dtype=int)
            sampled_entries = 0
            for i in rows:
                columns, _ = gradient_of(run, i)
                sampled_entries += len(columns)
            return sampled_entries * self.m // _SAMPLED_ROWS

        jacobian = run.whole_jacobian()
        if isinstance(jacobian, np.ndarray):
            return int(np.count_nonzero(jacobian))
        return int(getattr(jacobian, "nnz", self.m * self.n))  # a LinearOperator counts as dense

    def _evaluate_at(self, x: object, evaluate: Callable[[Run], T]) -> T | None:
        """Move an idle run to x and return `evaluate(run)`, or return None if x is not finite."""
        self._supervisor.check_time()
        point = checks.point("x", x, self.n)
        try:
            run = self._idle_runs.pop()  # atomic, so that no two threads get the same run
        except IndexError:
            run = self._new_run_in_box()

        try:
            if not try_move_to(run, point):
                return None
            return evaluate(run)
        except Halt:
            raise Finished(Status.DIVERGED, explain_divergence(run)) from None
        except Exception:
            self._failed = True
            raise
        finally:
            self._idle_runs.append(run)

    def _new_run_in_box(self) -> Run:
        """Make a counted run that clips x to the box with `keep_feasible`, if the problem has one."""
        main_run = self._supervisor.run
        run = self._run_at(main_run.x)
        if len(main_run.lower_bounds):
            run.lower_bounds = main_run.lower_bounds
            run.upper_bounds = main_run.upper_bounds
        return run

    def _run_at(self, x: Array) -> Run:
        """Make a counted run. `solve` calls this too, so the work of a solver that calls `solve` counts."""
        self._supervisor.check_time()
        run = self._uncounted_run_at(x)
        self._runs.append(run)
        return run

    def _uncounted_run_at(self, x: Array) -> Run:
        run = self._supervisor.problem.system._run_at(x)
        run.check_time = self._supervisor.run.check_time
        return run

    def _count_projections(self, count: int) -> None:
        """Count the solver's use of a constraint, which may end the solve if its time is up."""
        self._supervisor.check_time()
        if self._runs:  # the solver may keep a constraint, and use it after the solve
            self._run.projection_count += count

    def _report_work(self) -> None:
        """Set the counts of the supervisor's run to the totals so far."""
        main_run = self._supervisor.run
        main_run.residual_count = sum(run.residual_count for run in self._runs)
        main_run.gradient_count = sum(run.gradient_count for run in self._runs)
        main_run.projection_count = sum(run.projection_count for run in self._runs)

    def _release(self) -> None:
        """Free the runs. SciPy's wrappers keep a system in reference cycles, which would keep them alive."""
        self._runs = []
        self._idle_runs = []


def _count_and_evaluate(run: Run) -> Array:
    """Return all the residuals at the run's x, in a new array."""
    run.residual_count += run.m
    values = np.empty(run.m)
    evaluate_all(run, values)
    return values
