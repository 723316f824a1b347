"""The axes along which an experiment's settings differ, and what each setting is called."""

from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from .cells import distinct, grouped, used
from .wording import described, is_number, symbol, value_text

OWNER = ["experiment", "problem", "problem_label", "constraints"]


def tied(cells: pd.DataFrame, one: str, other: str) -> np.ndarray:
    """For each cell, whether two numbers only ever change together in its problem, as m and n = m/2 do."""
    values = cells[OWNER].assign(one=used(cells, one), other=used(cells, other))
    counts = [distinct(values, columns, OWNER) for columns in (["one"], ["other"], ["one", "other"])]
    numbers = values["one"].map(is_number).to_numpy(bool) & values["other"].map(is_number).to_numpy(bool)
    return numbers & (counts[0] > 1) & (counts[0] == counts[2]) & (counts[1] == counts[2])


class Settings:
    """Those of one experiment.

    A parameter that changes only with the problem, or the constraints, is no axis but part of its name.
    One that is tied to an axis is no axis either, and is shown beside it.
    """

    def __init__(self, cells: pd.DataFrame, sections: dict[str, str]) -> None:
        rows = cells.drop_duplicates("setting").set_index("setting").sort_index()
        sizes = [axis for axis, section in sections.items() if section in ("problem", "constraints")]
        self.ties = _ties(rows, [axis for axis in sizes if used(rows, axis).nunique() > 1])
        followers = [other for others in self.ties.values() for other in others]
        varying = [axis for axis in sections if axis not in followers and len(set(rows[axis].tolist())) > 1]
        axes: dict[str, Any] = {}
        for section in ("problem", "constraints", "start", "stop"):
            owner = [name for name in OWNER if name.startswith(section)]
            own = [axis for axis in varying if sections[axis] == section]
            swept = [axis for axis in own if distinct(rows, [axis], owner).max() > 1]
            if grouped(rows, owner).max():
                axes[section] = _names(rows, section, [axis for axis in own if axis not in swept])
            axes |= {axis: rows[axis].tolist() for axis in swept}
        self.axes = pd.DataFrame(axes, index=rows.index, dtype=object)
        self._values = self.axes.assign(**{axis: used(rows, axis) for axis in followers}).to_dict("index")

    def __len__(self) -> int:
        return len(self.axes)

    def leader(self, axis: str) -> str:
        """The axis that `axis` is tied to, or else itself."""
        return next((leader for leader, others in self.ties.items() if axis in others), axis)

    def title(self, setting: int, *without: str | None) -> str:
        """Such as "powell, m = 3000"."""
        shown = [one for axis in self.axes if axis not in without for one in self._with_ties(axis)]
        return described((axis, self._values[setting][axis]) for axis in shown)

    def heading(self, axis: str) -> str:
        """Such as "m × n"."""
        return self._joined(axis, [*map(symbol, self._with_ties(axis))])

    def value(self, setting: int, axis: str) -> str:
        """Such as "200 × 100"."""
        values = [self._values[setting][one] for one in self._with_ties(axis)]
        return self._joined(axis, [value_text(value) for value in values if value is not None] or ["none"])

    def _with_ties(self, axis: str) -> list[str]:
        axes = [axis, *self.ties.get(axis, ())]
        return ["m", "n"] if axes == ["n", "m"] else axes

    def _joined(self, axis: str, texts: list[str]) -> str:
        return (" × " if self._with_ties(axis) == ["m", "n"] else ", ").join(texts)


def _ties(rows: pd.DataFrame, axes: list[str]) -> dict[str, list[str]]:
    """For each axis, the parameters that follow it. A formula follows what it is worked out from."""
    ties: dict[str, list[str]] = {}
    followers: set[str] = set()
    formulas = {axis for numbers in rows["values used"] for axis in numbers}
    for axis, other in combinations(sorted(axes, key=formulas.__contains__), 2):
        if followers.isdisjoint([axis, other]) and tied(rows, axis, other)[rows[other].notna()].all():
            ties.setdefault(axis, []).append(other)
            followers.add(other)
    return ties


def _names(rows: pd.DataFrame, section: str, parameters: list[str]) -> list[str]:
    """A label says all. Without one, a name needs the parameters that come with it."""
    name = [section, *parameters]
    labels = rows["problem_label"].tolist() if section == "problem" else [None] * len(rows)
    shared = distinct(rows, name, ["problem_label"]) > 1
    found = []
    for label, several, values in zip(labels, shared, rows[name].to_numpy(), strict=True):
        text = described(zip(name, values, strict=True)) or "no constraints"
        found.append(text if label is None else f"{label} ({text})" if several else label)
    return found
