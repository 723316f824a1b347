"""The parts of a trial: its problem, constraints and method, its stop rule, and its `best_of` requests.

Each is held as JSON text, because that is what seeds and ids are digests of, what a results folder stores,
and what is cheap to pickle for a worker. This module gives typed views of those texts.

A text is parsed once in a process, and all the trials that have it share the result. The shared mappings
are read-only. A list or dict that is nested in one is shared too, and must not be modified: the user's
builders get copies of them, from `adapters.call`.
"""

import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import product
from types import MappingProxyType
from typing import Any, Final, Literal, NamedTuple, NotRequired, TypedDict

from .json_values import canonical_json, in_order_json

FILES_ALONE = "files"  # the `Part.code` of a built-in part that reads a file of the user's
MAX_CACHED_TEXTS = 4096  # in each cache of parsed JSON


class StopRule(TypedDict):
    """The arguments of `solve` that say when to stop. None leaves a criterion out."""

    tol: float | None
    residual_norm: float | None
    relative_residual: float | None
    rse: float | None
    max_iter: int | None
    seconds: float | None
    cpu_seconds: float | None


TOLERANCES: Final = ("rse", "tol", "residual_norm", "relative_residual")  # of a `StopRule`


class TuningRequest(TypedDict):
    """A job's request to choose one parameter of a method by pilot trials (see `tuner.py`)."""

    best_of: list[Any]  # the values to choose from
    by: str  # the cost to minimise: a key of `tuner.COSTS`
    pilots: int  # the number of pilot trials for each candidate, in each setting
    scope: NotRequired[Literal["experiment"]]  # if one choice serves all the experiment's settings


@dataclass(frozen=True, slots=True)
class Part:
    """A problem, constraints or a method: the name of a builder, with a value for each parameter.

    A results folder stores the fields under these names.
    """

    # A JSON object of "name" and the parameters, or "null" for no constraints. Until a value is chosen, its
    # `best_of` request stands in its place. The keys are sorted, except that those which the builder takes
    # as **keywords keep the job's order.
    text: str
    code: str = ""  # a digest of the user's code that it runs, or FILES_ALONE, or "" for neither
    numerics: str = ""  # the revisions that it depends on, from `revisions.raised_revisions`
    label: str = ""  # what the job wants it called in the report
    tuned: str = ""  # canonical JSON of the `best_of` requests, which stays after the choice is made

    @property
    def name(self) -> str:
        """The builder's name, such as "nskm" or "model.py:build". It is "" for no constraints."""
        return _parse_part(self.text).name

    @property
    def parameters(self) -> Mapping[str, Any]:
        """The builder's keyword arguments, in the order of `text`."""
        return _parse_part(self.text).parameters

    @property
    def tuning_requests(self) -> Mapping[str, TuningRequest]:
        """The `best_of` request of each parameter that has one."""
        return _parse_tuning_requests(self.tuned)

    @property
    def is_tuned_for_experiment(self) -> bool:
        """Whether `best_of` makes one choice for all the settings of its experiment."""
        return bool(self.tuned) and any("scope" in request for request in self.tuning_requests.values())

    @property
    def sorted_text(self) -> str:
        """The text with all its keys sorted, so that the order of a job's keywords changes no seed."""
        return _sort_keys(self.text)

    @property
    def is_absent(self) -> bool:
        """Whether this stands for no constraints."""
        return self.text == "null"

    @property
    def is_own(self) -> bool:
        """Whether building it runs the user's own code."""
        return self.code not in ("", FILES_ALONE)

    def as_dict(self) -> dict[str, Any]:
        """Return a new dict of "name" and the parameters. It is empty for no constraints."""
        return dict(_parse_part(self.text).entries)

    def text_with(self, values: Mapping[str, object]) -> str:
        """Return the text with these values added or replaced. The existing keys keep their order."""
        entries = self.as_dict()
        return in_order_json(entries | dict(values), list(entries))

    def with_values(self, values: Mapping[str, object]) -> "Part":
        """Return a copy in which these parameters have these values."""
        return replace(self, text=self.text_with(values))


NO_CONSTRAINTS = Part("null")


class RowParameters(NamedTuple):
    """The `parameters` column of a row, parsed. `Trial.parameters` writes that column.

    The column does not hold the parts' `code`, `numerics` or `tuned`, so those are empty here.
    """

    problem: Part  # without its label
    constraints: Part  # without their label
    method: Part  # with its label, and with the chosen values in place of any `best_of` requests
    stop: str  # canonical JSON, as in `Cell.stop`
    start: str  # canonical JSON or "", as in `Cell.start`
    noise_norm: float

    def choice(self, names: Iterable[str]) -> dict[str, Any]:
        """Return the values that these tuned parameters of the method were given."""
        return {name: self.method.parameters[name] for name in names}


@lru_cache(maxsize=MAX_CACHED_TEXTS)
def parse_row_parameters(text: str) -> RowParameters:
    """Parse the `parameters` column of a row."""
    sections = json.loads(text)
    method_label = sections["method"].pop("label", "")
    start = sections.get("start")
    return RowParameters(
        problem=Part(json.dumps(sections["problem"])),
        constraints=Part(json.dumps(sections["constraints"])),
        method=Part(json.dumps(sections["method"]), label=method_label),
        stop=canonical_json(sections["stop"]),
        start=canonical_json(start) if start else "",
        noise_norm=sections.get("noise", {}).get("noise_norm", 0.0),
    )


def parse_stop_rule(text: str) -> StopRule:
    """Return the stop rule that a `Cell.stop` holds, as a new dict that the caller may modify."""
    return _parse_shared_stop_rule(text).copy()


@lru_cache(maxsize=MAX_CACHED_TEXTS)
def parse_start_deviation(text: str) -> float:
    """Return the standard deviation of the noise that a `Cell.start` adds to x₀, which is 0 for none."""
    if not text:
        return 0.0
    return json.loads(text)["normal"]


def list_candidates(requests: Mapping[str, TuningRequest]) -> list[dict[str, Any]]:
    """List every combination of the values that `best_of` requests offer.

    Without any request there is one combination, which is empty.
    """
    value_lists = [request["best_of"] for request in requests.values()]
    return [dict(zip(requests, values, strict=True)) for values in product(*value_lists)]


class _ParsedPart(NamedTuple):
    name: str
    parameters: Mapping[str, Any]
    entries: dict[str, Any]  # the name among the parameters, in the order of the text


@lru_cache(maxsize=MAX_CACHED_TEXTS)
def _parse_part(text: str) -> _ParsedPart:
    entries = json.loads(text)
    if entries is None:
        entries = {}
    parameters = dict(entries)
    name = parameters.pop("name", "")
    return _ParsedPart(name, MappingProxyType(parameters), entries)


@lru_cache(maxsize=MAX_CACHED_TEXTS)
def _parse_tuning_requests(text: str) -> Mapping[str, TuningRequest]:
    return MappingProxyType(json.loads(text) if text else {})


@lru_cache(maxsize=MAX_CACHED_TEXTS)
def _parse_shared_stop_rule(text: str) -> StopRule:
    unset = dict.fromkeys(StopRule.__annotations__)  # a stored rule lacks the criteria of later releases
    return unset | json.loads(text)


@lru_cache(maxsize=MAX_CACHED_TEXTS)
def _sort_keys(text: str) -> str:
    return canonical_json(json.loads(text))
