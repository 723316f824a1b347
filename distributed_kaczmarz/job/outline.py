"""The keys of a job file: its experiments, with the top-level keys as their defaults."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from typing import Annotated

from pydantic import ByteSize, Field, TypeAdapter, ValidationError

from ..problems.suites import SUITES
from .document import Node
from .parameters import Parameter, by_name

DEFAULT_EXPERIMENT = "main"

_BLOCK_KEYS = (
    "seed", "repeats", "instances", "problem", "constraints", "start", "methods", "stop", "keep", "memory",
    "report",
)  # fmt: skip
_JOB_KEYS = (*_BLOCK_KEYS, "experiments", "reference", "files", "title", "notes")


@dataclass(frozen=True)
class Choice:
    """An entry under `problem`, `constraints` or `methods`. Its parameters may still be lists."""

    name: Node
    given: dict[str, Node]


@dataclass(frozen=True)
class Block:
    name: str
    node: Node
    seed: int
    repeats: int
    instances: int  # 0 if each repeat has its own
    keep_x: bool
    memory: int
    problems: list[Choice]
    constraints: list[Choice | None]
    methods: list[Choice]
    starts: list[Node]
    stop: Node
    report: Node | None


@dataclass(frozen=True)
class Outline:
    blocks: list[Block]
    title: str
    notes: str
    reference: Node | None
    files: list[Node]
    report: Node | None

    def choices(self) -> Iterator[Choice]:
        for block in self.blocks:
            yield from filter(None, (*block.problems, *block.constraints, *block.methods))


def read_outline(document: Node, objects: Collection[str] = ()) -> Outline:
    """`objects` are the names of the job's own objects, which never stand for a suite."""
    top = by_name(mapping(document, "a job", "problem: ..."), _JOB_KEYS, "a job")
    blocks: dict[str, Block] = {}
    if "experiments" not in top:
        blocks[DEFAULT_EXPERIMENT] = _block(DEFAULT_EXPERIMENT, document, top, objects)
    elif not (experiments := mapping(top["experiments"], "experiments", "name: {problem: ...}")):
        raise top["experiments"].error("experiments is empty. Add one, or remove the key.")
    else:
        for name, node in experiments.items():
            if name.casefold() in blocks:
                raise node.error(f'the experiment "{name}" is given twice. Rename one.')
            own = by_name(
                mapping(node, f'the experiment "{name}"', "problem: ..."), _BLOCK_KEYS, "an experiment"
            )
            blocks[name.casefold()] = _block(name, node, top | own, objects)
    given = {key: node for key, node in top.items() if node.value is not None}
    title, notes = (words(given[key], key) if key in given else "" for key in ("title", "notes"))
    files = axis(given["files"], "files") if "files" in given else []
    return Outline(list(blocks.values()), title, notes, given.get("reference"), files, given.get("report"))


def axis(node: Node, name: str) -> list[Node]:
    """The values of a key that may be given as one or as a list."""
    if node.value == []:
        raise node.error(f"{name} is an empty list, which leaves no trial to run. Give it a value.")
    return node.value if isinstance(node.value, list) else [node]


def mapping(node: Node, what: str, example: str) -> dict[str, Node]:
    if not isinstance(node.value, dict | None):
        raise node.error(f'{what} must have keys and values, such as "{example}", but is {node.shown()}.')
    return node.value or {}


def words(node: Node, what: str) -> str:
    if isinstance(node.value, list | dict) or node.value is None:
        raise node.error(f"{what} must be text, but is {node.shown()}.")
    return node.text.strip()


def _block(name: str, node: Node, keys: dict[str, Node], objects: Collection[str]) -> Block:
    for key, example in (("problem", "{name: exponential, m: 1000}"), ("methods", "[{name: nskm}]")):
        if key not in keys or keys[key].value is None:
            raise keys.get(key, node).error(f'"{key}" is missing. Add, for example, {key}: {example}')
    nothing = Node(None, node.place)
    given = {key: each for key, each in keys.items() if each.value is not None}
    return Block(
        name,
        node,
        seed=_whole(keys, "seed", least=0),
        repeats=_whole(keys, "repeats", least=1),
        instances=_whole(keys, "instances", least=1) if "instances" in given else 0,
        keep_x="keep" in given and _keeps_x(given["keep"]),
        memory=_bytes(keys.get("memory", nothing)),
        problems=[
            member for choice in _choices(keys["problem"], "problem") for member in _members(choice, objects)
        ],
        constraints=[
            choice
            for item in axis(keys.get("constraints", nothing), "constraints")
            for choice in ([None] if item.value is None else _choices(item, "constraints"))
        ],
        methods=_choices(keys["methods"], "methods"),
        starts=axis(keys.get("start", nothing), "start"),
        stop=keys.get("stop", nothing),
        report=given.get("report"),
    )


def _choices(node: Node, key: str) -> list[Choice]:
    choices = []
    for item in axis(node, key):
        given = (
            {"name": item}
            if isinstance(item.value, str)
            else mapping(item, f"an entry of {key}", "name: ...")
        )
        names = by_name({k: v for k, v in given.items() if k.strip().casefold() == "name"}, ["name"], key)
        if not names:
            raise item.error(f'an entry of {key} has no "name". Write it as {{name: ..., parameter: value}}.')
        parameters = {k: v for k, v in given.items() if k.strip().casefold() != "name"}
        choices += [Choice(name, parameters) for name in axis(names["name"], "name")]
    return choices


def _members(choice: Choice, objects: Collection[str]) -> list[Choice]:
    """A suite's problems, with the entry's parameters in place of their own. Any other stands for itself."""
    name, place = choice.name.text.strip().casefold(), choice.name.place
    if name not in SUITES or choice.name.text in objects:
        return [choice]
    given = {key.strip().casefold(): node for key, node in choice.given.items()}
    if "label" in given:
        raise given["label"].error(f"{name} is a suite of several problems, which cannot share one label.")
    return [
        Choice(
            Node(member, place, member),
            {key: Node(value, place, str(value)) for key, value in parameters.items()} | given,
        )
        for member, parameters in SUITES[name].members
    ]


def _keeps_x(node: Node) -> bool:
    for item in node.value if isinstance(node.value, list) else [node]:
        if item.text.strip().casefold() != "x":
            raise item.error(f"keep must be x, the final point of each trial, but is {item.shown()}.")
    return bool(node.value)


def _whole(keys: dict[str, Node], key: str, least: int) -> int:
    return Parameter(key, Annotated[int, Field(ge=least)]).read(keys[key]) if key in keys else least


def _bytes(node: Node) -> int:
    if node.value is None:
        return 0
    try:
        size = int(TypeAdapter(ByteSize).validate_python(node.text))
    except ValidationError:
        size = 0
    if size < 1000:
        raise node.error(
            f"memory must be a size with a unit, such as 500 MB or 2 GiB, but is {node.shown()}."
        )
    return size
