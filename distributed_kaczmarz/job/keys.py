"""Read the parts of a job's tree: a mapping with known keys, a list, or a text.

A job may write a key in any letter case, and may give one value where a list could stand. Each function here
allows for that, or refuses the node with a message that names its place.
"""

from collections.abc import Iterable

from ..errors import suggestion
from .document import Node


def as_list(node: Node, name: str) -> list[Node]:
    """Return the values of the key `name`, which may be given as one value or as a list that is not empty."""
    if not isinstance(node.value, list):
        return [node]
    if not node.value:
        raise node.error(f"{name} is an empty list, which leaves no trial to run. Give it a value.")
    return node.value


def as_mapping(node: Node, subject: str, example: str) -> dict[str, Node]:
    """Return the keys and values of a node, which may be empty. `subject` and `example` word the refusal."""
    if node.value is None:
        return {}
    if not isinstance(node.value, dict):
        raise node.error(f'{subject} must have keys and values, such as "{example}", but is {node.shown()}.')
    return node.value


def as_text(node: Node, subject: str) -> str:
    """Return a scalar as it was written, even if it looks like a number. `subject` words the refusal."""
    if isinstance(node.value, list | dict) or node.value is None:
        raise node.error(f"{subject} must be text, but is {node.shown()}.")
    return node.text.strip()


def normalise_key(key: str) -> str:
    """Return the form in which keys and names are compared."""
    return key.strip().casefold()


def find_key(written: str, known: Iterable[str]) -> str | None:
    """Return the known key that `written` means: its exact match, or else its only match in any letter case.

    Return None if there is neither.
    """
    wanted = normalise_key(written)
    matches = [name for name in known if name.casefold() == wanted]
    if written in matches:
        return written
    return matches[0] if len(matches) == 1 else None


def match_keys(
    given: dict[str, Node], known: Iterable[str], owner: str, noun: str = "key"
) -> dict[str, Node]:
    """Return `given`, in its own order, with each key spelt as in `known`.

    A repeated key is refused. So is an unknown one, with the message "`owner` has no `noun` ...".
    """
    known = list(known)
    matched = {}
    for key, node in given.items():
        name = find_key(key, known)
        if name is None:
            raise node.error(f'{owner} has no {noun} "{key}". {_hint_for_unknown_key(key, node, known)}')
        if name in matched:
            raise node.error(f'"{name}" is given twice. Keep one; several values go in a list.')
        matched[name] = node
    return matched


def _hint_for_unknown_key(key: str, node: Node, known: list[str]) -> str:
    # YAML makes a key without a value out of whatever follows a stray comma, or lacks its ": ".
    if node.value is None:
        if key.count(")") > key.count("("):
            return 'A comma ends a value: put a formula that has one in quotes, as in "min(m, 50)".'
        if key[:1].isdigit():
            return "A comma ends a value: write numbers like 5000 or 0.5, and several as [1, 2]."
        if ":" in key or "=" in key:
            return 'Write "name: value", with a space after the colon.'
    return suggestion(key, known) if known else "It takes none."
