"""Trials arranged into cells with their medians: what every table and figure is made from."""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from ..errors import InputError, suggestion
from ..status import Status
from .cells import TUNED, find_cells, grouped
from .medians import medians
from .reference import Reference, published
from .wording import COSTS, axis_value, described, is_number

_WORK = ["residuals", "gradients", "projections"]
_NEEDED = [
    "experiment", "parameters", "tuned", "m", "n", "repeat", "instance_seed", "status", "iterations",
    "cpu_seconds", *_WORK,
]  # fmt: skip


@dataclass(frozen=True)
class Study:
    trials: pd.DataFrame  # as given
    runs: pd.DataFrame  # a row a trial, indexed by its position in `trials`; an unsolved one costs infinity
    cells: pd.DataFrame  # a row a cell, indexed by `runs.cell`
    sections: dict[str, str]  # for each parameter column of `cells`: problem, constraints, method or stop

    @classmethod
    def of(cls, trials: pd.DataFrame, reference: Reference | None = None) -> Self:
        require_columns(trials, _NEEDED)
        cell, cells, sections = find_cells(trials)
        runs = _runs(trials, cell, cells["setting"].to_numpy()[cell])
        cells = pd.concat([cells, _statistics(runs)], axis=1)
        cells["edges"] = pd.Series(map(_edges, cells["tuned"], cells["chosen"]), dtype=object)
        cells["at_edge"] = cells["edges"].astype(bool)
        for size, column in (("equations", "m"), ("unknowns", "n")):
            cells[size] = pd.Series(_floats(trials[column])).groupby(cell).max()
        study = cls(trials, runs, cells, sections)
        if reference is not None and len(reference):
            for cost, figures in published(study.keys(), reference).items():
                cells[f"{cost}_published"] = figures
                cells[f"{cost}_ratio"] = (cells[cost] / figures).where(np.isfinite(cells[cost] + figures))
        return study

    def subset(self, cells: pd.DataFrame) -> "Study":
        return Study(self.trials, self.runs[self.runs["cell"].isin(cells.index)], cells, self.sections)

    def experiments(self) -> Iterator[tuple[str, "Study"]]:
        for name, cells in self.cells.groupby("experiment", sort=False):
            yield name, self.subset(cells)

    def parameters(self, *sections: str) -> list[str]:
        return [axis for axis, section in self.sections.items() if section in sections]

    def keys(self, method: bool = True) -> pd.DataFrame:
        """The columns that tell the user which cell a row is about, or without `method`, which setting."""
        return self._keys if method else self._keys.drop(columns=self._method_columns)

    @cached_property
    def labels(self) -> list[str]:
        return list(dict.fromkeys(self.cells["label"].tolist()))

    @cached_property
    def settings(self) -> pd.DataFrame:
        """The settings of one experiment by the axes that it sweeps.

        A parameter that changes only with the problem, or the constraints, is no axis but part of its name.
        """
        rows = self.cells.drop_duplicates("setting").set_index("setting")
        axes: dict[str, Any] = {}
        for section in ("problem", "constraints", "stop"):
            owner = [section] if section in rows else []
            owners = grouped(rows, owner).max()
            varying = [axis for axis in self.parameters(section) if len(set(rows[axis].tolist())) > 1]
            swept = [axis for axis in varying if grouped(rows, [*owner, axis]).max() > owners]
            if owners:
                name = [section, *(axis for axis in varying if axis not in swept)]
                axes[section] = [
                    described(zip(name, values, strict=True)) or "no constraints"
                    for values in rows[name].to_numpy()
                ]
            axes |= {axis: rows[axis].tolist() for axis in swept}
        return pd.DataFrame(axes, index=rows.index, dtype=object)

    @property
    def _method_columns(self) -> list[str]:
        return ["method", "label", *self.parameters("method")]

    @cached_property
    def _keys(self) -> pd.DataFrame:
        cells = self.cells
        keys = {}
        for column in ["experiment", "problem", "constraints", "method", "label", *self.sections]:
            values = cells[column].tolist()
            if self.sections.get(column) == "method" and TUNED in values:
                key = column.removeprefix("method.")
                values = [
                    _choice(chosen[key]) if chosen and key in chosen else value
                    for value, chosen in zip(values, cells["chosen"], strict=True)
                ]
            if size := {"m": "equations", "n": "unknowns"}.get(column):
                values = [
                    int(found) if value is None and np.isfinite(found) else value
                    for value, found in zip(values, cells[size].tolist(), strict=True)
                ]
            keys[column] = pd.Series(values, index=cells.index, dtype=_dtype(values))
        return pd.DataFrame(keys)


def require_columns(trials: pd.DataFrame, columns: list[str]) -> None:
    if not isinstance(trials, pd.DataFrame):
        raise InputError(f"The trials must be a DataFrame from load_results, not a {type(trials).__name__}.")
    if missing := [column for column in columns if column not in trials]:
        raise InputError(
            f"The trials lack the columns {', '.join(missing)}. Keep all that load_results gives."
        )


def check_choice(what: str, value: str, known: Any) -> None:
    if value not in list(known):
        raise InputError(f'There is no {what} "{value}". {suggestion(value, known)}')


def _floats(column: pd.Series) -> np.ndarray:
    return column.to_numpy(dtype=float, na_value=np.nan)


def _runs(trials: pd.DataFrame, cell: np.ndarray, setting: np.ndarray) -> pd.DataFrame:
    runs = pd.DataFrame({"cell": cell, "setting": setting, "repeat": trials["repeat"].to_numpy()})
    runs["instance"] = grouped(
        runs.assign(seed=trials["instance_seed"].to_numpy()), ["setting", "repeat", "seed"]
    )
    runs["solved"] = (trials["status"] == Status.CONVERGED.value).to_numpy(dtype=bool)
    runs["error"] = (trials["status"] == Status.ERROR.value).to_numpy(dtype=bool)
    for cost in COSTS:
        spent = sum(_floats(trials[column]) for column in (_WORK if cost == "work" else [cost]))
        runs[cost] = np.where(runs["solved"] & ~np.isnan(spent), spent, np.inf)
    return runs


def _statistics(runs: pd.DataFrame) -> pd.DataFrame:
    columns = {
        "trials": np.bincount(runs["cell"]),
        "solved": np.bincount(runs["cell"], runs["solved"]).astype(int),
        "errors": np.bincount(runs["cell"], runs["error"]).astype(int),
    }
    for cost in COSTS:
        found = medians(runs["cell"], runs[cost])
        columns |= {cost: found["median"], f"{cost}_low": found["low"], f"{cost}_high": found["high"]}
    return pd.DataFrame(columns | {"coverage": found["coverage"]})


def _edges(tuned: str, chosen: dict[str, Any] | None) -> tuple[str, ...]:
    """The parameters for which `best_of` chose its least or greatest number: a better may lie beyond."""
    if not chosen:
        return ()
    lists = {key: request["best_of"] for key, request in json.loads(tuned).items()}
    return tuple(
        key
        for key, values in lists.items()
        if len(values) > 1
        and all(is_number(axis_value(value)) for value in values)
        and chosen[key] in (min(values), max(values))
    )


def _choice(value: Any) -> Any:
    return None if value is None else axis_value(value)


def _dtype(values: list[Any]) -> Any:
    kinds = set(map(type, values)) - {type(None)}
    if kinds == {int} and all(abs(value or 0) < 2**63 for value in values):
        return "Int64" if None in values else "int64"
    return "str" if kinds == {str} else float if kinds <= {int, float} else object
