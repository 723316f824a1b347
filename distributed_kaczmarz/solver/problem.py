"""`Problem`: a system together with its start, its constraints, and what is to be measured.

`solve` and `fit` turn their arguments into a `Problem` first, so this is where those are checked.
"""

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass

from ..errors import InputError
from .inputs import checks
from .linalg.vectors import Array
from .recipe import Recipe
from .sets.base import Sets
from .sets.gather import gather_constraints
from .systems import System

Metric = Callable[[Array], float]


@dataclass(frozen=True, eq=False, init=False)
class Problem:
    """A system with its starting point and its constraints, to pass to `solve` or `fit` as one argument.

    Parameters
    ----------
    system : System
        The equations f(x) = 0.
    x0 : array_like, shape (n,)
        The starting point.
    solution : array_like, shape (n,), optional
        The root, if it is known, so that the error can be measured.
    constraints : convex set or list of them, optional
        The sets in which x must lie, such as a `Box`. SciPy's `Bounds` and `LinearConstraint` serve too.
    metrics : dict, optional
        Your own measures of x, as {name: function of x}. Each is taken at the end and along the history, and
        its time is not counted.

    Attributes
    ----------
    system : System
        As given.
    x0, solution : ndarray
        Copies, in float64. `solution` is None if none was given.
    constraints : tuple
        The convex sets. It is empty if there are none.
    metrics : dict
        The functions, by name.

    Raises
    ------
    InputError
        If a vector has the wrong length or is not finite, or a constraint does not suit the system.

    Examples
    --------
    >>> problem = dk.Problem(dk.System.linear([[1, 1]], [4]), [0, 0], metrics={"peak": np.max})
    >>> round(dk.solve(problem).metrics["peak"], 6)
    2.0
    """

    system: System
    x0: Array
    solution: Array | None = None
    constraints: tuple[Sets, ...] = ()
    _: KW_ONLY
    metrics: dict[str, Metric]

    def __init__(
        self,
        system: System,
        x0: object,
        solution: object = None,
        constraints: object = None,
        *,
        metrics: Mapping[str, Metric] | None = None,
    ) -> None:
        if callable(system):
            raise InputError("system must be a System, not a function. Use System.from_vector(m, n, fun).")
        n = checks.instance("system", system, System).n
        labels = _labels_of_unknowns(system, x0, solution)
        # The class is frozen, so the fields cannot simply be assigned.
        vars(self).update(
            system=system,
            x0=checks.vector("x0", x0, n),
            solution=None if solution is None else checks.vector("solution", solution, n),
            constraints=gather_constraints(constraints, n, labels),
            metrics={} if metrics is None else _checked_metrics(metrics),
        )

    def _recipe(self) -> Recipe:
        return Recipe(Problem, self.system, self.x0, self.solution, self.constraints, metrics=self.metrics)


def _labels_of_unknowns(system: System, x0: object, solution: object) -> "checks.Labels | None":
    """Return pandas' labels for the unknowns, or None. Refuse inputs that have them in different orders."""
    x0_labels = checks.labels(x0)
    column_labels = system._unknowns
    if solution is None and column_labels is None:
        return x0_labels

    solution_labels = checks.labels(solution)
    checks.same_order("x0", x0_labels, "A's columns", column_labels)
    checks.same_order("solution", solution_labels, "A's columns", column_labels)
    labels = x0_labels if column_labels is None else column_labels
    checks.same_order("solution", solution_labels, "x0", labels)
    return labels


def _checked_metrics(metrics: object) -> dict[str, Metric]:
    if not isinstance(metrics, Mapping) or not all(isinstance(name, str) and name for name in metrics):
        raise InputError('metrics must map names to functions of x, as in {"peak": np.max}.')
    return {name: checks.function(f'The metric "{name}"', metrics[name]) for name in metrics}
