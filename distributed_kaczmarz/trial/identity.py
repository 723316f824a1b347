"""A trial, and the names and seeds that follow from what it computes.

    instance_seed   the job's seed, the problem, the constraints and the repeat (modulo `instances`)
    seed            those, with the repeat itself, and the method
    key             of a cell: the job's seed, all parameters, the user's code and this package's revisions
    fingerprint     the key, the repeat and its instance
    trial_id        those, the experiment, the labels and the text of any formulas

The recipes of the seeds never change. A change to another needs a migration of the stored rows.
"""

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from enum import Enum
from functools import lru_cache
from itertools import product
from typing import Any

import numpy as np

from ..usercode import digest

SEED_BITS = 52  # so that a seed survives a column of floats
DEFAULT_MAX_ITER = 500_000  # of a job that gives neither `max_iter` nor `seconds`
FILES_ALONE = "files"  # the `code` of a built-in part that reads a file of the user's


def canonical_json(value: Any) -> str:
    return _ENCODER.encode(value)


_ENCODER = json.JSONEncoder(sort_keys=True)


def in_order_json(values: Mapping[str, Any], ordered: Sequence[str]) -> str:
    """Canonical, but the keys in `ordered` take one another's places so as to come in that order."""
    turns = iter(ordered)
    keys = [next(turns) if key in ordered else key for key in sorted(values)]
    return "{" + ", ".join(f"{canonical_json(key)}: {canonical_json(values[key])}" for key in keys) + "}"


def updated_json(text: str, values: Mapping[str, Any]) -> str:
    given = json.loads(text)
    return in_order_json(given | dict(values), list(given))


@lru_cache(maxsize=4096)
def _sorted(text: str) -> str:
    return canonical_json(json.loads(text))


@lru_cache(maxsize=4096)
def _without_nulls(stop: str) -> str:
    """So that a new key of `stop`, left at its default, changes no trial's key."""
    return canonical_json({name: value for name, value in json.loads(stop).items() if value is not None})


def as_a_job_spells(default: Any) -> list[Any]:
    """A default with lists for its tuples and plain numbers for NumPy's: in a list of one, or of none."""
    try:
        return [json.loads(json.dumps(default, default=np.generic.item))]
    except (TypeError, ValueError):
        return []


def is_default(value: Any, default: Any) -> bool:
    """For the defaults that a job spells differently, in a type of its own."""
    return isinstance(default, tuple | list | dict | np.generic | Enum) and [value] == as_a_job_spells(
        default
    )


def texts(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, list | dict):
        for item in value.values() if isinstance(value, dict) else value:
            yield from texts(item)


def candidates(requests: Mapping[str, Mapping[str, Any]]) -> list[dict[str, Any]]:
    lists = (request["best_of"] for request in requests.values())
    return [dict(zip(requests, values, strict=True)) for values in product(*lists)]


@dataclass(frozen=True, slots=True)
class Part:
    """A problem, constraints or a method, with a value for each parameter."""

    # JSON: name and parameters, with a `best_of` request in its value's place. Its keys are sorted, except
    # that those which a builder takes as **keywords keep the job's order.
    text: str
    code: str = ""  # digest of the user's code that it runs, or FILES_ALONE
    numerics: str = ""  # the raised revisions that it rests on, as `revisions.numerics` spells them
    label: str = ""
    tuned: str = ""  # canonical JSON: the `best_of` requests, kept after the choice is made

    @property
    def is_own(self) -> bool:
        return self.code not in ("", FILES_ALONE)


NO_CONSTRAINTS = Part("null")


