"""Matches published figures to cells."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from .cells import used
from .wording import COSTS, ERRORS, METRIC, described

Reference: TypeAlias = pd.DataFrame | Sequence[Mapping[str, Any]]
PUBLISHED_COSTS = ("iterations", "cpu_seconds")


def stated_keys(cells: pd.DataFrame, sections: Mapping[str, str]) -> pd.DataFrame:
    """Make the columns that a reference can match: names and parameters, as the job calls them.

    `m` and `n` are the sizes that were found, where the problem has no such parameter.
    """
    names = ["experiment", "problem", "constraints", "method", "label", *sections]
    if cells["problem_label"].notna().any():
        names.append("problem_label")
    keys = pd.DataFrame({name: used(cells, name) for name in names})
    for name, size in (("m", "equations"), ("n", "unknowns")):
        keys[name] = keys[name].fillna(cells[size])
    return keys


def published(
    keys: pd.DataFrame, measures: Iterable[str], reference: Reference
) -> tuple[dict[str, np.ndarray], list[str]]:
    """The published `measures` of each row of `keys`, and in words what the reference has besides.

    A figure is infinity if published as unsolved, and NaN if not at all. An empty key matches anything,
    and of two rows that match, the one with more keys counts.
    """
    columns = {column.rpartition(".")[2].lower(): column for column in keys}
    columns |= {column.lower(): column for column in keys}
    for error in ERRORS:  # it names the cell's target, if there is one, and else the error reached
        if columns.get(error) == f"stop.{error}" and not keys[columns[error]].fillna(0).any():
            del columns[error]
    records = reference.to_dict("records") if isinstance(reference, pd.DataFrame) else reference
    rows = [{_spelt(name): _plain(value) for name, value in given.items()} for given in records]
    headings = dict.fromkeys(name for row in rows for name in row if name not in columns)
    wanted = {_spelt(one): one for one in measures if one in PUBLISHED_COSTS or _spelt(one) in headings}

    by_keys: dict[tuple[str, ...], dict[tuple[Any, ...], list[float]]] = defaultdict(dict)
    unmatched = {}
    for row in rows:
        names = tuple(name for name, value in row.items() if name in columns and value is not None)
        values = tuple(row[name] for name in names)
        by_keys[names][values] = _figures(row, wanted)
        unmatched[names, values] = f'the row "{described(zip(names, values, strict=True))}"'

    found = np.full((len(keys), len(wanted)), np.nan)
    for names in sorted(by_keys, key=len):
        for cell, key in _cell_keys(keys, names, columns):
            if figures := by_keys[names].get(key):
                found[cell] = figures
                unmatched.pop((names, key), None)
    wanting = keys[np.isnan(found).all(axis=1)]
    if len(wanting) < len(keys):
        for names in {names for names, _ in unmatched}:
            rows_left = [values for of, values in unmatched if of == names]
            for values in _of_a_larger_study(rows_left, names, columns, keys, wanting):
                del unmatched[names, values]
    unused = [name for name in headings if name not in wanted and (name in ERRORS or name.startswith(METRIC))]
    left_over = [*(f'the column "{name}"' for name in unused), *unmatched.values()]
    return dict(zip(wanted.values(), found.T, strict=True)), left_over


def _cell_keys(
    keys: pd.DataFrame, names: tuple[str, ...], columns: dict[str, str]
) -> Iterator[tuple[int, tuple[Any, ...]]]:
    """Each cell's number and its values for `names`, twice: a row may name a method by its name or label."""
    for method in ("method", "label"):
        chosen = [method if name == "method" else columns[name] for name in names]
        cells = (map(_plain, keys[column].tolist()) for column in chosen)
        for cell, *key in zip(range(len(keys)), *cells, strict=True):
            yield cell, tuple(key)


def _of_a_larger_study(
    rows: list[tuple[Any, ...]], names: tuple[str, ...], columns: dict[str, str],
    keys: pd.DataFrame, wanting: pd.DataFrame,
) -> list[tuple[Any, ...]]:  # fmt: skip
    """The rows with no sign of a slip: their method is known, and no cell without figures is one key away."""
    methods = {_plain(value) for column in ("method", "label") for value in keys[column].unique()}
    near = {part for _, key in _cell_keys(wanting, names, columns) for part in _less_one(key)}
    known = [row for row in rows if "method" not in names or row[names.index("method")] in methods]
    return [row for row in known if near.isdisjoint(_less_one(row))]


def _less_one(key: tuple[Any, ...]) -> set[tuple[Any, ...]]:
    return {(k, *key[:k], *key[k + 1 :]) for k in range(len(key))}


def _figures(row: dict[str, Any], measures: Iterable[str]) -> list[float]:
    figures = [row.get(measure) for measure in measures]
    if all(figure in (None, "-") for figure in figures):
        return [np.inf if measure in row and measure in COSTS else np.nan for measure in measures]
    return [np.nan if figure in (None, "-") else float(figure) for figure in figures]


def _spelt(heading: Any) -> str:
    """As a job spells the headings of its reference."""
    text = str(heading).lower()
    return "_".join(text.replace("-", " ").split()) if text.startswith(METRIC) else text


def _plain(value: Any) -> Any:
    if isinstance(value, bool | str):
        return str(value).casefold()
    return None if pd.isna(value) else value
