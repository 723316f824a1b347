"""Matches published figures to cells."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

Reference: TypeAlias = pd.DataFrame | Sequence[Mapping[str, Any]]
PUBLISHED_COSTS = ("iterations", "cpu_seconds")


def published(keys: pd.DataFrame, reference: Reference) -> dict[str, np.ndarray]:
    """The published costs of each row of `keys`: infinity if published as unsolved, NaN if not at all.

    An empty key matches anything, and of two rows that match, the one with more keys counts.
    """
    columns = {column.rpartition(".")[2].lower(): column for column in keys}
    columns |= {column.lower(): column for column in keys}
    by_keys: dict[tuple[str, ...], dict[tuple[Any, ...], list[float]]] = defaultdict(dict)
    for given in reference.to_dict("records") if isinstance(reference, pd.DataFrame) else reference:
        row = {str(name).lower(): _plain(value) for name, value in given.items()}
        names = tuple(name for name, value in row.items() if name in columns and value is not None)
        by_keys[names][tuple(row[name] for name in names)] = _figures(row)

    found = np.full((len(keys), len(PUBLISHED_COSTS)), np.nan)
    for names in sorted(by_keys, key=len):
        for method in ("method", "label"):  # a row may name a method by either
            chosen = [method if name == "method" else columns[name] for name in names]
            values = (map(_plain, keys[column].tolist()) for column in chosen)
            for cell, *key in zip(range(len(keys)), *values, strict=True):
                if figures := by_keys[names].get(tuple(key)):
                    found[cell] = figures
    return dict(zip(PUBLISHED_COSTS, found.T, strict=True))


def _figures(row: dict[str, Any]) -> list[float]:
    figures = [row.get(cost) for cost in PUBLISHED_COSTS]
    if all(figure in (None, "-") for figure in figures):
        return [np.inf if cost in row else np.nan for cost in PUBLISHED_COSTS]
    return [np.nan if figure in (None, "-") else float(figure) for figure in figures]


def _plain(value: Any) -> Any:
    if isinstance(value, bool | str):
        return str(value).casefold()
    return None if pd.isna(value) else value
