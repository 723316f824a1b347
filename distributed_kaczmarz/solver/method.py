"""A method is three rules: which row to take, how to step on it, and how to project after that."""

import dis
import inspect
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from functools import lru_cache, partial
from typing import Any

import numpy as np
from numba import types
from numba.extending import overload

from ..errors import InputError
from . import rules
from .driver.supervisor import Supervisor
from .engine.loop import iterate
from .engine.records import empty_records
from .engine.state import PROJECTION_RULE, ROW_RULE, STEP, Run
from .inputs import checks
from .native import INLINE, Hook, HookType, bindable, unpack
from .recipe import Recipe
from .result import Result
from .systems import System


class Rule:
    """One part of a method: a function that numba can compile, and the values of its parameters.

    function: a row rule is `function(run, *parameters)` and returns i, or (i, fᵢ(x)) if it has that already.
        A step is `function(run, i, residual, *parameters)`. A projection rule, or a step in a method with no
        row rule, is `function(run, *parameters)`.
    parameters, named: numbers or arrays. Each solve gets its own copy of an array, which the rule may change
        to remember things. If its size depends on the system, give a function of m and n that makes it.

    >>> def every_other(run, first):
    ...     return (first + 2 * run.iteration) % run.m
    >>> dk.Rule(every_other, first=1)
    Rule(every_other, 1)
    """

    _made_by: Recipe | None = None  # if it is that of a built-in method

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

    def _named_parameters(self, part: str) -> list[tuple[str, Any]]:
        """Its values, each with its name in the function, as the `part` of a method."""
        leading = _LEADING["block step" if isinstance(self, _BlockStep) else part]
        names = list(_signature(self.function).parameters)[len(leading) :]
        return list(zip(names, self.parameters, strict=False))

    def _recipe(self) -> Recipe:
        return self._made_by or Recipe(Rule, self.function, *self.parameters)


class _BlockStep(Rule):
    """A step that is called without a row, also where another method borrows it."""

    def _recipe(self) -> Recipe:
        alone = Recipe(Method, step=Recipe(Rule, self.function, *self.parameters))
        return self._made_by or Recipe(getattr, alone, "step")


class FromSystem(partial[Any]):
    """A parameter of a built-in rule that each solve makes anew, by calling it with the system."""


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


@lru_cache
def _is_block_step(step: Callable[..., Any], parameters: int) -> bool:
    """Of a step with no row rule. It is none if it takes a row and a residual, which it may then not read."""
    code = getattr(step, "py_func", step).__code__
    loads = (each.argval for each in dis.get_instructions(code) if "LOAD_FAST" in each.opname)
    read, row = (
        {*code.co_cellvars, *(name for names in loads for name in np.ravel(names))},
        code.co_varnames[1:3],
    )
    if code.co_argcount >= 3 + parameters and not read.intersection(row):
        return False
    if code.co_argcount >= 3 and row == ("i", "residual"):
        raise InputError(
            f"The step {step.__name__} needs a row, but the method has no row rule. Give it one, "
            "such as rows=dk.NSKM().rows."
        )
    return True


_LEADING = {"rows": ["run"], "step": ["run", "i", "residual"], "block step": ["run"], "projection": ["run"]}
_KACZMARZ_STEP = Rule(rules.kaczmarz_step, 1.0)
_NO_ROW = Rule(rules.no_row)
ONE_RANDOM_SET = Rule(rules.one_random_set)


class Algorithm:
    """Anything that `solve` takes as its method: a `Method`, a `Solver` or `Auto`."""

    origin: tuple[str, dict[str, Any]] | None = None  # if built in: its name in a job, and its parameters
    _made_by: Recipe | None = None  # if built in, whatever it was given

    def _recipe(self) -> Recipe | None:
        return self._made_by

    def _solve(self, supervisor: Supervisor) -> Result:
        raise NotImplementedError


