"""Recover a job's grid from what its trials were asked to do.

A stored row says what was asked of it in four text columns, its *request*: the experiment, and as JSON its
`parameters`, its `best_of` lists (`tuned`) and the `formulas` behind its numbers. All the repeats of a cell
have the same request, so each distinct request is parsed once, here.

A *setting* is a problem with its constraints, its start, its noise and its stop rule. A *cell* is one method
in one setting of one experiment. A *label* names a method among those of its experiment. An *axis* is the
column of one parameter.

Cells are told apart by what the job stated, and not by the numbers that came of it. So `beta: m/10` is one
method at every m, and so is a method with `best_of`, whatever value was chosen in each setting.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...store.job_columns import ColumnKind, Request
from ...store.parameters_column import (
    BUILDERS,
    LABEL_COLUMNS,
    NOISE_NORM,
    SECTIONS,
    BestOf,
    ParameterKey,
    flatten_parameters,
    omitted_defaults,
    parse_tuned,
)
from ...store.schema import REQUEST_COLUMNS
from ...store.strict_json import from_strict
from ..text.wording import COSTS, ERRORS, axis_value, describe, is_number, method_name, symbol
from .grouping import first_positions, group_numbers

# On its axis, this stands for a value that `best_of` chooses. `axis_value` never returns it.
TUNED = ""

# Every results folder has a column for each of these parameters, of this kind unless its values need another.
USUAL_PARAMETERS: dict[ParameterKey, ColumnKind] = {
    ("constraints", "kind"): "text",
    ("constraints", "k_c"): "integer",
    ("constraints", "xi"): "real",
    ("method", "beta"): "integer",
    ("method", "step"): "real",
}

# The entries of `parameters` that are names and not parameters, and their columns among the cells.
NAME_COLUMNS: dict[ParameterKey, str] = {(section, "name"): section for section in BUILDERS}
NAME_COLUMNS |= {("method", "label"): "alias"} | {("", column): column for column in LABEL_COLUMNS.values()}
# The columns of the cells that say which problem and constraints a parameter belongs to.
PROBLEM_COLUMNS = ["experiment", *LABEL_COLUMNS, *LABEL_COLUMNS.values()]

# The cells have these axes in every job, and always under the parameter's plain name.
_FIXED_AXES: dict[ParameterKey, str] = {("problem", "m"): "m", ("problem", "n"): "n"}
_FIXED_AXES |= {(section, name): name for section, name in USUAL_PARAMETERS}

# The columns of the analysis, which a user's parameter of the same name must not replace. This set decides
# the names of columns in released results, so it cannot grow. A further column for internal use has a space
# in its name instead, which no parameter has.
RESERVED_NAMES = {
    *NAME_COLUMNS.values(), *_FIXED_AXES.values(), "stop", "experiment", "label", "setting", "tuned",
    "chosen", "at_edge", "equations", "unknowns", "trials", "solved", "errors", "coverage", "complete",
    "baseline", "pairs", "ratio", "low", "high", "winner", "cost", "axis", "sizes", "exponent", "metric",
    "median", "trial_id", "repeat", "status", "message", "edges", "unsupported", "budget", "error",
    *(measure + suffix for measure in COSTS | ERRORS
      for suffix in ("", "_low", "_high", "_published", "_ratio", "_best", "_spent")),
}  # fmt: skip

# The parameters of methods that have other natural limits than most.
_COUNTS_OF_ROWS = ("beta", "size")
_COUNTS_FROM_ZERO = ("burn_in",)
_FRACTIONS = ("rho", "q")


@dataclass(frozen=True)
class ParsedRequest:
    """A request with its JSON parsed. A `Key` is a section of the job, and a parameter's name in it."""

    stored: Request
    parameters: dict[ParameterKey, Any]  # the values with which the trial ran
    formulas: dict[ParameterKey, str]  # the formula, for each parameter that was computed from one
    tuned: dict[str, BestOf]  # the request, for each parameter of the method that `best_of` chose

    def tuned_at_edge(self, chosen: dict[str, Any] | None, equations: float) -> tuple[str, ...]:
        """Name the parameters whose `chosen` value is the least or the greatest of several numbers.

        A better value may lie beyond such a list, unless the parameter can go no further: a count below 1, a
        weight below 0, a fraction above 1, or a sample beyond all the `equations`.
        """
        if not chosen:
            return ()
        names = []
        for name, request in self.tuned.items():
            candidates = request["best_of"]
            is_range = all(is_number(axis_value(value)) for value in candidates) and len(set(candidates)) > 1
            if not is_range:
                continue
            is_count = all(isinstance(value, int) for value in candidates)
            lower_limits = (0, 1) if is_count and name not in _COUNTS_FROM_ZERO else (0,)
            value = chosen[name]
            is_all_rows = is_count and name in _COUNTS_OF_ROWS and value >= equations
            is_upper_limit = is_all_rows or (name in _FRACTIONS and value == 1)
            is_at_lower_edge = value == min(candidates) and value not in lower_limits
            is_at_upper_edge = value == max(candidates) and not is_upper_limit
            if is_at_lower_edge or is_at_upper_edge:
                names.append(name)
        return tuple(names)


