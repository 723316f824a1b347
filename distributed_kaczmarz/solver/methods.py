"""A method is three rules: which row to take, how to step on it, and how to project after that.

The first six are those of Zhang, Bao, Li and Wang (2022).
"""

import inspect
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from functools import lru_cache
from typing import Any

from ..errors import InputError
from . import checks, more_rules, rules
from .native import bindable


class Rule:
    """One part of a method: a function that numba can compile, and the values of its parameters.

    A row rule is `function(run, *parameters)` and returns i, or (i, fᵢ(x)) if it has that already. A step is
    `function(run, i, residual, *parameters)`, and a projection rule is `function(run, *parameters)`.

    Parameters are numbers or arrays. Each solve gets its own copy of an array, as the rule's memory.
    For one whose size follows the system, give a function of m and n that makes it.
    """

    def __init__(self, function: Callable[..., Any], /, *parameters: Any, **named: Any) -> None:
        self.function = checks.plain_function("A rule", function)
        last = list(_signature(function).parameters)[-len(named) :] if named else []
        if set(last) != set(named):
            raise InputError(
                f"Named parameters must be the last ones of {function.__name__}: {', '.join(last)}."
            )
        self.parameters = tuple(map(bindable, (*parameters, *(named[name] for name in last))))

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
_ONE_SET = Rule(rules.one_random_set)


@dataclass(frozen=True)
class Method:
    """Put together from your own rules and those of other methods, such as `PSKM().projection`."""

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


def NSKM(beta: int = 50, relaxation: float = 1.0) -> Method:
    """Step onto the worst of `beta` sampled equations."""
    return Method(rows=_largest_in_sample(beta), step=_kaczmarz_step(relaxation))


def NURK(relaxation: float = 1.0) -> Method:
    """Step onto a uniformly drawn equation."""
    return Method(rows=Rule(rules.uniform_row), step=_kaczmarz_step(relaxation))


def NRK(relaxation: float = 1.0) -> Method:
    """Evaluate all residuals, and step onto an equation drawn in proportion to its square."""
    return Method(rows=Rule(rules.weighted_by_square), step=_kaczmarz_step(relaxation))


def PSKM(beta: int = 50, relaxation: float = 1.0) -> Method:
    """Step onto the worst of `beta` sampled equations, then project onto one random set."""
    return Method(_largest_in_sample(beta), step=_kaczmarz_step(relaxation), projection=_ONE_SET)


def APSKM(beta: int = 50, delta: float = 1e-10, relaxation: float = 1.0) -> Method:
    """Step as PSKM does, then extrapolate from alternating projections onto two random sets."""
    pair = Rule(rules.accelerated_random_pair, checks.real_number("delta", delta))
    return Method(_largest_in_sample(beta), step=_kaczmarz_step(relaxation), projection=pair)


def PSGD(step: float) -> Method:
    """Take a gradient step on the square of a uniformly drawn residual, then project onto one random set."""
    return Method(Rule(rules.uniform_row), step=_gradient_step(step), projection=_ONE_SET)


def sgd(step: float) -> Method:
    """PSGD without sets."""
    return Method(rows=Rule(rules.uniform_row), step=_gradient_step(step))


def cyclic(relaxation: float = 1.0) -> Method:
    """Step onto each equation in turn."""
    return Method(rows=Rule(more_rules.cyclic_row), step=_kaczmarz_step(relaxation))


def max_residual(relaxation: float = 1.0) -> Method:
    """Step onto the worst of all equations."""
    return Method(rows=Rule(more_rules.largest_of_all), step=_kaczmarz_step(relaxation))


def max_distance(beta: int = 50, relaxation: float = 1.0) -> Method:
    """Step onto the farthest of `beta` sampled equations."""
    rows = Rule(more_rules.farthest_in_sample, checks.whole_number("beta", beta, 1))
    return Method(rows=rows, step=_kaczmarz_step(relaxation))


def greedy_random(relaxation: float = 1.0) -> Method:
    """Step onto one of the equations with large residuals, drawn in proportion to its squared distance."""
    return Method(rows=Rule(more_rules.greedy_random_row), step=_kaczmarz_step(relaxation))


def averaged_block(rho: float = 0.1) -> Method:
    """Step along the summed gradients of all equations whose squared residual is `rho` of the largest."""
    if checks.real_number("rho", rho) > 1:
        raise InputError(f"rho must be at most 1, not {rho!r}.")
    return Method(rows=Rule(more_rules.largest_of_all), step=Rule(more_rules.averaged_block_step, float(rho)))


def _largest_in_sample(beta: int) -> Rule:
    return Rule(rules.largest_in_sample, checks.whole_number("beta", beta, 1))


def _kaczmarz_step(relaxation: float) -> Rule:
    return Rule(rules.kaczmarz_step, checks.real_number("relaxation", relaxation, positive=True))


def _gradient_step(step: float) -> Rule:
    return Rule(rules.gradient_step, checks.real_number("step", step, positive=True))


_BUILDERS: tuple[Callable[..., Method], ...] = (
    NSKM, NURK, NRK, PSKM, APSKM, PSGD,
    sgd, cyclic, max_residual, max_distance, greedy_random, averaged_block,
)  # fmt: skip
METHODS = {builder.__name__.lower(): builder for builder in _BUILDERS}
