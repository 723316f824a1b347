"""Values that a job's text cannot spell exactly, such as a tuple, an array or a member of an enum.

A trial is named and seeded after the nearest spelling, so `(1, 2)` is `[1, 2]` in the results. The value
itself travels as an object, whose name follows from that spelling, and takes its place in the call.
"""

import os
from decimal import Decimal
from enum import Enum
from fractions import Fraction
from typing import Any

import numpy as np

from ..errors import InputError
from ..trial.adapters import value_name, whole_as_int
from ..usercode.meaning import Meaning
from .document import Given, Node, NumberKey, Reference
from .objects import Objects
from .outline import Choice


def as_given(value: Any, node: Node, bound: bool) -> Node:
    """`node` spells `value`. One that is not `bound` to a function is on an axis, where 1e3 may mean 1000."""
    if isinstance(node.value, list | dict) or bound:
        exact = _is_spelt(value, node)
    else:
        exact = not isinstance(value, Enum | os.PathLike | Fraction | Decimal)
    if not isinstance(node.value, str):  # a number was never written, so it has no text to fall back on
        node = node._replace(text="")
    return node if exact else node._replace(given=Given(value))


def _is_spelt(value: Any, node: Node) -> bool:
    if isinstance(value, Enum | np.generic):
        return False
    if type(value) is list:
        return all(map(_is_spelt, value, node.value))
    if type(value) is float:
        return not value.is_integer()
    return isinstance(node.value, Reference) or type(value) in (str, int, bool, type(None))


def send_values(choices: list[Choice], objects: Objects) -> None:
    """Adds to `objects` the values that the user's builders of `choices` must get."""
    meanings: dict[str, str] = {}

    def sent(builder: str, key: str, node: Node) -> Node:
        if isinstance(node.value, dict) and "best_of" in map(str.casefold, node.value):
            parts = node.value.items()
            return node._replace(
                value={k: each(builder, key, v) if k.casefold() == "best_of" else v for k, v in parts}
            )
        given = node.given or (Given(_from_file(node)) if _has_mapping(node) else None)
        name, meaning = (
            value_name(builder, key, node.plain()),
            Meaning(given.value).digest if given else "",
        )
        try:
            if meanings.setdefault(name, meaning) != meaning:  # another value has its spelling
                return Node(
                    name := Reference(objects.parameter(given.value if given else node.plain())),
                    node.place,
                    name,
                )
            if given and name not in objects.packed:
                objects.add_value(name, given.value, key)
        except InputError as error:
            raise node.error(str(error)) from error
        return node

    def each(builder: str, key: str, node: Node) -> Node:
        if isinstance(node.value, list):
            return node._replace(value=[sent(builder, key, item) for item in node.value])
        return sent(builder, key, node)

    for choice in choices:
        choice.given.update({key: each(choice.name.text, key, node) for key, node in choice.given.items()})


def _has_mapping(node: Node) -> bool:
    return isinstance(node.value, dict) or (
        isinstance(node.value, list) and any(map(_has_mapping, node.value))
    )


def _from_file(node: Node) -> Any:
    """With the keys in their order, and numbers among them as numbers."""
    if isinstance(node.value, list):
        return list(map(_from_file, node.value))
    if isinstance(node.value, dict):
        return {
            key.number if isinstance(key, NumberKey) else key: _from_file(v) for key, v in node.value.items()
        }
    return whole_as_int(node.value)
