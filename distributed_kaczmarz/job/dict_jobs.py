"""Convert a job that is given as a Python dict into the same tree of nodes that a job file gives.

A dict can hold much that a file cannot:

- Any sequence, array, set or iterator can stand for a list, and any mapping for a dict.
- An object, such as a function or `dk.NSKM(beta=5)`, can stand for an entry or for its name. It becomes a
  name with parameters, by `object_table.py`.
- A parameter's value can be any object. One that JSON cannot spell at all is replaced by a name. One that
  JSON only comes near to is attached to its node, by `exact_values.py`.

So what a value means depends on where in the job it stands, and the conversion keeps track of that.
"""

import math
import os
from array import array
from collections import deque
from collections.abc import Iterable, Iterator, Mapping, Sequence, Set, ValuesView
from contextlib import contextmanager
from decimal import Decimal
from enum import Enum
from itertools import islice
from numbers import Real
from typing import Any, Literal

import numpy as np

from ..errors import InputError
from ..trial.json_values import strings_in
from ..trial.revisions import Role, built_in_builders
from .document import MAX_DEPTH, MAX_VALUES, Node, ObjectName, too_deep_error, too_many_values_error
from .exact_values import attach_exact_value
from .keys import normalise_key
from .object_table import BoundValue, ObjectTable

# Where in a job a value stands. "job" is the top level or an experiment, and "parameter" is within the value
# of an entry's parameter. The three in between are the keys whose values are entries.
_Context = Literal["job", "experiments", "problem", "constraints", "methods", "parameter", "other"]

_ROLE_OF_CONTEXT: dict[_Context, Role] = {
    "problem": "problem",
    "constraints": "constraints",
    "methods": "method",
}
_CONTEXT_OF_JOB_KEY: dict[str, _Context] = {
    "experiments": "experiments",
    "problem": "problem",
    "constraints": "constraints",
    "methods": "methods",
}
_MAX_JSON_ITEMS = 10_000  # in one value of a parameter. A larger value is replaced by a name
_STANDARD_CONTAINERS = (dict, list, tuple, range, set, frozenset, deque, array)


def convert_dict_job(job: Mapping[str, object], objects: ObjectTable) -> Node:
    """Return the tree of a dict job, and add the user's objects in it to `objects`."""
    return _Converter(objects).convert(job, "job", depth=0, context="job")


