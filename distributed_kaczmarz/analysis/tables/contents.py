"""The tables of one experiment."""

import math
from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property

import pandas as pd

from ..caveats import refusals, speedup_baseline
from ..cells import distinct
from ..reference import PUBLISHED_COSTS
from ..study import Study
from ..wording import COSTS, ERRORS, RSE_MEANS, TABLE_COSTS, UNSUPPORTED, percent, symbol
from . import entries
from .entries import CRASHED, SOLVED, SOME_SOLVED, SOME_UNSOLVED, interval, typical
from .layout import MOST_CELLS, Cell, Entry, Measure, Row, Table, arrange

_WORK = "Work is the number of residuals, gradients and projections."


class Tables:
    def __init__(self, experiment: Study, unfinished: str) -> None:
        self._experiment, self._unfinished = experiment, unfinished
        self._statistic = experiment.statistic

    def main(self, published: bool = False) -> Table:
        """The field's usual table, or with `published`, that table beside the published figures."""
        experiment = self._experiment
        beside = experiment.published if published else []
        baseline = speedup_baseline(experiment)
        # Work is the fair count beside unlike iterations, but a table of speed-ups has its measure already.
        with_work = len(experiment.processors) > 1 or not (experiment.like_iterations or baseline)
        costs = list(TABLE_COSTS if with_work else PUBLISHED_COSTS)
        measures = []
        for one in dict.fromkeys(
            [*(self._reached if experiment.budget else costs + experiment.metrics), *beside]
        ):
            measures += [typical(one), *(entries.published(one) if one in beside else [])]
            if one == "cpu_seconds" and baseline:
                times = experiment.cells[experiment.cells["label"] == baseline].set_index("setting")[one]
                measures.append(entries.speedup(times.to_dict()))
        if experiment.budget:
            measures += [typical(f"{cost}_spent", minor=True) for cost in TABLE_COSTS]
        measures += [SOME_SOLVED if experiment.budget else SOME_UNSOLVED, CRASHED]
        measures += map(
            entries.choice, {key: None for cell in self._cells.values() for key in cell["chosen"] or ()}
        )

        notes = self._main_notes()
        notes += [f"The speed-up is the CPU time of {baseline} divided by the method's."] * bool(baseline)
        notes += ["A ratio is the measured figure divided by the published one."] * bool(beside)
        notes += [_WORK] * (with_work or experiment.budget)
        if any(cell["at_edge"] for cell in self._cells.values()):
            notes.append("† The value chosen is at the edge of its list.")
        if reasons := refusals(experiment):
            notes.append(f"{UNSUPPORTED}: {' '.join(reasons)}")
        title = "Error reached" if experiment.budget else f"{self._statistic.title()}s"
        return self._table(
            title + " beside the published figures" * bool(beside), self._cells, measures, notes
        )

    def _main_notes(self) -> list[str]:
        experiment, statistic, cells = self._experiment, self._statistic, self._experiment.cells
        runs = _span(str(count) for count in sorted({cell["trials"] for cell in self._cells.values()}))
        runs += " run" if runs == "1" else " runs"
        which = "at least one run" if statistic == "mean" else "the median run"
        if experiment.budget:
            notes = [f"Each entry is the {statistic} of {runs}, and an error is that at the end."]
            notes += ["IT, CPU and work are the iterations, CPU seconds and work spent."]
            notes += [RSE_MEANS] * ("rse" in experiment.reached)
            dash = f"A dash means that {which} diverged or crashed."
        else:
            notes = [f"IT and CPU are the {statistic} iterations and CPU seconds of {runs}."]
            notes += ["A metric is taken at the end of each run."] * bool(experiment.metrics)
            dash = f"A dash means that {which} is unsolved."
        notes += [dash] * bool(cells[experiment.judged_by].eq(math.inf).any() or experiment.published)
        notes += ["CPU times are from different processors."] * (len(experiment.processors) > 1)
        if not experiment.like_iterations:
            notes.append("These methods' iterations differ in cost and kind.")
        return notes

    def intervals(self) -> Table:
        if self._experiment.budget:
            return self.errors()
        title = f"{self._statistic.title()}s with their intervals"
        return self._with_intervals(title, TABLE_COSTS, _WORK, SOLVED, CRASHED)

    def errors(self) -> Table:
        note = "Unsolved runs count too. One that diverged or crashed has an infinite error."
        note += f" {RSE_MEANS}" * ("rse" in self._reached)
        return self._with_intervals("Errors at the end, with their intervals", self._reached, note)

    def counts(self) -> Table:
        spent = "_spent" * self._experiment.budget
        measures = [typical(f"{count}{spent}") for count in ("residuals", "gradients")]
        note = (
            f"The {self._statistic} number of rows evaluated. All of f counts as m residuals, and a "
            "Jacobian as m gradients."
        )
        return self._table("Residuals and gradients", self._cells, measures, [note])

    def ratios(self, ratios: dict[str, pd.DataFrame], baseline: str) -> Table:
        found = {
            cost: frame[frame.index.isin(self._cells)].to_dict("index") for cost, frame in ratios.items()
        }
        last = [*ratios][-1]
        cells = {
            number: cell | {cost: found[cost].get(number) for cost in ratios}
            for number, cell in self._cells.items()
            if number in found[last]
        }
        measures = [measure for cost in ratios for measure in entries.paired(cost)]
        measures.append(Measure("crashed pairs", lambda cell: Entry(str(cell[last]["errors"] or "")), True))
        coverage = _coverage([cell[last]["coverage"] for cell in cells.values()])
        what = "error" if self._experiment.budget else "cost"
        notes = [
            f"Each ratio is a method's {what} divided by that of {baseline} on the same instance, as a "
            f"median over the instances. Its interval holds the true ratio with probability {coverage}. A "
            "ratio is marked if one of the two wins, which takes an interval of 95% or more that excludes 1. "
            "A dash means that both fail on half of the instances."
        ]
        return self._table(f"Paired ratios to {baseline}", cells, measures, notes)

    def growth(self, axis: str, fits: dict[str, pd.DataFrame]) -> Table:
        shown = {cost: frame.head(MOST_CELLS).to_dict("index") for cost, frame in fits.items()}
        cells = self._experiment.cells.loc[list(shown["work"]), ["setting", "label"]]
        blocks: dict[str, list[Row]] = {}
        for number, setting, label in cells.itertuples():
            block = self._experiment.settings.title(setting, axis)
            line = [entries.exponent(shown[cost][number]) for cost in fits]
            blocks.setdefault(block, []).append(Row(block, label, "exponent", line))
        notes = [
            f"An exponent p means that the {self._statistic} cost grows like {symbol(axis)} to the power p. "
            "A dash means that a cost is unsolved or zero. Each repeat gives an exponent of its own, and the "
            "interval holds their true median with probability "
            f"{_coverage([fit['coverage'] for fit in shown['work'].values()])}."
        ]
        notes += [
            f"Here {symbol(other)} changes with {symbol(axis)}."
            for other in self._experiment.settings.ties.get(axis, ())
        ]
        rows = [row for block in blocks.values() for row in block]
        columns = [entries.heading(cost) for cost in fits]
        return Table(f"Growth with {symbol(axis)}", "", columns, rows, notes).marked(self._unfinished)

    @property
    def _reached(self) -> list[str]:
        cells = self._experiment.cells
        errors = [
            one
            for one in ERRORS
            if one in self._experiment.reached
            and (one != "violation" or cells[one].between(0, math.inf, "neither").any())
        ]
        return errors + self._experiment.metrics

    @cached_property
    def _cells(self) -> dict[int, Cell]:
        experiment, cells = self._experiment, self._experiment.cells
        errors = [error for error in ERRORS if error in experiment.reached and error != "violation"]
        ranked = errors if experiment.budget else list(COSTS)
        least = cells.groupby("setting")[ranked].transform("min")
        if not experiment.budget:
            alike = cells[["setting", "label", "base name", "iterations"]].assign(
                kind=experiment.iteration_kinds
            )
            fewest = alike.groupby(["setting", "kind"])["iterations"].transform("min")
            # Beside a block method's smaller count, a mark on a rival's would mislead. A sweep reads as one.
            clear = (fewest == least["iterations"]) | (distinct(alike, ["base name"], ["kind"]) == 1)
            least["iterations"] = fewest.where(clear & (distinct(alike, ["label"], ["kind"]) > 1))
        shown = cells.sort_values("setting", kind="stable").index[:MOST_CELLS]
        best = (
            (cells[ranked] == least) & (least < math.inf) & (len(experiment.labels) > 1 and experiment.fair)
        )
        return dict(cells.join(best.add_suffix("_best")).loc[shown].to_dict("index"))

    def _with_intervals(self, title: str, shown: Iterable[str], note: str, *others: Measure) -> Table:
        measures = [measure for one in shown for measure in (typical(one), interval(one))]
        coverage = _coverage([cell["coverage"] for cell in self._cells.values()])
        exact = ", if the runs are normally distributed" * (self._statistic == "mean")
        notes = [f"An interval holds the true {self._statistic} with probability {coverage}{exact}. {note}"]
        return self._table(title, self._cells, [*measures, *others], notes)

    def _table(self, title: str, cells: dict[int, Cell], measures: list[Measure], notes: list[str]) -> Table:
        if (total := len(self._experiment.cells)) > MOST_CELLS:
            notes.append(
                f"Only the first {MOST_CELLS} of {total:,} results are here; summary.csv has them all."
            )
        table = arrange(self._experiment, cells, measures, title)
        return replace(table, notes=notes + self._experiment.mixtures).marked(self._unfinished)


def _coverage(values: list[float]) -> str:
    return _span(map(percent, sorted({value for value in values if value >= 0} or {0})))


def _span(texts: Iterable[str]) -> str:
    first, *rest = texts
    return f"{first} to {rest[-1]}" if rest else first
