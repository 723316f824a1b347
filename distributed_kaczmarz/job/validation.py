"""Check the value that a job gives a parameter, and bring it into canonical form.

A trial's id and seeds are digests of its parameters as JSON. So values that mean the same must be spelt
alike: 5000, 5e3 and "5000" for an `int`, or 1 and 1.0 for a `float`. The parameter's annotation, or else the
type of its default, decides on the form. pydantic then checks the result against the annotation.
"""

import inspect
import json
import math
import re
from contextlib import suppress
from enum import Enum
from numbers import Real
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, NamedTuple, Union, get_args, get_origin

from pydantic import TypeAdapter, ValidationError

from ..errors import suggestion
from ..trial.adapters import whole_as_int
from ..trial.json_values import default_as_json
from .document import Node, ObjectName, parse_number

ABSENT = inspect.Parameter.empty  # stands for no annotation, or no default

# The indices and keys that lead from a value to an item inside it. The value itself is at ().
ItemPath = tuple[int | str, ...]

_MAX_EXACT_INTEGER = 2**53  # up to which a float holds every integer
_MAX_FLOAT = 1e308  # about where the conversion of an int overflows
_ROUNDING_RTOL = 1e-13  # within which a float counts as whole, as the 7.999999999999999 of np.geomspace must
_PLAIN_WORDS = {  # for pydantic's names of types
    "a valid integer": "a whole number",
    "a valid string": "text",
    "a valid array": "a list",
    "an object": "a mapping",
    "a valid ": "a ",
}


class Mismatch(NamedTuple):
    """One way in which a value, or an item inside it, fails its annotation."""

    path: ItemPath
    item: Node  # what stands at that path
    requirement: str  # completes the sentence "it must ...", as "be a whole number" does
    expected_type: type | None  # int or float, if the fault is that the item is no such number


