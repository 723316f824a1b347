"""`Solver`: run any other solver under the same stop rule and limits as the package's own methods.

An outside solver has its own loop, so the supervisor cannot drive it. It is instead given two things:

- a problem whose system counts the evaluations, and checks the time limit at each (`driver/counted.py`);
- a `Monitor`, which it calls as `watch(x)` after each iteration, and which says when to end.

For a fair comparison it is not told the solution, its BLAS is limited to one thread, and the time spent in
`watch` is not charged to it, while that of its threads and processes is. Whatever it reports itself, the x
that it returns is judged by the stop rule.
"""

import inspect
import math
import sys
from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import lru_cache
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..status import Status
from .driver.clock import Clock
from .driver.counted import CountedSystem
from .driver.cpu_meters import DelegatingMeter
from .driver.endings import Ended, Reason
from .driver.supervisor import Supervisor
from .engine.faults import Finished
from .engine.moves import try_move_to
from .engine.stopping import meets_stop_rule, residual_norm
from .inputs import checks
from .linalg.vectors import Array
from .method import Algorithm
from .problem import Problem
from .recipe import Recipe
from .result import Result

if TYPE_CHECKING:
    from threadpoolctl import ThreadpoolController


class Solver(Algorithm):
    """Any other solver, such as your own Newton's method, for use as the method of a solve or a job.

    It runs under the same stop rule and limits as the built-in methods, with BLAS on one thread, and its
    evaluations are counted as theirs are.

    Parameters
    ----------
    function : callable
        `function(problem, watch, **parameters)` returns x. It reads `problem.x0`, and calls
        `problem.system.residuals(x)` and `problem.system.jacobian(x)`. Each of those counts as m evaluations,
        and may be called from several threads. If it can, it calls `watch(x)` after each iteration, and ends
        when that returns True. To decline a problem, it raises NotImplementedError with the reason. If it has
        a parameter `rng`, that gets a NumPy generator made from the solve's seed.
    **parameters : any
        Its further arguments.

    Attributes
    ----------
    function : callable
        As given.
    parameters : dict
        As given.

    Raises
    ------
    InputError
        If `function` cannot be called with those arguments.

    Examples
    --------
    >>> def newton(problem, watch, damping):
    ...     x = problem.x0
    ...     while True:
    ...         jacobian = problem.system.jacobian(x).toarray()
    ...         x = x - damping * np.linalg.solve(jacobian, problem.system.residuals(x))
    ...         if watch(x):
    ...             return x
    >>> result = dk.solve(dk.problems.rosenbrock(None), method=dk.Solver(newton, damping=1.0))
    >>> result.success, result.iterations, result.gradient_count
    (True, 2, 4)
    """

    def __init__(self, function: Callable[..., ArrayLike], /, **parameters: Any) -> None:
        self.function = checks.function("A solver", function)
        self.parameters = parameters
        signature = inspect.signature(function)
        self._seeded = "rng" in signature.parameters and "rng" not in parameters  # if a solve must pass `rng`

        keywords = dict(parameters)
        if self._seeded:
            keywords["rng"] = None
        try:
            signature.bind("problem", "watch", **keywords)
        except TypeError as error:
            raise InputError(
                f"A solver is called as function(problem, watch, **parameters): {error}."
            ) from None

    def __repr__(self) -> str:
        name = getattr(self.function, "__name__", "function")
        keywords = [f"{key}={value!r}" for key, value in self.parameters.items()]
        return f"Solver({', '.join([name, *keywords])})"

    def _recipe(self) -> Recipe:
        if self._made_by is not None:
            return self._made_by
        return Recipe(Solver, self.function, **self.parameters)

    def _solve(self, supervisor: Supervisor) -> Result:
        # The solver may well evaluate f without being counted, so its counts must not ration the history.
        supervisor.work_between_points = 0
        return supervisor.supervise(lambda: self._run_to_the_end(supervisor))

    def _run_to_the_end(self, supervisor: Supervisor) -> NoReturn:
        """Run the solver, leave the run at its x, and raise `Finished` to say how it ended."""
        run = supervisor.run
        with supervisor.clock.paused():
            monitor = Monitor(supervisor)
            thread_limit = _limit_to_one_thread()
            supervisor.clock.meter = DelegatingMeter()

        try:
            with thread_limit:
                x = self._call_function(supervisor, monitor)
            monitor.accept_final_x(x)
        except NotImplementedError as reason:
            if monitor.system._failed:  # it came from the user's f, and is not the solver's refusal
                raise
            cause = str(reason) or "The solver cannot take this problem."
            raise Finished(Status.UNSUPPORTED, cause) from None
        except Finished as end:
            monitor.record_ending(end.status, end.cause)
        finally:
            supervisor.clock.stop()
            monitor.system._report_work()
            monitor.system._release()

        if not residual_norm(run) < math.inf:
            not_finite = ~np.isfinite(run.residual_buffer)  # `residual_norm` has left f(x) there
            if not_finite.any():
                raise Ended(Reason.RESIDUAL_NOT_FINITE, row=not_finite.argmax())
        raise Finished(monitor.status or Status.STALLED, monitor.cause)

    def _call_function(self, supervisor: Supervisor, monitor: "Monitor") -> object:
        """Call the solver on the clock, with a problem that lacks the solution, and return its answer."""
        run = supervisor.run
        count = monitor.system._count_projections
        constraints = [sets._counted(count) for sets in supervisor.problem.constraints]
        problem = Problem(monitor.system, run.x, constraints=constraints)
        keywords = dict(self.parameters)
        if self._seeded:
            # The generator's state may be negative, which a seed may not.
            keywords["rng"] = np.random.default_rng(run.rng_state % 2**64)

        supervisor.clock.start()
        x = self.function(problem, monitor, **keywords)
        supervisor.clock.stop()
        return x


