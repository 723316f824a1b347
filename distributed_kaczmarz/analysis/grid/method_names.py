"""Find methods by the names that a user gives, rename and order them, and number their line styles.

A cell has several names for its method, and a user may give any of them:

    label        as it is shown, such as "Ours (β = 10)"
    own label    the label before the `labels` option renamed it, such as "NSKM (β = 10)"
    job label    the label that `load_results` gave. It tells the method from all those of the job, and
                 not just from those selected, so it may be longer
    base name    the own label without its parameters, such as "NSKM"
    alias        the name that the user gave the method, if any
    method       its name in the job, such as "nskm" or "mine.py:build"
"""

from collections.abc import Iterable, Mapping
from itertools import count
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...errors import InputError, suggestion
from ...store.parameters_column import LABEL_COLUMNS
from ...store.report_options import ReportOptions
from .grouping import count_distinct

# `load_results` leaves two facts about the whole job in the `attrs` of its DataFrame, which any selection of
# its rows inherits. Each is a JSON text, because pandas makes a deep copy of `attrs` at every operation.
STYLE_NUMBERS_ATTR = "distributed_kaczmarz.looks"  # the result of `assign_style_numbers`
LABELS_ATTR = "distributed_kaczmarz.renamed"  # the job's `labels` option, by experiment

# The paper's methods are drawn the same way in every job.
_PAPER_STYLE_NUMBERS = {"PSKM": 0, "APSKM": 1, "PSGD": 2, "NRK": 3}

_LABEL_COLUMNS = ("label", "own label", "job label")
_NAME_COLUMNS = ("base name", "alias", "method")


class _Match(NamedTuple):
    """The cells that a name means."""

    mask: np.ndarray
    is_whole_label: bool  # False if it is only the method's name, which may cover several labels


def assign_style_numbers(cells: pd.DataFrame) -> dict[str, int]:
    """Number each base name and each label, so that a method has the same line style in every figure.

    The first label of a swept method shares the number of its base name. Its other labels are numbered
    after all the methods.
    """
    first_cells = cells.drop_duplicates("base name")
    base_of_first_label = dict(zip(first_cells["label"], first_cells["base name"], strict=True))
    other_labels = [label for label in cells["label"] if label not in base_of_first_label]
    names = dict.fromkeys([*base_of_first_label.values(), *other_labels])

    numbers = {name: number for name, number in _PAPER_STYLE_NUMBERS.items() if name in names}
    taken = set(numbers.values())
    free_numbers = (number for number in count() if number not in taken)
    for name in names:
        if name not in numbers:
            numbers[name] = next(free_numbers)
    return {label: numbers[base] for label, base in base_of_first_label.items()} | numbers


def resolve_label(cells: pd.DataFrame, name: str) -> str:
    """Return the label of the method that `name` means. Raise an InputError unless there is just one."""
    labels = list(dict.fromkeys(cells["label"][_match(cells, name).mask]))
    if len(labels) > 1:
        raise InputError(f'"{name}" is {len(labels)} methods. Name one, such as "{labels[0]}".')
    if not labels:
        raise InputError(f'There is no method labelled "{name}". {suggestion(name, cells["label"].unique())}')
    return labels[0]


def check_named_methods(cells: pd.DataFrame, options: ReportOptions, job_methods: list[str]) -> None:
    """Raise an InputError if the option `order` or `colors` names an unknown method.

    It may name any of `job_methods`, even one that was filtered out, so that one list serves many figures.
    """
    new_names = (options.labels or {}).values()
    known = list(dict.fromkeys([*cells["label"], *job_methods, *new_names]))
    for option, names in {"order": options.order, "colors": options.colors}.items():
        for name in map(str, names or ()):
            if not _is_known(name, cells, known):
                hint = suggestion(name, known)
                raise InputError(f'{option} names "{name}", but there is no such method. {hint}')


