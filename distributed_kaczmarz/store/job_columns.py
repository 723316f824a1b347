"""Derive the columns that depend on a folder's job: the labels, and one for each parameter and each metric.

Every row has the fixed columns of `schema.py`, in which a trial's parameters are one JSON text. That is
awkward to query, so the files also have derived columns, such as `label`, `beta` and `metrics.psnr`. They
hold nothing new: each is computed from a row's request (see `Request`) or from its `metrics`.

The files, `load_results` and `summary.csv` all get the derived columns from here, and so agree. The
`analysis` package chooses their names, types and labels for a job, and hands that choice over as a `Columns`.
"""

import json
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from hashlib import blake2b
from typing import Literal, NamedTuple, NotRequired, Self, TypedDict

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from .parameters_column import (
    LABEL_COLUMNS,
    ParameterKey,
    flatten_parameters,
    omitted_defaults,
    parse_formulas,
    parse_parameters,
    parse_tuned,
)
from .repeat_rule import REPEAT_RULE_COLUMN
from .schema import REQUEST_COLUMNS

METRIC_PREFIX = "metrics."  # a problem's own metric "psnr" has the column "metrics.psnr"

# The type of a parameter's column. A "mixed" column is text, and takes what no other kind can: lists and
# mappings, as JSON, and numbers that share their column with words.
ColumnKind = Literal["integer", "real", "boolean", "text", "mixed"]
_ARROW_TYPES: dict[ColumnKind, pa.DataType] = {  # from the narrowest to the widest
    "integer": pa.int64(),
    "real": pa.float64(),
    "boolean": pa.bool_(),
    "text": pa.string(),
    "mixed": pa.string(),
}
_MAX_INT64 = 2**63 - 1
_MAX_EXACT_INTEGER = 2**53  # up to which a float64 holds every integer


class Request(NamedTuple):
    """What a trial was asked to do, as its row states it. All the repeats of a cell share one request.

    The last three fields are JSON, which `parameters_column.py` describes.
    """

    experiment: str
    parameters: str
    tuned: str | None
    formulas: str | None

    def method_keys(self) -> tuple[str, str]:
        """Return an exact and a loose key that identify the method within the job.

        Neither depends on the values that `best_of` chose. The loose key leaves out the candidates and the
        formulas too, since a pilot run may date from before the list of candidates was changed.
        """
        tuned = parse_tuned(self.tuned)
        method = parse_parameters(self.parameters)["method"]
        method_without_choices = method | dict.fromkeys(tuned)
        formulas = parse_formulas(self.formulas).get("method")
        exact = _digest(self.experiment, method_without_choices, tuned, formulas)
        loose = _digest(self.experiment, method_without_choices)
        return exact, loose

    def builder_key(self, section: str) -> str:
        """Return a key that identifies the "problem" or the "constraints" in the job, by name and label."""
        stated = flatten_parameters(self.parameters)
        return _digest(
            self.experiment, stated.get((section, "name")), stated.get(("", LABEL_COLUMNS[section]))
        )


class ParameterColumn(NamedTuple):
    """The column that shows one parameter."""

    column: str  # the column's name
    section: str  # where the job gives the parameter, such as "method"
    name: str  # the parameter's name in that section
    kind: ColumnKind

    @property
    def key(self) -> ParameterKey:
        return self.section, self.name


class _StoredColumns(TypedDict):
    """The JSON of a `Columns`, which is stored in the metadata of the plan."""

    parameters: Sequence[tuple[str, str, str, ColumnKind]]  # the fields of each `ParameterColumn`
    labels: dict[str, str]
    problem_labels: dict[str, str]
    constraints_labels: NotRequired[dict[str, str]]
    repeat_rules: NotRequired[dict[str, str]]


