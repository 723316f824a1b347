"""Find the axes along which the settings of an experiment differ, and name each setting by them.

A setting is a problem with its constraints, its start and its stop rule. Tables and figures name it by just
what tells it from the others, as in "powell, m = 3000". Not every parameter that varies is an axis:

- One that changes only when the problem does, or the constraints do, is part of their name. The axis is
  then "problem" or "constraints".
- Two numbers that only ever change together, as m and n = m/2 do, are *tied*. One of them, the *leader*, is
  the axis, and the other is shown beside it.
"""

from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from ...store.parameters_column import LABEL_COLUMNS
from ..text.wording import describe, format_parameter, is_number, symbol
from .cells import PROBLEM_COLUMNS, values_used
from .grouping import count_distinct, group_numbers

# The columns that name the builder of each section of a setting. The last three have no builder.
_BUILDER_COLUMNS: dict[str, list[str]] = {
    "problem": ["problem", "problem_label"],
    "constraints": ["constraints", "constraints_label"],
    "start": [],
    "noise": [],
    "stop": [],
}


class SettingAxes:
    """The settings of one experiment, and the axes along which they differ.

    `table` has a row for each setting, indexed by its number, and a column for each axis. `ties` lists, for
    each axis that leads a tie, the parameters that follow it.
    """

    def __init__(self, cells: pd.DataFrame, sections: dict[str, str]) -> None:
        """`sections` gives, for each parameter of the cells, the section of the job that it is from."""
        settings = cells.drop_duplicates("setting").set_index("setting").sort_index()
        self.ties = _find_ties(settings, sections)
        followers = [follower for tied in self.ties.values() for follower in tied]
        self.table = _find_axes(settings, sections, followers)
        with_followers = self.table.assign(**{name: values_used(settings, name) for name in followers})
        self._values = with_followers.to_dict("index")  # by setting, and then by parameter

    def __len__(self) -> int:
        return len(self.table)

    def leader(self, parameter: str) -> str:
        """Return the axis that a parameter is tied to, or else the parameter itself."""
        for leader, followers in self.ties.items():
            if parameter in followers:
                return leader
        return parameter

    def title(self, setting: int, *without: str) -> str:
        """Name a setting, as in "powell, m = 3000", leaving out the axes `without`."""
        values = self._values[setting]
        shown = [name for axis in self.table if axis not in without for name in self._with_followers(axis)]
        return describe((name, values[name]) for name in shown)

    def heading(self, axis: str) -> str:
        """Name an axis with its followers, as in "m × n"."""
        return self._separator(axis).join(map(symbol, self._with_followers(axis)))

    def format_value(self, setting: int, axis: str) -> str:
        """Format a setting's values on an axis and its followers, as in "200 × 100"."""
        values = [self._values[setting][name] for name in self._with_followers(axis)]
        texts = [format_parameter(value) for value in values if value is not None]
        return self._separator(axis).join(texts) if texts else "none"

    def _with_followers(self, axis: str) -> list[str]:
        names = [axis, *self.ties.get(axis, ())]
        return ["m", "n"] if names == ["n", "m"] else names

    def _separator(self, axis: str) -> str:
        return " × " if self._with_followers(axis) == ["m", "n"] else ", "


def are_tied(cells: pd.DataFrame, first: str, second: str) -> np.ndarray:
    """Return, for each cell, whether two numeric parameters only ever change together in its problem.

    That is so if each has several values, and as many as there are pairs of values.
    """
    values = cells[PROBLEM_COLUMNS].assign(first=values_used(cells, first), second=values_used(cells, second))
    first_count = count_distinct(values, ["first"], within=PROBLEM_COLUMNS)
    second_count = count_distinct(values, ["second"], within=PROBLEM_COLUMNS)
    pair_count = count_distinct(values, ["first", "second"], within=PROBLEM_COLUMNS)
    is_first_number = values["first"].map(is_number).to_numpy(bool)
    is_second_number = values["second"].map(is_number).to_numpy(bool)
    is_one_to_one = (first_count == pair_count) & (second_count == pair_count)
    return is_first_number & is_second_number & (first_count > 1) & is_one_to_one


def _find_ties(settings: pd.DataFrame, sections: dict[str, str]) -> dict[str, list[str]]:
    """Return the followers of each parameter that leads a tie."""
    candidates = [
        name
        for name, section in sections.items()
        if section in ("problem", "constraints") and values_used(settings, name).nunique() > 1
    ]
    # The earlier of two leads, so formulas go last: a formula follows what it is computed from.
    formulas = {name for computed in settings["values used"] for name in computed}
    candidates.sort(key=lambda name: name in formulas)

    ties: dict[str, list[str]] = {}
    followers: set[str] = set()
    for leader, other in combinations(candidates, 2):
        if leader in followers or other in followers:
            continue
        has_other = settings[other].notna()
        if are_tied(settings, leader, other)[has_other].all():
            ties.setdefault(leader, []).append(other)
            followers.add(other)
    return ties


def _find_axes(settings: pd.DataFrame, sections: dict[str, str], followers: list[str]) -> pd.DataFrame:
    """Return each setting's value on each axis."""
    varying = [name for name in sections if name not in followers and len(set(settings[name].tolist())) > 1]
    axes: dict[str, list[Any]] = {}
    for section, builder_columns in _BUILDER_COLUMNS.items():
        parameters = [name for name in varying if sections[name] == section]
        swept = [name for name in parameters if count_distinct(settings, [name], builder_columns).max() > 1]
        has_several_builders = group_numbers(settings, builder_columns).max() > 0
        if has_several_builders:
            part_of_name = [name for name in parameters if name not in swept]
            axes[section] = _name_builders(settings, section, part_of_name)
        for name in swept:
            axes[name] = settings[name].tolist()
    return pd.DataFrame(axes, index=settings.index, dtype=object)


def _name_builders(settings: pd.DataFrame, section: str, parameters: list[str]) -> list[str]:
    """Name each setting's problem or constraints, by its label, or else by its name and `parameters`."""
    columns = [section, *parameters]
    labels = settings[LABEL_COLUMNS[section]].tolist()
    is_label_shared = count_distinct(settings, columns, within=[LABEL_COLUMNS[section]]) > 1
    names = []
    for label, is_shared, values in zip(labels, is_label_shared, settings[columns].to_numpy(), strict=True):
        description = describe(zip(columns, values, strict=True)) or "no constraints"
        if label is None:
            names.append(description)
        elif is_shared:
            names.append(f"{label} ({description})")
        else:
            names.append(label)
    return names