class Grid(NamedTuple):
    """The cells that some requests belong to."""

    requests: list[ParsedRequest]
    cell_of_request: np.ndarray  # for each request, the index of its row in `cells`
    cells: pd.DataFrame  # `Study` describes the columns
    axis_names: dict[ParameterKey, str]  # the column of `cells` for each name and parameter
    sections: dict[str, str]  # for each axis, the section of the job that it is from


def requests_of_trials(trials: pd.DataFrame) -> tuple[list[Request], np.ndarray]:
    """Return the distinct requests of rows from `load_results`, and each row's position among them."""
    texts = trials.reindex(columns=REQUEST_COLUMNS)
    positions = group_numbers(texts, REQUEST_COLUMNS)
    distinct = texts.iloc[first_positions(positions)].astype(object).fillna("")
    requests = [
        Request(experiment, from_strict(parameters), from_strict(tuned), formulas)
        for experiment, parameters, tuned, formulas in distinct.to_numpy().tolist()
    ]
    return requests, positions


def recover_grid(stored_requests: Sequence[Request]) -> Grid:
    """Parse some distinct requests, and group them into cells and settings, in order of first appearance."""
    requests = [_parse(request) for request in stored_requests]
    values = _values_by_key(requests)
    axis_names = _name_axes(values)
    cell_of_request, cells = _group_into_cells(requests, values, axis_names)

    sections = {
        axis: section for (section, name), axis in axis_names.items() if (section, name) not in NAME_COLUMNS
    }
    method_axes = [axis for axis, section in sections.items() if section == "method"]
    setting_axes = [axis for axis, section in sections.items() if section != "method"]
    cells["setting"] = group_numbers(cells, [*PROBLEM_COLUMNS, *setting_axes])
    cells["base name"] = pd.Series(map(_base_name, cells["alias"], cells["method"]), dtype=object)
    cells["label"] = label_methods(cells, method_axes)
    return Grid(requests, cell_of_request, cells, axis_names, sections)


def values_used(cells: pd.DataFrame, axis: str) -> pd.Series:
    """Return the values with which the cells ran on an axis, also where it holds a formula or TUNED."""
    pairs = zip(cells["values used"].tolist(), cells[axis].tolist(), strict=True)
    return pd.Series([computed.get(axis, stated) for computed, stated in pairs], cells.index, object)


def label_methods(cells: pd.DataFrame, method_axes: list[str]) -> pd.Series:
    """Label each cell with its method's name, and just those of `method_axes` that tell it from namesakes.

    An example is "NSKM (β = 10)". Methods that would still share a label are numbered, as in "NSKM #2".
    """
    columns = ["experiment", "alias", "method", "tuned as", *method_axes]
    method_of_cell = group_numbers(cells, columns)
    methods = cells[columns].iloc[first_positions(method_of_cell)].to_dict("records")

    namesakes = defaultdict(list)
    for method in methods:
        namesakes[method["experiment"], _base_name(method["alias"], method["method"])].append(method)

    uses: Counter[tuple[str, str]] = Counter()
    for (experiment, name), group in namesakes.items():
        varying = [axis for axis in ["method", *method_axes] if len({method[axis] for method in group}) > 1]
        for method in group:
            tuned = [axis for axis in method_axes if method[axis] == TUNED]
            differences = describe((axis, method[axis]) for axis in varying if axis not in tuned)
            details = [differences] if differences else []
            # A label of the user's own is left as it is, unless it is ambiguous.
            if len(group) > 1 or not method["alias"]:
                details += [f"tuned {symbol(axis)}" for axis in tuned]
            label = f"{name} ({', '.join(details)})" if details else name

            uses[experiment, label] += 1
            if uses[experiment, label] > 1:
                label += f" #{uses[experiment, label]}"
            method["label"] = label

    labels = np.array([method["label"] for method in methods], dtype=object)
    return pd.Series(labels[method_of_cell], cells.index, object)


