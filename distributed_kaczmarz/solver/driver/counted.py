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
    """Each evaluation first looks at the limits, and so may end the solve."""

    def __init__(self, supervisor: Supervisor) -> None:
        vars(self).update(vars(supervisor.problem.system))
        self._supervisor, self._runs, judged = supervisor, list[Run](), supervisor.run
        self._run = run = self._run_at(judged.x)
        self._failed = False  # whether an exception has come out of the user's functions
        if len(judged.floor):
            run.floor, run.ceiling = judged.floor, judged.ceiling

    def residuals(self, x: Any) -> Array:
        values = np.full(self.m, np.nan)
        if self._reach(x):
            self._run.residual_count += self.m
            self._evaluate(evaluate_all, values)
        return values

    def jacobian(self, x: Any, dense: bool = False) -> Any:
        if not self._reach(x):
            raise FloatingPointError("the solver asked for a Jacobian where x is NaN or has overflowed")
        return self._evaluate(jacobian_of, dense)

    def _dense_jacobian(self, x: Any) -> Any:
        return self.jacobian(x, dense=True)

    def _entries_at(self, x: Array) -> int:
        """About how many the Jacobian stores. Finding that out is not counted."""
        run = self._supervisor.problem.system._run_at(x)
        if not run.whole_jacobian:
            rows = np.linspace(0, self.m - 1, 20, dtype=int)
            return sum(len(gradient_of(run, i)[0]) for i in rows) * self.m // len(rows)
        whole = run.whole_jacobian()
        return int(np.count_nonzero(whole) if isinstance(whole, np.ndarray) else whole.nnz)

    def _reach(self, x: Any) -> bool:
        """Go to x, unless it is not finite."""
        self._supervisor.check_time()
        return bool(try_move_to(self._run, checks.point("x", x, self.n)))

    def _evaluate(self, function: Callable[..., Any], argument: Any) -> Any:
        try:
            return function(self._run, argument)
        except Halt:
            raise Finished(Status.DIVERGED, divergence(self._run)) from None
        except Exception:
            self._failed = True
            raise

    def _run_at(self, x: Array) -> Run:
        """A solver may call `solve` in its turn, and that work counts too."""
        self._supervisor.check_time()
        self._runs.append(self._supervisor.problem.system._run_at(x))
        return self._runs[-1]

    def _report_work(self) -> None:
        for name in ("residual_count", "gradient_count", "projection_count"):
            setattr(self._supervisor.run, name, sum(getattr(run, name) for run in self._runs))
