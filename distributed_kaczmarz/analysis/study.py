"""Trials arranged into cells with their medians: what every table and figure is made from."""

import json
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from ..errors import InputError, suggestion
from ..status import Status
from .cells import TUNED, find_cells, grouped
from .reference import Reference, published
from .runs import COUNTED, cell_statistics, find_runs, floats, on_a_budget
from .wording import COSTS, METRIC, axis_value, described, is_number

_NEEDED = [
    "experiment", "parameters", "tuned", "m", "n", "repeat", "instance_seed", "status", "iterations",
    "cpu_seconds", *COUNTED["work"],
]  # fmt: skip


@dataclass(frozen=True)
class Study:
    trials: pd.DataFrame  # as given
    runs: pd.DataFrame  # a row a trial, indexed by its position in `trials`; an unsolved one costs infinity
    cells: pd.DataFrame  # a row a cell, indexed by `runs.cell`
    sections: dict[str, str]  # for each parameter column of `cells`: problem, constraints, method or stop
    reached: list[str]  # the errors and metrics at the end, which are columns of `runs` and `cells`
    unmatched: list[str]  # in words, the parts of the reference that fit no cell

    @classmethod
    def of(cls, trials: pd.DataFrame, reference: Reference | None = None) -> Self:
        require_columns(trials, _NEEDED)
        cell, cells, sections = find_cells(trials)
        runs, reached = find_runs(trials, cell, cells["setting"].to_numpy()[cell])
        cells = pd.concat([cells, cell_statistics(runs, reached)], axis=1)
        cells["budget"] = on_a_budget(cells, runs) & bool({"rse", "residual_norm"} & {*reached})
        cells["edges"] = pd.Series(map(_edges, cells["tuned"], cells["chosen"]), dtype=object)
        cells["at_edge"] = cells["edges"].astype(bool)
        for size, column in (("equations", "m"), ("unknowns", "n")):
            cells[size] = pd.Series(floats(trials[column])).groupby(cell).max()
        study = cls(trials, runs, cells, sections, reached, [])
        if reference is None or not len(reference):
            return study
        found, unmatched = published(study.keys(), [*COSTS, *reached], reference)
        for name, figures in found.items():
            cells[f"{name}_published"] = figures
            cells[f"{name}_ratio"] = (cells[name] / figures).where(np.isfinite(cells[name] + figures))
        return replace(study, unmatched=unmatched)

    def subset(self, cells: pd.DataFrame) -> "Study":
        kept = [measure for measure in self.reached if cells[measure].notna().any()]
        return replace(self, runs=self.runs[self.runs["cell"].isin(cells.index)], cells=cells, reached=kept)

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

    @property
    def metrics(self) -> list[str]:
        return [measure for measure in self.reached if measure.startswith(METRIC)]

    @cached_property
    def published(self) -> list[str]:
        """The measures of which some cell has a published figure."""
        columns = {one: self.cells.get(f"{one}_published") for one in [*COSTS, *self.reached]}
        return [one for one, figures in columns.items() if figures is not None and figures.notna().any()]

    @cached_property
    def budget(self) -> bool:
        """Whether the methods are judged by the error that they reach, and not by their cost."""
        return bool(self.cells["budget"].all()) and self.error in self.reached

    @cached_property
    def error(self) -> str:
        """The RSE if every solution is known, and else the norm of the residual."""
        return "rse" if "rse" in self.reached and self.cells["rse"].notna().all() else "residual_norm"

    @cached_property
    def processors(self) -> list[str]:
        """Those whose times are in the medians."""
        timed = self.runs.index[~self.runs["lost"] if self.budget else self.runs["solved"]]
        names = self.trials["processor"].iloc[timed].dropna().unique() if "processor" in self.trials else []
        return sorted(names)

    @property
    def time_cost(self) -> str:
        """The cost that methods are judged by: CPU time, unless it is from different processors."""
        return "work" if len(self.processors) > 1 else "cpu_seconds"

    @property
    def judged_by(self) -> str:
        return self.error if self.budget else self.time_cost

    @cached_property
    def like_iterations(self) -> bool:
        """Whether the methods' iterations can be compared: each steps along one row's gradient."""
        spent = self.runs[["cell", "iterations_spent", "gradients_spent"]].groupby("cell").sum()
        _, iterations, gradients = spent.reset_index().to_numpy().T
        by_rows = (gradients <= iterations * 1.01 + self.cells["trials"].max()) & (gradients > 0)
        return len(self.labels) == 1 or bool((by_rows | (iterations == 0)).all())

    @cached_property
    def fair(self) -> bool:
        """False for a budget of iterations that are not alike, under which no method can be said to win."""
        if not self.budget or self.like_iterations:
            return True
        return not (self.trials["status"].iloc[self.runs.index] == Status.MAX_ITER.value).any()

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
