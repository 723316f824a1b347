"""A method is three rules: which row to take, how to step on it, and how to project after that."""

import inspect
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from functools import lru_cache, partial
from typing import Any

import numpy as np

from ..errors import InputError
from . import rules
from .driver.supervisor import Supervisor
from .engine.loop import iterate
from .engine.state import PROJECTION_RULE, ROW_RULE, STEP, Run
from .inputs import checks
from .native import Hook, HookType, bindable
from .result import Result
from .systems.adapters import with_residual


class Rule:
    """One part of a method: a function that numba can compile, and the values of its parameters.

    function: a row rule is `function(run, *parameters)` and returns i, or (i, fᵢ(x)) if it has that already.
        A step is `function(run, i, residual, *parameters)`, a projection rule `function(run, *parameters)`.
    parameters, named: numbers or arrays. Each solve gets its own copy of an array, as the rule's memory.
        For one whose size follows the system, give a function of m and n that makes it.

    >>> def every_other(run, first):
    ...     return (first + 2 * run.iteration) % run.m
    >>> dk.Rule(every_other, first=1)
    Rule(every_other, 1)
    """

    def __init__(self, function: Callable[..., Any], /, *parameters: Any, **named: Any) -> None:
        self.function = checks.plain_function("A rule", function)
        last = list(_signature(function).parameters)[-len(named) :] if named else []
        if set(last) != set(named):
            raise InputError(
                f"Named parameters must be the last ones of {function.__name__}: {', '.join(last)}."
            )
        values = (*parameters, *(named[name] for name in last))
        self.parameters = tuple(value if isinstance(value, Rule) else bindable(value) for value in values)

    def __repr__(self) -> str:
        return f"Rule({', '.join([self.function.__name__, *map(repr, self.parameters)])})"


def _signature(function: Callable[..., Any]) -> inspect.Signature:
    return inspect.signature(getattr(function, "py_func", function))


@lru_cache  # a job makes its method anew for every trial
def _check_place(function: Callable[..., Any], part: str, parameters: int) -> None:
    try:
        _signature(function).bind(*_LEADING[part], *range(parameters))
    except TypeError as error:
        raise InputError(
            f"As a method's {part}, {function.__name__} gets {', '.join(_LEADING[part])} and its rule's "
            f"{parameters} parameter(s): {error}."
        ) from None


_LEADING = {"rows": ["run"], "step": ["run", "i", "residual"], "projection": ["run"]}
_KACZMARZ_STEP = Rule(rules.kaczmarz_step, 1.0)
ONE_RANDOM_SET = Rule(rules.one_random_set)


class Algorithm:
    """All that `solve` takes as its method."""

    origin: tuple[str, dict[str, Any]] | None = None  # if built in: its name in a job, and its parameters

    def _solve(self, supervisor: Supervisor) -> Result:
        raise NotImplementedError


@dataclass(frozen=True)
class Method(Algorithm):
    """A method put together from your own rules and those of other methods.

    rows: the `Rule` that chooses an equation.
    step: the `Rule` that moves x with it. By default Kaczmarz's step, x ← x − fᵢ ∇fᵢ / ‖∇fᵢ‖².
    projection: the `Rule` that then moves x towards the sets. Without one, the method refuses sets.

    >>> dk.Method(dk.NRK().rows, projection=dk.APSKM().projection).projection
    Rule(accelerated_random_pair, 1e-10)
    """

    rows: Rule
    _: KW_ONLY
    step: Rule = _KACZMARZ_STEP
    projection: Rule | None = None

    def __post_init__(self) -> None:
        for part in _LEADING:
            if (rule := getattr(self, part)) is None and part == "projection":
                continue
            if not isinstance(rule, Rule):
                object.__setattr__(self, part, rule := Rule(rule))
            _check_place(rule.function, part, len(rule.parameters))

    def _solve(self, supervisor: Supervisor) -> Result:
        self._attach(supervisor.run)
        iterate(supervisor.run, 0)  # compiles or loads it, before any clock starts
        return supervisor.follow(partial(iterate, supervisor.run))

    def _attach(self, run: Run) -> None:
        def hook(kind: HookType, rule: Rule, **options: Any) -> Hook:
            values = [value(run.m, run.n) if callable(value) else value for value in rule.parameters]
            values = [hook(kind, value, **options) if isinstance(value, Rule) else value for value in values]
            values = [
                np.array(value) if isinstance(value, np.ndarray) else value for value in map(bindable, values)
            ]
            return Hook(kind, rule.function, values, writable=True, **options)

        run.row_rule = hook(ROW_RULE, self.rows, adapter=with_residual)
        run.step = hook(STEP, self.step)
        if run.sets:
            if self.projection is None:
                raise InputError(
                    "This method has no projection rule, so it would ignore the constraints. "
                    "Use PSKM, APSKM or PSGD, or give it one, such as PSKM().projection."
                )
            run.projection_rule = hook(PROJECTION_RULE, self.projection)


def relaxed_kaczmarz_step(relaxation: float) -> Rule:
    return Rule(rules.kaczmarz_step, checks.real_number("relaxation", relaxation, positive=True))
