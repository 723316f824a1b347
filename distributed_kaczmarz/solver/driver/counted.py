"""A system as an outside solver gets it: quick to evaluate whole, and counting the rows that it gives."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ...status import Status
from ..engine.equations import evaluate_all
from ..engine.faults import Halt, divergence
from ..engine.moves import try_move_to
from ..engine.state import Run
from ..inputs import checks
from ..linalg.vectors import Array
from ..systems import System
from ..systems.evaluation import gradient_of, jacobian_of
from .supervisor import Finished, Supervisor


class Counted(System):
    """Each evaluation first looks at the clock, and so may end the solve.

    A run holds one x, so evaluations that overlap, from several threads, each get a run of their own.
    """

    def __init__(self, supervisor: Supervisor) -> None:
        vars(self).update(vars(supervisor.problem.system))
        self._supervisor, self._runs = supervisor, list[Run]()
        self._idle = [self._run_in_box()]
        self._failed = False  # whether an exception has come out of the user's functions

    @property
    def _run(self) -> Run:
        """The one that counts work which a solver does without evaluating f."""
        return self._runs[0]

    def residuals(self, x: Any) -> Array:
        values = self._evaluate(_counted_residuals, x)
        return np.full(self.m, np.nan) if values is None else values

    def jacobian(self, x: Any, dense: bool = False) -> Any:
        if (matrix := self._evaluate(jacobian_of, x, dense)) is None:
            raise FloatingPointError("the solver asked for a Jacobian where x is NaN or has overflowed")
        return matrix

    def _dense_jacobian(self, x: Any) -> Any:
        return self.jacobian(x, dense=True)

    def _entries_at(self, x: Array) -> int:
        """About how many the Jacobian stores. Finding that out is not counted."""
        run = self._supervisor.problem.system._run_at(x)
        run.check_time = self._supervisor.run.check_time
        if not run.whole_jacobian:
            rows = np.linspace(0, self.m - 1, 20, dtype=int)
            return sum(len(gradient_of(run, i)[0]) for i in rows) * self.m // len(rows)
        whole = run.whole_jacobian()
        if isinstance(whole, np.ndarray):
            return int(np.count_nonzero(whole))
        return int(getattr(whole, "nnz", self.m * self.n))  # a LinearOperator counts as dense

    def _evaluate(self, function: Callable[..., Any], x: Any, *arguments: Any) -> Any:
        """`function(run, *arguments)` with the run at x. None if x is not finite."""
        self._supervisor.check_time()
        point = checks.point("x", x, self.n)
        try:
            run = self._idle.pop()
        except IndexError:
            run = self._run_in_box()
        try:
            return function(run, *arguments) if try_move_to(run, point) else None
        except Halt:
            raise Finished(Status.DIVERGED, divergence(run)) from None
        except Exception:
            self._failed = True
            raise
        finally:
            self._idle.append(run)

    def _run_in_box(self) -> Run:
        judged = self._supervisor.run
        run = self._run_at(judged.x)
        if len(judged.floor):
            run.floor, run.ceiling = judged.floor, judged.ceiling
        return run

    def _run_at(self, x: Array) -> Run:
        """A solver may call `solve` in its turn, and that work counts too."""
        self._supervisor.check_time()
        self._runs.append(run := self._supervisor.problem.system._run_at(x))
        run.check_time = self._supervisor.run.check_time
        return run

    def _release(self) -> None:
        """SciPy's wrappers keep a system in reference cycles, which should not hold the runs' memory."""
        self._runs, self._idle = [], []

    def _report_work(self) -> None:
        for name in ("residual_count", "gradient_count", "projection_count"):
            setattr(self._supervisor.run, name, sum(getattr(run, name) for run in self._runs))


def _counted_residuals(run: Run) -> Array:
    run.residual_count += run.m
    evaluate_all(run, values := np.empty(run.m))
    return values
