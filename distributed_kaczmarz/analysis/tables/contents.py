"""The tables of one experiment."""

import math
from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property

import pandas as pd

from ..caveats import refusals
from ..cells import TUNED
from ..reference import PUBLISHED_COSTS
from ..study import Study
from ..wording import (
    COSTS,
    ERRORS,
    TABLE_COSTS,
    UNSUPPORTED,
    described,
    listed,
    method_name,
    percent,
    symbol,
)
from . import entries
from .entries import CRASHED, SOLVED, SOME_SOLVED, SOME_UNSOLVED, interval, median
from .layout import MOST_CELLS, Cell, Entry, Measure, Row, Table, arrange

_WORK = "Work counts residuals, gradients and projections."


class Tables:
    def __init__(self, experiment: Study, unfinished: str) -> None:
        self._experiment, self._unfinished = experiment, unfinished

    def medians(self, published: bool = False) -> Table:
        """The paper's own table, or with `published`, that table beside the published figures."""
        experiment = self._experiment
        beside = experiment.published if published else []
        with_work = len(experiment.processors) > 1 or not experiment.like_iterations
        costs = list(TABLE_COSTS if with_work else PUBLISHED_COSTS)
        shown = self._reached if experiment.budget else [*costs, *experiment.metrics]
        measures = []
        for one in dict.fromkeys([*shown, *beside]):
            measures += [median(one), *(entries.published(one) if one in beside else [])]
        if experiment.budget:
            measures += [median(f"{cost}_spent", minor=True) for cost in TABLE_COSTS]
        measures += [SOME_SOLVED if experiment.budget else SOME_UNSOLVED, CRASHED]
        tuned = {key: None for cell in self._cells.values() for key in cell["chosen"] or ()}
        measures += map(entries.choice, tuned)

        runs = _span(str(cell) for cell in sorted({cell["trials"] for cell in self._cells.values()}))
        runs += " run" if runs == "1" else " runs"
        notes = [
            f"The median error at the end of {runs}, and the iterations, CPU seconds and work spent; "
            "a dash means that the median run diverged or crashed."
            if experiment.budget
            else f"IT and CPU are the median iterations and CPU seconds of {runs}; "
            "a dash means that the median run is unsolved."
        ]
        notes += ["A metric is the median at the end."] * bool(experiment.metrics and not experiment.budget)
        notes += ["A ratio is the measured figure over the published one."] * bool(beside)
        notes += ["CPU times are from different processors."] * (len(experiment.processors) > 1)
        notes += ["These methods' iterations are not alike."] * (not experiment.like_iterations)
        notes += [_WORK] * (with_work or experiment.budget)
        if any(cell["at_edge"] for cell in self._cells.values()):
            notes.append("† The value chosen is at the edge of its list.")
        if reasons := refusals(experiment):
            notes.append(f"{UNSUPPORTED}: {listed(reasons, separator=' ')}")
        title = "Error reached" if experiment.budget else "Medians"
        return self._table(
            title + " beside the published figures" * bool(beside), self._cells, measures, notes
        )

    def intervals(self) -> Table:
        if self._experiment.budget:
            return self.errors()
        return self._with_intervals("Medians with their intervals", TABLE_COSTS, _WORK, SOLVED, CRASHED)

    def errors(self) -> Table:
        note = "Unsolved runs count too. One that diverged or crashed has an infinite error."
        return self._with_intervals("Errors at the end, with their intervals", self._reached, note)

    def counts(self) -> Table:
        spent = "_spent" * self._experiment.budget
        measures = [median(f"{count}{spent}") for count in ("residuals", "gradients")]
        note = (
            "The median numbers evaluated, in rows: all of f is m residuals, and a Jacobian is m gradients."
        )
        return self._table("Residuals and gradients", self._cells, measures, [note])

    def ratios(self, ratios: dict[str, pd.DataFrame], baseline: str) -> Table:
        found = {
            cost: frame[frame.index.isin(self._cells)].to_dict("index") for cost, frame in ratios.items()
        }
        last = [*ratios][-1]
        cells = {
            number: cell | {cost: found[cost][number] for cost in ratios}
            for number, cell in self._cells.items()
            if number in found[last]
        }
        measures = [measure for cost in ratios for measure in entries.paired(cost)]
        measures.append(Measure("crashed pairs", lambda cell: Entry(str(cell[last]["errors"] or "")), True))
        coverage = _coverage([cell[last]["coverage"] for cell in cells.values()])
        what = "error" if self._experiment.budget else "cost"
        notes = [
            f"The median, over shared instances, of a method's {what} over that of {baseline}. An interval "
            f"holds it with probability {coverage}. A ratio is marked where one of the two wins: "
            "the interval excludes 1, at 95% or more. A dash means that both fail on half of the instances."
        ]
        return self._table(f"Paired ratios to {baseline}", cells, measures, notes)

    def growth(self, axis: str, fits: dict[str, pd.DataFrame]) -> Table:
        settings = self._experiment.settings.drop(columns=axis)
        shown = {cost: frame.head(MOST_CELLS).to_dict("index") for cost, frame in fits.items()}
        cells = self._experiment.cells.loc[list(shown["work"]), ["setting", "label"]]
        blocks: dict[str, list[Row]] = {}
        for number, setting, label in cells.itertuples():
            block = described((other, settings.at[setting, other]) for other in settings)
            line = [entries.exponent(shown[cost][number]) for cost in fits]
            blocks.setdefault(block, []).append(Row(block, label, "exponent", line))
        notes = [
            f"The slope of log median cost against log {symbol(axis)}; a dash means that a median is "
            "unsolved or zero. An interval holds the median of the repeats' own exponents with probability "
            f"{_coverage([fit['coverage'] for fit in shown['work'].values()])}."
        ]
        rows = [row for block in blocks.values() for row in block]
        columns = [entries.heading(cost) for cost in fits]
        return Table(f"Growth with {symbol(axis)}", "", columns, rows, notes).marked(self._unfinished)

    @property
    def _reached(self) -> list[str]:
        cells = self._experiment.cells
        return [
            one
            for one in self._experiment.reached
            if one != "violation" or cells[one].between(0, math.inf, "neither").any()
        ]

    @cached_property
    def _cells(self) -> dict[int, Cell]:
        experiment, cells = self._experiment, self._experiment.cells
        costs = [cost for cost in COSTS if cost != "iterations" or experiment.like_iterations]
        errors = [error for error in ERRORS if error in experiment.reached and error != "violation"]
        ranked = errors if experiment.budget else costs
        least = cells.groupby("setting")[ranked].transform("min")
        shown = cells.sort_values("setting", kind="stable").index[:MOST_CELLS]
        best = (
            (cells[ranked] == least) & (least < math.inf) & (len(experiment.labels) > 1 and experiment.fair)
        )
        return dict(cells.join(best.add_suffix("_best")).loc[shown].to_dict("index"))

    def _with_intervals(self, title: str, shown: Iterable[str], note: str, *others: Measure) -> Table:
        measures = [measure for one in shown for measure in (median(one), interval(one))]
        coverage = _coverage([cell["coverage"] for cell in self._cells.values()])
        notes = [f"An interval holds the true median with probability {coverage}. {note}"]
        return self._table(title, self._cells, [*measures, *others], notes)

    def _table(self, title: str, cells: dict[int, Cell], measures: list[Measure], notes: list[str]) -> Table:
        if (total := len(self._experiment.cells)) > MOST_CELLS:
            notes.append(
                f"Only the first {MOST_CELLS} of {total:,} cells are here; summary.csv has them all."
            )
        table = arrange(self._experiment, cells, measures, title)
        return replace(table, notes=notes).marked(self._unfinished)


