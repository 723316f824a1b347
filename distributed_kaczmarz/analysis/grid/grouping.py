"""Group the rows of a DataFrame by columns that pandas's `groupby` handles badly.

A column of parameters can mix numbers, text and None, and a grouping may have no columns at all. These
functions take all that. They number the groups from 0, so that `np.bincount` can sum over them.
"""

from collections.abc import Iterable, Sequence
from typing import TypeVar

import numpy as np
import pandas as pd

from ..text.wording import is_number

_Value = TypeVar("_Value")


def group_numbers(frame: pd.DataFrame, columns: Sequence[str]) -> np.ndarray:
    """Return a number for each row, which is equal for rows that are equal in `columns`.

    The numbers count up from 0 in order of first appearance.
    """
    numbers = np.zeros(len(frame), dtype=np.int64)
    for column in columns:
        codes, values = pd.factorize(frame[column], use_na_sentinel=False)
        if len(values) > 1:
            # Renumbering after each column keeps the combined codes from overflowing.
            numbers, _ = pd.factorize(numbers * len(values) + codes)
    return numbers


def first_positions(numbers: np.ndarray) -> np.ndarray:
    """Return the position of the first row of each group, in the order of the groups' numbers."""
    _, positions = np.unique(numbers, return_index=True)
    return positions


def count_distinct(frame: pd.DataFrame, columns: Sequence[str], within: Sequence[str]) -> np.ndarray:
    """Count, for each row, the distinct values of `columns` among the rows that equal it in `within`."""
    group = group_numbers(frame, within)
    subgroup = group_numbers(frame, [*within, *columns])
    subgroups_per_group = np.bincount(group[first_positions(subgroup)])
    return subgroups_per_group[group]


def distinct_in_order(values: Iterable[_Value]) -> list[_Value]:
    """Return the distinct values of an axis: sorted if all are numbers, and else in order of appearance."""
    distinct = list(dict.fromkeys(values))
    if all(map(is_number, distinct)):
        distinct.sort()
    return distinct
