"""The built-in methods, by their names in a job, and what their builders share."""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

import numpy as np

from ..errors import InputError
from ..solver.inputs.checks import real_number

Builder = TypeVar("Builder", bound=Callable[..., Any])
METHODS: dict[str, Any] = {}


def method(*, revision: int, later: tuple[str, ...] = ()) -> Callable[[Builder], Builder]:
    """Enter a builder in the catalogue.

    revision: raised only when a result is corrected, so that stored trials of this method run again.
    later: the parameters added since its release. At their defaults they change no trial's id or seed.
    """

    def enter(builder: Builder) -> Builder:
        name, signature = builder.__name__.lower(), inspect.signature(builder)

        @wraps(builder)
        def build(*arguments: Any, **named: Any) -> Any:
            built, given = builder(*arguments, **named), signature.bind(*arguments, **named)
            given.apply_defaults()
            if "base" not in given.arguments:  # a wrapper states its own, from that of its base
                object.__setattr__(built, "origin", (name, given.arguments))
            return built

        vars(build).update(revision=revision, later=later)
        METHODS[name] = build
        return cast(Builder, build)

    return enter


def fraction(name: str, value: Any) -> float:
    if (number := real_number(name, value)) > 1:
        raise InputError(f"{name} must be at most 1, not {value!r}.")
    return number


def like_x(m: int, n: int) -> np.ndarray:
    """A rule's memory, with an entry for each unknown."""
    return np.zeros(n)