@dataclass(frozen=True)
class Columns:
    """The choice of derived columns for one job, with the methods that compute their values."""

    parameters: Sequence[ParameterColumn] = ()
    labels: dict[str, str] = field(default_factory=dict)  # of the methods, by `Request.method_keys`
    problem_labels: dict[str, str] = field(default_factory=dict)  # by `Request.builder_key`
    constraints_labels: dict[str, str] = field(default_factory=dict)  # the same
    repeat_rules: dict[str, str] = field(default_factory=dict)  # as in `JobInfo`
    metrics: tuple[str, ...] = ()  # a job does not state these, so they are added as rows show them

    def to_json(self) -> str:
        """Serialise all but the metrics."""
        stored = _StoredColumns(
            parameters=self.parameters,
            labels=self.labels,
            problem_labels=self.problem_labels,
            constraints_labels=self.constraints_labels,
            repeat_rules=self.repeat_rules,
        )
        return json.dumps(stored)

    @classmethod
    def from_json(cls, text: bytes) -> Self:
        """Parse what `to_json` has written."""
        stored: _StoredColumns = json.loads(text)
        parameters = [ParameterColumn(*fields) for fields in stored["parameters"]]
        return cls(
            parameters,
            stored["labels"],
            stored["problem_labels"],
            stored.get("constraints_labels", {}),
            stored.get("repeat_rules", {}),
        )

    def with_metrics(self, names: Iterable[str]) -> Self:
        """Return a copy that has columns for these metrics too."""
        return replace(self, metrics=tuple(sorted({*self.metrics, *names})))

    def of_requests(self, requests: Sequence[Request]) -> dict[str, pa.Array]:
        """Compute the columns of the labels and the parameters, with one entry for each request."""
        labels = []
        parameter_values = []
        for request in requests:
            exact_key, loose_key = request.method_keys()
            labels.append(self.labels.get(exact_key) or self.labels.get(loose_key))
            stated = flatten_parameters(request.parameters)
            parameter_values.append(stated | omitted_defaults(stated))

        columns = {"label": pa.array(labels, pa.string())}
        for section, known in {
            "problem": self.problem_labels,
            "constraints": self.constraints_labels,
        }.items():
            if known:
                own_labels = [known.get(request.builder_key(section)) for request in requests]
                columns[LABEL_COLUMNS[section]] = pa.array(own_labels, pa.string())
        if self.repeat_rules:
            rules = [self.repeat_rules.get(request.experiment) for request in requests]
            columns[REPEAT_RULE_COLUMN] = pa.array(rules, pa.string())
        for parameter in self.parameters:
            entries = [_convert(values.get(parameter.key), parameter.kind) for values in parameter_values]
            columns[parameter.column] = pa.array(entries, _ARROW_TYPES[parameter.kind])
        return columns

    def of_metrics(self, rows: pa.Table) -> Iterator[tuple[str, pa.ChunkedArray]]:
        """Yield the name and the values of each metric's column, for rows that have `metrics`."""
        for name in self.metrics:
            yield METRIC_PREFIX + name, pc.map_lookup(rows["metrics"], name, "first")

    def of_rows(self, rows: pa.Table) -> dict[str, pa.Array | pa.ChunkedArray]:
        """Compute all the derived columns, for rows that have `REQUEST_COLUMNS` and `metrics`."""
        # Many rows share a request, so its JSON is parsed once and the results are then spread over them.
        requests, request_of_row = distinct_requests(rows)
        by_request = self.of_requests(requests)
        columns = {name: values.take(request_of_row) for name, values in by_request.items()}
        return columns | dict(self.of_metrics(rows))


def order_columns(fixed: Sequence[str], derived: Collection[str]) -> list[str]:
    """Merge two lists of columns: labels and parameters go after `method`, and metrics go last."""
    after_method = fixed.index("method") + 1
    metrics = [name for name in derived if name.startswith(METRIC_PREFIX)]
    others = [name for name in derived if not name.startswith(METRIC_PREFIX)]
    return [*fixed[:after_method], *others, *fixed[after_method:], *metrics]


def distinct_requests(rows: pa.Table) -> tuple[list[Request], np.ndarray]:
    """Return the rows' distinct requests in order of first appearance, and each row's index in that list."""
    # The columns are dictionary-encoded, so rows are grouped by integer codes and no text is compared.
    # Each column splits the groups that the earlier ones have formed.
    groups = np.zeros(len(rows), np.int64)
    for name in REQUEST_COLUMNS:
        column = rows[name].combine_chunks()
        null_code = len(column.dictionary)
        codes = column.indices.fill_null(null_code).to_numpy()
        pairs = pa.array(groups * (null_code + 1) + codes)  # one number for each pair (group, code)
        groups = pairs.dictionary_encode().indices.to_numpy().astype(np.int64)

    _, first_positions = np.unique(groups, return_index=True)
    first_rows = rows.select(REQUEST_COLUMNS).take(first_positions)
    requests = [Request(**row) for row in first_rows.to_pylist()]
    return requests, groups


def metric_names(rows: pa.Table) -> list[str]:
    """List the names in the rows' `metrics`, in order of first appearance."""
    entry_type = pa.struct([("key", pa.string()), ("value", pa.float64())])
    entries = pc.list_flatten(rows["metrics"].cast(pa.list_(entry_type)))
    names = pc.struct_field(entries, "key")
    return list(pc.unique(names).to_pylist())


def narrowest_kind(values: Iterable[object]) -> ColumnKind | None:
    """Return the narrowest kind of column that holds all the values exactly, or None if all are None."""
    present = [value for value in values if value is not None]
    if not present:
        return None
    for kind in _ARROW_TYPES:
        if all(_fits(value, kind) for value in present):
            return kind
    return "mixed"


def _fits(value: object, kind: ColumnKind) -> bool:
    """Return True if a column of this kind can hold the value exactly. A bool is no number here."""
    match kind:
        case "integer":
            return type(value) is int and abs(value) <= _MAX_INT64
        case "real":
            return type(value) is float or (type(value) is int and abs(value) <= _MAX_EXACT_INTEGER)
        case "boolean":
            return type(value) is bool
        case "text":
            return type(value) is str
        case "mixed":
            return True


def _convert(value: object, kind: ColumnKind) -> object:
    """Convert a parameter's value to an entry of its column.

    A value that does not fit becomes null. Its row is from an earlier job, and is about to be superseded.
    """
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


def _digest(*values: object) -> str:
    return blake2b(json.dumps(values, sort_keys=True).encode(), digest_size=8).hexdigest()