@dataclass(frozen=True, slots=True)
class Cell:
    """All that the repeats of one point of the grid have in common."""

    experiment: str
    seed: int
    problem: Part
    constraints: Part
    method: Part
    stop: str  # canonical JSON
    memory: int = 0
    key: str = ""  # equal for cells that compute the same; worked out unless given
    start: str = ""  # canonical JSON, if the start is random
    instances: int = 0  # how many the repeats share, or 0 if each has its own
    formulas: str = ""  # canonical JSON: those that gave its numbers, by section and parameter
    keep_x: bool = False

    def __post_init__(self) -> None:
        if not self.key:
            facts = [fact for part in self.parts for fact in (part.text, part.code, part.numerics)]
            object.__setattr__(self, "key", digest(self.seed, _without_nulls(self.stop), self.start, *facts))

    @property
    def parts(self) -> tuple[Part, Part, Part]:
        return self.problem, self.constraints, self.method

    @property
    def code_digest(self) -> str | None:
        digests = [part.code for part in self.parts]
        return digest(*digests) if any(digests) else None

    @property
    def numerics_digest(self) -> str:
        return digest(*(part.numerics for part in self.parts))

    def trial_id(self, fingerprint: str) -> str:
        labels = self.problem.label, self.method.label
        return digest(self.experiment, *labels, self.method.tuned, self.formulas, fingerprint)

    def choose(self, values: Mapping[str, Any]) -> "Cell":
        """This cell with `values` for its `best_of` requests. Its trials keep their planned names."""
        text = updated_json(self.method.text, values)
        return replace(self, method=replace(self.method, text=text))


@dataclass(frozen=True, slots=True)
class Trial:
    """One seeded solve. All else is derived on demand, so that a million trials take little room."""

    cell: Cell
    repeat: int  # negative for a pilot

    @property
    def experiment(self) -> str:
        return self.cell.experiment

    @property
    def fingerprint(self) -> str:
        return f"{self.cell.key}:{self.repeat}@{self.instance}"

    @property
    def instance(self) -> int:
        """The repeat whose instance it meets. Pilots always have their own."""
        return self.repeat % self.cell.instances if 0 < self.cell.instances <= self.repeat else self.repeat

    @property
    def trial_id(self) -> str:
        return self.cell.trial_id(self.fingerprint)

    @property
    def instance_seed(self) -> int:
        return self._seed(self.instance, self.cell.problem.text, self.cell.constraints.text)

    @property
    def seed(self) -> int:
        return self._seed(self.repeat, *(part.text for part in self.cell.parts))

    @property
    def instance_key(self) -> str:
        cell = self.cell
        problem, constraints = cell.problem, cell.constraints
        return digest(
            cell.seed, self.instance, problem.text, problem.code, constraints.text, constraints.code
        )

    @property
    def parameters(self) -> str:
        """The JSON of the results' `parameters` column."""
        problem, constraints, method = (part.text for part in self.cell.parts)
        if label := self.cell.method.label:
            method = updated_json(method, {"label": label})
        text = f'"problem": {problem}, "constraints": {constraints}, "method": {method}'
        text += f', "stop": {self.cell.stop}'
        if self.cell.start:
            text += f', "start": {self.cell.start}'
        if label := self.cell.problem.label:
            text += f', "problem_label": {canonical_json(label)}'
        return f"{{{text}}}"

    @property
    def stop(self) -> dict[str, Any]:
        return json.loads(self.cell.stop)

    @property
    def tuned(self) -> dict[str, dict[str, Any]]:
        return json.loads(self.cell.method.tuned) if self.cell.method.tuned else {}

    @property
    def memory(self) -> int:
        return self.cell.memory

    @property
    def instance_uses_user_code(self) -> bool:
        return bool(self.cell.problem.code or self.cell.constraints.code)

    @property
    def witness_at(self) -> tuple[tuple[float, ...], ...]:
        """Empty, unless it is a check that solves nothing: see `Rerun`."""
        return ()

    @property
    def has_own_instance(self) -> bool:
        return self.cell.problem.is_own or self.cell.constraints.is_own

    @property
    def uses_user_code(self) -> bool:
        return self.instance_uses_user_code or bool(self.cell.method.code)

    def _seed(self, repeat: int, *texts: str) -> int:
        return int(digest(self.cell.seed, repeat, *map(_sorted, texts)), 16) >> (64 - SEED_BITS)
