"""One entry of a job as the lists of values that its parameters take."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from math import prod
from typing import Annotated, Any, Literal

from pydantic import Field

from ..trial.identity import canonical_json
from .document import Node
from .formulas import Formula, Point, looks_like_formula, read_value
from .outline import axis, mapping
from .parameters import Parameter, Signature, by_name

MAX_CANDIDATES = 1_000
MAX_PILOTS = 100

_Positive = Annotated[float, Field(gt=0, allow_inf_nan=False)]
_NotNegative = Annotated[float, Field(ge=0, allow_inf_nan=False)]


@dataclass(frozen=True)
class Axes:
    """`tuned` holds the `best_of` requests, which span no axis."""

    values: dict[str, list[Any]]
    tuned: dict[str, dict[str, Any]]

    def size(self) -> int:
        return prod(map(len, self.values.values()))

    def points(self) -> Iterator[Point]:
        for point in product(*self.values.values()):
            yield dict(zip(self.values, point, strict=True)) | self.tuned


def read_axes(signature: Signature, given: dict[str, Node], where: Node, tunable: bool = False) -> Axes:
    values, requests = {}, {}
    for name, (parameter, node) in signature.match(given, where).items():
        if not any(map(_is_request, axis(node, name))):
            values[name] = _distinct(parameter, axis(node, name), signature.owner)
            for value in values[name] if parameter.undeclared else ():
                if looks_like_formula(value, given):
                    signature.formulas_as_text[name] = value
        elif not tunable:
            raise node.error("best_of is for a method's parameters. Give a plain list here.")
        elif isinstance(node.value, list):
            raise node.error("best_of cannot be part of a list. Give the method a second entry.")
        else:
            requests[name] = parameter, by_name(node.value, ("best_of", "by", "pilots"), name)
    defaults = {
        name: [value] for name, value in signature.defaults().items() if name not in values | requests
    }
    return Axes(values | defaults, _requests(requests, signature.owner, where))


def read_stop(node: Node) -> Axes:
    def stop(
        rse: _NotNegative | None = None,
        tol: _NotNegative | None = None,
        residual_norm: _NotNegative | None = None,
        relative_residual: _NotNegative | None = None,
        max_iter: Annotated[int, Field(ge=0, lt=2**62)] | None = None,
        seconds: _Positive | None = None,
    ) -> None: ...

    return read_axes(Signature("stop", stop), mapping(node, "stop", "rse: 1e-6"), node)


def read_start(node: Node) -> Axes:
    def start(normal: _NotNegative = 0.0) -> None: ...

    return read_axes(Signature("start", start), mapping(node, "start", "normal: 0.1"), node)


def in_order(candidates: list[Any]) -> list[Any]:
    """Those of a `best_of`, each once. They are sorted, so that reordering them reruns nothing."""
    return sorted({_spelt(value): value for value in candidates}.values(), key=_order)


def _is_request(node: Node) -> bool:
    return isinstance(node.value, dict) and "best_of" in map(str.casefold, node.value)


def _distinct(parameter: Parameter, nodes: list[Node], owner: str) -> list[Any]:
    values = (read_value(parameter, node, owner) for node in nodes)
    return list({_spelt(value): value for value in values}.values())


def _spelt(value: Any) -> str:
    return value.expression.text if isinstance(value, Formula) else canonical_json(value)


def _requests(
    given: dict[str, tuple[Parameter, dict[str, Node]]], owner: str, where: Node
) -> dict[str, dict[str, Any]]:
    """All of a method's requests make one contest, so they share `by` and `pilots`."""
    if not given:
        return {}
    settings = {}
    for setting in (
        Parameter("by", Literal["work", "iterations", "cpu_seconds"], "work"),
        Parameter("pilots", Annotated[int, Field(ge=1, le=MAX_PILOTS)], 3),
    ):
        stated = {setting.read(keys[setting.name]) for _, keys in given.values() if setting.name in keys}
        if len(stated) > 1:
            raise where.error(
                f'{owner}\'s parameters are tuned together, so they need the same "{setting.name}".'
            )
        settings[setting.name] = stated.pop() if stated else setting.default
    lists = {
        name: in_order(_distinct(parameter, axis(keys["best_of"], "best_of"), owner))
        for name, (parameter, keys) in sorted(given.items())
    }
    if (count := prod(map(len, lists.values()))) > MAX_CANDIDATES:
        raise where.error(f"best_of makes {count:,} candidates, and the limit is {MAX_CANDIDATES:,}.")
    return {name: {"best_of": values, **settings} for name, values in lists.items()}


def _order(value: Any) -> tuple[int, Any]:
    return (0, value) if isinstance(value, int | float) else (1, _spelt(value))