def name_without_parameters(cells: pd.DataFrame) -> str:
    """Return the label that the method of the first cell would have if it had no namesakes."""
    return label_methods(cells.head(1), []).iloc[0]


def _base_name(alias: str | None, method: str) -> str:
    return alias or method_name(method)


def _parse(request: Request) -> ParsedRequest:
    tuned = parse_tuned(request.tuned)
    return ParsedRequest(
        request, flatten_parameters(request.parameters), flatten_parameters(request.formulas), tuned
    )


def _values_by_key(requests: list[ParsedRequest]) -> dict[ParameterKey, list[Any]]:
    """Return each request's value of each parameter that any has. It is None where a request lacks it."""
    values: dict[ParameterKey, list[Any]] = defaultdict(lambda: [None] * len(requests))
    for position, parameters in enumerate(_with_swept_defaults(requests)):
        for key, value in parameters.items():
            if value is not None:
                values[key][position] = value
    # A tuned parameter is an axis even if its trials crashed before any value was chosen.
    for request in requests:
        for name in request.tuned:
            if ("method", name) not in values:
                values["method", name] = [None] * len(requests)
    return dict(values)


def _with_swept_defaults(requests: list[ParsedRequest]) -> list[dict[ParameterKey, Any]]:
    """Return each request's parameters, with each omitted default that its experiment sweeps.

    A row omits some parameters when they are at their defaults. Such a default is filled in only if the same
    builder has another value in the same experiment. The rest would lengthen every name for nothing.
    """

    def in_context(request: ParsedRequest, key: ParameterKey) -> tuple[str, str | None, ParameterKey]:
        section, _ = key
        builder = request.parameters.get((section, "name"))
        return request.stored.experiment, builder, key

    stated = {in_context(request, key) for request in requests for key in request.parameters}
    completed = []
    for request in requests:
        defaults = omitted_defaults(request.parameters)
        swept = {key: value for key, value in defaults.items() if in_context(request, key) in stated}
        completed.append(request.parameters | swept)
    return completed


def _name_axes(keys: Iterable[ParameterKey]) -> dict[ParameterKey, str]:
    """Name the column of each parameter: by its own name if that is free, and else as "section.name"."""
    names = NAME_COLUMNS | _FIXED_AXES
    others = sorted((key for key in keys if key not in names), key=lambda key: SECTIONS.index(key[0]))
    uses = Counter(name for section, name in others if section in BUILDERS or (section, name) == NOISE_NORM)
    for section, name in others:
        is_free = section in BUILDERS and uses[name] == 1 and name not in RESERVED_NAMES
        names[section, name] = name if is_free or (section, name) == NOISE_NORM else f"{section}.{name}"
    return names


def _group_into_cells(
    requests: list[ParsedRequest], values: dict[ParameterKey, list[Any]], axis_names: dict[ParameterKey, str]
) -> tuple[np.ndarray, pd.DataFrame]:
    """Return the number of each request's cell, and a row for each cell with its parameters as stated."""
    columns: dict[str, list[Any]] = {
        "experiment": [request.stored.experiment for request in requests],
        "tuned": [request.stored.tuned or "" for request in requests],
    }
    for key, axis in axis_names.items():
        convert = str if key in NAME_COLUMNS else axis_value
        own_values = values.get(key, [None] * len(requests))
        columns[axis] = [None if value is None else convert(value) for value in own_values]
    columns["tuned as"] = columns["tuned"].copy()

    # Put each formula, and TUNED, in the place of the value that came of it, and keep that value aside.
    chosen = []
    replaced_values = []
    for position, request in enumerate(requests):
        stated = {axis_names[key]: formula for key, formula in request.formulas.items() if key in axis_names}
        # The candidates of `best_of: [m/10, m/5]` differ with m, and it is one method all the same.
        best_of_formulas = [formula for formula in stated.values() if formula.startswith("best of")]
        if best_of_formulas:
            columns["tuned as"][position] = ", ".join(best_of_formulas)
        stated |= {axis_names["method", name]: TUNED for name in request.tuned}

        choices = {name: values["method", name][position] for name in request.tuned}
        chosen.append(choices or None)
        replaced_values.append({axis: columns[axis][position] for axis in stated})
        for axis, text in stated.items():
            columns[axis][position] = text

    rows = pd.DataFrame(columns, dtype=object)
    cell_of_request = group_numbers(rows, rows.columns)
    rows["chosen"] = pd.Series(chosen, dtype=object)
    rows["values used"] = pd.Series(replaced_values, dtype=object)
    rows["first request"] = pd.Series(requests, dtype=object)
    return cell_of_request, rows.iloc[first_positions(cell_of_request)].reset_index(drop=True)
