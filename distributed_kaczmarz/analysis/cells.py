"""Recovers a job's grid from its trials' parameters.

A *setting* is a problem, its constraints, its start and a stop rule. A *cell* is one method in one setting of
one experiment, and holds the repeats. A *label* names a method among those of its experiment.
"""

import json
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .wording import COSTS, ERRORS, axis_value, described, method_name, symbol

TUNED = ""  # stands, on its axis, for a value that `best_of` chooses; `axis_value` never gives it
STANDARD = {
    "m": "problem", "n": "problem", "kind": "constraints", "k_c": "constraints", "xi": "constraints",
    "beta": "method", "step": "method",
}  # fmt: skip

_SECTIONS = ("problem", "constraints", "method", "start", "stop")
_NAMES = {(section, "name"): section for section in _SECTIONS[:3]}
_NAMES |= {("method", "label"): "alias", ("", "problem_label"): "problem_label"}
# Columns of the analysis, which a user's parameter of the same name must not replace. This list decides the
# names of released columns, so a later column for our own use has a space in its name instead.
_TAKEN = {
    *_NAMES.values(), *STANDARD, "stop", "experiment", "label", "setting", "tuned", "chosen", "at_edge",
    "equations", "unknowns", "trials", "solved", "errors", "coverage", "complete", "baseline", "pairs",
    "ratio", "low", "high", "winner", "cost", "axis", "sizes", "exponent", "metric", "median", "trial_id",
    "repeat", "status", "message", "edges", "unsupported", "budget", "error",
    *(measure + end for measure in COSTS | ERRORS
      for end in ("", "_low", "_high", "_published", "_ratio", "_best", "_spent")),
}  # fmt: skip

Key = tuple[str, str]  # a section, and a parameter's name in it


def grouped(frame: pd.DataFrame, columns: Sequence[str]) -> np.ndarray:
    """A number for each row, equal where `columns` are, counting up in order of first appearance.

    Unlike pandas's own groups, it takes mixed types, None, and no columns at all.
    """
    numbers = np.zeros(len(frame), dtype=np.int64)
    for column in columns:
        codes, values = pd.factorize(frame[column], use_na_sentinel=False)
        if len(values) > 1:
            numbers = pd.factorize(numbers * len(values) + codes)[0]
    return numbers


def firsts(numbers: np.ndarray) -> np.ndarray:
    return np.unique(numbers, return_index=True)[1]


def distinct(frame: pd.DataFrame, columns: Sequence[str], within: Sequence[str]) -> np.ndarray:
    """For each row, how many values `columns` take among the rows that equal it in `within`."""
    group = grouped(frame, within)
    return np.bincount(group[firsts(grouped(frame, [*within, *columns]))])[group]


class Requests:
    """What the trials were asked to do, with each distinct request read once."""

    def __init__(self, trials: pd.DataFrame) -> None:
        texts = trials.reindex(columns=["experiment", "parameters", "tuned", "formulas"]).astype(object)
        self.of_trial = grouped(texts, texts.columns)
        self._texts = texts.iloc[firsts(self.of_trial)].fillna("")
        self.values: dict[Key, list[Any]] = defaultdict(lambda: [None] * len(self._texts))
        for row, text in enumerate(self._texts["parameters"].tolist()):
            for key, value in _by_key(text).items():
                self.values[key][row] = value
        for text in self._texts["tuned"].unique():  # a trial that crashed may have no choice to show
            for name in json.loads(text or "{}"):
                self.values["method", name]
        self.columns = _column_names(self.values)

    def cells(self) -> tuple[np.ndarray, pd.DataFrame, dict[str, str]]:
        """Each trial's cell, the cells, and the section that each of their parameter columns is from.

        A parameter is as the job states it, which may be TUNED or a formula. The column `values used` then
        has its value.
        """
        columns = {name: self._texts[name].tolist() for name in ("experiment", "tuned")}
        for key, name in self.columns.items():
            read = str if key in _NAMES else axis_value
            columns[name] = [None if value is None else read(value) for value in self.values[key]]
        columns["tuned as"], chosen, values_used = columns["tuned"].copy(), [], []
        for row, (tuned, formulas) in enumerate(self._texts[["tuned", "formulas"]].to_numpy().tolist()):
            stated = {
                self.columns[key]: text for key, text in _by_key(formulas).items() if key in self.columns
            }
            # The candidates of `best_of: [m/10, m/5]` differ with m, and it is one method all the same.
            if requests := [text for text in stated.values() if text.startswith("best of")]:
                columns["tuned as"][row] = ", ".join(requests)
            choices = {key: self.values["method", key][row] for key in json.loads(tuned or "{}")}
            stated |= {self.columns["method", key]: TUNED for key in choices}
            chosen.append(choices or None)
            values_used.append({name: columns[name][row] for name in stated})
            for name, value in stated.items():
                columns[name][row] = value
        cells = pd.DataFrame(columns, dtype=object)
        cell = grouped(cells, cells.columns)
        cells["chosen"], cells["values used"] = (
            pd.Series(one, dtype=object) for one in (chosen, values_used)
        )
        cells = cells.iloc[firsts(cell)].reset_index(drop=True)

        sections = {name: key[0] for key, name in self.columns.items() if key not in _NAMES}
        setting = [axis for axis, section in sections.items() if section != "method"]
        cells["setting"] = grouped(cells, ["experiment", "problem", "problem_label", "constraints", *setting])
        cells["base name"] = pd.Series(map(_base_name, cells["alias"], cells["method"]), dtype=object)
        cells["label"] = labels(cells, [axis for axis in sections if axis not in setting])
        return cell[self.of_trial], cells, sections


