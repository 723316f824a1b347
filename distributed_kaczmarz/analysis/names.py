"""Finds methods by the names that a user gives, renames and orders them, and numbers their looks.

Besides `label`, a cell has an `own label` from before any renaming, and a `job label` from `load_results`,
which may be longer, as it tells the method from all of the job's and not just from those selected.
"""

import json
from collections.abc import Iterable
from itertools import count

import numpy as np
import pandas as pd

from ..errors import InputError, suggestion
from .cells import distinct
from .options import Options

LOOKS = "distributed_kaczmarz.looks"  # in a DataFrame's `attrs`, which a selection of its rows inherits
RENAMED = "distributed_kaczmarz.renamed"  # there too: the job's `report: labels` by experiment, as JSON
PAPER_LOOKS = {"PSKM": 0, "APSKM": 1, "PSGD": 2, "NRK": 3}  # the same in every job

_WHOLE = ("label", "own label", "job label")


def look_numbers(cells: pd.DataFrame) -> str:
    """A number for each label and base name. It is JSON, since pandas copies `attrs` at every operation.

    A swept method shares its number with its first value, and its other values come after all methods.
    """
    first = cells.drop_duplicates("base name")
    names = dict(zip(first["label"], first["base name"], strict=True))
    wanted = dict.fromkeys([*names.values(), *(label for label in cells["label"] if label not in names)])
    numbers = {name: number for name, number in PAPER_LOOKS.items() if name in wanted}
    taken = set(numbers.values())
    free = (number for number in count() if number not in taken)
    numbers |= {name: next(free) for name in wanted if name not in numbers}
    return json.dumps({label: numbers[name] for label, name in names.items()} | numbers)


def matching(cells: pd.DataFrame, name: str) -> tuple[np.ndarray, bool]:
    """Which cells `name` means, and whether it is their whole label and not just the method's name."""
    for fold in (str, str.casefold):
        for column in (*_WHOLE, "base name", "alias", "method"):
            found = np.array([fold(one or "") == fold(str(name)) for one in cells[column].tolist()], bool)
            if found.any():
                return found, column in _WHOLE
    return np.zeros(len(cells), bool), False


def one_label(cells: pd.DataFrame, name: str) -> str:
    found = list(dict.fromkeys(cells["label"][matching(cells, name)[0]]))
    if len(found) > 1:
        raise InputError(f'"{name}" is {len(found)} methods. Name one, such as "{found[0]}".')
    if not found:
        raise InputError(f'There is no method labelled "{name}". {suggestion(name, cells["label"].unique())}')
    return found[0]


def check_names(cells: pd.DataFrame, options: Options, of_job: list[str]) -> None:
    """A name may be of a method that was filtered out, so that one mapping serves many figures."""
    known = [*dict.fromkeys([*cells["label"], *of_job, *(options.labels or {}).values()])]
    for name in options.order or ():
        if str(name).casefold() not in map(str.casefold, known) and not matching(cells, name)[0].any():
            raise InputError(f'order names "{name}", but there is no such method. {suggestion(name, known)}')


def unused_labels(cells: pd.DataFrame, options: Iterable[Options], others: list[str]) -> list[str]:
    """`others` are the parameters, the metrics, and the methods that may have been filtered out."""
    known = [*dict.fromkeys([*others, *cells["problem_label"].fillna(cells["problem"])])]
    return [
        f'labels names "{name}", which is no method, problem, parameter or metric. {suggestion(name, known)}'
        for name in dict.fromkeys(str(name) for one in options for name in one.labels or ())
        if name.casefold() not in map(str.casefold, known) and not matching(cells, name)[0].any()
    ]


def presented(cells: pd.DataFrame, options: Options) -> pd.DataFrame:
    """The cells with the new `labels`, and with the methods that `order` names first."""
    before, cells = cells, cells.copy()
    renamed = [(*matching(before, old), new) for old, new in (options.labels or {}).items()]
    for found, whole, new in sorted(renamed, key=lambda one: one[1]):  # a whole label overrides a base name
        own = before.loc[found, ["label", "base name"]].to_numpy().tolist()
        cells.loc[found, "label"] = [new + ("" if whole else label.removeprefix(base)) for label, base in own]
        cells.loc[found & (not whole or before["label"] == before["base name"]), "alias"] = new
    for old, new in (options.labels or {}).items():
        cells.loc[before["problem_label"].fillna(before["problem"]) == old, "problem_label"] = new
    if (clash := distinct(cells, ["own label"], ["experiment", "label"]) > 1).any():
        raise InputError(f'labels gives two methods the name "{cells["label"][clash].iloc[0]}". Change one.')
    places = np.full(len(cells), len(options.order or ()))
    for place, name in reversed(list(enumerate(options.order or ()))):
        places[matching(cells, name)[0]] = place
    return cells.iloc[np.argsort(places, kind="stable")]