class Parameter:
    """One parameter of a builder, or one key of a job, with its annotation and its default.

    `is_number` declares it a number where neither of those does.

    Attributes
    ----------
    made_float_whole : bool
        True once `read` has turned a float such as 1e5 into an int, although no annotation asked for that.
    """

    def __init__(
        self, name: str, annotation: Any = ABSENT, default: object = ABSENT, is_number: bool = False
    ) -> None:
        self.name = name
        self.default = default
        self.made_float_whole = False
        self._annotation = annotation

        annotated_types, self._literal_words = _allowed_types(annotation)
        self._types = annotated_types or {type(default)}
        # "[int" finds the containers of whole numbers, such as list[int].
        self._is_annotated_as_number = bool(annotated_types & {int, float}) or "[int" in str(annotation)
        self._takes_number = is_number or any(_is_number_type(kind) for kind in self._types)

        self._validator: TypeAdapter[object] | None = None
        if annotation is not ABSENT:
            with suppress(Exception):  # an annotation that JSON cannot meet, such as an array, checks nothing
                self._validator = TypeAdapter(annotation)

    def read(self, node: Node, prefix: str = "") -> Any:
        """Return the value of `node` in canonical form, or refuse it.

        In a message, `prefix` stands before the parameter's name, as in "pskm's beta".
        """
        if isinstance(node.value, ObjectName) and not self._is_annotated_as_number:
            return node.plain()
        value = self._canonical_value(node)
        if node.exact and isinstance(value, list | dict):
            return value  # it only names the trial, as the builder gets the exact value
        if not self._is_annotated_as_number and not node.exact and _has_become_int(node.plain(), value):
            self.made_float_whole = True
        if _contains_nan(value):
            raise node.error(f"{prefix}{self.name} cannot be NaN.")

        mismatches = self._validate(value, node)
        if mismatches:
            item = deepest(mismatches)[0].item
            raise node.error(f"{prefix}{self.describe(mismatches)}, but is {item.shown()}.{self._hint(item)}")
        return value

    def find_mismatches(self, node: Node) -> list[Mismatch]:
        """List the ways in which the value of `node` fails the annotation. A union has one for each type."""
        return self._validate(self._canonical_value(node), node)

    def describe(self, mismatches: list[Mismatch]) -> str:
        """Say what a value fails to be, as in "sizes[1] must be a whole number"."""
        relevant = deepest(mismatches)
        subscripts = "".join(f"[{step!r}]" for step in relevant[0].path)
        requirements = dict.fromkeys(mismatch.requirement for mismatch in relevant)
        return f"{self.name}{subscripts} must {' or '.join(requirements)}"

    def find_texts_for_numbers(self, node: Node) -> dict[ItemPath, str]:
        """Find the texts that stand where a number belongs, and so may be formulas.

        Such a text is the value itself, or an item at any depth of a list or a mapping. A text that the
        annotation allows, such as one of a `Literal`, is left alone.
        """
        if isinstance(node.value, list | dict):
            items = {each.path: each.item for each in self.find_mismatches(node) if each.expected_type}
            return {path: str(item.value) for path, item in items.items() if _is_plain_text(item)}
        if not self._takes_number or not _is_plain_text(node):
            return {}
        if self._validator is None or self.find_mismatches(node):
            return {(): str(node.value)}
        return {}

    def leaves_type_open(self, value: object) -> bool:
        """Return True if nothing says whether `value`, or the items of a list, should be texts or numbers."""
        if isinstance(value, list):
            return "str" not in str(self._annotation)
        return self._annotation is ABSENT and (self.default is ABSENT or self.default is None)

    def canonical_default(self) -> object:
        """Return the default in canonical form, or `ABSENT` if there is none that a job could spell.

        A job cannot spell a function or an array, for example.
        """
        as_json = default_as_json(self.default)  # in a list of one, or an empty list
        if not as_json or _contains_nan(as_json[0]):
            return ABSENT
        return self._canonical(as_json[0])

    def _canonical_value(self, node: Node) -> object:
        """Return the value of `node` in canonical form, without checking it."""
        takes_only_text = self._types - {NoneType} == {str}
        if takes_only_text and isinstance(node.value, int | float):
            # YAML has taken a text such as 1.10 or "no" for a number or a boolean. A number in a dict job
            # has no written form, and becomes a text only if an annotation asks for one.
            if node.text:
                return self._canonical(node.text)
            if self._validator:
                return self._canonical(str(node.value))
        return self._canonical(node.plain())

    def _canonical(self, value: object) -> object:
        if isinstance(value, str):
            value = self._canonical_text(value)
        takes_int = int in self._types
        takes_float = float in self._types
        if takes_float and not takes_int and isinstance(value, int | float) and not isinstance(value, bool):
            is_too_large = isinstance(value, int) and abs(value) >= _MAX_FLOAT
            return value if is_too_large else float(value)
        if takes_int and not takes_float and isinstance(value, float):
            value = _round_if_nearly_whole(value)
        return whole_as_int(value)

    def _canonical_text(self, text: str) -> str | float:
        """Return a word of a `Literal` in its declared letter case, and a quoted number as a number."""
        if text in self._literal_words:
            return text
        words = {word.casefold(): word for word in self._literal_words}
        if text.casefold() in words:
            return words[text.casefold()]
        if self._types & {int, float} and str not in self._types:
            number = parse_number(text)
            if number is not None:
                return number
        return text

    def _validate(self, value: object, node: Node) -> list[Mismatch]:
        """Check the canonical `value` of `node` against the annotation."""
        if self._validator is None or (value is None and self.default is None):
            return []
        try:
            self._validator.validate_json(json.dumps(value), strict=True)
        except ValidationError as error:
            return [_to_mismatch(node, each["loc"], each["type"], each["msg"]) for each in error.errors()]
        return []

    def _hint(self, item: Node) -> str:
        """Suggest how to mend a value that was refused, in a sentence with a space before it, or ""."""
        if isinstance(item.value, str) and self._literal_words:
            return " " + suggestion(item.value, self._literal_words)
        if isinstance(item.value, dict) and any("best" in key.lower() for key in item.value):
            return ' Did you mean "best_of"?'
        if isinstance(item.value, str) and item.value[:1].isdigit():
            return " Write numbers like 5000, 0.5 or 1e-3, and several as [1, 2]."
        return ""


