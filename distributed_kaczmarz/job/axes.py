"""Read one entry of a job as the axes of a grid: for each parameter, the list of values that it takes.

An entry is a problem, constraints, a method, a start, the noise or a stop rule. A method's parameter may
instead hold a `best_of` request, which asks for pilot runs to choose among some candidates, and spans no
axis.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from math import prod
from typing import Annotated, Any, Literal, NamedTuple

from pydantic import Field

from ..trial.json_values import canonical_json
from .document import Node
from .formulas import Formula, find_apparent_formula, read_value
from .keys import as_list, as_mapping, match_keys
from .scope import Point
from .signatures import Signature
from .validation import Parameter

MAX_CANDIDATES = 1_000
MAX_PILOTS = 100
DEFAULT_PILOTS = 3
_REQUEST_KEYS = ("best_of", "by", "pilots", "scope")

_Positive = Annotated[float, Field(gt=0, allow_inf_nan=False)]
_NotNegative = Annotated[float, Field(ge=0, allow_inf_nan=False)]


@dataclass(frozen=True)
class Axes:
    """The values of each parameter of one entry, checked and in canonical form. Some may be `Formula`s."""

    values: dict[str, list[object]]  # with the defaults of the parameters that the job leaves out
    tuned: dict[str, dict[str, Any]]  # the requests, with the keys of a `TuningRequest`
    parameter_of_key: dict[str, str]  # for each key as the job wrote it, in the job's order

    def size(self) -> int:
        """Count the points."""
        return prod(len(values) for values in self.values.values())

    def pilots_per_point(self) -> int:
        """Count the pilot runs in the first round of one point's search, or return 0 if nothing is tuned."""
        requests = list(self.tuned.values())
        if not requests:
            return 0
        candidates = prod(len(request["best_of"]) for request in requests)
        return candidates * int(requests[0]["pilots"])

    def points(self) -> Iterator[Point]:
        """Yield every combination of the values."""
        for combination in product(*self.values.values()):
            values = dict(zip(self.values, combination, strict=True))
            yield Point(values | self.tuned, self.parameter_of_key)


class _Request(NamedTuple):
    """A `best_of` request as the job wrote it."""

    parameter: Parameter
    keys: dict[str, Node]  # "best_of", and perhaps "by", "pilots" and "scope"


def read_axes(signature: Signature, given: dict[str, Node], entry: Node, is_tunable: bool = False) -> Axes:
    """Check the keys and values of an entry against a signature, and return its axes.

    Only an entry that `is_tunable` may hold `best_of`. A fault of the whole is reported at `entry`.
    """
    values = {}
    requests = {}
    parameter_of_key = {}
    for key, (parameter, node) in zip(given, signature.bind(given, entry), strict=True):
        name = parameter.name
        parameter_of_key[key] = name
        items = as_list(node, name)
        if not any(is_best_of(item) for item in items):
            values[name] = _read_distinct(parameter, items, signature.owner)
            untyped = [value for value in values[name] if parameter.leaves_type_open(value)]
            apparent_formula = find_apparent_formula(untyped, given)
            if apparent_formula:
                signature.unevaluated_formulas[name] = apparent_formula
        elif not is_tunable:
            raise node.error("best_of is for a method's parameters. Give a plain list here.")
        elif isinstance(node.value, dict):
            requests[name] = _Request(parameter, match_keys(node.value, _REQUEST_KEYS, name))
        else:
            raise node.error("best_of cannot be part of a list. Give the method a second entry.")

    for name, default in signature.defaults().items():
        if name not in values and name not in requests:
            values[name] = [default]
    return Axes(values, _read_requests(requests, signature.owner, entry), parameter_of_key)


def read_stop(node: Node) -> Axes:
    """Read the value of a job's key `stop`."""
    return read_axes(Signature("stop", _stop_keys), as_mapping(node, "stop", "rse: 1e-6"), node)


def read_start(node: Node) -> Axes:
    """Read one value of a job's key `start`."""
    return read_axes(Signature("start", _start_keys), as_mapping(node, "start", "normal: 0.1"), node)


