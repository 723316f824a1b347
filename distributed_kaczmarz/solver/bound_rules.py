"""`Rule` and `FromSystem`: a function with values for its parameters, and how a solve gets it as a hook.

`method.py` puts three rules together, and `rules.py` has the functions that many methods share.
"""

import copy
import inspect
from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any, Self

import numpy as np
from numba import types
from numba.extending import overload

from ..errors import InputError
from . import rules
from .engine.python_rules import python_hook
from .engine.run import ROW_RULE, Run
from .inputs import checks
from .native import INLINE, Hook, HookType, bindable, unpack
from .native.arguments import Bundle
from .native.compile_errors import COMPILE_ERRORS, CompileError
from .native.kernels import Kernel
from .recipe import Recipe
from .systems import System

Function = Callable[..., Any]


class Rule:
    """One part of a method: a function that numba can compile, and the values of its parameters.

    Write a rule as a plain function whose first argument is `run`, the solve in progress. That offers
    residuals, gradients, random draws and moves, which the manual lists under "What run offers". The function
    is compiled when a solve first uses it, and again if a global that it reads has changed. New values of its
    parameters need no compilation.

    Parameters
    ----------
    function : function
        A row rule is `function(run, *parameters)`, and returns the row i, or (i, fᵢ(x)) if it has computed
        that already. A step is `function(run, i, residual, *parameters)`. A projection rule, or a step in a
        method with no row rule, is `function(run, *parameters)`.
    *parameters : number, array or function
        The values of the function's further parameters, in order. Each solve gets its own copy of an array,
        which the rule may change to remember things. If its size depends on the system, give a function of m
        and n that makes it, or a `FromSystem`. Another `Rule` for the same part is called with `run.apply`.
    **named : number, array or function
        The values of its last parameters, by name.

    Attributes
    ----------
    function : function
        The function, as given.
    parameters : tuple
        All the values, in the order of the function's parameters.

    Raises
    ------
    InputError
        If `function` is no Python function, or compiled code cannot take one of the values.

    Examples
    --------
    >>> def every_other(run, first):
    ...     return (first + 2 * run.iteration) % run.m
    >>> dk.Rule(every_other, first=1)
    Rule(every_other, 1)
    """

    _made_by: Recipe | None = None  # set on the rules of a built-in method
    _has_named_values = False
    _takes_row = True  # False for a block step, to which the loop's row and residual are not passed

    def __init__(self, function: Function, /, *parameters: Any, **named: Any) -> None:
        self.function = checks.plain_function("A rule", function)
        values = list(parameters)
        if named:
            last_names = parameter_names_of(function)[-len(named) :]
            if set(last_names) != set(named):
                raise InputError(
                    f"Named parameters must be the last ones of {function.__name__}: {', '.join(last_names)}."
                )
            values += [named[name] for name in last_names]
            self._has_named_values = True
        # A value that is itself a rule is one that this rule wraps, as `heavy_ball` wraps a step.
        self.parameters = tuple(value if isinstance(value, Rule) else bindable(value) for value in values)

    def __repr__(self) -> str:
        return f"Rule({', '.join([self.function.__name__, *map(repr, self.parameters)])})"

    def _recipe(self) -> Recipe:
        if self._made_by is not None:
            return self._made_by
        return Recipe(Rule, self.function, *self.parameters)


class FromSystem(partial[Any]):
    """A value for a rule's parameter, which each solve makes from its system before the clock starts.

    If several rules of a method are given the same one, they share what it makes.

    Parameters
    ----------
    function : callable
        `function(*args, system)` returns a number, an array, or a tuple of those. An array in a tuple may be
        one of records, so that its numbers have names. The rules get copies, which they may change.
    *args : object
        Its first arguments.

    Examples
    --------
    >>> def right_side(system):
    ...     return system.b
    >>> def largest_b(run, b):
    ...     return run.argmax_abs(b)
    >>> method = dk.Method(dk.Rule(largest_b, dk.FromSystem(right_side)))
    >>> dk.solve(dk.System.linear(np.eye(2), [1, 5]), [0, 0], method, max_iter=1).x
    array([0., 5.])
    """

    def __new__(cls, function: Function, /, *args: object) -> Self:
        return super().__new__(cls, checks.function("FromSystem's function", function), *args)

    def _make(self, system: System | None) -> object:
        return copy.deepcopy(self(system))  # the function may return one array to every solve