class _Converter:
    """Converts one job. The `place` of a value is the expression that gives it, such as "job['seed']"."""

    def __init__(self, objects: ObjectTable) -> None:
        self._objects = objects
        self._n_values = 0

    def convert(self, value: Any, place: str, depth: int, context: _Context) -> Node:
        """Convert any value of the job, with all that it holds."""
        self._n_values += 1
        if depth > MAX_DEPTH:
            raise too_deep_error("job")
        if self._n_values > MAX_VALUES:
            raise too_many_values_error("job")
        if isinstance(value, BoundValue):
            return _as_single_value(self.convert(value.value, place, depth, context))

        value = _to_plain(value)
        with _reporting_at(place):
            value = self._replace_objects(value, context)
        if isinstance(value, Mapping):
            return self._convert_mapping(value, place, depth, context)
        if _is_list_like(value):
            items = [self.convert(item, f"{place}[{i}]", depth + 1, context) for i, item in enumerate(value)]
            return Node(items, place)
        return Node(value, place, "" if value is None else str(value))

    def _convert_mapping(
        self, mapping: Mapping[object, object], place: str, depth: int, context: _Context
    ) -> Node:
        role = _ROLE_OF_CONTEXT.get(context)
        is_own_entry = role is not None and _names_own_builder(mapping, role, self._objects)
        nodes = {}
        for key, item in mapping.items():
            item_place = f"{place}[{key!r}]"
            item_context = _context_under(context, str(key))
            if is_own_entry and item_context == "parameter":
                nodes[str(key)] = self._convert_own_axis(item, item_place, depth + 1)
            else:
                nodes[str(key)] = self.convert(item, item_place, depth + 1, item_context)
        return Node(nodes, place)

    def _convert_own_axis(self, values: Any, place: str, depth: int) -> Node:
        """Convert what a parameter of the user's own builder is given: a value, an axis, or a `best_of`."""
        if isinstance(values, Mapping) and _has_key(values, "best_of"):
            request = {
                str(key): self._convert_own_axis(item, f"{place}[{key!r}]", depth + 1)
                for key, item in values.items()
            }
            return Node(request, place)

        is_matrix = isinstance(values, np.ndarray) and values.ndim > 1  # its rows must stay arrays
        items = list(values) if is_matrix else _to_plain(values)
        is_named_tuple = hasattr(values, "_fields")
        if isinstance(values, Enum) or is_named_tuple or not _is_list_like(items):
            return _as_single_value(self._convert_own_value(values, place, depth))
        nodes = [self._convert_own_value(item, f"{place}[{i}]", depth + 1) for i, item in enumerate(items)]
        return Node(nodes, place)

    def _convert_own_value(self, value: object, place: str, depth: int) -> Node:
        """Convert one value for the user's own builder, in such a way that it arrives as it was given."""
        is_bound = isinstance(value, BoundValue)
        value = value.value if isinstance(value, BoundValue) else _to_standard_containers(value, depth)
        if _fits_in_json(value):
            node = self.convert(value, place, depth, "parameter")
            return attach_exact_value(node, value, is_bound)
        with _reporting_at(place):
            name = ObjectName(self._objects.add_parameter(value))
        return Node(name, place, name)

    def _replace_objects(self, value: object, context: _Context) -> object:
        """Replace the objects at the top of `value` by what a job file would have in their place."""
        if context in _ROLE_OF_CONTEXT:
            return self._replace_in_entries(value, _ROLE_OF_CONTEXT[context])
        if not _is_object(value):
            return value
        if context == "parameter":
            return ObjectName(self._objects.add_parameter(value))
        raise InputError(f"this must be a number, text, a list or a dict, not {type(value).__name__}.")

    def _replace_in_entries(self, value: object, role: Role) -> object:
        """Replace the objects in an entry, or in a list or a mapping of entries."""
        if _is_object(value):
            return self._objects.to_entry(role, value)
        if isinstance(value, list | tuple) and role == "constraints":
            # The outer list is an axis. The sets of an inner list all apply together, and make one entry.
            return [self._objects.to_entry(role, item) if _is_list_of_sets(item) else item for item in value]
        if not isinstance(value, Mapping):
            return value
        if "name" in value:
            return self._replace_in_name(value, role)

        has_objects = any(_is_object(item) or _is_list_of_sets(item) for item in value.values())
        if has_objects and not _has_key(value, "name"):  # such as {"Ours": mine, "SKM": dk.NSKM()}
            return [self._entry_under_key(str(key), value[key], role) for key in value]
        return value

    def _replace_in_name(self, entry: Mapping[object, object], role: Role) -> dict[object, object]:
        """Replace the objects under an entry's "name". The entry's parameters override the object's own."""
        name = _to_plain(entry["name"])
        parameters = {key: entry[key] for key in entry if key != "name"}
        if not _is_list_like(name):
            return {**self._entry_of_name(name, role), **parameters}

        entries = [self._entry_of_name(each, role) for each in name]
        if any(len(each) > 1 for each in entries):
            raise InputError("objects that have parameters cannot share an entry. Give each its own.")
        return {"name": [each["name"] for each in entries], **parameters}

    def _entry_of_name(self, name: object, role: Role) -> dict[Any, object]:
        return self._objects.to_entry(role, name) if _is_object(name) else {"name": name}

    def _entry_under_key(self, key: str, value: object, role: Role) -> object:
        """Make an entry from an item of a mapping of entries. The key labels a method, and names all else."""
        if role == "method":
            entry = value if isinstance(value, Mapping) else {"name": value}
            return {**entry, "label": key}
        if _is_object(value) or _is_list_of_sets(value):
            return self._objects.to_entry(role, value, key)
        return value


