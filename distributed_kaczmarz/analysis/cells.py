"""Recovers a job's grid from its trials' parameters.

A *setting* is a problem, its constraints and a stop rule. A *cell* is one method in one setting of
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

_SECTIONS = ("problem", "constraints", "method", "stop")
# Columns of the analysis, which a user's parameter of the same name must not replace.
_TAKEN = {
    *_SECTIONS, *STANDARD, "experiment", "label", "setting", "tuned", "chosen", "at_edge", "equations",
    "unknowns", "trials", "solved", "errors", "coverage", "complete", "baseline", "pairs", "ratio", "low",
    "high", "winner", "cost", "axis", "sizes", "exponent", "metric", "median", "trial_id", "repeat",
    "status", "message", "edges", "alias", "unsupported", "budget", "error",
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


def find_cells(trials: pd.DataFrame) -> tuple[np.ndarray, pd.DataFrame, dict[str, str]]:
    """Each trial's cell, the cells, and the section that each of their parameter columns is from."""
    requests = trials[["experiment", "parameters", "tuned"]].fillna("")
    request = grouped(requests, requests.columns)
    requests = requests.iloc[firsts(request)]

    values: dict[Key, list[Any]] = defaultdict(lambda: [None] * len(requests))
    choices = []
    for row, texts in enumerate(
        zip(requests["parameters"].tolist(), requests["tuned"].tolist(), strict=True)
    ):
        parameters, tuned = json.loads(texts[0]), json.loads(texts[1]) if texts[1] else ()
        choices.append({key: parameters["method"].get(key) for key in tuned} or None)
        for section in _SECTIONS:
            for key, value in (parameters.get(section) or {}).items():
                if value is not None:
                    values[section, key][row] = value if key == "name" else _value(key, value)
        for key in tuned:
            values["method", key][row] = TUNED

    names = _column_names(values)
    columns = {"experiment": requests["experiment"].tolist(), "tuned": requests["tuned"].tolist()}
    columns |= {name: values[key] for key, name in names.items()}
    cells = pd.DataFrame(columns, dtype=object)
    cell = grouped(cells, cells.columns)
    cells["chosen"] = pd.Series(choices, dtype=object)
    cells = cells.iloc[firsts(cell)].reset_index(drop=True)

    sections = {name: section for (section, key), name in names.items() if name not in (section, "alias")}
    setting = [axis for axis, section in sections.items() if section != "method"]
    cells["setting"] = grouped(cells, ["experiment", "problem", "constraints", *setting])
    cells["label"] = labels(cells, [axis for axis in sections if axis not in setting])
    return cell[request], cells, sections


def _value(key: str, value: Any) -> Any:
    return str(value) if key == "label" else axis_value(value)


def _column_names(found: Iterable[Key]) -> dict[Key, str]:
    names = {(section, "name"): section for section in _SECTIONS[:3]} | {("method", "label"): "alias"}
    names |= {(section, key): key for key, section in STANDARD.items()}
    others = sorted((key for key in found if key not in names), key=lambda key: _SECTIONS.index(key[0]))
    uses = Counter(key for section, key in others if section != "stop")
    for section, key in others:
        plain = uses[key] == 1 and key not in _TAKEN and section != "stop"
        names[section, key] = key if plain else f"{section}.{key}"
    return names


def labels(cells: pd.DataFrame, parameters: list[str]) -> pd.Series:
    """Each method's name, with just the parameters that tell it from its namesakes."""
    columns = ["experiment", "alias", "method", "tuned", *parameters]
    method = grouped(cells, columns)
    rows = cells[columns].iloc[firsts(method)].to_dict("records")
    namesakes = defaultdict(list)
    for row in rows:
        namesakes[row["experiment"], row["alias"] or method_name(row["method"])].append(row)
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
    return pd.Series(np.array([row["label"] for row in rows], dtype=object)[method], dtype=object)
