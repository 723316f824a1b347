"""Builders for the things that a job may hold ready made, and calling a builder."""

import inspect
import re
from collections.abc import Callable, Mapping
from dataclasses import fields
from enum import Enum
from pathlib import Path, PurePath
from typing import Any

from ..usercode import Code, digest
from .identity import canonical_json, is_default

_KEYWORD = inspect.Parameter.KEYWORD_ONLY
_UNDECLARED = inspect.Parameter("_", _KEYWORD)  # one that goes to **keywords


def call(
    builder: Callable[..., Any], name: str, parameters: Mapping[str, Any], code: Code | None, *first: Any
) -> Any:
    """Calls the job's builder `name`, with the values that the spelling of `parameters` stands for."""
    declared, given = inspect.signature(builder).parameters, {}
    for key, spelt in parameters.items():
        parameter = declared.get(key, _UNDECLARED)
        if (
            code
            and code.holds(sent := value_name(name, key, spelt))
            and not _converts(parameter, spelt, code.find(sent))
        ):
            given[key] = code.find(sent, unchanged=False)
        elif not is_default(spelt, parameter.default):  # or else it gets its own tuple, and not a list
            value = _resolved(spelt, code)
            given[key] = _as_path(value) if _wants_path(parameter) else value
    return builder(*first, **given)


def value_name(builder: str, parameter: str, spelt: Any) -> str:
    """Of the object that holds a value which the job's text cannot spell exactly."""
    function = builder.rpartition(":")[2].strip().casefold()
    return f"<{parameter.strip().casefold()} {digest(function, canonical_json(whole_as_int(spelt)))}>"


def whole_as_int(value: Any) -> Any:
    if isinstance(value, list):
        return [whole_as_int(item) for item in value]
    if isinstance(value, dict):
        return {key: whole_as_int(item) for key, item in value.items()}
    return int(value) if isinstance(value, float) and value.is_integer() and abs(value) < 2**63 else value


def _converts(declared: inspect.Parameter, spelt: Any, value: Any) -> bool:
    """Whether it asks for a plain number, text or a path, and has been given something like one.

    A default says less than an annotation: `scale=1` does not ask for 2.0 to become an int.
    """
    by_default = declared.annotation is declared.empty and isinstance(value, str | PurePath)
    asked = type(declared.default) if by_default else declared.annotation
    plain = set(re.findall(r"\w+", str(asked))) & {"int", "float", "str"} or _wants_path(declared)
    return bool(plain) and not isinstance(spelt, list | dict) and not isinstance(value, Enum)


def _resolved(value: Any, code: Code | None) -> Any:
    """With the job's objects in place of their names."""
    if isinstance(value, list):
        return [_resolved(item, code) for item in value]
    if isinstance(value, dict):
        return {key: _resolved(item, code) for key, item in value.items()}
    return code.find(value) if code and code.holds(value) and value[0] == "<" else value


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