def conditions(experiment: Study) -> str:
    """What all of an experiment's cells have in common, and the methods' fixed parameters."""
    cells = experiment.cells

    def fixed(rows: pd.DataFrame, axes: list[str]) -> str:
        values = {axis: set(rows[axis].tolist()) - {TUNED} for axis in axes}
        if values.get("relaxation") == {1}:  # which is no relaxation
            del values["relaxation"]
        return described((axis, found.pop()) for axis, found in values.items() if len(found) == 1)

    parts = {
        "Problem": fixed(cells, ["problem", *experiment.parameters("problem")]),
        "Constraints": fixed(cells, ["constraints", *experiment.parameters("constraints")]),
        "Stop": fixed(cells, experiment.parameters("stop")).replace("RSE =", "RSE ≤").replace("‖ =", "‖ ≤"),
    }
    for (name, _), rows in cells.groupby(["method", cells["tuned"].fillna("")], sort=False):
        first, *others = dict.fromkeys(rows["label"])
        parts[method_name(name) if others else first] = fixed(rows, experiment.parameters("method"))
    return " ".join(f"{name}: {text}." for name, text in parts.items() if text)


def _coverage(values: list[float]) -> str:
    return _span(map(percent, sorted({value for value in values if value >= 0} or {0})))


def _span(texts: Iterable[str]) -> str:
    first, *rest = texts
    return f"{first} to {rest[-1]}" if rest else first