class Workspace(FromSystem):
    """A `FromSystem` whose function allocates all its arrays anew, so that they need no copy."""

    def _make(self, system: System | None) -> object:
        return self(system)


@lru_cache
def signature_of(function: Function) -> inspect.Signature:
    return inspect.signature(getattr(function, "py_func", function))


@lru_cache
def parameter_names_of(function: Function) -> tuple[str, ...]:
    return tuple(signature_of(function).parameters)


class HookMaker:
    """Makes the hooks of one solve's rules. Only a `FromSystem` needs the `system`."""

    def __init__(self, run: Run, system: System | None) -> None:
        self._run = run
        self._system = system
        self._made: dict[FromSystem, object] = {}

    def make(self, rule: Rule, kind: HookType) -> Hook:
        """Compile a rule, unless it is to run as Python, and bind the values that it starts with."""
        values = [self._start_value(parameter, kind) for parameter in rule.parameters]
        if not self._run.compiles_rules and not isinstance(rule.function, Kernel):
            function = getattr(rule.function, "py_func", rule.function)
            if not rule._takes_row:
                function = partial(_call_without_row, function)
            return python_hook(kind, self._run, function, values)

        try:
            if not rule._takes_row:
                return Hook(kind, rule.function, values, _adapt_block_step, writable=True)
            if kind is ROW_RULE:
                return Hook(kind, rule.function, values, _adapt_row_rule, writable=True)
            return Hook(kind, rule.function, values, writable=True)
        except CompileError as error:
            raise InputError(
                f"{error}\nTo run it as plain Python, with print and a debugger, give solve compiled=False."
            ) from None
        except COMPILE_ERRORS as error:  # a built-in rule, which does compile in its own part
            raise InputError(
                f"{rule.function.__name__} cannot serve as {kind.usage}. Is it a rule for another part?"
            ) from error

    def _start_value(self, parameter: Any, kind: HookType) -> object:
        """Return what a rule's parameter is at the start of this solve."""
        if isinstance(parameter, Rule):
            return self.make(parameter, kind)
        if isinstance(parameter, FromSystem):
            if parameter not in self._made:
                made = parameter._make(self._system)
                self._made[parameter] = Bundle.of(made) if isinstance(made, tuple) else bindable(made)
            return self._made[parameter]

        value = bindable(_call_with_size(parameter, self._run)) if callable(parameter) else parameter
        if isinstance(value, np.ndarray):
            return value.copy()  # the rule may write to it, and every solve must start alike
        return value


def _call_with_size(function: Function, run: Run) -> object:
    """Call a parameter that is a function of m and n."""
    if inspect.isfunction(getattr(function, "py_func", function)):
        try:
            signature_of(function).bind(run.m, run.n)
        except TypeError:
            raise InputError(
                f"A rule's parameter that is a function is called with m and n, which {function.__name__} "
                "cannot take. Put a function of the system in dk.FromSystem, and another rule in dk.Rule."
            ) from None
    return function(run.m, run.n)


def _call_without_row(step: Function, run: object, i: int, residual: float, *values: object) -> object:
    return step(run, *values)


# What follows is compiled. `native/hooks.py` describes adapters.


def _adapt_block_step(step: Function) -> Function:
    """Wrap a block step so that it ignores the row and the residual that the loop passes."""

    def call_without_row(bound: Any, arguments: tuple[Run, int, float]) -> None:
        run = arguments[0]
        return step(run, *unpack(bound))  # returned, so that numba refuses a step that returns a value

    return call_without_row


def _adapt_row_rule(row_rule: Function) -> Function:
    """Wrap a row rule so that it returns the row's residual too, even if the rule does not."""

    def choose(bound: Any, arguments: tuple[Run]) -> rules.Choice:
        run = arguments[0]
        return _with_residual(run, row_rule(run, *unpack(bound)))

    return choose


def _with_residual(run: Run, chosen: int | rules.Choice) -> rules.Choice:
    """Return (i, fᵢ(x)), given that or i alone. numba picks the implementation below, by the type."""
    raise NotImplementedError("Only for compiled code.")


@overload(_with_residual, strict=False, jit_options=INLINE)
def _implement_with_residual(run: types.Type, chosen: types.Type) -> Function:
    if isinstance(chosen, types.Integer):
        return lambda run, chosen: (chosen, run.residual(chosen))
    return lambda run, chosen: chosen
