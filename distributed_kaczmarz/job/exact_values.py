"""Carry the values that JSON cannot spell exactly, such as a tuple, an array or a member of an enum.

A trial is named and seeded after the nearest JSON, so `(1, 2)` is `[1, 2]` in the results. But the user's
builder must get the value itself. So that is packed as an object, under a name that `value_name` derives from
the builder, the parameter and the JSON. The trial derives the same name, and passes the object in the call.

A mapping in a job file travels in the same way, since canonical JSON sorts its keys and makes them texts.
"""

import os
from decimal import Decimal
from enum import Enum
from fractions import Fraction

import numpy as np

from ..errors import InputError
from ..trial.adapters import value_name, whole_as_int
from ..usercode.semantic_hash import SemanticHash
from .axes import is_best_of
from .document import ExactValue, Node, NumberKey, ObjectName, parse_number
from .object_table import ObjectTable
from .outline import Entry


def attach_exact_value(node: Node, value: object, is_bound: bool) -> Node:
    """Return `node`, which was made from `value`, with that value attached if the node only comes near to it.

    A value that `is_bound` to a function, as by `functools.partial`, must arrive just as it is. A lone number
    on an axis is treated as in a job file, where 1e3 may mean 1000.
    """
    if isinstance(node.value, list | dict) or is_bound:
        is_exact = _survives_json(value, node)
    else:
        is_exact = not isinstance(value, Enum | os.PathLike | Fraction | Decimal)
    if not isinstance(node.value, str):
        node = node._replace(text="")  # a Python number has no written form that could be meant as a text
    return node if is_exact else node._replace(exact=ExactValue(value))


def pack_exact_values(entries: list[Entry], objects: ObjectTable) -> None:
    """Add to `objects` the values of these entries that JSON cannot spell. Their builders are the user's.

    If two values have the same JSON, as (1, 2) and [1, 2] do, the later is replaced in its entry by the name
    of an object, so that their trials differ.
    """
    packer = _ValuePacker(objects)
    for entry in entries:
        for key, node in entry.parameters.items():
            entry.parameters[key] = packer.pack_axis(entry.name.text, key, node)


class _ValuePacker:
    """Packs the values of parameters. Each method returns the node that is to stand in the job."""

    def __init__(self, objects: ObjectTable) -> None:
        self._objects = objects
        # For each name, the digest of the first value that had it, or "" if JSON spells that exactly.
        self._digests: dict[str, str] = {}

    def pack_axis(self, builder: str, parameter: str, node: Node) -> Node:
        """Pack one value, or each of a list."""
        if isinstance(node.value, list):
            return node._replace(value=[self._pack_item(builder, parameter, item) for item in node.value])
        return self._pack_item(builder, parameter, node)

    def _pack_item(self, builder: str, parameter: str, node: Node) -> Node:
        """Pack one value, or the candidates of a `best_of` request."""
        if not (isinstance(node.value, dict) and is_best_of(node)):
            return self._pack_value(builder, parameter, node)
        request = dict(node.value)
        for key, candidates in node.value.items():
            if key.casefold() == "best_of":
                request[key] = self.pack_axis(builder, parameter, candidates)
        return node._replace(value=request)

    def _pack_value(self, builder: str, parameter: str, node: Node) -> Node:
        exact = node.exact
        if exact is None and node.contains_mapping():
            exact = ExactValue(_with_original_keys(node))
        name = value_name(builder, parameter, node.plain())
        digest = SemanticHash(exact.value).digest if exact else ""
        first_digest = self._digests.setdefault(name, digest)
        try:
            if digest != first_digest:  # another value has the same JSON
                own_name = ObjectName(self._objects.add_parameter(exact.value if exact else node.plain()))
                return Node(own_name, node.place, own_name)
            if exact and name not in self._objects.packed:
                self._objects.add_exact_value(name, exact.value, parameter)
        except InputError as error:
            raise node.error(str(error)) from error
        return node


def _survives_json(value: object, node: Node) -> bool:
    """Return True if the canonical JSON of `node` gives `value` back, with its type."""
    if isinstance(value, Enum | np.generic):
        return False
    if type(value) is list and isinstance(node.value, list):
        return all(map(_survives_json, value, node.value))
    if type(value) is float:
        return not value.is_integer()  # a whole one would come back as an int
    return isinstance(node.value, ObjectName) or value is None or type(value) in (str, int, bool)


def _with_original_keys(node: Node) -> object:
    """Return the value of a node from a job file, with its keys in their order, and numbers as numbers."""
    if isinstance(node.value, list):
        return [_with_original_keys(item) for item in node.value]
    if isinstance(node.value, dict):
        mapping = {}
        for key, item in node.value.items():
            original_key = parse_number(key) if isinstance(key, NumberKey) else key
            mapping[original_key] = _with_original_keys(item)
        return mapping
    return whole_as_int(node.value)
