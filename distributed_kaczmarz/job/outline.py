"""Read the keys of a job into an `Outline`: its experiments, with the top-level keys as their defaults.

This stage needs none of the user's code. So the names and the parameters under `problem`, `constraints` and
`methods` stay nodes, for `builders.py` and `grid.py` to check.
"""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from typing import Annotated

from pydantic import ByteSize, Field, TypeAdapter, ValidationError

from ..problems.suites import SUITES
from .document import Node
from .keys import as_list, as_mapping, as_text, match_keys, normalise_key
from .repeats_key import Repeats, read_repeats
from .validation import Parameter

DEFAULT_EXPERIMENT = "main"

_EXPERIMENT_KEYS = (
    "seed", "repeats", "instances", "problem", "constraints", "start", "noise_norm", "methods", "stop",
    "keep", "memory", "report",
)  # fmt: skip
_JOB_KEYS = (*_EXPERIMENT_KEYS, "experiments", "reference", "files", "title", "notes")
_EXAMPLES_OF_REQUIRED_KEYS = {"problem": "{name: exponential, m: 1000}", "methods": "[{name: nskm}]"}
_MIN_MEMORY_BYTES = 1000  # anything smaller is taken for a size that lacks its unit


@dataclass(frozen=True)
class Entry:
    """One builder under `problem`, `constraints` or `methods`, with parameters that may still be lists."""

    name: Node
    parameters: dict[str, Node]  # under the keys as the job wrote them


@dataclass(frozen=True)
class Experiment:
    """One grid of trials. A key that the job leaves out is a node whose value is None, unless noted."""

    name: str
    node: Node
    seed: int
    repeats: Repeats
    instances: int  # how many the repeats share, or 0 if each has its own
    keep_x: bool
    memory: int  # the bytes that a trial needs, or 0 if the job does not say
    problems: list[Entry]
    constraints: list[Entry | None]  # None stands for no constraints
    methods: list[Entry]
    starts: list[Node]
    noise_norm: Node | None  # None if it is left out
    stop: Node
    report: Node | None  # None if it is left out


@dataclass(frozen=True)
class Outline:
    """A whole job. One without the key `experiments` has a single experiment."""

    experiments: list[Experiment]
    title: str
    notes: str
    reference: Node | None
    files: list[Node]
    report: Node | None

    def entries(self) -> Iterator[Entry]:
        """Yield the problems, constraints and methods of all experiments."""
        for experiment in self.experiments:
            for entry in (*experiment.problems, *experiment.constraints, *experiment.methods):
                if entry is not None:
                    yield entry


def read_outline(document: Node, objects: Collection[str] = ()) -> Outline:
    """Read the keys of a job. `objects` are the names of its own objects, which never stand for a suite."""
    keys = match_keys(as_mapping(document, "a job", "problem: ..."), _JOB_KEYS, "a job")
    if "experiments" in keys:
        experiments = _read_experiments(keys, objects)
    else:
        experiments = [_read_experiment(DEFAULT_EXPERIMENT, document, keys, objects)]

    given = _without_empty(keys)
    return Outline(
        experiments,
        title=as_text(given["title"], "title") if "title" in given else "",
        notes=as_text(given["notes"], "notes") if "notes" in given else "",
        reference=given.get("reference"),
        files=as_list(given["files"], "files") if "files" in given else [],
        report=given.get("report"),
    )


def _read_experiments(job_keys: dict[str, Node], objects: Collection[str]) -> list[Experiment]:
    """Read the key `experiments`. A key of an experiment replaces that of the job whole."""
    nodes = as_mapping(job_keys["experiments"], "experiments", "name: {problem: ...}")
    if not nodes:
        raise job_keys["experiments"].error("experiments is empty. Add one, or remove the key.")
    experiments: dict[str, Experiment] = {}
    for name, node in nodes.items():
        if name.casefold() in experiments:
            raise node.error(f'the experiment "{name}" is given twice. Rename one.')
        written = as_mapping(node, f'the experiment "{name}"', "problem: ...")
        own_keys = match_keys(written, _EXPERIMENT_KEYS, "an experiment")
        experiments[name.casefold()] = _read_experiment(name, node, job_keys | own_keys, objects)
    return list(experiments.values())


