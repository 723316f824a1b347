"""Loads the objects of formats 2 and 3, whose pickles name private modules and attributes of this package.

When such a name moves, or a class changes what it holds, translate it here. The folder
`tests/release/format3_objects` has objects of every kind. Workers import this module.
"""

import inspect
from collections.abc import Callable
from importlib import import_module
from typing import Any

from ..solver import Method, Rule


def find_class(module: str, name: str, other_object: Callable[[str], Any]) -> Any:
    """Return what stands for a name in an old pickle, or None if that is still the same."""
    translations = {
        "usercode.objects._look_up": _look_up,
        "usercode.objects._decorated": _decorated,
        "usercode.objects._other_object": other_object,
        "trial.adapters.MethodBuilder": _MethodBuilder,
    }
    return translations.get(f"{module.removeprefix('distributed_kaczmarz.')}.{name}")


def _look_up(module: str, name: str) -> Any:
    return getattr(import_module(module), name)


def _decorated(decorator: Callable[..., Any], first: Any, named: Any, function: Any) -> Any:
    return decorator(*first, **named)(function)


class _MethodBuilder:
    rules: dict[str, tuple[Callable[..., Any], list[Any]]]  # each part's function and values
    numbers: dict[str, tuple[str, int, type]]  # for each parameter, its part, its position and its type

    @property
    def __signature__(self) -> inspect.Signature:
        keyword = inspect.Parameter.KEYWORD_ONLY
        return inspect.Signature(
            [inspect.Parameter(name, keyword, annotation=kind) for name, (_, _, kind) in self.numbers.items()]
        )

    def __call__(self, **parameters: Any) -> Method:
        values = {part: list(given) for part, (_, given) in self.rules.items()}
        for name, (part, position, _) in self.numbers.items():
            values[part][position] = parameters[name]
        return Method(**{part: Rule(function, *values[part]) for part, (function, _) in self.rules.items()})
