"""Builders for the things that a job may hold ready made, and calling a builder."""

import copy
import inspect
import re
from collections.abc import Callable, Mapping
from enum import Enum
from pathlib import Path, PurePath
from typing import TYPE_CHECKING, Any, NamedTuple

from ..usercode import Code, digest
from ..usercode.public import is_ours
from .identity import canonical_json, is_default, texts

if TYPE_CHECKING:
    from ..solver import Method, Rule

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
            given[key] = code.find(sent)
        elif not is_default(spelt, parameter.default):  # or else it gets its own tuple, and not a list
            value = _resolved(spelt, code)
            given[key] = _as_path(value) if _wants_path(parameter) else value
    return builder(*first, **given)


def value_name(builder: str, parameter: str, spelt: Any) -> str:
    """Of the object that holds a value which the job's text cannot spell exactly."""
    function = builder.rpartition(":")[2].strip().casefold()
    return f"<{parameter.strip().casefold()} {digest(function, canonical_json(whole_as_int(spelt)))}>"


def own_names(part: Mapping[str, Any], code: Code) -> list[str]:
    """What `Code.find` is asked for to build a part: its function in a file, and its objects."""
    values = [value_name(part["name"], key, value) for key, value in part.items()]
    objects = [name for name in (*texts(dict(part)), *values) if code.holds(name)]
    return [part["name"], *objects] if ":" in part["name"] else objects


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


def own_builder(name: str, code: Code) -> Callable[..., Any]:
    """The builder that a name in the job stands for. Only for use while the code is active."""
    found = code.find(name)
    kind = code.project.objects[name].kind if code.holds(name) else "builder"
    adapters: dict[str, Any] = {"value": Constant, "solver": SolverBuilder, "method": MethodBuilder}
    return adapters[kind](found) if kind in adapters else found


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


class Number(NamedTuple):
    """Where among a method's rules a number is."""

    part: str
    position: int
    kind: type


class MethodBuilder:
    """Builds methods like a given one. Its rules' numbers are its parameters, so that a job can vary them."""

    def __init__(self, method: "Method") -> None:
        parts = {"rows": method.rows, "step": method.step, "projection": method.projection}
        self.rules = {part: rule for part, rule in parts.items() if rule is not None}
        self.numbers: dict[str, Number] = {}
        for part, rule in self.rules.items():
            for position, (name, value) in enumerate(rule._named_parameters(part)):
                if type(value) in (bool, int, float):
                    taken = name in (*self.numbers, "name", "label")
                    self.numbers[f"{part}_{name}" if taken else name] = Number(part, position, type(value))

    def parameters(self) -> dict[str, Any]:
        return {name: self.rules[at.part].parameters[at.position] for name, at in self.numbers.items()}

    def without_numbers(self) -> list[Any]:
        """What all the methods that it builds have in common. A built-in rule is known by its method."""
        blank = self._rules_with(dict.fromkeys(self.numbers))
        borrowed = {name for name, at in self.numbers.items() if self.rules[at.part]._made_by}
        common: list[Any] = [[(name, *at) for name, at in self.numbers.items()]]
        for rule in blank.values():
            if rule._made_by:
                lender, part = rule._made_by.args
                common.append(
                    [lender.func, part, {k: v for k, v in lender.keywords.items() if k not in borrowed}]
                )
            else:
                common.append([None if is_ours(rule.function) else rule.function, rule.parameters])
        return common

    @property
    def __signature__(self) -> inspect.Signature:
        return inspect.Signature(
            [inspect.Parameter(name, _KEYWORD, annotation=at.kind) for name, at in self.numbers.items()]
        )

    def __call__(self, **parameters: Any) -> "Method":
        from ..solver import Method
        from ..solver.native import bindable

        return Method(**self._rules_with({name: bindable(value) for name, value in parameters.items()}))

    def _rules_with(self, numbers: Mapping[str, Any]) -> dict[str, "Rule"]:
        rules = {part: copy.copy(rule) for part, rule in self.rules.items()}
        for name, at in self.numbers.items():
            values = list(rules[at.part].parameters)
            values[at.position] = numbers[name]
            rules[at.part].parameters = tuple(values)
        return rules


def _wants_path(declared: inspect.Parameter) -> bool:
    if declared.annotation is declared.empty:
        return isinstance(declared.default, PurePath)
    words = set(re.findall(r"\w+", str(declared.annotation)))
    return "Path" in words and "str" not in words


def _as_path(value: Any) -> Any:
    if isinstance(value, list):
        return [_as_path(item) for item in value]
    return Path(value).expanduser() if isinstance(value, str) else value