def _read_experiment(name: str, node: Node, keys: dict[str, Node], objects: Collection[str]) -> Experiment:
    given = _without_empty(keys)
    for key, example in _EXAMPLES_OF_REQUIRED_KEYS.items():
        if key not in given:
            raise keys.get(key, node).error(f'"{key}" is missing. Add, for example, {key}: {example}')

    absent = Node(None, node.place)
    return Experiment(
        name,
        node,
        seed=_read_integer(keys["seed"], "seed", minimum=0) if "seed" in keys else 0,
        repeats=read_repeats(keys["repeats"]) if "repeats" in keys else Repeats(1, 1, {}),
        instances=_read_integer(keys["instances"], "instances", minimum=1) if "instances" in given else 0,
        keep_x=_read_keep(keys["keep"]) if "keep" in given else False,
        memory=_read_memory(keys["memory"]) if "memory" in given else 0,
        problems=_read_problems(keys["problem"], objects),
        constraints=_read_constraints(keys.get("constraints", absent)),
        methods=_read_entries(keys["methods"], "methods"),
        starts=as_list(keys.get("start", absent), "start"),
        noise_norm=given.get("noise_norm"),
        stop=keys.get("stop", absent),
        report=given.get("report"),
    )


def _without_empty(keys: dict[str, Node]) -> dict[str, Node]:
    return {key: node for key, node in keys.items() if node.value is not None}


def _read_problems(node: Node, objects: Collection[str]) -> list[Entry]:
    """Read the key `problem`, with the members of each suite in its place."""
    problems = []
    for entry in _read_entries(node, "problem"):
        if normalise_key(entry.name.text) in SUITES and entry.name.text not in objects:
            problems += _expand_suite(entry)
        else:
            problems.append(entry)
    return problems


def _read_constraints(node: Node) -> list[Entry | None]:
    entries: list[Entry | None] = []
    for item in as_list(node, "constraints"):
        if item.value is None:
            entries.append(None)
        else:
            entries += _read_entries(item, "constraints")
    return entries


def _read_entries(node: Node, key: str) -> list[Entry]:
    """Read the items under `key`. Each is a bare name, or a mapping whose `name` may be a list of names."""
    entries = []
    for item in as_list(node, key):
        if isinstance(item.value, str):
            written = {"name": item}
        else:
            written = as_mapping(item, f"an entry of {key}", "name: ...")
        name_keys = {each: value for each, value in written.items() if normalise_key(each) == "name"}
        if not name_keys:
            raise item.error(f'an entry of {key} has no "name". Write it as {{name: ..., parameter: value}}.')
        names = match_keys(name_keys, ["name"], key)["name"]  # this refuses "name" beside "Name"
        parameters = {each: value for each, value in written.items() if each not in name_keys}
        entries += [Entry(name, parameters) for name in as_list(names, "name")]
    return entries


def _expand_suite(entry: Entry) -> list[Entry]:
    """Return the problems of a suite. The parameters of `entry` override those that the suite gives them."""
    suite = normalise_key(entry.name.text)
    place = entry.name.place
    overrides = {normalise_key(key): node for key, node in entry.parameters.items()}
    if "label" in overrides:
        raise overrides["label"].error(
            f"{suite} is a suite of several problems, which cannot share one label."
        )
    members = []
    for name, parameters in SUITES[suite].members:
        nodes = {key: Node(value, place, str(value)) for key, value in parameters.items()}
        members.append(Entry(Node(name, place, name), nodes | overrides))
    return members


def _read_keep(node: Node) -> bool:
    """Return True if the key `keep` asks for x, which is all that it can ask for."""
    items = node.value if isinstance(node.value, list) else [node]
    for item in items:
        if normalise_key(item.text) != "x":
            raise item.error(f"keep must be x, the final point of each trial, but is {item.shown()}.")
    return bool(items)


def _read_integer(node: Node, key: str, minimum: int) -> int:
    return Parameter(key, Annotated[int, Field(ge=minimum)]).read(node)


def _read_memory(node: Node) -> int:
    """Return the bytes of a size such as "2 GiB"."""
    try:
        size = int(TypeAdapter(ByteSize).validate_python(node.text))
    except ValidationError:
        size = 0
    if size < _MIN_MEMORY_BYTES:
        raise node.error(
            f"memory must be a size with a unit, such as 500 MB or 2 GiB, but is {node.shown()}."
        )
    return size
