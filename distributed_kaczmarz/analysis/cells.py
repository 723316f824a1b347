"""Recovers a job's grid from its trials' parameters.

A *setting* is a problem, its constraints, its start and a stop rule. A *cell* is one method in one setting of
one experiment, and holds the repeats. A *label* names a method among those of its experiment.
"""

import json
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd

from ..store.columns import Request
from ..store.parameters import BUILDERS, PROBLEM_LABEL, SECTIONS, Key, by_key, omitted_defaults
from ..store.schema import REQUEST
from ..store.strict_json import from_strict
from .wording import COSTS, ERRORS, axis_value, described, method_name, symbol

TUNED = ""  # stands, on its axis, for a value that `best_of` chooses; `axis_value` never gives it
STANDARD = {
    "m": "problem", "n": "problem", "kind": "constraints", "k_c": "constraints", "xi": "constraints",
    "beta": "method", "step": "method",
}  # fmt: skip

NAMES = {(section, "name"): section for section in BUILDERS}
NAMES |= {("method", "label"): "alias", PROBLEM_LABEL: "problem_label"}
# Columns of the analysis, which a user's parameter of the same name must not replace. This list decides the
# names of released columns, so a later column for our own use has a space in its name instead.
TAKEN = {
    *NAMES.values(), *STANDARD, "stop", "experiment", "label", "setting", "tuned", "chosen", "at_edge",
    "equations", "unknowns", "trials", "solved", "errors", "coverage", "complete", "baseline", "pairs",
    "ratio", "low", "high", "winner", "cost", "axis", "sizes", "exponent", "metric", "median", "trial_id",
    "repeat", "status", "message", "edges", "unsupported", "budget", "error",
    *(measure + end for measure in COSTS | ERRORS
      for end in ("", "_low", "_high", "_published", "_ratio", "_best", "_spent")),
}  # fmt: skip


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
    """What trials were asked to do, with each distinct request read once."""

    def __init__(self, requests: Sequence[Request]) -> None:
        self.distinct = requests
        self.values: dict[Key, list[Any]] = defaultdict(lambda: [None] * len(requests))
        for row, given in enumerate(_with_swept_defaults(requests)):
            for key, value in given.items():
                if value is not None:
                    self.values[key][row] = value
        for request in requests:  # a trial that crashed may have no choice to show
            for name in json.loads(request.tuned or "{}"):
                self.values["method", name]
        self.columns = _axis_names(self.values)

    @classmethod
    def of_trials(cls, trials: pd.DataFrame) -> tuple[Self, np.ndarray]:
        """Read the requests of rows from `load_results`, and give each row's position among them."""
        texts = trials.reindex(columns=REQUEST)
        positions = grouped(texts, REQUEST)
        rows = texts.iloc[firsts(positions)].astype(object).fillna("").to_numpy().tolist()
        requests = [
            Request(experiment, from_strict(parameters), from_strict(tuned), formulas)
            for experiment, parameters, tuned, formulas in rows
        ]
        return cls(requests), positions

    def cells(self) -> tuple[np.ndarray, pd.DataFrame, dict[str, str]]:
        """Return each request's cell, the cells, and the section that each of their parameters is from.

        A parameter is as the job states it, which may be TUNED or a formula. The column `values used` then
        has its value.
        """
        columns: dict[str, list[Any]] = {
            "experiment": [request.experiment for request in self.distinct],
            "tuned": [request.tuned or "" for request in self.distinct],
        }
        for key, name in self.columns.items():
            read = str if key in NAMES else axis_value
            columns[name] = [None if value is None else read(value) for value in self.values[key]]
        columns["tuned as"], chosen, values_used = columns["tuned"].copy(), [], []
        for row, request in enumerate(self.distinct):
            formulas = by_key(request.formulas)
            stated = {self.columns[key]: text for key, text in formulas.items() if key in self.columns}
            # The candidates of `best_of: [m/10, m/5]` differ with m, and it is one method all the same.
            if requests := [text for text in stated.values() if text.startswith("best of")]:
                columns["tuned as"][row] = ", ".join(requests)
            choices = {key: self.values["method", key][row] for key in json.loads(request.tuned or "{}")}
            stated |= {self.columns["method", key]: TUNED for key in choices}
            chosen.append(choices or None)
            values_used.append({name: columns[name][row] for name in stated})
            for name, value in stated.items():
                columns[name][row] = value
        cells = pd.DataFrame(columns, dtype=object)
        cell = grouped(cells, cells.columns)
        cells["chosen"] = pd.Series(chosen, dtype=object)
        cells["values used"] = pd.Series(values_used, dtype=object)
        cells["first request"] = pd.Series(self.distinct, dtype=object)
        cells = cells.iloc[firsts(cell)].reset_index(drop=True)

        sections = {name: key[0] for key, name in self.columns.items() if key not in NAMES}
        setting = [axis for axis, section in sections.items() if section != "method"]
        cells["setting"] = grouped(cells, ["experiment", "problem", "problem_label", "constraints", *setting])
        cells["base name"] = pd.Series(map(_base_name, cells["alias"], cells["method"]), dtype=object)
        cells["label"] = labels(cells, [axis for axis in sections if axis not in setting])
        return cell, cells, sections


def _with_swept_defaults(requests: Sequence[Request]) -> list[dict[Key, Any]]:
    """Read the parameters, with each omitted default that its experiment sets beside another value.

    The others are left out, or they would lengthen the name of every setting and method.
    """
    stated = [by_key(request.parameters) for request in requests]

    def place(request: Request, given: dict[Key, Any], key: Key) -> tuple[str, Any, Key]:
        return request.experiment, given.get((key[0], "name")), key

    pairs = list(zip(requests, stated, strict=True))
    in_use = {place(request, given, key) for request, given in pairs for key in given}
    for request, given in pairs:
        for key, default in omitted_defaults(given).items():
            if place(request, given, key) in in_use:
                given[key] = default
    return stated


def _axis_names(found: Iterable[Key]) -> dict[Key, str]:
    names = NAMES | {(section, key): key for key, section in STANDARD.items()}
    others = sorted((key for key in found if key not in names), key=lambda key: SECTIONS.index(key[0]))
    uses = Counter(key for section, key in others if section in BUILDERS)
    for section, key in others:
        plain = uses[key] == 1 and key not in TAKEN and section in BUILDERS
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
