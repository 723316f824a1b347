"""A job that is given in Python, as the same tree that a file gives."""

import math
import os
from array import array
from collections import deque
from collections.abc import Iterator, Mapping, Sequence, Set, ValuesView
from contextlib import contextmanager
from decimal import Decimal
from enum import Enum
from itertools import islice
from numbers import Real
from typing import Any

import numpy as np

from ..errors import InputError
from ..trial.identity import texts
from ..trial.revisions import Role, built_in
from .document import MAX_DEPTH, MAX_VALUES, Node, Reference, too_large
from .objects import Bound, Objects
from .values import as_given

_ROLES: dict[str, Role] = {"problem": "problem", "constraints": "constraints", "methods": "method"}
_MOST_SPELT = 10_000  # the entries of one value; a larger one is known by a name


def from_mapping(job: Mapping[str, Any], objects: Objects) -> Node:
    count = iter(range(MAX_VALUES))

    def convert(value: Any, place: str, depth: int, within: str) -> Node:
        """`within` is "job", "experiments", the key of a role, "parameter", or "" for anywhere else."""
        if depth > MAX_DEPTH or next(count, None) is None:
            raise too_large(Node(None, "job"), depth)
        if isinstance(value, Bound):
            return alone(convert(value.value, place, depth, within))
        value = _ordinary(value)
        with _at(place):
            if within in _ROLES:
                value = _spelt_out(value, _ROLES[within], objects)
            elif within == "parameter" and _is_object(value):
                value = Reference(objects.parameter(value))
            elif _is_object(value):
                raise InputError(
                    f"this must be a number, text, a list or a dict, not {type(value).__name__}."
                )
        if isinstance(value, Mapping):
            own, nodes = within in _ROLES and _is_own(value, _ROLES[within]), {}
            for key, item in value.items():
                below, here = _below(within, str(key)), f"{place}[{key!r}]"
                nodes[str(key)] = (
                    axis(item, here, depth + 1) if own and below else convert(item, here, depth + 1, below)
                )
            return Node(nodes, place)
        if _is_axis(value):
            return Node(
                [convert(item, f"{place}[{i}]", depth + 1, within) for i, item in enumerate(value)], place
            )
        return Node(value, place, "" if value is None else str(value))

    def axis(values: Any, place: str, depth: int) -> Node:
        """A parameter of the user's own builder, whose values must arrive as they were given."""
        if isinstance(values, Mapping) and "best_of" in map(str.casefold, map(str, values)):
            return Node(
                {str(key): axis(item, f"{place}[{key!r}]", depth + 1) for key, item in values.items()}, place
            )
        items = list(values) if isinstance(values, np.ndarray) and values.ndim > 1 else _ordinary(values)
        if isinstance(values, Enum) or hasattr(values, "_fields") or not _is_axis(items):
            return alone(one(values, place, depth))
        return Node([one(item, f"{place}[{i}]", depth + 1) for i, item in enumerate(items)], place)

    def one(value: Any, place: str, depth: int) -> Node:
        bound = isinstance(value, Bound)
        value = value.value if bound else _of_known_types(value, depth)
        if _can_be_spelt(value):
            return as_given(value, convert(value, place, depth, "parameter"), bound)
        with _at(place):
            return Node(name := Reference(objects.parameter(value)), place, name)

    def alone(node: Node) -> Node:
        """So that a list is one value, and no axis."""
        return Node([node], node.place) if isinstance(node.value, list) else node

    return convert(job, "job", 0, "job")


