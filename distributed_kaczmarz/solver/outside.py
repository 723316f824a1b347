"""Any other solver, on our terms: the same problem, stop rule and limits, one thread, and x judged by us."""

import inspect
import math
import sys
from collections.abc import Callable
from functools import lru_cache
from typing import Any, NoReturn

import numpy as np

from ..errors import InputError
from ..status import Status
from .driver.clock import Clock
from .driver.counted import Counted
from .driver.supervisor import Finished, Supervisor
from .engine.moves import try_move_to
from .engine.stopping import meets_stop_rule, residual_norm
from .inputs import checks
from .linalg.vectors import Array
from .method import Algorithm
from .problem import Problem
from .recipe import Recipe
from .result import Result


class Solver(Algorithm):
    """Any other solver, such as your own Newton's method, for use as the method of a solve or a job.

    function: `function(problem, watch, **parameters)` returns x. It reads `problem.x0`, and
        `problem.system.residuals(x)` and `.jacobian(x)`, which each count as m evaluations, and may be
        called from several threads. It calls `watch(x)` after each iteration if it can, and ends when that
        returns True. To decline a problem, it raises NotImplementedError with the reason. If it has a
        parameter `rng`, that gets a seeded NumPy generator.
    parameters: its further arguments.

    >>> def newton(problem, watch, damping):
    ...     x, system = problem.x0, problem.system
    ...     while True:
    ...         x = x - damping * np.linalg.solve(system.jacobian(x).toarray(), system.residuals(x))
    ...         if watch(x):
    ...             return x
    >>> result = dk.solve(dk.problems.rosenbrock(None), method=dk.Solver(newton, damping=1.0))
    >>> result.success, result.iterations, result.gradient_count
    (True, 2, 4)
    """

    def __init__(self, function: Callable[..., Any], /, **parameters: Any) -> None:
        self.function, self.parameters = checks.function("A solver", function), parameters
        signature = inspect.signature(function)
        self._seeded = "rng" in signature.parameters and "rng" not in parameters
        try:
            signature.bind("problem", "watch", **parameters, **{"rng": None} if self._seeded else {})
        except TypeError as error:
            raise InputError(
                f"A solver is called as function(problem, watch, **parameters): {error}."
            ) from None

    def __repr__(self) -> str:
        values = (f"{name}={value!r}" for name, value in self.parameters.items())
        return f"Solver({', '.join([getattr(self.function, '__name__', 'function'), *values])})"

    def _recipe(self) -> Recipe:
        return self._made_by or Recipe(Solver, self.function, **self.parameters)

    def _solve(self, supervisor: Supervisor) -> Result:
        supervisor.work_between_points = 0  # the solver may well evaluate f without being counted
        return supervisor.supervise(lambda: self._call(supervisor))

    def _call(self, supervisor: Supervisor) -> NoReturn:
        run, constraints = supervisor.run, supervisor.problem.constraints
        seeded = {"rng": np.random.default_rng(run.stream % 2**64)} if self._seeded else {}
        with supervisor.clock:
            monitor, threads = Monitor(supervisor), one_thread()
        try:
            with threads:
                problem = Problem(monitor.system, run.x, constraints=constraints)  # without the solution
                supervisor.clock.start()
                x = self.function(problem, monitor, **self.parameters, **seeded)
                supervisor.clock.stop()
            monitor.conclude(x)
        except NotImplementedError as reason:
            if monitor.system._failed:
                raise
            raise Finished(
                Status.UNSUPPORTED, str(reason) or "The solver cannot take this problem."
            ) from None
        except Finished as end:
            monitor.end_with(end.status, end.cause)
        finally:
            supervisor.clock.stop()
            monitor.system._report_work()
            monitor.system._release()
        if not residual_norm(run) < math.inf and (bad := ~np.isfinite(run.sampled)).any():
            raise Finished(Status.DIVERGED, f"the residual of row {bad.argmax()} is NaN or infinite")
        raise Finished(monitor.status or Status.STALLED, monitor.cause)


class Monitor:
    """The `watch` that a solver gets. It passes each iterate on to the supervisor, with the clock stopped."""

    def __init__(self, supervisor: Supervisor) -> None:
        self._supervisor, self.system = supervisor, Counted(supervisor)
        self.status: Status | None = None
        self.cause, self.mind_the_time = "", supervisor.check_time

    def __call__(self, x: Any) -> bool:
        if self.status:  # the solver has been told to end, and goes on
            raise Finished(self.status, self.cause)
        supervisor = self._supervisor
        with supervisor.clock:
            try:
                if self._take("The x given to watch", x):
                    supervisor.run.iteration += 1
                    self.system._report_work()
                    supervisor.review(meets_stop_rule(supervisor.run))
                    supervisor.check_limits()
            except Finished as end:
                self.end_with(end.status, end.cause)
            except Exception:
                self.system._failed = True
                raise
        return self.status is not None

    @property
    def x(self) -> Array:
        """The last point that it was shown."""
        return np.array(self._supervisor.run.x)

    def paused(self) -> Clock:
        """For a `with` statement whose time counts neither as the solver's, nor towards its limit."""
        return self._supervisor.clock

    def end_with(self, status: Status, cause: str) -> None:
        if not self.status or status is Status.DIVERGED:
            self.status, self.cause = status, cause

    def conclude(self, x: Any) -> None:
        """What counts is the x that the solver returns, whatever it has shown before."""
        if x is None or isinstance(x, dict):
            raise InputError(f"A solver must return x, not {type(x).__name__}. From SciPy, return result.x.")
        run = self._supervisor.run
        version = run.version
        if self._take("The x that a solver returns", x):
            run.iteration = run.iteration or int(run.version != version)
            if self.status in (None, Status.CONVERGED):  # the result checks the stop rule once more
                self.status = Status.STALLED
                self.cause = self.cause or "the solver has returned an x that does not meet the stop rule"

    def _take(self, name: str, x: Any) -> bool:
        if not (finite := try_move_to(self._supervisor.run, checks.point(name, x, self.system.n))):
            self.end_with(Status.DIVERGED, "the solver's x is NaN, or has overflowed")
        return bool(finite)


def one_thread() -> Any:
    import scipy.linalg  # noqa: F401 (its BLAS must be loaded to be limited)

    return _thread_pools(len(sys.modules)).limit(limits=1)


@lru_cache(maxsize=1)
def _thread_pools(modules_imported: int) -> Any:
    """Finding them takes milliseconds, and only an import can add one."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