@dataclass(frozen=True)
class Method(Algorithm):
    """A method put together from your own rules and those of other methods.

    rows: the `Rule` that chooses an equation. Leave it out if the step chooses its own rows, as a block
        step does. That step is then `function(run, *parameters)`.
    step: the `Rule` that moves x with it. By default Kaczmarz's step, x ← x − fᵢ ∇fᵢ / ‖∇fᵢ‖².
    projection: the `Rule` that then moves x towards the sets. Without one, the method refuses
        constraints.

    >>> dk.Method(dk.NRK().rows, projection=dk.APSKM().projection).projection
    Rule(accelerated_random_pair, 1e-10)
    """

    rows: Rule | None = None
    _: KW_ONLY
    step: Rule = _KACZMARZ_STEP
    projection: Rule | None = None

    def __post_init__(self) -> None:
        for part in "rows", "step", "projection":
            if (rule := getattr(self, part)) is None and part != "step":
                continue
            if not isinstance(rule, Rule):
                object.__setattr__(self, part, rule := Rule(rule))
            if part == "step" and self.rows is None:
                object.__setattr__(self, "rows", _NO_ROW)
                if type(rule) is Rule and _is_block_step(rule.function, len(rule.parameters)):
                    object.__setattr__(self, part, rule := _BlockStep(rule.function, *rule.parameters))
            _check_place(
                rule.function, "block step" if isinstance(rule, _BlockStep) else part, len(rule.parameters)
            )

    def _recipe(self) -> Recipe | None:
        if self._made_by or type(self) is not Method:
            return self._made_by
        given = {"rows": self.rows, "step": self.step, "projection": self.projection}
        stated = {part: rule for part, rule in given.items() if rule not in (_NO_ROW, _KACZMARZ_STEP)}
        return Recipe(Method, **stated)

    def _solve(self, supervisor: Supervisor) -> Result:
        self._attach(supervisor.run, supervisor.problem.system)
        iterate(supervisor.run, 0)  # compiles or loads it, before any clock starts
        return supervisor.follow(partial(iterate, supervisor.run))

    def _attach(self, run: Run, system: System | None = None) -> None:
        run.records = empty_records()
        run.row_rule = _hook(run, system, ROW_RULE, self.rows or _NO_ROW, adapter=_with_residual)
        run.step = _hook(run, system, STEP, self.step)
        if run.sets:
            if self.projection is None:
                raise InputError(
                    "This method has no projection rule, so it would ignore the constraints. "
                    "Use PSKM, APSKM or PSGD, or give it one, such as PSKM().projection."
                )
            run.projection_rule = _hook(run, system, PROJECTION_RULE, self.projection)


def _hook(run: Run, system: System | None, kind: HookType, rule: Rule, **options: Any) -> Hook:
    """The rule compiled, with its own copy of each array."""
    values = [value(system) if isinstance(value, FromSystem) else value for value in rule.parameters]
    values = [value(run.m, run.n) if callable(value) else value for value in values]
    values = [
        _hook(run, system, kind, each, **options) if isinstance(each, Rule) else bindable(each)
        for each in values
    ]
    values = [value.copy() if isinstance(value, np.ndarray) else value for value in values]
    if isinstance(rule, _BlockStep):
        options["adapter"] = _without_row
    return Hook(kind, rule.function, values, writable=True, **options)


def relaxed_kaczmarz_step(relaxation: float) -> Rule:
    return Rule(rules.kaczmarz_step, checks.real_number("relaxation", relaxation, positive=True))


def _with_residual(rule: Callable[..., Any]) -> Callable[..., Any]:
    def choose(bound: Any, arguments: Any) -> Any:
        return _choice(arguments[0], rule(arguments[0], *unpack(bound)))

    return choose


def _without_row(step: Callable[..., Any]) -> Callable[..., Any]:
    return lambda bound, arguments: step(arguments[0], *unpack(bound))


def _choice(run: Run, chosen: Any) -> tuple[int, float]:
    """From what a row rule returns: the row, or the row and its residual."""
    raise NotImplementedError("Only for compiled code.")


@overload(_choice, strict=False, jit_options=INLINE)
def _typed_choice(run: Any, chosen: Any) -> Any:
    if isinstance(chosen, types.Integer):
        return lambda run, chosen: (chosen, run.residual(chosen))
    return lambda run, chosen: chosen