def read_noise(node: Node | None) -> Axes:
    """Read the value of a job's key `noise_norm`. Without that key, there is one point with no parameter."""
    if node is None:
        return Axes({}, {}, {})
    return read_axes(Signature("the job", _noise_keys), {"noise_norm": node}, node)


def is_best_of(node: Node) -> bool:
    """Return True if `node` is a `best_of` request."""
    return isinstance(node.value, dict) and any(key.casefold() == "best_of" for key in node.value)


def sort_candidates(candidates: list[object]) -> list[object]:
    """Sort the candidates of a `best_of`, and drop duplicates, so that reordering them reruns nothing."""
    return sorted(_without_duplicates(candidates), key=_candidate_order)


def _stop_keys(
    rse: _NotNegative | None = None,
    tol: _NotNegative | None = None,
    residual_norm: _NotNegative | None = None,
    relative_residual: _NotNegative | None = None,
    max_iter: Annotated[int, Field(ge=0, lt=2**62)] | None = None,
    seconds: _Positive | None = None,
    cpu_seconds: _Positive | None = None,
) -> None:
    """Declare the keys of `stop`, so that they are checked as a builder's parameters are."""


def _start_keys(normal: _NotNegative = 0.0) -> None:
    """Declare the keys of `start`, so that they are checked as a builder's parameters are."""


def _noise_keys(noise_norm: _NotNegative) -> None:
    """Declare the key `noise_norm`, so that it is checked as a builder's parameter is."""


def _read_requests(requests: dict[str, _Request], owner: str, entry: Node) -> dict[str, dict[str, Any]]:
    """Check the `best_of` requests of one method, and return them as `Axes.tuned` holds them.

    All combinations of their candidates compete in one search, so they share `by`, `pilots` and `scope`.
    """
    if not requests:
        return {}
    cost = Parameter("by", Literal["work", "iterations", "cpu_seconds", "projections"], "work")
    pilots = Parameter("pilots", Annotated[int, Field(ge=1, le=MAX_PILOTS)], DEFAULT_PILOTS)
    options = {option.name: _read_shared_option(option, requests, owner, entry) for option in (cost, pilots)}
    scope = Parameter("scope", Literal["setting", "experiment"], "setting")
    if _read_shared_option(scope, requests, owner, entry) == "experiment":
        options["scope"] = "experiment"

    candidates = {}
    for name in sorted(requests):
        request = requests[name]
        items = as_list(request.keys["best_of"], "best_of")
        candidates[name] = sort_candidates(_read_distinct(request.parameter, items, owner))
    count = prod(len(values) for values in candidates.values())
    if count > MAX_CANDIDATES:
        raise entry.error(f"best_of makes {count:,} candidates, and the limit is {MAX_CANDIDATES:,}.")
    return {name: {"best_of": values, **options} for name, values in candidates.items()}


def _read_shared_option(option: Parameter, requests: dict[str, _Request], owner: str, entry: Node) -> object:
    """Return the one value that the requests state for an option, or else its default."""
    nodes = [request.keys[option.name] for request in requests.values() if option.name in request.keys]
    stated = {option.read(node) for node in nodes}
    if len(stated) > 1:
        raise entry.error(f'{owner}\'s parameters are tuned together, so they need the same "{option.name}".')
    return stated.pop() if stated else option.default


def _read_distinct(parameter: Parameter, items: list[Node], owner: str) -> list[object]:
    return _without_duplicates([read_value(parameter, item, owner) for item in items])


def _without_duplicates(values: list[object]) -> list[object]:
    return list({_canonical_text(value): value for value in values}.values())


def _canonical_text(value: object) -> str:
    return value.text if isinstance(value, Formula) else canonical_json(value)


def _candidate_order(value: object) -> tuple[int, float | str]:
    """Return a sort key that puts numbers first, by size, and then all else, by its text."""
    if isinstance(value, int | float):
        return 0, value
    return 1, _canonical_text(value)
