"""The built-in problems and constraint generators by name, and what is known of one without building it.

A problem's file enters its builder here with the decorator `problem`, and a generator with `generator`. A job
looks them up by name. Before any trial runs, it calls `check`, which refuses impossible parameters and
estimates the memory. The helpers at the end are shared by the builders.

A seed must give the same problem on every processor. So no builder or residual may call BLAS, or the C
library's `exp` or `sin`. `solver/linalg/vectors.py` and `solver/elementary.py` serve in their place.
"""

import math
import numbers
import pickle
from collections.abc import Callable, Mapping
from functools import wraps
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..solver.inputs.checks import whole_number
from ..solver.linalg.vectors import Array
from ..solver.problem import Problem
from ..solver.recipe import Recipe

Builder = TypeVar("Builder", bound=Callable[..., Any])
Entry = Mapping[str, Any]  # a problem or a generator as a job gives it: its "name", and its parameters

# The builders by name. Each has its decorator's arguments as attributes, such as `revision`.
PROBLEMS: dict[str, Any] = {}
CONSTRAINTS: dict[str, Any] = {}
WITHOUT_SOLUTION: set[str] = set()  # the names of the problems that state no solution

ROW_PADDING = 8  # a dense matrix's rows are padded to whole cache lines, by up to about this many numbers
_VECTORS_PER_SOLVE = 12  # about how many vectors of n or m numbers an instance and its solve hold
_BYTES_PER_NUMBER = 8
_START_PARAMETERS = ("start", "factor")  # these only set x₀, so they have no bearing on the size


class Size(NamedTuple):
    """The numbers of equations and unknowns, and how many numbers are stored in the problem's matrices."""

    m: int
    n: int
    stored: int = 0


def problem(
    *,
    revision: int,
    size: Callable[..., Size],
    solution: bool = True,
    later: tuple[str, ...] = (),
    files: tuple[str, ...] = (),
) -> Callable[[Builder], Builder]:
    """Return a decorator that enters a problem's builder in the catalogue.

    Parameters
    ----------
    revision : int
        Raise it only to correct a result, since the stored trials of this problem then run again.
    size : callable
        It takes the builder's parameters other than `rng`, `start` and `factor`, and returns the `Size`. It
        raises InputError for impossible values.
    solution : bool
        Whether the problem states a solution.
    later : tuple of str
        The parameters that were added after its release. At their defaults they change no trial's seed.
    files : tuple of str
        The parameters that are paths. A job must watch those files, and send them to its workers.
    """

    def register(builder: Builder) -> Builder:
        @wraps(builder)
        def build(rng: np.random.Generator | None, *arguments: object, **named: object) -> Problem:
            rng_before = pickle.dumps(rng)
            built: Problem = builder(rng, *arguments, **named)

            # Note the call on the system, so that a job which is given it can store the call instead. That
            # needs the generator as it was, unless nothing has been drawn from it.
            has_drawn = pickle.dumps(rng) != rng_before
            rng_recipe = Recipe(pickle.loads, rng_before) if has_drawn else None
            call = Recipe(build, rng_recipe, *arguments, **named)
            built.system._made_by = Recipe(getattr, call, "system")
            return built

        vars(build).update(revision=revision, size=size, later=later, files=files)
        PROBLEMS[builder.__name__] = build
        if not solution:
            WITHOUT_SOLUTION.add(builder.__name__)
        return cast(Builder, build)

    return register


def generator(
    *, revision: int, rows: Callable[..., int], later: tuple[str, ...] = ()
) -> Callable[[Builder], Builder]:
    """Return a decorator that enters a generator of constraints in the catalogue.

    `rows` takes the generator's parameters, checks them, and returns how many random rows it makes to hold
    at the solution. `revision` and `later` are as for `problem`.
    """

    def register(builder: Builder) -> Builder:
        vars(builder).update(revision=revision, rows=rows, later=later)
        CONSTRAINTS[builder.__name__] = builder
        return builder

    return register


def check(problem: Entry | None, constraints: Entry | None) -> int:
    """Raise InputError for impossible parameters, and otherwise estimate the bytes that an instance needs.

    None stands for the user's own problem, for which this returns 0, or for no constraints or the user's own.
    """
    set_count = 0
    if constraints:
        set_count = CONSTRAINTS[constraints["name"]].rows(**_parameters_of(constraints))
    if problem is None:
        return 0
    name = problem["name"]
    if set_count and name in WITHOUT_SOLUTION:
        raise InputError(f"Random constraints are made to hold at the solution, but {name} states none.")

    size = size_of(problem)
    in_vectors = _VECTORS_PER_SOLVE * max(size.m, size.n)
    in_sets = set_count * (size.n + ROW_PADDING)
    return int(_BYTES_PER_NUMBER * (in_vectors + in_sets + size.stored))


def size_of(problem: Entry) -> Size:
    """Return the size of a built-in problem. Refuse impossible parameters."""
    parameters = _parameters_of(problem)
    for name in _START_PARAMETERS:
        value = parameters.pop(name, None)
        if value is not None:
            _finite_number(name, value)
    return PROBLEMS[problem["name"]].size(**parameters)


def _parameters_of(entry: Entry) -> dict[str, Any]:
    return {key: value for key, value in entry.items() if key != "name"}


def square_size(m: int) -> Size:
    """Check m, and return the size of m equations in m unknowns."""
    m = whole_number("m", m, 1)
    return Size(m, m)


def constant_start(n: int, start: float) -> Array:
    """Return a starting point whose n entries all equal `start`."""
    return np.full(n, _finite_number("start", start))


def uniform_on_simplex(rng: np.random.Generator, n: int) -> Array:
    """Draw a point uniformly from the simplex, as the gaps between n − 1 uniform cuts of [0, 1]."""
    cuts = np.sort(rng.random(n - 1))
    return np.diff(cuts, prepend=0.0, append=1.0)


def scale_start(x0: ArrayLike, factor: float) -> Array:
    """Return a starting point times `factor`, which is how MINPACK's tests move it away from the root.

    That would not move a start of all zeros. So, as in MINPACK, its entries become `factor` itself.
    """
    factor = _finite_number("factor", factor)
    start = np.array(x0, float)
    if factor != 1 and not start.any():
        return np.full(len(start), factor)
    return start * factor


def _finite_number(name: str, value: object) -> float:
    """Return a finite number of either sign as a float, or raise InputError."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise InputError(f"{name} must be a finite number, not {value!r}.")
    return float(value)
