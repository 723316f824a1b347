"""Any other solver, on our terms: the same problem, stop rule and limits, one thread, and x judged by us."""

import inspect
import math
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import lru_cache
from typing import Any

import numpy as np

from ..errors import InputError
from ..status import Status
from .driver.counted import Counted, as_point, move_to
from .driver.supervisor import Supervisor
from .engine.faults import Halt, divergence
from .engine.stopping import meets_stop_rule, residual_norm
from .inputs import checks
from .linalg.vectors import Array
from .method import Algorithm
from .problem import Problem
from .result import Result

_MARK_RATIO = 1.1


class Solver(Algorithm):
    """An outside solver, to go wherever a `Method` does.

    function: `function(problem, watch, **parameters)` returns x. It reads `problem.x0`, and
        `problem.system.residuals(x)` and `.jacobian(x)`, which count as m rows each. It calls `watch(x)` once
        an iteration if it can, and ends when that returns True. To decline a problem, it raises
        NotImplementedError with the reason. If it has a parameter `rng`, that gets a seeded NumPy generator.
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

    def _solve(self, supervisor: Supervisor) -> Result:
        run, given = supervisor.run, supervisor.problem
        supervisor.record()
        if meets_stop_rule(run) or not supervisor.limits.max_iter:
            return supervisor.result(Status.MAX_ITER)  # which finds out if it has converged
        watch = Watch(supervisor)
        problem = Problem(watch.system, run.x, constraints=given.constraints)  # the solution stays with us
        seeded = {"rng": np.random.default_rng(run.stream % 2**64)} if self._seeded else {}
        try:
            with one_thread(), watch.running():
                x = self.function(problem, watch, **self.parameters, **seeded)
            watch.conclude(x)
        except NotImplementedError as reason:
            if watch.system._failed:
                raise
            return supervisor.result(
                Status.UNSUPPORTED, str(reason) or "The solver cannot take this problem."
            )
        except Halt:
            return supervisor.result(Status.DIVERGED, divergence(watch.system._run))
        except _Over:
            pass
        if not residual_norm(run) < math.inf and (bad := ~np.isfinite(run.sampled)).any():
            return supervisor.result(
                Status.DIVERGED, f"the residual of row {bad.argmax()} is NaN or infinite"
            )
        return supervisor.result(watch.status or Status.STALLED, watch.cause)


class _Over(BaseException):
    """Ends a solver that does not end by itself, even through its `except Exception`."""


class Watch:
    """Judges the points of one solver, with its clock stopped."""

    def __init__(self, supervisor: Supervisor) -> None:
        self._supervisor, self._mark = supervisor, 1
        self.status: Status | None = None
        self.cause = ""
        self._deadline, self._cpu_began = math.inf, 0.0
        self.system = Counted(supervisor.problem.system, supervisor.run, self.mind_the_time)

    def __call__(self, x: Any) -> bool:
        with self.paused():
            if self.status:
                raise _Over
            run, limits = self._supervisor.run, self._supervisor.limits
            if not self._take("The x given to watch", x):
                return True
            run.iteration += 1
            due = limits.callback is not None and run.iteration % limits.callback_every == 0
            stopped = due and limits.callback and limits.callback(run.iteration, run.x.copy())
            if meets_stop_rule(run):
                self.status = Status.CONVERGED
            elif stopped:
                self.status = Status.STOPPED
            elif run.iteration >= limits.max_iter:
                self.status = Status.MAX_ITER
            elif self._paused_at >= self._deadline:
                self.status = Status.TIME_LIMIT
            elif run.iteration >= self._mark:
                self._mark = math.ceil(self._mark * _MARK_RATIO)
                self._supervisor.record()
        return self.status is not None

    @property
    def x(self) -> Array:
        """The last point that it was shown."""
        return np.array(self._supervisor.run.x)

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
        if move_to(self._supervisor.run, as_point(name, x, self.system.n)):
            return True
        self.status, self.cause = Status.DIVERGED, "the solver's x is NaN, or has overflowed"
        return False

    def mind_the_time(self) -> None:
        if time.monotonic() >= self._deadline:
            self.status = self.status or Status.TIME_LIMIT
            raise _Over

    @contextmanager
    def running(self) -> Iterator[None]:
        self._deadline, self._cpu_began = (
            time.monotonic() + self._supervisor.limits.seconds,
            time.thread_time(),
        )
        try:
            yield
        finally:
            self._charge()

    def paused(self) -> "Watch":
        """For a `with` block whose time counts neither as the solver's, nor towards its limit."""
        return self

    def __enter__(self) -> None:
        self._charge()
        self._paused_at = time.monotonic()

    def __exit__(self, *exception: object) -> None:
        self.system._failed |= exception[0] not in (None, NotImplementedError)
        self._deadline += time.monotonic() - self._paused_at
        self._cpu_began = time.thread_time()

    def _charge(self) -> None:
        self._supervisor.cpu_seconds += time.thread_time() - self._cpu_began
        run = self._supervisor.run
        run.residual_count, run.gradient_count, run.projection_count = self.system._counts()


def one_thread() -> Any:
    import scipy.linalg  # noqa: F401 (its BLAS must be loaded to be limited)

    return _thread_pools(len(sys.modules)).limit(limits=1)


@lru_cache(maxsize=1)
def _thread_pools(modules_imported: int) -> Any:
    """Finding them takes milliseconds, and only an import can add one."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
