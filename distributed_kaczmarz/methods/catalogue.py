"""The built-in methods, by their names in a job."""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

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
            object.__setattr__(built, "origin", (name, given.arguments))
            return built

        vars(build).update(revision=revision, later=later)
        METHODS[name] = build
        return cast(Builder, build)

    return enter
