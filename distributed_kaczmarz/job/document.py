"""A job as a tree of `Node`s, each of which knows where it was written, and the reader that makes it.

All later checks work on this tree, so that their messages can name the line. The tree is built from the
events of PyYAML's parser, because a YAML loader forgets lines, lets a repeated key win silently, takes 1e-3
for text, and expands aliases without limit. `dict_jobs.py` makes the same tree from a dict.
"""

import math
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import yaml

from ..errors import InputError

MAX_DEPTH = 32
MAX_VALUES = 1_000_000
_MAX_SHOWN_CHARACTERS = 60  # of a text that a message quotes

Scalar = str | int | float | bool | None

# Both allow underscores between thousands, as in 500_000.
_INTEGER = re.compile(r"[-+]?(0|[1-9][0-9]{0,99}(_[0-9]{3}){0,9})")
_REAL = re.compile(r"[-+]?((0|[1-9][0-9]*(_[0-9]{3})*)(\.[0-9]*)?|\.[0-9]+)([eE][-+]?[0-9]+)?")
_YAML_CONSTANTS: dict[str, Scalar] = {
    **dict.fromkeys(["", "~", "null"], None),
    **dict.fromkeys(["true", "yes", "on"], True),
    **dict.fromkeys(["false", "no", "off"], False),
    ".inf": math.inf,
    "+.inf": math.inf,
    "-.inf": -math.inf,
    ".nan": math.nan,
}
_STANDARD_TAGS = [
    f"tag:yaml.org,2002:{name}" for name in ("str", "int", "float", "bool", "null", "seq", "map")
]
_MERGE_KEY = "<<"


class ObjectName(str):
    """A parameter's value that is the name of one of the job's Python objects, and not a text."""


class NumberKey(str):
    """A key of a mapping that was written as a number."""


class ExactValue(NamedTuple):
    """Holds a Python value, so that one which is None can be told from the absence of any."""

    value: object


class Node(NamedTuple):
    """One value of a job.

    Attributes
    ----------
    value : scalar, list of Node, or dict from str to Node
    place : str
        Where it stands, such as "job.yaml, line 7" or "job['methods'][0]".
    text : str
        A scalar as it was written.
    size, depth : int
        The number of values in this subtree, with aliases expanded, and its levels of nesting. Only the
        YAML reader counts them.
    exact : ExactValue or None
        What a dict job gave, if `value` only comes near to it, as a list does to a tuple.
    """

    value: "Scalar | list[Node] | dict[str, Node]"
    place: str
    text: str = ""
    size: int = 1
    depth: int = 0
    exact: ExactValue | None = None

    def error(self, message: str) -> InputError:
        """Make an error whose message begins with this node's place."""
        return InputError(f"{self.place}: {message}")

    def plain(self) -> Any:
        """Return the value as plain lists, dicts and scalars, without any nodes."""
        if isinstance(self.value, list):
            return [item.plain() for item in self.value]
        if isinstance(self.value, dict):
            return {str(key): item.plain() for key, item in self.value.items()}
        if isinstance(self.value, ObjectName):
            return str(self.value)
        return self.value

    def shown(self) -> str:
        """Describe the value for a message, to follow the words "but is"."""
        if self.value is None:
            return "empty"
        if isinstance(self.value, list):
            return "a list"
        if isinstance(self.value, dict):
            return "a mapping"
        if type(self.value) is str:
            return f'"{self.text[:_MAX_SHOWN_CHARACTERS]}"'
        return self.text or str(self.value)

    def contains_mapping(self) -> bool:
        """Return True if the value is a mapping, or a list with a mapping at any depth."""
        if isinstance(self.value, list):
            return any(item.contains_mapping() for item in self.value)
        return isinstance(self.value, dict)


def parse_number(text: str) -> int | float | None:
    """Return the number that `text` spells, or None.

    Text with leading zeros is no number, so that the list [5,000] is refused and not read as 5 and 0.
    """
    text = text.strip().replace("\N{MINUS SIGN}", "-")
    if _INTEGER.fullmatch(text):
        return int(text)
    if _REAL.fullmatch(text):
        return float(text)
    return None


def parse_yaml(text: str, file: str) -> Node:
    """Parse the text of a job, which must be one YAML document. `file` names it in messages."""
    text = re.sub("[\u00a0\u202f]", " ", text)  # no-break spaces come with text pasted from a web page
    loader = getattr(yaml, "CSafeLoader", yaml.SafeLoader)  # the fast one, if PyYAML has it
    try:
        documents = _TreeBuilder(yaml.parse(text, loader), file).read_documents()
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
    """Return the text of a job file with the same content as `document`."""
    dumper = getattr(yaml, "CSafeDumper", yaml.SafeDumper)
    try:
        return yaml.dump(
            document.plain(), Dumper=dumper, sort_keys=False, allow_unicode=True, default_flow_style=None
        )
    except UnicodeEncodeError as error:  # a lone surrogate, which is how Python keeps a byte it cannot decode
        raise document.error(f"the text {error.object!a} is not valid Unicode.") from error