@contextmanager
def _reporting_at(place: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from error


def _context_under(context: _Context, key: str) -> _Context:
    """Return the context of the value under `key`, in a mapping that stands in `context`."""
    key = normalise_key(key)
    if context == "job":
        return _CONTEXT_OF_JOB_KEY.get(key, "other")
    if context == "experiments":
        return "job"
    if context in _ROLE_OF_CONTEXT:
        return "other" if key in ("name", "label") else "parameter"
    return context


def _as_single_value(node: Node) -> Node:
    """Wrap a list in another, so that it is one value and not an axis."""
    return Node([node], node.place) if isinstance(node.value, list) else node


def _has_key(keys: Iterable[object], wanted: str) -> bool:
    return any(str(key).casefold() == wanted for key in keys)


def _names_own_builder(entry: Mapping[object, object], role: Role, objects: ObjectTable) -> bool:
    """Return True if any of the names of an entry is not that of a built-in builder."""
    names = [_to_plain(entry[key]) for key in entry if normalise_key(str(key)) == "name"]
    built_in = built_in_builders()[role]
    return any(name in objects.packed or normalise_key(name) not in built_in for name in strings_in(names))


def _to_plain(value: Any) -> Any:
    """Convert an enum, an array, a path, a number or a set to the nearest plain type, but not its items."""
    if isinstance(value, Enum):
        value = value.value
    if hasattr(type(value), "tolist"):  # NumPy's arrays and numbers, and the columns of pandas
        value = value.tolist()
    if isinstance(value, str | os.PathLike):
        return str(os.fspath(value))
    if isinstance(value, Real | Decimal) and not isinstance(value, int):
        return float(value)
    if isinstance(value, set | frozenset):
        return sorted(value, key=_numbers_first)
    return value


def _numbers_first(value: object) -> tuple[int, Real | str]:
    if isinstance(value, Real):
        return 0, value
    return 1, str(value)


def _to_standard_containers(value: Any, depth: int) -> object:
    """Convert iterators, and the containers of a configuration library such as Hydra, to lists and dicts."""
    if depth > MAX_DEPTH or isinstance(value, _STANDARD_CONTAINERS):
        return value
    if isinstance(value, Mapping):
        return {key: _to_standard_containers(item, depth + 1) for key, item in value.items()}
    if _is_list_like(value):
        return [_to_standard_containers(item, depth + 1) for item in islice(value, MAX_VALUES)]
    return value


def _fits_in_json(value: object) -> bool:
    """Return False if `value` is large, holds NaN, or holds an iterator, which reading would use up."""
    queue = [value]
    for item in queue:  # breadth first: the loop extends the queue
        if isinstance(item, Iterator) or (isinstance(item, np.ndarray) and item.size > _MAX_JSON_ITEMS):
            return False
        plain = _to_plain(item)
        if isinstance(plain, Mapping):
            queue.extend(islice(plain.values(), _MAX_JSON_ITEMS))
        elif _is_list_like(plain):
            queue.extend(islice(plain, _MAX_JSON_ITEMS))
        if len(queue) > _MAX_JSON_ITEMS:
            return False
        is_inside_container = len(queue) > 1  # a lone NaN is refused later, with a message
        if is_inside_container and isinstance(plain, float) and math.isnan(plain):
            return False
    return True


def _is_list_like(value: object) -> bool:
    return isinstance(value, Sequence | Set | ValuesView | Iterator) and not isinstance(value, str | bytes)


def _is_object(value: object) -> bool:
    """Return True if a job file has nothing like `value`: it is no scalar, no list and no mapping."""
    return not isinstance(value, str | int | float | Mapping | None) and not _is_list_like(value)


def _is_list_of_sets(value: object) -> bool:
    """Return True for a list of objects that are not functions. These are taken for convex sets."""
    if not isinstance(value, list | tuple) or not value:
        return False
    return all(_is_object(item) and not callable(item) for item in value)
