"""The built-in problems and generators by name, and what can be said of one without building it."""

import math
import numbers
import pickle
from collections.abc import Callable, Mapping
from functools import wraps
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np

from ..errors import InputError
from ..solver.inputs.checks import whole_number
from ..solver.linalg.vectors import Array
from ..solver.problem import Problem
from ..solver.recipe import Recipe

Builder = TypeVar("Builder", bound=Callable[..., Any])
PROBLEMS: dict[str, Any] = {}
CONSTRAINTS: dict[str, Any] = {}
WITHOUT_SOLUTION: set[str] = set()
_VECTORS = 12  # about how many vectors of n or m numbers an instance and its solve hold


class Size(NamedTuple):
    m: int
    n: int
    stored: int = 0  # the numbers in its matrices


def problem(
    *,
    revision: int,
    size: Callable[..., Size],
    solution: bool = True,
    later: tuple[str, ...] = (),
    files: tuple[str, ...] = (),
) -> Callable[[Builder], Builder]:
    """Enter a problem's builder in the catalogue.

    revision: raised only when a result is corrected, so that stored trials of this problem run again.
    size: takes the builder's parameters other than `start` and `factor`, and refuses impossible values.
    solution: whether the problem states one.
    later: the parameters added since its release. At their defaults they change no trial's seed.
    files: the parameters that are paths, whose files a job must watch and send to its workers.
    """

    def enter(builder: Builder) -> Builder:
        @wraps(builder)
        def build(rng: Any, *arguments: Any, **named: Any) -> Problem:
            before = pickle.dumps(rng)
            built: Problem = builder(rng, *arguments, **named)
            rng_as_given = None if pickle.dumps(rng) == before else Recipe(pickle.loads, before)
            recipe = Recipe(build, rng_as_given, *arguments, **named)
            built.system._made_by = Recipe(getattr, recipe, "system")
            return built

        vars(build).update(revision=revision, size=size, later=later, files=files)
        PROBLEMS[builder.__name__] = build
        if not solution:
            WITHOUT_SOLUTION.add(builder.__name__)
        return cast(Builder, build)

    return enter


def generator(
    *, revision: int, rows: Callable[..., int], later: tuple[str, ...] = ()
) -> Callable[[Builder], Builder]:
    """As `problem`, for a generator of constraints. `rows` checks its parameters and counts its rows."""

    def enter(builder: Builder) -> Builder:
        vars(builder).update(revision=revision, rows=rows, later=later)
        CONSTRAINTS[builder.__name__] = builder
        return builder

    return enter


def check(problem: Mapping[str, Any], constraints: Mapping[str, Any] | None) -> int:
    """Refuse impossible values, and return the bytes of the instance, or 0 for a user's problem."""
    sets = 0
    if constraints and constraints["name"] in CONSTRAINTS:
        sets = CONSTRAINTS[constraints["name"]].rows(**_values(constraints))
    if sets and (name := problem["name"]) in WITHOUT_SOLUTION:
        raise InputError(f"Random constraints are made to hold at the solution, but {name} states none.")
    if (size := size_of(problem)) is None:
        return 0
    return int(8 * (_VECTORS * max(size.m, size.n) + sets * (size.n + 8) + size.stored))


def size_of(problem: Mapping[str, Any]) -> Size | None:
    """Of a built-in problem, given its name and parameters. It refuses impossible values."""
    if problem["name"] not in PROBLEMS:
        return None
    values = _values(problem)
    for key in ("start", "factor"):
        if (value := values.pop(key, None)) is not None:
            _finite(key, value)
    return PROBLEMS[problem["name"]].size(**values)


def _values(block: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in block.items() if key != "name"}


def square(m: int) -> Size:
    """The size of m equations in m unknowns."""
    return Size(whole_number("m", m, 1), int(m))


def constant(n: int, start: float) -> Array:
    """A starting point of n equal entries."""
    return np.full(n, _finite("start", start))


def scaled(x0: Any, factor: float) -> Array:
    """A start moved away from the root, as in MINPACK's tests. There, one at 0 goes to `factor` itself."""
    x0, factor = np.array(x0, float), _finite("factor", factor)
    return x0 * factor if x0.any() or factor == 1 else np.full(len(x0), factor)


def _finite(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise InputError(f"{name} must be a finite number, not {value!r}.")
    return float(value)