def too_deep_error(place: str) -> InputError:
    return InputError(f"{place}: values are nested more than {MAX_DEPTH} deep.")


def too_many_values_error(place: str) -> InputError:
    return InputError(f"{place}: there are more than {MAX_VALUES:,} values, with aliases expanded.")


class _TreeBuilder:
    """Consumes the events of the YAML parser, and builds nodes from them by recursive descent.

    An alias gives the very node of its anchor, and no copy. So it costs no memory, but counts in full
    towards `MAX_VALUES` and `MAX_DEPTH`.
    """

    def __init__(self, events: Iterator[yaml.Event], file: str) -> None:
        self._events = events
        self._file = file
        self._anchors: dict[str | None, Node] = {}

    def read_documents(self) -> list[Node]:
        """Return the root of each document that is not empty."""
        documents = []
        for event in self._events:
            if isinstance(event, yaml.NodeEvent):
                root = self._read_node(event, level=0)
                if root.value is not None:
                    documents.append(root)
        return documents

    def _read_node(self, event: yaml.Event, level: int) -> Node:
        """Read the value that begins with `event`, inside `level` collections."""
        assert event.start_mark is not None
        place = f"{self._file}, line {event.start_mark.line + 1}"
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                raise InputError(
                    f"{place}: *{event.anchor} is not defined above. If it is text, put it in quotes."
                )
            return self._anchors[event.anchor]

        assert isinstance(event, yaml.ScalarEvent | yaml.CollectionStartEvent)
        _check_tag(event.tag, place)
        if isinstance(event, yaml.ScalarEvent):
            node = Node(_scalar_value(event), place, event.value)
        else:
            node = self._read_collection(place, level, is_mapping=isinstance(event, yaml.MappingStartEvent))
        self._anchors[event.anchor] = node
        return node

    def _read_collection(self, place: str, level: int, is_mapping: bool) -> Node:
        """Read the items of a list or a mapping, up to its end event."""
        items = []
        size = 1
        depth = 0
        for event in self._events:
            if isinstance(event, yaml.CollectionEndEvent):
                break
            if level >= MAX_DEPTH:
                raise too_deep_error(place)
            item = self._read_node(event, level + 1)
            items.append(item)
            size += item.size
            depth = max(depth, item.depth + 1)
            if depth > MAX_DEPTH:  # an alias can bring in more levels than were written here
                raise too_deep_error(place)
            if size > MAX_VALUES:
                raise too_many_values_error(place)
        value = _build_mapping(items) if is_mapping else items
        return Node(value, place, size=size, depth=depth)


def _check_tag(tag: str | None, place: str) -> None:
    if tag is None or tag in _STANDARD_TAGS:
        return
    # A local tag is probably a text that begins with "!", as an exclusion under `files` does.
    hint = "Remove it" if tag.startswith("tag:") else f'If it is text, put it in quotes: "{tag}"'
    raise InputError(f"{place}: the tag {tag} has no meaning in a job. {hint}.")


def _scalar_value(event: yaml.ScalarEvent) -> Scalar:
    """Return the number, boolean or None that a scalar stands for, or else its text."""
    is_quoted = bool(event.style)
    if is_quoted or event.tag == "tag:yaml.org,2002:str":
        return event.value
    number = parse_number(event.value)
    if number is not None:
        return number
    return _YAML_CONSTANTS.get(event.value.lower(), event.value)


def _build_mapping(items: list[Node]) -> dict[str, Node]:
    """Make a mapping from keys and values that alternate. Each value takes the place of its key.

    Its own keys override those that `<<` merges in, and of those the earlier override the later.
    """
    own: dict[str, Node] = {}
    merged: dict[str, Node] = {}
    for key, value in zip(items[::2], items[1::2], strict=True):
        if not key.text:
            raise key.error(f"a key must be a name, not {key.shown()}.")
        if key.text in own:
            raise key.error(f'"{key.text}" is given twice. Keep one; several values go in a list.')
        if key.text == _MERGE_KEY:
            sources = value.value if isinstance(value.value, list) else [value]
            for source in sources:
                if not isinstance(source.value, dict):
                    raise key.error(f'"<<" merges mappings, not {source.shown()}.')
                merged = source.value | merged
        else:
            is_number = key.value is not None and key.value == parse_number(key.text)
            name = NumberKey(key.text) if is_number else key.text
            own[name] = value._replace(place=key.place)
    return merged | own


def _syntax_error(error: yaml.MarkedYAMLError, text: str, file: str) -> InputError:
    """Reword an error of the parser, with its line and its likely cause."""
    lines = text.split("\n")
    index = error.problem_mark.line if error.problem_mark else 0
    index = min(index, len(lines) - 1)
    cause = f"{error.problem}. Check the indentation, brackets and quotes"
    if "\t" in lines[index]:
        cause = "it has a tab. Indent with spaces"
    elif error.context_mark and error.context_mark.line < index:
        cause += f" from line {error.context_mark.line + 1} on"
    return InputError(f"{file}, line {index + 1}: this is not valid YAML: {cause}.")
