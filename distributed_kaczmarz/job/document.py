"""A job as a tree in which every value knows its place, and how it is read from YAML.

The tree is built from the parser's events, because a YAML loader forgets lines, lets a repeated
key win silently, takes 1e-3 for text, and expands aliases without limit.
"""

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import yaml

from ..errors import InputError

MAX_DEPTH = 32
MAX_VALUES = 1_000_000

_INTEGER = re.compile(r"[-+]?(0|[1-9][0-9]{0,99}(_[0-9]{3}){0,9})")
_REAL = re.compile(r"[-+]?((0|[1-9][0-9]*(_[0-9]{3})*)(\.[0-9]*)?|\.[0-9]+)([eE][-+]?[0-9]+)?")
_WORDS = {
    **dict.fromkeys(["", "~", "null"]),
    **dict.fromkeys(["true", "yes", "on"], True),
    **dict.fromkeys(["false", "no", "off"], False),
    **{word: float(word.replace(".", "")) for word in (".inf", "+.inf", "-.inf", ".nan")},
}
_TAGS = (
    None,
    *(f"tag:yaml.org,2002:{name}" for name in ("str", "int", "float", "bool", "null", "seq", "map")),
)


class Reference(str):
    """The name of an object that is a parameter's value."""


class NumberKey(str):
    """A key of a mapping that was written as a number."""

    @property
    def number(self) -> int | float | None:
        return number(self)


class Given(NamedTuple):
    value: Any


class Node(NamedTuple):
    value: Any  # a scalar, a list of nodes, or a dict from text to nodes
    place: str
    text: str = ""  # a scalar as it was written
    size: int = 1  # with all that it holds, and aliases expanded
    depth: int = 0
    given: Given | None = None  # the Python value, where this is only its nearest spelling

    def error(self, message: str) -> InputError:
        return InputError(f"{self.place}: {message}")

    def plain(self) -> Any:
        if isinstance(self.value, list):
            return [item.plain() for item in self.value]
        if isinstance(self.value, dict):
            return {str(key): item.plain() for key, item in self.value.items()}
        return str(self.value) if isinstance(self.value, Reference) else self.value

    def shown(self) -> str:
        kinds = {list: "a list", dict: "a mapping", type(None): "empty", str: f'"{self.text[:60]}"'}
        return kinds.get(type(self.value), self.text or str(self.value))


def number(text: str) -> int | float | None:
    """Leading zeros make no number, so that the list [5,000] is refused and not read as 5 and 0."""
    text = text.strip().replace("\u2212", "-")
    if _INTEGER.fullmatch(text):
        return int(text)
    return float(text) if _REAL.fullmatch(text) else None


def parse(text: str, file: str) -> Node:
    text = re.sub("[\u00a0\u202f]", " ", text)  # they come with text pasted from a web page
    events = yaml.parse(text, getattr(yaml, "CSafeLoader", yaml.SafeLoader))
    reader, documents = _Reader(events, file), []
    try:
        for event in events:
            if isinstance(event, yaml.NodeEvent) and (node := reader.node(event, 0)).value is not None:
                documents.append(node)
    except yaml.MarkedYAMLError as error:
        raise _syntax_error(error, text, file) from error
    except yaml.YAMLError as error:
        raise InputError(f"{file} holds control characters. Is it a job file?") from error
    if len(documents) > 1:
        raise documents[1].error('a second document begins. Put several studies under "experiments:".')
    if not documents:
        raise InputError(f"{file} is empty. `kaczmarz new NAME` writes a job to start from.")
    return documents[0]


def to_yaml(document: Node) -> str:
    dumper = getattr(yaml, "CSafeDumper", yaml.SafeDumper)
    return yaml.dump(
        document.plain(), Dumper=dumper, sort_keys=False, allow_unicode=True, default_flow_style=None
    )


class _Reader:
    def __init__(self, events: Iterator[Any], file: str) -> None:
        self._events, self._file = events, file
        self._anchors: dict[str | None, Node] = {}

    def node(self, event: Any, depth: int) -> Node:
        here = Node(None, f"{self._file}, line {event.start_mark.line + 1}")
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                raise here.error(f"*{event.anchor} is not defined above. If it is text, put it in quotes.")
            return self._anchors[event.anchor]
        if event.tag not in _TAGS:
            cure = (
                "Remove it"
                if event.tag.startswith("tag:")
                else f'If it is text, put it in quotes: "{event.tag}"'
            )
            raise here.error(f"the tag {event.tag} has no meaning in a job. {cure}.")
        if isinstance(event, yaml.ScalarEvent):
            quoted = event.style or event.tag == "tag:yaml.org,2002:str"
            node = Node(event.value if quoted else _scalar(event.value), here.place, event.value)
        else:
            node = self._collection(here, depth, isinstance(event, yaml.MappingStartEvent))
        self._anchors[event.anchor] = node
        return node

    def _collection(self, here: Node, depth: int, mapping: bool) -> Node:
        items, size, below = [], 1, 0
        while not isinstance(event := next(self._events), yaml.CollectionEndEvent):
            if depth >= MAX_DEPTH:
                raise too_large(here, depth + 1)
            items.append(item := self.node(event, depth + 1))
            size, below = size + item.size, max(below, item.depth + 1)
            if size > MAX_VALUES or below > MAX_DEPTH:
                raise too_large(here, below)
        return Node(_pairs(items) if mapping else items, here.place, "", size, below)


def _pairs(items: list[Node]) -> dict[str, Node]:
    own: dict[str, Node] = {}
    merged: dict[str, Node] = {}
    for key, value in zip(items[::2], items[1::2], strict=True):
        if not key.text:
            raise key.error(f"a key must be a name, not {key.shown()}.")
        if key.text in own:
            raise key.error(f'"{key.text}" is given twice. Keep one; several values go in a list.')
        if key.text != "<<":
            own[NumberKey(key.text) if key.value == number(key.text) is not None else key.text] = (
                value._replace(place=key.place)
            )
            continue
        for source in value.value if isinstance(value.value, list) else [value]:
            if not isinstance(source.value, dict):
                raise key.error(f'"<<" merges mappings, not {source.shown()}.')
            merged = source.value | merged
    return merged | own


def _scalar(text: str) -> Any:
    value = number(text)
    return _WORDS.get(text.lower(), text) if value is None else value


def too_large(node: Node, depth: int) -> InputError:
    if depth > MAX_DEPTH:
        return node.error(f"values are nested more than {MAX_DEPTH} deep.")
    return node.error(f"there are more than {MAX_VALUES:,} values, with aliases expanded.")


def _syntax_error(error: yaml.MarkedYAMLError, text: str, file: str) -> InputError:
    lines = text.split("\n")
    line = min(error.problem_mark.line if error.problem_mark else 0, len(lines) - 1)
    cause = f"{error.problem}. Check the indentation, brackets and quotes"
    if "\t" in lines[line]:
        cause = "it has a tab. Indent with spaces"
    elif error.context_mark and error.context_mark.line < line:
        cause += f" from line {error.context_mark.line + 1} on"
    return InputError(f"{file}, line {line + 1}: this is not valid YAML: {cause}.")