def _by_key(text: str) -> dict[Key, Any]:
    found: dict[Key, Any] = {}
    for section, given in json.loads(text or "{}").items():
        if section in _SECTIONS:
            found |= {(section, key): value for key, value in (given or {}).items() if value is not None}
        elif ("", section) in _NAMES:
            found["", section] = given
    return found


def _column_names(found: Iterable[Key]) -> dict[Key, str]:
    names = _NAMES | {(section, key): key for key, section in STANDARD.items()}
    others = sorted((key for key in found if key not in names), key=lambda key: _SECTIONS.index(key[0]))
    uses = Counter(key for section, key in others if section in _SECTIONS[:3])
    for section, key in others:
        plain = uses[key] == 1 and key not in _TAKEN and section in _SECTIONS[:3]
        names[section, key] = key if plain else f"{section}.{key}"
    return names


def _base_name(alias: str | None, method: str) -> str:
    return alias or method_name(method)


def labels(cells: pd.DataFrame, parameters: list[str]) -> pd.Series:
    """Each method's name, with just the parameters that tell it from its namesakes."""
    columns = ["experiment", "alias", "method", "tuned as", *parameters]
    method = grouped(cells, columns)
    rows = cells[columns].iloc[firsts(method)].to_dict("records")
    namesakes = defaultdict(list)
    for row in rows:
        namesakes[row["experiment"], _base_name(row["alias"], row["method"])].append(row)
    uses: Counter[tuple[str, str]] = Counter()
    for (experiment, name), group in namesakes.items():
        varying = [axis for axis in ["method", *parameters] if len({row[axis] for row in group}) > 1]
        for row in group:
            tuned = [axis for axis in parameters if row[axis] == TUNED]
            parts = [described((axis, row[axis]) for axis in varying if axis not in tuned)]
            parts += [f"tuned {symbol(axis)}" for axis in tuned if len(group) > 1 or not row["alias"]]
            label = f"{name} ({', '.join(filter(None, parts))})" if any(parts) else name
            uses[experiment, label] += 1
            row["label"] = label if uses[experiment, label] == 1 else f"{label} #{uses[experiment, label]}"
    return pd.Series(np.array([row["label"] for row in rows], dtype=object)[method], cells.index, object)


def used(cells: pd.DataFrame, axis: str) -> pd.Series:
    """The cells' values of a parameter, with those that formulas gave and that `best_of` chose."""
    pairs = zip(cells["values used"].tolist(), cells[axis].tolist(), strict=True)
    return pd.Series([numbers.get(axis, value) for numbers, value in pairs], cells.index, object)


def key_columns(cells: pd.DataFrame, sections: dict[str, str]) -> pd.DataFrame:
    """The names and parameters as the user gets them: with the values that were chosen, computed or found."""
    labelled = ["problem_label"] * bool(cells["problem_label"].notna().any())
    keys = {}
    for column in ["experiment", "problem", *labelled, "constraints", "method", "label", *sections]:
        values = used(cells, column).tolist()
        if size := {"m": "equations", "n": "unknowns"}.get(column):
            values = [
                int(found) if value is None and np.isfinite(found) else value
                for value, found in zip(values, cells[size].tolist(), strict=True)
            ]
        keys[column] = typed(values).set_axis(cells.index)
    return pd.DataFrame(keys)


def typed(values: list[Any]) -> pd.Series:
    """A column of the narrowest type that holds `values` as they are."""
    kinds = set(map(type, values)) - {type(None)}
    dtype: Any = object
    if kinds == {int}:
        if all(abs(value or 0) < 2**63 for value in values):
            dtype = "Int64" if None in values else "int64"
    elif kinds == {bool}:
        dtype = "boolean" if None in values else bool
    elif kinds == {str}:
        dtype = "str"
    elif kinds <= {int, float} and all(abs(value or 0) < 1e308 or type(value) is float for value in values):
        dtype = float
    return pd.Series(values, dtype=dtype)
