"""The built-in methods, by their names in a job, and what their builders share."""

import copy
import inspect
from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

import numpy as np

from ..errors import InputError, suggestion
from ..solver.inputs.checks import real_number
from ..solver.method import Algorithm, Method
from ..solver.recipe import Recipe

Builder = TypeVar("Builder", bound=Callable[..., Any])
METHODS: dict[str, Any] = {}


def method(
    *, revision: int, later: tuple[str, ...] = (), later_as_base: tuple[str, ...] | None = None
) -> Callable[[Builder], Builder]:
    """Enter a builder in the catalogue.

    revision: raised only when a result is corrected, so that stored trials of this method run again.
    later: the parameters added since its release. At their defaults they change no trial's seed.
    later_as_base: the same for the seeds of a method that is given this one, if those are others.
    """

    def enter(builder: Builder) -> Builder:
        name = builder.__name__.lower()
        defaults = {key: each.default for key, each in inspect.signature(builder).parameters.items()}

        @wraps(builder)
        def build(*arguments: Any, **named: Any) -> Any:
            built = builder(*arguments, **named)  # which checks them against its signature
            stated = dict(zip(defaults, arguments, strict=False)) | named
            given = defaults | stated
            for key in later if later_as_base is None else later_as_base:
                if given[key] == defaults[key]:
                    del given[key]
            if "base" not in given:  # a wrapper states its own, from that of its base
                object.__setattr__(built, "origin", (name, given))
            _note_recipe(built, Recipe(build, **stated), stated.get("base"))
            return built

        vars(build).update(revision=revision, later=later)
        METHODS[name] = build
        return cast(Builder, build)

    return enter


def _note_recipe(built: Algorithm, recipe: Recipe, base: Any) -> None:
    """Tell a method how it was made, and each of its rules too, as another method may borrow one."""
    object.__setattr__(built, "_made_by", recipe)
    for part in "rows", "step", "projection":
        rule = getattr(built, part, None)
        if rule is not None and rule is not getattr(base, part, None):
            rule = copy.copy(rule)  # several methods may share it
            rule._made_by = Recipe(getattr, recipe, part)
            object.__setattr__(built, part, rule)


def as_base(base: Any, parameters: dict[str, Any], *own: str) -> Method:
    """The method that a wrapper was given, itself or by name. `own` names the wrapper's parameters."""
    if isinstance(base, str):
        base = _named(base, parameters, own)
    elif parameters:
        raise InputError(f"Give {', '.join(parameters)} to the base itself, or give the base by its name.")
    if not isinstance(base, Method):
        raise InputError(f"base must be a Method, which is made of rules, not {type(base).__name__}.")
    return base


def _named(name: str, parameters: dict[str, Any], own: tuple[str, ...]) -> Any:
    if (builder := METHODS.get(name.strip().casefold())) is None:
        raise InputError(f'There is no built-in method "{name}" to be the base. {suggestion(name, METHODS)}')
    known = inspect.signature(builder).parameters
    for key in parameters.keys() - known.keys():
        raise InputError(f'Its base {name} has no parameter "{key}". {suggestion(key, [*known, *own])}')
    for key in known.keys() - parameters.keys():
        if known[key].default is inspect.Parameter.empty:
            raise InputError(f'Its base {name} needs a value for "{key}".')
    return builder(**parameters)


def wrapping(base: Method, built: Method, name: str, **own: Any) -> Method:
    """Gives a wrapper its origin, if a job could name its base."""
    if base.origin and "base" not in base.origin[1]:
        object.__setattr__(built, "origin", (name, {"base": base.origin[0], **own, **base.origin[1]}))
    return built


def fraction(name: str, value: Any) -> float:
    if (number := real_number(name, value)) > 1:
        raise InputError(f"{name} must be at most 1, not {value!r}.")
    return number


def like_x(m: int, n: int) -> np.ndarray:
    """A rule's memory, with an entry for each unknown."""
    return np.zeros(n)
