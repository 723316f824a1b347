"""A job that is given in Python, as the same tree that a file gives."""

import os
from collections.abc import Iterator, Mapping, Sequence, Set, ValuesView
from decimal import Decimal
from enum import Enum
from numbers import Real
from typing import Any

from ..errors import InputError
from ..trial.revisions import Role
from .document import MAX_DEPTH, MAX_VALUES, Node, Reference, too_large
from .objects import Objects

_ROLES: dict[str, Role] = {"problem": "problem", "constraints": "constraints", "methods": "method"}


def from_mapping(job: Mapping[str, Any], objects: Objects) -> Node:
    count = iter(range(MAX_VALUES))

    def convert(value: Any, place: str, depth: int, within: str) -> Node:
        """`within` is "job", "experiments", the key of a role, "parameter", or "" for anywhere else."""
        if depth > MAX_DEPTH or next(count, None) is None:
            raise too_large(Node(None, "job"), depth)
        value = _ordinary(value)
        try:
            if within in _ROLES:
                value = _spelt_out(value, _ROLES[within], objects)
            elif within == "parameter" and _is_object(value):
                value = Reference(objects.parameter(value))
            elif _is_object(value):
                raise InputError(
                    f"this must be a number, text, a list or a dict, not {type(value).__name__}."
                )
        except InputError as error:
            raise InputError(f"{place}: {error}") from error
        if isinstance(value, Mapping):
            items = {str(key): (item, f"{place}[{key!r}]") for key, item in value.items()}
            return Node({key: convert(*items[key], depth + 1, _below(within, key)) for key in items}, place)
        if _is_axis(value):
            return Node(
                [convert(item, f"{place}[{i}]", depth + 1, within) for i, item in enumerate(value)], place
            )
        return Node(value, place, "" if value is None else str(value))

    return convert(job, "job", 0, "job")


def _below(within: str, key: str) -> str:
    key = key.strip().casefold()
    if within == "job":
        return key if key in (*_ROLES, "experiments") else ""
    if within in _ROLES:
        return "" if key in ("name", "label") else "parameter"
    return "job" if within == "experiments" else within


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
