"""Chooses the names, types and labels of a job's columns, for its files, `load_results` and `summary.csv`."""

from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import pandas as pd
import pyarrow as pa

from ..errors import InputError
from ..store.columns import Columns, Kind, Parameter, Request, kind_of
from ..store.parameters import BUILDERS, RANDOM_START, SECTIONS, Key, by_key, omitted_defaults
from ..store.schema import TRIALS
from .cells import NAMES, TAKEN, Requests
from .names import presented
from .options import Options

# Every folder has these columns. Each has this kind unless its values need another.
IN_EVERY_JOB: dict[Key, Kind] = {
    ("constraints", "kind"): "text",
    ("constraints", "k_c"): "integer",
    ("constraints", "xi"): "real",
    ("method", "beta"): "integer",
    ("method", "step"): "real",
}
_USUAL_KINDS: dict[Key, Kind] = {**IN_EVERY_JOB, ("stop", "max_iter"): "integer"}
# `m` and `n` are among them, and count equations and unknowns whatever a builder means by those names.
_FIXED_COLUMNS = {*TRIALS.names, "extras", "statistic"}
_NULLABLE = {pa.int64(): pd.Int64Dtype(), pa.bool_(): pd.BooleanDtype()}


def columns_of(requests: Sequence[Request], report: Mapping[str, Mapping[str, Any]] | None = None) -> Columns:
    """Choose the columns for all that a job asks for. `report` is its key of that name, by experiment."""
    parsed = Requests(requests)
    cell_of_request, cells, _ = parsed.cells()
    cells["own label"] = cells["job label"] = cells["label"]
    for name, own in cells.groupby("experiment", sort=False):
        with suppress(InputError):  # the report will say what is wrong with its labels
            options = Options.stored((report or {}).get(name, {}))
            if options.labels:
                cells.loc[own.index] = presented(own, options)
    return with_labels(parsed, cells.loc[cell_of_request])


def with_labels(parsed: Requests, shown: pd.DataFrame) -> Columns:
    """Choose the columns for some requests. `shown` has the cell of each, with its final labels."""
    labels: dict[str, str] = {}
    problem_labels = {}
    for request, label, problem_label in zip(
        parsed.distinct, shown["label"], shown["problem_label"], strict=True
    ):
        for key in request.method_keys():
            labels.setdefault(key, label)
        if pd.notna(problem_label):
            problem_labels[request.problem_key()] = problem_label
    return Columns(_parameters(parsed), labels, problem_labels)


def typed_like(trials: pd.DataFrame, columns: Columns) -> Columns:
    """Keep a parameter as text if the trials have it so, though these few have only numbers in it."""
    parameters = []
    for each in columns.parameters:
        is_text = each.column in trials and trials[each.column].dtype == "str"
        parameters.append(each._replace(kind="mixed") if is_text and each.kind != "text" else each)
    return replace(columns, parameters=parameters)


def key_columns(cells: pd.DataFrame, columns: Columns) -> pd.DataFrame:
    """Make the columns that tell the user which cell a row is about."""
    of_job = columns.of_requests(cells["first request"].tolist())
    keys: dict[str, pa.Array] = {}
    for name in ("experiment", "problem", "problem_label", "constraints", "method", "label"):
        if name in of_job:
            keys[name] = of_job.pop(name)
        elif name != "problem_label":
            keys[name] = pa.array(cells[name].tolist(), pa.string(), from_pandas=True)
    for name, size in (("m", "equations"), ("n", "unknowns")):
        keys[name] = pa.array(cells[size], pa.int64())
    converted = {name: exact_series(values) for name, values in (keys | of_job).items()}
    return pd.DataFrame(converted).set_axis(cells.index)


def exact_series(values: pa.Array) -> pd.Series:
    """Convert a column so that whole numbers and booleans stay so beside a null."""
    return values.to_pandas(types_mapper=_NULLABLE.get if values.null_count else None)


def _parameters(parsed: Requests) -> list[Parameter]:
    values: dict[Key, list[Any]] = {key: [] for key in IN_EVERY_JOB}
    for text in dict.fromkeys(request.parameters for request in parsed.distinct):
        stated = by_key(text)
        for key, value in (stated | omitted_defaults(stated)).items():
            if key not in NAMES:
                values.setdefault(key, []).append(value)
    if RANDOM_START not in parsed.columns:
        values.pop(RANDOM_START, None)
    names = _names(list(values), parsed.columns)
    keys = sorted(values, key=lambda key: -1 if key in IN_EVERY_JOB else SECTIONS.index(key[0]))
    return [Parameter(names[key], *key, _kind(key, values[key])) for key in keys]


def _names(keys: list[Key], axes: Mapping[Key, str]) -> dict[Key, str]:
    """Give each parameter its own name if that is free, or else put its section in front.

    One that is always null or omitted is no axis. It takes no name from one that is.
    """
    uses = Counter(name for section, name in keys if section in BUILDERS)
    names = {}
    for section, name in keys:
        if (section, name) in axes:
            is_free = axes[section, name] == name
        else:
            is_free = section in BUILDERS and uses[name] == 1 and name not in TAKEN
        names[section, name] = name if is_free and name not in _FIXED_COLUMNS else f"{section}.{name}"
    return names


def _kind(key: Key, values: list[Any]) -> Kind:
    usual = _USUAL_KINDS.get(key)
    found = kind_of(values)
    if found is None:
        return usual or "real"
    return "real" if (found, usual) == ("integer", "real") else found