class Monitor:
    """The `watch` that an outside solver gets, which passes each iterate on to the supervisor.

    `status` is None for as long as the solve may go on. After that, it and `cause` say why it has ended.
    `methods/scipy_solvers.py` also sets them, from what SciPy reports.
    """

    def __init__(self, supervisor: Supervisor) -> None:
        self._supervisor = supervisor
        self.system = CountedSystem(supervisor)
        self.status: Status | None = None
        self.cause = ""

    def __call__(self, x: ArrayLike) -> bool:
        """Count an iteration that has ended at x, and return True if the solver should end."""
        if self.status is not None:  # the solver has been told to end, and goes on
            raise Finished(self.status, self.cause)

        supervisor = self._supervisor
        with supervisor.clock.paused():
            try:
                if self._move_run_to(x, "The x given to watch"):
                    supervisor.run.iteration += 1
                    self.system._report_work()
                    supervisor.review(meets_stop_rule(supervisor.run))
                    supervisor.check_limits()
            except Finished as end:
                self.record_ending(end.status, end.cause)
            except Exception:
                self.system._failed = True
                raise
        return self.status is not None

    @property
    def x(self) -> Array:
        """A copy of the last point that the solver has shown."""
        return np.array(self._supervisor.run.x)

    def paused(self) -> Clock:
        """Return a context manager whose time counts neither as the solver's, nor towards its limit."""
        return self._supervisor.clock.paused()

    def mind_the_time(self) -> None:
        """End the solve if its time is up. This is for long work in which the solver evaluates nothing."""
        self._supervisor.check_time()

    def record_ending(self, status: Status, cause: str) -> None:
        """Note why the solve has ended. The first reason stands, unless a later one is divergence."""
        if self.status is None or status is Status.DIVERGED:
            self.status = status
            self.cause = cause

    def accept_final_x(self, x: object) -> None:
        """Move the run to the x that the solver has returned, which counts whatever it has shown before."""
        if x is None or isinstance(x, dict):
            raise InputError(f"A solver must return x, not {type(x).__name__}. From SciPy, return result.x.")
        run = self._supervisor.run
        version_before = run.version
        if not self._move_run_to(x, "The x that a solver returns"):
            return

        if run.iteration == 0 and run.version != version_before:  # it has moved x, but never called `watch`
            run.iteration = 1
        if self.status in (None, Status.CONVERGED):
            # The supervisor checks the stop rule at the final x, and makes this `converged` if it is met.
            self.status = Status.STALLED
            if not self.cause:
                self.cause = "the solver has returned an x that does not meet the stop rule"

    def _move_run_to(self, x: object, name: str) -> bool:
        """Move the run to x and return True. If x is not finite, note divergence and return False."""
        point = checks.point(name, x, self.system.n)
        if try_move_to(self._supervisor.run, point):
            return True
        self.record_ending(Status.DIVERGED, "the solver's x is NaN, or has overflowed")
        return False


def _limit_to_one_thread() -> AbstractContextManager[object]:
    """Limit BLAS and OpenMP to one thread at once, and return a context manager that lifts the limit."""
    import scipy.linalg  # noqa: F401 (its BLAS must be loaded to be limited)

    return _find_thread_pools(len(sys.modules)).limit(limits=1)


@lru_cache(maxsize=1)
def _find_thread_pools(module_count: int) -> "ThreadpoolController":
    """Find the libraries that have threads.

    That takes milliseconds, and only an import can add one. So the answer is cached by the number of modules.
    """
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
