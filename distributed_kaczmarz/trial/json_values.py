"""Write and inspect the JSON values that a job gives as parameters.

Seeds and ids are digests of this JSON, so equal values must always give the same text. That is the canonical
form: the output of `json.dumps` with sorted keys and the default separators. It must never change.
"""

import json
from collections.abc import Iterator, Mapping, Sequence
from enum import Enum
from typing import Any

import numpy as np

_ENCODER = json.JSONEncoder(sort_keys=True)  # `json.dumps` would make a new one in each call


def canonical_json(value: object) -> str:
    """Serialise a value with the keys of every mapping sorted."""
    return _ENCODER.encode(value)


def in_order_json(values: Mapping[str, object], ordered: Sequence[str]) -> str:
    """Serialise a mapping canonically, except that the keys in `ordered` come in that order.

    Those keys only exchange places with one another. With the keys a, b and c, and `ordered` ["c", "a"],
    the result has c, b, a. A builder that takes **keywords thus gets them in the job's order.
    """
    remaining = iter(ordered)
    keys = [next(remaining) if key in ordered else key for key in sorted(values)]
    entries = [f"{canonical_json(key)}: {canonical_json(values[key])}" for key in keys]
    return "{" + ", ".join(entries) + "}"


def default_as_json(default: object) -> list[Any]:
    """Convert a parameter's default to the value that a job would write for it.

    Tuples become lists, and NumPy's scalars plain numbers. As None is a valid value, the result is wrapped
    in a list, which is empty if JSON cannot express the default.
    """
    try:
        text = json.dumps(default, default=np.generic.item)
        return [json.loads(text)]
    except (TypeError, ValueError):
        return []


def is_default(value: object, default: object) -> bool:
    """Return True if `value` is the JSON form of a default that is a container, NumPy scalar or enum.

    The caller can then leave the parameter out, so that the builder gets its default in the original type.
    """
    if not isinstance(default, tuple | list | dict | np.generic | Enum):
        return False
    return [value] == default_as_json(default)


def strings_in(value: object) -> Iterator[str]:
    """Yield every string in a JSON value, at any depth, apart from the keys of mappings."""
    if isinstance(value, str):
        yield value
    elif isinstance(value, list):
        for item in value:
            yield from strings_in(item)
    elif isinstance(value, dict):
        for item in value.values():
            yield from strings_in(item)