@contextmanager
def _at(place: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from error


def _below(within: str, key: str) -> str:
    key = key.strip().casefold()
    if within == "job":
        return key if key in (*_ROLES, "experiments") else ""
    if within in _ROLES:
        return "" if key in ("name", "label") else "parameter"
    return "job" if within == "experiments" else within


def _is_own(entry: Mapping[Any, Any], role: Role) -> bool:
    names = [_ordinary(entry[key]) for key in entry if str(key).strip().casefold() == "name"]
    return any(name.strip().casefold() not in built_in()[role] for name in texts(names))


def _of_known_types(value: Any, depth: int) -> Any:
    """An iterator becomes a list. A configuration library's own types become lists and dicts."""
    if depth > MAX_DEPTH or isinstance(value, dict | list | tuple | range | set | frozenset | deque | array):
        return value
    if isinstance(value, Mapping):
        return {key: _of_known_types(item, depth + 1) for key, item in value.items()}
    return (
        [_of_known_types(item, depth + 1) for item in islice(value, MAX_VALUES)] if _is_axis(value) else value
    )


def _can_be_spelt(value: Any) -> bool:
    """Not if it is large, holds NaN, or would be used up."""
    parts = [value]
    for part in parts:
        if isinstance(part, Iterator) or (isinstance(part, np.ndarray) and part.size > _MOST_SPELT):
            return False
        if isinstance(part := _ordinary(part), Mapping) or _is_axis(part):
            parts += islice(part.values() if isinstance(part, Mapping) else part, _MOST_SPELT)
        if len(parts) > _MOST_SPELT or (len(parts) > 1 and isinstance(part, float) and math.isnan(part)):
            return False
    return True


def _spelt_out(entry: Any, role: Role, objects: Objects) -> Any:
    """An object may be the whole entry, or its name: beside a label, or values that replace its own."""
    if _is_object(entry):
        return objects.entry(role, entry)
    if isinstance(entry, list | tuple) and role == "constraints":  # a list of sets within it holds together
        return [objects.entry(role, one) if _is_sets(one) else one for one in entry]
    if not isinstance(entry, Mapping):
        return entry
    if "name" not in entry:
        named = any(_is_object(one) or _is_sets(one) for one in entry.values()) and "name" not in map(
            str.casefold, map(str, entry)
        )
        return [_called(str(key), entry[key], role, objects) for key in entry] if named else entry
    others, name = {key: entry[key] for key in entry if key != "name"}, _ordinary(entry["name"])
    if not _is_axis(name):
        return (objects.entry(role, name) if _is_object(name) else {"name": name}) | others
    each = [objects.entry(role, one) if _is_object(one) else {"name": one} for one in name]
    if any(len(one) > 1 for one in each):
        raise InputError("objects that have parameters cannot share an entry. Give each its own.")
    return {"name": [one["name"] for one in each]} | others


def _called(key: str, entry: Any, role: Role, objects: Objects) -> Any:
    """An entry of a mapping that is an axis. Its key is a method's label, or the name of anything else."""
    if role != "method":
        return objects.entry(role, entry, key) if _is_object(entry) or _is_sets(entry) else entry
    return {**(entry if isinstance(entry, Mapping) else {"name": entry}), "label": key}


def _is_sets(value: Any) -> bool:
    return (
        isinstance(value, list | tuple)
        and bool(value)
        and all(_is_object(v) and not callable(v) for v in value)
    )


def _ordinary(value: Any) -> Any:
    if isinstance(value, Enum):
        value = value.value
    if hasattr(type(value), "tolist"):  # NumPy's arrays and numbers, and pandas' columns
        value = value.tolist()
    if isinstance(value, str | os.PathLike):
        return str(os.fspath(value))
    if isinstance(value, Real | Decimal) and not isinstance(value, int):
        return float(value)
    return sorted(value, key=_order) if isinstance(value, set | frozenset) else value


def _order(value: Any) -> tuple[int, Any]:
    return (0, value) if isinstance(value, Real) else (1, str(value))


def _is_axis(value: Any) -> bool:
    return isinstance(value, Sequence | Set | ValuesView | Iterator) and not isinstance(value, str | bytes)


def _is_object(value: Any) -> bool:
    return not (isinstance(value, str | int | float | Mapping | None) or _is_axis(value))
