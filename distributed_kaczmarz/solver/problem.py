"""A system together with all else that a solve needs to know of it."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any

from ..errors import InputError
from .inputs import checks
from .recipe import Recipe
from .sets.gather import gather
from .systems import System


@dataclass(frozen=True, eq=False)
class Problem:
    """A system with its starting point and its constraints, to pass to `solve` or `fit` as one argument.

    system: the equations, as a `System`.
    x0: where to start.
    solution: the root, if it is known, so that the error can be measured.
    constraints: a convex set, or a list of them.
    metrics: your own measures of x, as {name: function of x}. Each is taken at the end and along the
        history, and its time is not counted.

    >>> problem = dk.Problem(dk.System.linear([[1, 1]], [4]), [0, 0], metrics={"peak": np.max})
    >>> dk.solve(problem).metrics
    {'peak': 2.0}
    """

    system: System
    x0: Any
    solution: Any = None
    constraints: Any = None
    _: KW_ONLY
    metrics: Any = None

    def __post_init__(self) -> None:
        if callable(self.system):
            raise InputError("system must be a System, not a function. Use System.from_vector(m, n, fun).")
        n = checks.instance("system", self.system, System).n
        unknowns = checks.labels(self.x0)
        if self.solution is not None or self.system._unknowns is not None:
            for name in ("x0", "solution"):
                checks.same_order(
                    name, checks.labels(getattr(self, name)), "A's columns", self.system._unknowns
                )
            unknowns = unknowns if self.system._unknowns is None else self.system._unknowns
            checks.same_order("solution", checks.labels(self.solution), "x0", unknowns)
        object.__setattr__(self, "x0", checks.vector("x0", self.x0, n))
        if self.solution is not None:
            object.__setattr__(self, "solution", checks.vector("solution", self.solution, n))
        object.__setattr__(self, "constraints", gather(self.constraints, n, unknowns))
        object.__setattr__(self, "metrics", {} if self.metrics is None else _checked_metrics(self.metrics))

    def _recipe(self) -> Recipe:
        return Recipe(Problem, self.system, self.x0, self.solution, self.constraints, metrics=self.metrics)


def _checked_metrics(metrics: Any) -> dict[str, Any]:
    if not isinstance(metrics, Mapping) or not all(isinstance(name, str) and name for name in metrics):
        raise InputError('metrics must map names to functions of x, as in {"peak": np.max}.')
    return {name: checks.function(f'The metric "{name}"', metrics[name]) for name in metrics}
