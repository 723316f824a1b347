"""The catalogue of built-in methods, and the helpers that their builders share.

A builder is a function, such as `NSKM`, that makes a method from its parameters. The decorator `@method`
enters it in `METHODS`, under the name that a job uses. It also makes the builder record two things on each
method that it returns:

- `origin`, the name and parameters with which a job file would ask for the same method. A method that is
  given to a job as an object then has the same trials and seeds as one that is named.
- `_made_by`, a `Recipe`: the public call that makes the method again. A job stores that call in place of the
  object, so that private names are free to change.

A wrapper, such as `heavy_ball`, is a builder whose parameter `base` is another method.
"""

import copy
import inspect
from collections.abc import Callable, Mapping
from functools import wraps
from typing import Any, Literal, TypeVar, cast

import numpy as np

from ..errors import InputError, suggestion
from ..solver.inputs.checks import real_number
from ..solver.method import Algorithm, Method
from ..solver.recipe import Recipe

Builder = TypeVar("Builder", bound=Callable[..., Algorithm])
IterationKind = Literal["single row", "own"]

# The builders, by their names in a job. Each has the arguments of its `@method` as attributes.
METHODS: dict[str, Any] = {}


def method(
    *,
    revision: int,
    iteration: IterationKind | Literal["as base"] = "own",
    is_row_method: bool = True,
    later: tuple[str, ...] = (),
    later_as_base: tuple[str, ...] | None = None,
) -> Callable[[Builder], Builder]:
    """Return a decorator that enters a builder in the catalogue.

    Parameters
    ----------
    revision : int
        The version of the method's results. Raise it only to correct them: its stored trials then run again.
    iteration : {"single row", "own", "as base"}
        What one iteration is. With "single row" it evaluates the gradient of one row and steps along that,
        so all such methods can be compared by their iteration counts. With "own" the counts can be compared
        only within the method. A wrapper declares "as base".
    is_row_method : bool
        Whether it runs in the compiled loop, so that its results depend on when that checks the stop rule.
    later : tuple of str
        The parameters that were added after the method's first release. At their defaults they are left out
        of a trial's identity, so that they change no seed.
    later_as_base : tuple of str, optional
        The parameters that are left out of `origin` at their defaults, if they differ from `later`. The
        seeds of a wrapper come from the origin of its base.
    """
    omitted_at_default = later if later_as_base is None else later_as_base

    def register(builder: Builder) -> Builder:
        name = builder.__name__.lower()
        signature = inspect.signature(builder)
        defaults = {key: parameter.default for key, parameter in signature.parameters.items()}

        @wraps(builder)
        def build(*args: Any, **kwargs: Any) -> Algorithm:
            # The builder runs first, so that arguments which do not fit its signature raise as usual.
            built = builder(*args, **kwargs)
            given = dict(zip(defaults, args, strict=False)) | kwargs

            parameters = defaults | given
            for key in omitted_at_default:
                if parameters[key] == defaults[key]:
                    del parameters[key]
            if "base" not in parameters:  # a wrapper calls `record_wrapper_origin` instead
                object.__setattr__(built, "origin", (name, parameters))  # methods are frozen dataclasses

            _record_recipe(built, Recipe(build, **given), given.get("base"))
            return built

        vars(build).update(revision=revision, later=later, iteration=iteration, is_row_method=is_row_method)
        METHODS[name] = build
        return cast(Builder, build)

    return register


def iteration_kind(name: str, parameters: Mapping[str, object]) -> IterationKind | None:
    """Return what one iteration is, for the method that a job gives by this name and these parameters.

    A wrapper has the kind of its base. The result is None if the method, or its base, is not a built-in name.
    """
    builder = _find_builder(name)
    if builder is None:
        return None
    if builder.iteration != "as base":
        return builder.iteration

    default_base = inspect.signature(builder).parameters["base"].default
    base = parameters.get("base", default_base)
    if not isinstance(base, str):
        return None
    return iteration_kind(base, {})


def resolve_base(base: object, parameters: dict[str, Any], *wrapper_parameters: str) -> Method:
    """Return the method that a wrapper is to wrap.

    `base` is a `Method`, or else the name of a built-in one or a function, which builds it from `parameters`.
    `wrapper_parameters` are the wrapper's own, and serve only to suggest a correction for a misspelt name.
    """
    if isinstance(base, str) or callable(base):
        base = _build_base(base, parameters, wrapper_parameters)
    elif parameters:
        raise InputError(f"Give {', '.join(parameters)} to the base itself, or give the base by its name.")
    if not isinstance(base, Method):
        raise InputError(f"base must be a Method, which is made of rules, not {type(base).__name__}.")
    return base


def record_wrapper_origin(wrapper: Method, name: str, base: Method, **wrapper_parameters: object) -> None:
    """Set the origin of the wrapper called `name`, if a job file could describe it.

    A job file lists the wrapper's parameters and its base's side by side. So it cannot describe a wrapper
    of a user's method, or of another wrapper.
    """
    if base.origin is None:
        return
    base_name, base_parameters = base.origin
    if "base" in base_parameters:
        return
    parameters = {"base": base_name, **wrapper_parameters, **base_parameters}
    object.__setattr__(wrapper, "origin", (name, parameters))


def check_fraction(name: str, value: object) -> float:
    """Return the parameter `name` as a float, or raise InputError unless it is from 0 to 1."""
    number = real_number(name, value)
    if number > 1:
        raise InputError(f"{name} must be at most 1, not {value!r}.")
    return number


def like_x(m: int, n: int) -> np.ndarray:
    """Return a zero for each unknown.

    Give this function itself as a parameter of a `Rule`. Each solve calls it with the size of its system,
    and the rule gets the array as working memory.
    """
    return np.zeros(n)


def _find_builder(name: str) -> Any:
    """Return the builder of this name, in any letter case, or None."""
    return METHODS.get(name.strip().casefold())


def _build_base(
    base: str | Callable[..., object], parameters: dict[str, Any], wrapper_parameters: tuple[str, ...]
) -> object:
    """Build a wrapper's base, with a helpful error for an unknown or a missing parameter."""
    if isinstance(base, str):
        name = base
        builder = _find_builder(base)
    else:
        name = getattr(base, "__name__", "function")
        builder = base
    if builder is None:
        raise InputError(f'There is no built-in method "{name}" to be the base. {suggestion(name, METHODS)}')

    listed = inspect.signature(builder).parameters.values()
    declared = {
        each.name: each for each in listed if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)
    }
    takes_any_key = any(each.kind is each.VAR_KEYWORD for each in listed)
    for key in parameters:
        if key not in declared and not takes_any_key:
            hint = suggestion(key, [*declared, *wrapper_parameters])
            raise InputError(f'Its base {name} has no parameter "{key}". {hint}')
    for key, parameter in declared.items():
        if key not in parameters and parameter.default is inspect.Parameter.empty:
            raise InputError(f'Its base {name} needs a value for "{key}".')
    return builder(**parameters)


def _record_recipe(built: Algorithm, recipe: Recipe, base: object) -> None:
    """Record how a method was made, on the method and on each of its rules.

    A rule needs a recipe of its own because another method may borrow it, as in `Method(NSKM().rows)`.
    A rule that a wrapper has taken over from `base` keeps the recipe that it has.
    """
    object.__setattr__(built, "_made_by", recipe)
    for part in ("rows", "step", "projection"):
        rule = getattr(built, part, None)
        if rule is None or rule is getattr(base, part, None):
            continue
        rule = copy.copy(rule)  # several methods may share the original
        rule._made_by = Recipe(getattr, recipe, part)
        object.__setattr__(built, part, rule)