def chosen_colours(cells: pd.DataFrame) -> dict[str, Any]:
    """Return the colour that the `colors` option gives to each name that a legend may show."""
    colours = {}
    for options in cells["report options"].unique():
        matches = [(_match(cells, name), colour) for name, colour in (options.colors or {}).items()]
        matches.sort(key=lambda pair: pair[0].is_whole_label)  # so that a whole label overrides a name
        for (mask, is_whole_label), colour in matches:
            for label, alias, base_name in cells.loc[mask, ["label", "alias", "base name"]].to_numpy():
                colours[label] = colour
                if not is_whole_label:  # along a swept parameter, a method is shown by its name alone
                    colours[alias or base_name] = colour
    return colours


def unused_label_warnings(
    cells: pd.DataFrame, all_options: Iterable[ReportOptions], other_names: list[str]
) -> list[str]:
    """Return a warning for each key of a `labels` option that names nothing.

    `other_names` are the parameters, the metrics, and the methods that may have been filtered out.
    """
    builders = [name for section in LABEL_COLUMNS for name in builder_names(cells, section).dropna()]
    known = list(dict.fromkeys([*other_names, *builders]))
    keys = dict.fromkeys(str(key) for options in all_options for key in options.labels or ())
    return [
        f'labels names "{key}", which is no method, problem, parameter or metric. {suggestion(key, known)}'
        for key in keys
        if not _is_known(key, cells, known)
    ]


def builder_names(cells: pd.DataFrame, section: str) -> pd.Series:
    """Return the label of each cell's "problem" or "constraints", or the name if there is no label."""
    labels = cells[LABEL_COLUMNS[section]]
    return labels.where(labels.notna(), cells[section])


def rename_and_order(cells: pd.DataFrame, options: ReportOptions) -> pd.DataFrame:
    """Return a copy of the cells with the `labels` option applied, and the methods of `order` first."""
    cells = _rename(cells, options.labels or {})
    is_clash = count_distinct(cells, ["own label"], within=["experiment", "label"]) > 1
    if is_clash.any():
        label = cells["label"][is_clash].iloc[0]
        raise InputError(f'labels gives two methods the name "{label}". Change one.')

    order = options.order or ()
    ranks = np.full(len(cells), len(order))
    for rank in reversed(range(len(order))):  # of several names for one method, the first counts
        ranks[_match(cells, order[rank]).mask] = rank
    return cells.iloc[np.argsort(ranks, kind="stable")]


def _rename(cells: pd.DataFrame, labels: Mapping[str, str]) -> pd.DataFrame:
    """Return a copy of the cells in which the methods, problems and constraints in `labels` are renamed."""
    renamed = cells.copy()
    matches = [(_match(cells, old_name), new_name) for old_name, new_name in labels.items()]

    # A new name for a method keeps the parameters that follow it: "NSKM (β = 1)" becomes "Ours (β = 1)".
    for (mask, is_whole_label), new_name in matches:
        if not is_whole_label:
            old_names = cells.loc[mask, ["label", "base name"]].to_numpy().tolist()
            renamed.loc[mask, "label"] = [new_name + label.removeprefix(base) for label, base in old_names]
            renamed.loc[mask, "alias"] = new_name
    # A new name for a whole label overrides that.
    for (mask, is_whole_label), new_name in matches:
        if is_whole_label:
            renamed.loc[mask, "label"] = new_name
            renamed.loc[mask & (cells["label"] == cells["base name"]), "alias"] = new_name

    for old_name, new_name in labels.items():
        for section, column in LABEL_COLUMNS.items():
            renamed.loc[builder_names(cells, section) == old_name, column] = new_name
    return renamed


def _match(cells: pd.DataFrame, name: str) -> _Match:
    """Find the cells that a name means. The exact case is preferred, and then a label to a method's name."""
    for normalise in (str, str.casefold):
        wanted = normalise(str(name))
        for column in (*_LABEL_COLUMNS, *_NAME_COLUMNS):
            mask = np.array([normalise(value or "") == wanted for value in cells[column].tolist()], bool)
            if mask.any():
                return _Match(mask, is_whole_label=column in _LABEL_COLUMNS)
    return _Match(np.zeros(len(cells), bool), is_whole_label=False)


def _is_known(name: str, cells: pd.DataFrame, other_names: list[str]) -> bool:
    """Return True if `name` is one of `other_names`, in any case, or means a method of the cells."""
    return name.casefold() in map(str.casefold, other_names) or bool(_match(cells, name).mask.any())