def deepest(mismatches: list[Mismatch]) -> list[Mismatch]:
    """Keep the mismatches of the first item that lies deepest, since they say most exactly what is wrong.

    For `int | list[int]`, the fault of [1.5] is its item, and not that it is a list.
    """
    path = max((mismatch.path for mismatch in mismatches), key=len)
    return [mismatch for mismatch in mismatches if mismatch.path == path]


def _to_mismatch(root: Node, location: ItemPath, error_type: str, message: str) -> Mismatch:
    """Translate one of pydantic's errors, which is given by its location in `root`, its type and its text."""
    if location[-1:] == ("[key]",):  # the fault is in a key of a mapping, and not in the value under it
        path, mapping = _follow(root, location[:-2])
        return Mismatch(path, mapping, f"not have the key {location[-2]!r}", None)
    path, item = _follow(root, location)
    if error_type == "missing":
        return Mismatch(path, item, f"have the item [{location[-1]!r}]", None)

    requirement = re.sub(r"^\w+ should ", "", message)
    for technical, plain in _PLAIN_WORDS.items():
        requirement = requirement.replace(technical, plain)
    expected_type = {"int_type": int, "float_type": float}.get(error_type)
    return Mismatch(path, item, requirement, expected_type)


def _follow(root: Node, location: ItemPath) -> tuple[ItemPath, Node]:
    """Return the path and the item that a location of pydantic's leads to.

    A location also names the member of each union on the way. Those steps lead nowhere, and are left out.
    """
    path: list[int | str] = []
    item = root
    for step in location:
        child = _child(item, step)
        if child is not None:
            path.append(step)
            item = child
    return tuple(path), item


def _child(node: Node, step: int | str) -> Node | None:
    """Return the item of a list or a mapping at this index or key, or None if there is none."""
    if isinstance(node.value, list) and isinstance(step, int) and step < len(node.value):
        return node.value[step]
    if isinstance(node.value, dict) and isinstance(step, str):
        return node.value.get(step)
    return None


def _allowed_types(annotation: object) -> tuple[set[type], list[str]]:
    """Return the plain types that an annotation allows, and the texts that its `Literal`s list."""
    origin = get_origin(annotation)
    arguments = get_args(annotation)
    if origin is Annotated:
        return _allowed_types(arguments[0])

    types: set[type] = set()
    words: list[str] = []
    if origin is Literal:
        types = {type(argument) for argument in arguments}
        words = [argument for argument in arguments if isinstance(argument, str)]
    elif origin in (Union, UnionType):
        for member in arguments:
            member_types, member_words = _allowed_types(member)
            types |= member_types
            words += member_words
    elif isinstance(annotation, type) and annotation is not ABSENT:
        types = {annotation}
    return types, words


def _is_number_type(kind: type) -> bool:
    return issubclass(kind, Real) and not issubclass(kind, bool | Enum)


def _is_plain_text(node: Node) -> bool:
    """Return True for a text that is neither a quoted number nor the name of an object."""
    return type(node.value) is str and parse_number(node.value) is None


def _round_if_nearly_whole(value: float) -> float:
    if abs(value) < _MAX_EXACT_INTEGER and math.isclose(value, round(value), rel_tol=_ROUNDING_RTOL):
        return round(value)
    return value


def _has_become_int(given: object, canonical: object) -> bool:
    """Return True if the canonical form has an int, at any depth, where the job gave an equal float."""
    return canonical == given and repr(canonical) != repr(given) and not isinstance(canonical, float)


def _contains_nan(value: object) -> bool:
    if isinstance(value, dict):
        return any(_contains_nan(item) for item in value.values())
    if isinstance(value, list):
        return any(_contains_nan(item) for item in value)
    return isinstance(value, float) and math.isnan(value)
