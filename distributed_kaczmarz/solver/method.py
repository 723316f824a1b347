"""A method is three rules: which row to take, how to step on it, and how to project after that."""

import dis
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
from .engine.records import empty_records
from .engine.state import PROJECTION_RULE, ROW_RULE, STEP, Run
from .inputs import checks
from .native import Hook, HookType, bindable
from .result import Result
from .systems import System
from .systems.adapters import with_residual, without_row


class Rule:
    """One part of a method: a function that numba can compile, and the values of its parameters.

    function: a row rule is `function(run, *parameters)` and returns i, or (i, fᵢ(x)) if it has that already.
        A step is `function(run, i, residual, *parameters)`. A projection rule, or a step in a method with no
        row rule, is `function(run, *parameters)`.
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


class _BlockStep(Rule):
    """A step that is called without a row, also where another method borrows it."""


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
def _takes_a_row(step: Callable[..., Any], parameters: int) -> bool:
    """Without a row rule, a step may still take `i` and `residual`, so long as it reads neither."""
    code, signature = getattr(step, "py_func", step).__code__, _signature(step)
    as_block, as_row = (_binds(signature, leading + parameters) for leading in (1, 3))
    used = {
        name
        for each in dis.get_instructions(code)
        if "LOAD_FAST" in each.opname
        for name in np.ravel(each.argval)
    }
    if as_row and not {*used, *code.co_cellvars} & {*code.co_varnames[1:3]}:
        return True
    if as_block and code.co_varnames[1:3] != ("i", "residual"):
        return False
    if as_row:
        raise InputError(
            f"The step {step.__name__} needs a row, but the method has no row rule. Give it one, "
            "such as rows=dk.NSKM().rows."
        )
    raise InputError(
        f"Without a row rule, the step {step.__name__} gets run and its rule's {parameters} parameter(s), "
        f"but it takes {signature}."
    )


def _binds(signature: inspect.Signature, count: int) -> bool:
    try:
        return bool(signature.bind(*range(count)))
    except TypeError:
        return False


_LEADING = {"rows": ["run"], "step": ["run", "i", "residual"], "projection": ["run"]}
_KACZMARZ_STEP = Rule(rules.kaczmarz_step, 1.0)
_NO_ROW = Rule(rules.no_row)
ONE_RANDOM_SET = Rule(rules.one_random_set)


class Algorithm:
    """All that `solve` takes as its method."""

    origin: tuple[str, dict[str, Any]] | None = None  # if built in: its name in a job, and its parameters

    def _solve(self, supervisor: Supervisor) -> Result:
        raise NotImplementedError


@dataclass(frozen=True)
class Method(Algorithm):
    """A method put together from your own rules and those of other methods.

    rows: the `Rule` that chooses an equation. Leave it out if the step chooses its own rows, as a block
        step does. That step is then `function(run, *parameters)`.
    step: the `Rule` that moves x with it. By default Kaczmarz's step, x ← x − fᵢ ∇fᵢ / ‖∇fᵢ‖².
    projection: the `Rule` that then moves x towards the sets. Without one, the method refuses sets.

    >>> dk.Method(dk.NRK().rows, projection=dk.APSKM().projection).projection
    Rule(accelerated_random_pair, 1e-10)
    """

    rows: Rule | None = None
    _: KW_ONLY
    step: Rule = _KACZMARZ_STEP
    projection: Rule | None = None

    def __post_init__(self) -> None:
        for part in _LEADING:
            if (rule := getattr(self, part)) is None and part != "step":
                continue
            if not isinstance(rule, Rule):
                object.__setattr__(self, part, rule := Rule(rule))
            if part == "step" and self.rows is None:
                object.__setattr__(self, "rows", _NO_ROW)
                if not _takes_a_row(rule.function, len(rule.parameters)):
                    object.__setattr__(self, part, rule := _BlockStep(rule.function, *rule.parameters))
            if not isinstance(rule, _BlockStep):
                _check_place(rule.function, part, len(rule.parameters))

    def _solve(self, supervisor: Supervisor) -> Result:
        self._attach(supervisor.run, supervisor.problem.system)
        iterate(supervisor.run, 0)  # compiles or loads it, before any clock starts
        return supervisor.follow(partial(iterate, supervisor.run))

    def _attach(self, run: Run, system: System | None = None) -> None:
        run.records = empty_records()
        run.row_rule = _hook(run, system, ROW_RULE, self.rows or _NO_ROW, adapter=with_residual)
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
        options["adapter"] = without_row
    return Hook(kind, rule.function, values, writable=True, **options)


def relaxed_kaczmarz_step(relaxation: float) -> Rule:
    return Rule(rules.kaczmarz_step, checks.real_number("relaxation", relaxation, positive=True))
