"""The columns that follow a folder's job: the labels, and one for each parameter and each metric.

They are worked out from a row's `REQUEST` and `metrics`. The files, `load_results` and `summary.csv` all get
them from here, and so agree. `analysis/columns.py` chooses their names, types and labels for a job.
"""

import json
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from hashlib import blake2b
from typing import Any, Literal, NamedTuple, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from .parameters import PROBLEM_LABEL, Key, by_key, omitted_defaults
from .schema import REQUEST

METRIC = "metrics."  # and its name: the column of a problem's own metric

# "mixed" is text too. It has lists and mappings as JSON, and numbers that share their column with words.
Kind = Literal["integer", "real", "boolean", "text", "mixed"]
_TYPES: dict[Kind, pa.DataType] = {
    "integer": pa.int64(),
    "real": pa.float64(),
    "boolean": pa.bool_(),
    "text": pa.string(),
    "mixed": pa.string(),
}


class Request(NamedTuple):
    """The columns `REQUEST` of a row."""

    experiment: str
    parameters: str
    tuned: str | None
    formulas: str | None

    def method_keys(self) -> tuple[str, str]:
        """Identify its method within the job, whatever `best_of` chose.

        The second key leaves out the candidates too, as a pilot may be from before their list was changed.
        """
        tuned = json.loads(self.tuned or "{}")
        method = json.loads(self.parameters)["method"] | dict.fromkeys(tuned)
        formulas = json.loads(self.formulas or "{}").get("method")
        return _digest(self.experiment, method, tuned, formulas), _digest(self.experiment, method)

    def problem_key(self) -> str:
        stated = by_key(self.parameters)
        return _digest(self.experiment, stated["problem", "name"], stated.get(PROBLEM_LABEL))


class Parameter(NamedTuple):
    column: str
    section: str
    name: str
    kind: Kind

    @property
    def key(self) -> Key:
        return self.section, self.name


@dataclass(frozen=True)
class Columns:
    parameters: Sequence[Parameter] = ()
    labels: dict[str, str] = field(default_factory=dict)  # by `Request.method_keys`
    problem_labels: dict[str, str] = field(default_factory=dict)  # by `Request.problem_key`
    metrics: tuple[str, ...] = ()  # a job does not state them, so they are added as rows show them

    def to_json(self) -> str:
        stored = {"parameters": self.parameters, "labels": self.labels, "problem_labels": self.problem_labels}
        return json.dumps(stored)

    @classmethod
    def from_json(cls, text: bytes) -> Self:
        stored = json.loads(text)
        parameters = [Parameter(*each) for each in stored["parameters"]]
        return cls(parameters, stored["labels"], stored["problem_labels"])

    def with_metrics(self, names: Iterable[str]) -> Self:
        return replace(self, metrics=tuple(sorted({*self.metrics, *names})))

    def of_requests(self, requests: Sequence[Request]) -> dict[str, pa.Array]:
        """Work out the labels and the parameters, with an entry for each request."""
        labels = []
        values = []
        for request in requests:
            exact, loose = request.method_keys()
            labels.append(self.labels.get(exact) or self.labels.get(loose))
            stated = by_key(request.parameters)
            values.append(stated | omitted_defaults(stated))
        columns = {"label": pa.array(labels, pa.string())}
        if self.problem_labels:
            problem_labels = [self.problem_labels.get(request.problem_key()) for request in requests]
            columns["problem_label"] = pa.array(problem_labels, pa.string())
        for parameter in self.parameters:
            entries = [_as_kind(each.get(parameter.key), parameter.kind) for each in values]
            columns[parameter.column] = pa.array(entries, _TYPES[parameter.kind])
        return columns

    def of_metrics(self, rows: pa.Table) -> Iterator[tuple[str, pa.ChunkedArray]]:
        for name in self.metrics:
            yield METRIC + name, pc.map_lookup(rows["metrics"], name, "first")

    def of_rows(self, rows: pa.Table) -> dict[str, pa.Array | pa.ChunkedArray]:
        """Work out all the columns, for rows that have `REQUEST` and `metrics`."""
        requests, positions = distinct_requests(rows)
        columns = {name: values.take(positions) for name, values in self.of_requests(requests).items()}
        return columns | dict(self.of_metrics(rows))


def in_order(fixed: Sequence[str], of_job: Collection[str]) -> list[str]:
    """Put a job's labels and parameters after the method's name, and its metrics last."""
    split = fixed.index("method") + 1
    asked = [name for name in of_job if not name.startswith(METRIC)]
    metrics = [name for name in of_job if name.startswith(METRIC)]
    return [*fixed[:split], *asked, *fixed[split:], *metrics]


def distinct_requests(rows: pa.Table) -> tuple[list[Request], np.ndarray]:
    """List the rows' requests in order of first appearance, and give each row's position in that list."""
    numbers = np.zeros(len(rows), np.int64)
    for name in REQUEST:
        texts = rows[name].combine_chunks()
        codes = texts.indices.fill_null(len(texts.dictionary)).to_numpy()
        combined = pa.array(numbers * (len(texts.dictionary) + 1) + codes)
        numbers = combined.dictionary_encode().indices.to_numpy().astype(np.int64)
    firsts = np.unique(numbers, return_index=True)[1]
    return [Request(**row) for row in rows.select(REQUEST).take(firsts).to_pylist()], numbers


def metric_names(rows: pa.Table) -> list[str]:
    """List the names in the rows' `metrics`, in order of first appearance."""
    entries = pa.list_(pa.struct([("key", pa.string()), ("value", pa.float64())]))
    names = pc.struct_field(pc.list_flatten(rows["metrics"].cast(entries)), "key")
    return list(pc.unique(names).to_pylist())


def kind_of(values: Iterable[Any]) -> Kind | None:
    """Find the narrowest kind that holds all the values exactly. It is None if they are all null."""
    present = [value for value in values if value is not None]
    if not present:
        return None
    return next(kind for kind in _TYPES if all(_fits(value, kind) for value in present))


def _fits(value: Any, kind: Kind) -> bool:
    match kind:
        case "integer":
            return type(value) is int and abs(value) < 2**63
        case "real":
            return type(value) is float or (type(value) is int and abs(value) <= 2**53)
        case "boolean":
            return type(value) is bool
        case "text":
            return type(value) is str
        case "mixed":
            return True


def _as_kind(value: Any, kind: Kind) -> Any:
    """Convert a value for its column. One that does not fit is from an earlier job, and is about to move."""
    if value is None or not _fits(value, kind):
        return None
    if kind != "mixed":
        return value
    if type(value) is float:
        return repr(value)
    if type(value) is str and not _reads_as_another_type(value):
        return value
    return json.dumps(value, ensure_ascii=False)


def _reads_as_another_type(text: str) -> bool:
    """Return True for a text such as "1", which needs its quotes to be told from the number."""
    for parse in (float, json.loads):
        with suppress(ValueError):
            parse(text)
            return True
    return False


def _digest(*facts: Any) -> str:
    return blake2b(json.dumps(facts, sort_keys=True).encode(), digest_size=8).hexdigest()
