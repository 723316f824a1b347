"""Match the published figures of a reference to the cells of a study.

A reference is a table, such as one copied from a paper. Some of its columns are *keys*, which say what cells
a row is about, such as `method` and `m`. Others hold *figures*, such as `iterations`. The rest are ignored.

- A row matches every cell that agrees with its keys. An empty key matches anything, and case is ignored.
- `method` may hold a method's name or its label.
- Of two rows that match a cell, the one with more keys counts.
- A row whose figures are all empty or "-" says that the method did not solve the problem.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from ...store.job_columns import METRIC_PREFIX
from ...store.parameters_column import LABEL_COLUMNS
from ..text.wording import COSTS, ERRORS, describe
from .cells import values_used

Reference: TypeAlias = pd.DataFrame | Sequence[Mapping[str, Any]]

# Papers usually give these two, so a study with a reference always has their published columns.
PUBLISHED_COSTS = ("iterations", "cpu_seconds")

_NO_FIGURE = (None, "-")


class _RowKey(NamedTuple):
    """The keys that a row of the reference fills in, and its values for them."""

    headings: tuple[str, ...]
    values: tuple[object, ...]


class _CellKeys:
    """The names and parameters by which the reference can select each cell."""

    def __init__(self, cells: pd.DataFrame, axes: Iterable[str]) -> None:
        names = ["experiment", "problem", "constraints", "method", "label", *axes]
        names += [column for column in LABEL_COLUMNS.values() if cells[column].notna().any()]
        self.table = pd.DataFrame({name: values_used(cells, name) for name in names})
        # Where a problem has no parameter m or n, those mean the size of its system.
        self.table["m"] = self.table["m"].fillna(cells["equations"])
        self.table["n"] = self.table["n"].fillna(cells["unknowns"])

        # A heading is the name of a column, with or without its section: "stop.max_iter" or "max_iter".
        self.column_of_heading = {name.rpartition(".")[2].lower(): name for name in self.table}
        self.column_of_heading |= {name.lower(): name for name in self.table}
        # A heading such as "rse" means the tolerance of the stop rule, if there is one. If not, as with a
        # fixed budget, it is not a key but a figure: the error reached.
        for error in ERRORS:
            tolerance = f"stop.{error}"
            if self.column_of_heading.get(error) == tolerance and not self.table[tolerance].fillna(0).any():
                del self.column_of_heading[error]

    def of_row(self, row: dict[str, Any]) -> _RowKey:
        """Return the keys that a row of the reference fills in."""
        filled = {
            heading: value
            for heading, value in row.items()
            if heading in self.column_of_heading and value is not None
        }
        return _RowKey(tuple(filled), tuple(filled.values()))

    def of_cells(self, headings: tuple[str, ...]) -> Iterator[tuple[int, _RowKey]]:
        """Yield each cell's position and the key that would match it: once by method, and once by label."""
        for method_column in ("method", "label"):
            column_of_heading = self.column_of_heading | {"method": method_column}
            columns = [self.table[column_of_heading[heading]].tolist() for heading in headings]
            for position in range(len(self.table)):
                values = tuple(_normalise_value(column[position]) for column in columns)
                yield position, _RowKey(headings, values)

    def method_names(self) -> set[object]:
        names = [*self.table["method"].unique(), *self.table["label"].unique()]
        return set(map(_normalise_value, names))


