"""Choose the names, types and labels of the columns that follow from a job.

Besides the fixed columns, a result has its method's label, and a column for each parameter of the job. The
choice is made here, once for the whole job, and is stored with its plan as a `Columns`. From that,
`store/job_columns.py` computes the values, so the Parquet files, `load_results` and `summary.csv` all agree.

These are the columns that users see. They mostly have the names of the axes in `cells.py`, but they hold
the values that were used, and must also keep clear of the fixed columns.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import pandas as pd
import pyarrow as pa

from ...errors import InputError
from ...store.job_columns import ColumnKind, Columns, ParameterColumn, Request, narrowest_kind
from ...store.parameters_column import (
    BUILDERS,
    LABEL_COLUMNS,
    NOISE_NORM,
    RANDOM_START,
    SECTIONS,
    ParameterKey,
    omitted_defaults,
)
from ...store.repeat_rule import REPEAT_RULE_COLUMN
from ...store.report_options import ReportOptions
from ...store.schema import TRIALS
from .cells import NAME_COLUMNS, RESERVED_NAMES, USUAL_PARAMETERS, Grid, recover_grid
from .method_names import rename_and_order

_USUAL_KINDS: dict[ParameterKey, ColumnKind] = {**USUAL_PARAMETERS, ("stop", "max_iter"): "integer"}
# `m` and `n` are among these. They count equations and unknowns, whatever a builder means by those names.
_FIXED_COLUMNS = {*TRIALS.names, "extras", "statistic", REPEAT_RULE_COLUMN}
_NULLABLE_TYPES = {pa.int64(): pd.Int64Dtype(), pa.bool_(): pd.BooleanDtype()}


def columns_of(
    requests: Sequence[Request],
    report: Mapping[str, Mapping[str, Any]] | None = None,
    repeat_rules: Mapping[str, str] | None = None,
) -> Columns:
    """Choose the columns for all that a job asks for. The last two arguments are those of its `JobInfo`."""
    grid = recover_grid(requests)
    columns = columns_of_grid(grid, labelled_cells(grid, report or {}))
    return replace(columns, repeat_rules=dict(repeat_rules or {}))


def labelled_cells(grid: Grid, report: Mapping[str, Mapping[str, Any]]) -> pd.DataFrame:
    """Return a grid's cells with their final labels. `report` has each experiment's stored options."""
    cells = grid.cells
    cells["own label"] = cells["label"]
    cells["job label"] = cells["label"]
    for name, own_cells in cells.groupby("experiment", sort=False):
        with suppress(InputError):  # the report will say what is wrong with its labels
            options = ReportOptions.from_stored(report.get(name, {}))
            if options.labels:
                cells.loc[own_cells.index] = rename_and_order(own_cells, options)
    return cells


def columns_of_grid(grid: Grid, cells: pd.DataFrame) -> Columns:
    """Choose the columns for a grid, given its `cells` with their final labels."""
    by_request = cells.loc[grid.cell_of_request]
    labels: dict[str, str] = {}
    for request, label in zip(grid.requests, by_request["label"], strict=True):
        for key in request.stored.method_keys():
            labels.setdefault(key, label)

    def labels_of(section: str) -> dict[str, str]:
        pairs = zip(grid.requests, by_request[LABEL_COLUMNS[section]], strict=True)
        return {request.stored.builder_key(section): label for request, label in pairs if pd.notna(label)}

    return Columns(_choose_parameter_columns(grid), labels, labels_of("problem"), labels_of("constraints"))


def keep_text_types(columns: Columns, trials: pd.DataFrame) -> Columns:
    """Make a parameter's column text if it is so in `trials`.

    A job may give a parameter both numbers and words, while a selection of its rows has only the numbers.
    """
    parameters = []
    for parameter in columns.parameters:
        is_text = parameter.column in trials and trials[parameter.column].dtype == "str"
        if is_text and parameter.kind != "text":
            parameter = parameter._replace(kind="mixed")
        parameters.append(parameter)
    return replace(columns, parameters=parameters)


def key_columns(cells: pd.DataFrame, columns: Columns) -> pd.DataFrame:
    """Return the columns that tell the user which cell a row is about: its names, sizes and parameters."""
    job_columns = columns.of_requests([request.stored for request in cells["first request"]])
    job_columns.pop(REPEAT_RULE_COLUMN, None)
    keys: dict[str, pa.Array] = {}
    for name in (
        "experiment",
        "problem",
        "problem_label",
        "constraints",
        "constraints_label",
        "method",
        "label",
    ):
        if name in job_columns:
            keys[name] = job_columns.pop(name)
        elif name not in LABEL_COLUMNS.values():  # only a job that gives such a label has its column
            keys[name] = pa.array(cells[name].tolist(), pa.string(), from_pandas=True)
    keys["m"] = pa.array(cells["equations"], pa.int64())
    keys["n"] = pa.array(cells["unknowns"], pa.int64())
    keys |= job_columns
    converted = {name: to_exact_series(values) for name, values in keys.items()}
    return pd.DataFrame(converted).set_axis(cells.index)


def to_exact_series(values: pa.Array) -> pd.Series:
    """Convert a column to pandas, so that integers and booleans keep their type even beside a null."""
    if values.null_count:
        return values.to_pandas(types_mapper=_NULLABLE_TYPES.get)
    return values.to_pandas()


def _choose_parameter_columns(grid: Grid) -> list[ParameterColumn]:
    """Describe the column of each parameter: the usual ones first, and the others by section."""
    values: dict[ParameterKey, list[Any]] = {key: [] for key in USUAL_PARAMETERS}
    for request in grid.requests:
        for key, value in (request.parameters | omitted_defaults(request.parameters)).items():
            if key not in NAME_COLUMNS:
                values.setdefault(key, []).append(value)
    for key in (RANDOM_START, NOISE_NORM):  # only a job that uses one has its column
        if key not in grid.axis_names:
            values.pop(key, None)

    names = _name_columns(list(values), grid.axis_names)
    others = [key for key in values if key not in USUAL_PARAMETERS]
    others.sort(key=lambda key: SECTIONS.index(key[0]))
    return [
        ParameterColumn(names[key], *key, _choose_kind(key, values[key]))
        for key in [*USUAL_PARAMETERS, *others]
    ]


def _name_columns(
    keys: list[ParameterKey], axis_names: Mapping[ParameterKey, str]
) -> dict[ParameterKey, str]:
    """Name the column of each parameter: by its own name if that is free, and else as "section.name".

    A parameter that is always null or omitted is not an axis, and it takes no name from one that is.
    """
    uses = Counter(name for section, name in keys if section in BUILDERS or (section, name) == NOISE_NORM)
    names = {}
    for section, name in keys:
        if name in _FIXED_COLUMNS:
            is_free = False
        elif (section, name) in axis_names:
            is_free = axis_names[section, name] == name
        else:
            is_free = section in BUILDERS and uses[name] == 1 and name not in RESERVED_NAMES
        names[section, name] = name if is_free else f"{section}.{name}"
    return names


def _choose_kind(key: ParameterKey, values: list[Any]) -> ColumnKind:
    """Return the narrowest kind that holds the values, but keep a usually real parameter real."""
    usual = _USUAL_KINDS.get(key)
    narrowest = narrowest_kind(values)
    if narrowest is None:  # all the values are null
        return usual or "real"
    if narrowest == "integer" and usual == "real":
        return "real"
    return narrowest
