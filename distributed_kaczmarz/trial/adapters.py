"""Builders for the things that a job may hold ready made, and calling a builder."""

import inspect
import re
from collections.abc import Callable, Mapping
from dataclasses import fields
from pathlib import Path, PurePath
from typing import Any

from .identity import is_default

_KEYWORD = inspect.Parameter.KEYWORD_ONLY


def call(builder: Callable[..., Any], parameters: Mapping[str, Any], *first: Any) -> Any:
    """A value that spells a default is left out, so that the builder gets its own tuple and not a list."""
    declared = inspect.signature(builder).parameters
    given = dict(parameters)
    for name in given.keys() & declared.keys():
        if is_default(given[name], declared[name].default):
            del given[name]
        elif _wants_path(declared[name]):
            given[name] = _as_path(given[name])
    return builder(*first, **given)


def as_method_builder(function: Callable[..., Any]) -> Callable[..., Any]:
    """Under `methods`, a function of `problem` and `watch` is an outside solver itself."""
    is_solver = list(inspect.signature(function).parameters)[:2] == ["problem", "watch"]
    return SolverBuilder(function) if is_solver else function


class Constant:
    """Builds a given problem, or given sets."""

    def __init__(self, value: Any) -> None:
        self.value = value

    def __call__(self, *leading: Any) -> Any:
        return self.value


class SolverBuilder:
    def __init__(self, function: Callable[..., Any]) -> None:
        self.__wrapped__ = function

    @property
    def __signature__(self) -> inspect.Signature:
        declared = list(inspect.signature(self.__wrapped__).parameters.values())[2:]
        return inspect.Signature([each for each in declared if each.name != "rng"])  # the trial gives that

    def __call__(self, **parameters: Any) -> Any:
        from ..solver import Solver

        return Solver(self.__wrapped__, **parameters)


class MethodBuilder:
    """Builds methods like a given one. Its rules' numbers are its parameters, so that a job can vary them."""

    def __init__(self, method: Any) -> None:
        self.rules: dict[str, tuple[Callable[..., Any], list[Any]]] = {}
        self.numbers: dict[str, tuple[str, int, type]] = {}  # where each goes, and its type
        for part in (field.name for field in fields(method)):
            if (rule := getattr(method, part)) is None:
                continue
            values = list(rule.parameters)
            names = list(inspect.signature(getattr(rule.function, "py_func", rule.function)).parameters)
            for position, (name, value) in enumerate(
                zip(names[3 if part == "step" else 1 :], values, strict=False)
            ):
                if type(value) in (bool, int, float):
                    taken = name in (*self.numbers, "name", "label")
                    self.numbers[f"{part}_{name}" if taken else name] = part, position, type(value)
                    values[position] = None
            self.rules[part] = rule.function, values

    def parameters_of(self, method: Any) -> dict[str, Any]:
        return {name: getattr(method, part).parameters[i] for name, (part, i, _) in self.numbers.items()}

    @property
    def __signature__(self) -> inspect.Signature:
        kinds = {name: kind for name, (_, _, kind) in self.numbers.items()}
        return inspect.Signature(
            [inspect.Parameter(name, _KEYWORD, annotation=kinds[name]) for name in kinds]
        )

    def __call__(self, **parameters: Any) -> Any:
        from ..solver import Method, Rule

        values = {part: list(given) for part, (_, given) in self.rules.items()}
        for name, (part, position, _) in self.numbers.items():
            values[part][position] = parameters[name]
        return Method(**{part: Rule(function, *values[part]) for part, (function, _) in self.rules.items()})


def _wants_path(declared: inspect.Parameter) -> bool:
    if declared.annotation is declared.empty:
        return isinstance(declared.default, PurePath)
    words = set(re.findall(r"\w+", str(declared.annotation)))
    return "Path" in words and "str" not in words


def _as_path(value: Any) -> Any:
    if isinstance(value, list):
        return [_as_path(item) for item in value]
    return Path(value).expanduser() if isinstance(value, str) else value