def match_reference(
    cells: pd.DataFrame, axes: Iterable[str], measures: Iterable[str], reference: Reference
) -> tuple[dict[str, np.ndarray], list[str]]:
    """Return each cell's published figures by measure, and descriptions of the parts that match nothing.

    `axes` are the cells' parameters, and `measures` are what the study has measured. A figure is infinite if
    it was published as unsolved, and NaN if it was not published.
    """
    cell_keys = _CellKeys(cells, axes)
    rows = _normalise_rows(reference)
    all_headings = dict.fromkeys(heading for row in rows for heading in row)
    other_headings = [heading for heading in all_headings if heading not in cell_keys.column_of_heading]
    measure_of_heading = {
        _normalise_heading(measure): measure
        for measure in measures
        if measure in PUBLISHED_COSTS or _normalise_heading(measure) in other_headings
    }
    figures_by_key = {cell_keys.of_row(row): _read_figures(row, list(measure_of_heading)) for row in rows}

    published = np.full((len(cells), len(measure_of_heading)), np.nan)
    unmatched = dict.fromkeys(figures_by_key)
    # Rows with more keys come later, and so overwrite the others.
    for headings in sorted(dict.fromkeys(key.headings for key in figures_by_key), key=len):
        for position, key in cell_keys.of_cells(headings):
            if key in figures_by_key:
                published[position] = figures_by_key[key]
                unmatched.pop(key, None)

    lacks_figures = np.isnan(published).all(axis=1)
    mistakes = [
        f'the column "{heading}"'
        for heading in other_headings
        if heading not in measure_of_heading and (heading in ERRORS or heading.startswith(METRIC_PREFIX))
    ]
    for key in _likely_mistakes(list(unmatched), cell_keys, lacks_figures):
        mistakes.append(f'the row "{describe(zip(key.headings, key.values, strict=True))}"')
    return dict(zip(measure_of_heading.values(), published.T, strict=True)), mistakes


def _likely_mistakes(
    unmatched: list[_RowKey], cell_keys: _CellKeys, lacks_figures: np.ndarray
) -> list[_RowKey]:
    """Select the unmatched rows that look like mistakes. The others may just belong to a larger study.

    A row looks like a mistake if no row matches at all, if its method is unknown, or if changing one of its
    keys would make it match a cell that `lacks_figures`.
    """
    if lacks_figures.all():
        return unmatched
    near_misses: dict[tuple[str, ...], set[tuple[object, ...]]] = defaultdict(set)
    for headings in {key.headings for key in unmatched}:
        for position, key in cell_keys.of_cells(headings):
            if lacks_figures[position]:
                near_misses[headings].update(_with_one_key_dropped(key))

    known_methods = cell_keys.method_names()
    mistakes = []
    for key in unmatched:
        values = dict(zip(key.headings, key.values, strict=True))
        has_unknown_method = "method" in values and values["method"] not in known_methods
        is_near_miss = not near_misses[key.headings].isdisjoint(_with_one_key_dropped(key))
        if has_unknown_method or is_near_miss:
            mistakes.append(key)
    return mistakes


def _with_one_key_dropped(key: _RowKey) -> list[tuple[object, ...]]:
    """List the ways to drop one value, each led by its position. Keys that differ in one value share one."""
    return [(k, *key.values[:k], *key.values[k + 1 :]) for k in range(len(key.values))]


def _read_figures(row: dict[str, Any], headings: list[str]) -> list[float]:
    """Return a row's figures under `headings`. If it has none, the costs that it lists are infinite."""
    if all(row.get(heading) in _NO_FIGURE for heading in headings):
        return [np.inf if heading in row and heading in COSTS else np.nan for heading in headings]
    return [np.nan if row.get(heading) in _NO_FIGURE else float(row[heading]) for heading in headings]


def _normalise_rows(reference: Reference) -> list[dict[str, Any]]:
    records = reference.to_dict("records") if isinstance(reference, pd.DataFrame) else reference
    return [
        {_normalise_heading(heading): _normalise_value(value) for heading, value in record.items()}
        for record in records
    ]


def _normalise_heading(heading: object) -> str:
    """Write a heading as a job stores it: in lower case, and with underscores in the name of a metric."""
    text = str(heading).lower()
    if text.startswith(METRIC_PREFIX):
        return "_".join(text.replace("-", " ").split())
    return text


def _normalise_value(value: object) -> object:
    """Return a value in the form in which it is compared: text in one case, and None if it is missing."""
    if isinstance(value, bool | str):
        return str(value).casefold()
    return None if pd.isna(value) else value
