"""The tables of one experiment."""

import math
from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property

import pandas as pd

from ..caveats import processors
from ..cells import TUNED
from ..reference import PUBLISHED_COSTS
from ..study import Study
from ..wording import (
    COSTS,
    axis_value,
    cost_text,
    described,
    digits,
    method_name,
    percent,
    symbol,
    value_text,
)
from .layout import MOST_CELLS, Cell, Entry, Measure, Row, Table, arrange

_NAMES = {"iterations": "IT", "cpu_seconds": "CPU", "work": "work"}
_WORK = "Work counts residuals, gradients and projections."


class Tables:
    def __init__(self, experiment: Study, unfinished: str) -> None:
        self._experiment, self._unfinished = experiment, unfinished

    def medians(self, published: bool = False) -> Table:
        """The paper's own table, or with `published`, that table beside the published figures."""
        mixed = len(processors(self._experiment)) > 1
        measures = []
        for cost in COSTS if mixed else PUBLISHED_COSTS:
            measures += [_median(cost), *(_published(cost) if published and cost in PUBLISHED_COSTS else [])]
        measures += [replace(_SOLVED, when=lambda cell: cell["solved"] < cell["trials"]), _CRASHED]
        tuned = {key: None for cell in self._cells.values() for key in cell["chosen"] or ()}
        measures += map(_choice, tuned)

        runs = _span(str(cell) for cell in sorted({cell["trials"] for cell in self._cells.values()}))
        notes = [
            f"IT and CPU are the median iterations and CPU seconds of {runs} run{'s' * (runs != '1')}; "
            "a dash means that the median run is unsolved."
        ]
        if published and self.has_published:
            notes.append("A ratio is the measured figure over the published one.")
        if mixed:
            notes.append(f"CPU times are from different processors. {_WORK}")
        if any(cell["at_edge"] for cell in self._cells.values()):
            notes.append("† The value chosen is at the edge of its list.")
        title = "Medians beside the published figures" if published and self.has_published else "Medians"
        return self._table(title, self._cells, measures, notes)

    def intervals(self) -> Table:
        measures = [measure for cost in COSTS for measure in (_median(cost), _interval(cost))]
        measures += [_SOLVED, _CRASHED]
        coverage = _coverage([cell["coverage"] for cell in self._cells.values()])
        notes = [f"An interval holds the true median with probability {coverage}. {_WORK}"]
        return self._table("Medians with their intervals", self._cells, measures, notes)

    def ratios(self, ratios: dict[str, pd.DataFrame], baseline: str) -> Table:
        found = {
            cost: frame[frame.index.isin(self._cells)].to_dict("index") for cost, frame in ratios.items()
        }
        cells = {
            number: cell | {cost: found[cost][number] for cost in ratios}
            for number, cell in self._cells.items()
            if number in found["work"]
        }
        measures = [measure for cost in ratios for measure in _ratio(cost)]
        measures.append(Measure("crashed pairs", lambda cell: Entry(str(cell["work"]["errors"] or "")), True))
        coverage = _coverage([cell["work"]["coverage"] for cell in cells.values()])
        notes = [
            f"The median, over shared instances, of a method's cost over that of {baseline}. An interval "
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
            entries = [_exponent(shown[cost][number]) for cost in fits]
            blocks.setdefault(block, []).append(Row(block, label, "exponent", entries))
        notes = [
            f"The slope of log median cost against log {symbol(axis)}; a dash means that a median is "
            "unsolved or zero. An interval holds the median of the repeats' own exponents with probability "
            f"{_coverage([fit['coverage'] for fit in shown['work'].values()])}."
        ]
        rows = [row for block in blocks.values() for row in block]
        columns = [_NAMES[cost] for cost in fits]
        return Table(
            f"Growth with {symbol(axis)}", "", columns, rows, [*filter(None, [self._unfinished]), *notes]
        )

    @property
    def has_published(self) -> bool:
        columns = self._experiment.cells.filter([f"{cost}_published" for cost in PUBLISHED_COSTS])
        return bool(columns.notna().any(axis=None))

    @cached_property
    def _cells(self) -> dict[int, Cell]:
        cells = self._experiment.cells
        least = cells.groupby("setting")[list(COSTS)].transform("min")
        shown = cells.sort_values("setting", kind="stable").index[:MOST_CELLS]
        rivals = len(self._experiment.labels) > 1
        best = (cells[list(COSTS)] == least) & (least < math.inf) & rivals
        return dict(cells.join(best.add_suffix("_best")).loc[shown].to_dict("index"))

    def _table(self, title: str, cells: dict[int, Cell], measures: list[Measure], notes: list[str]) -> Table:
        if (total := len(self._experiment.cells)) > MOST_CELLS:
            notes.append(
                f"Only the first {MOST_CELLS} of {total:,} cells are here; summary.csv has them all."
            )
        table = arrange(self._experiment, cells, measures, title)
        return replace(table, notes=[*filter(None, [self._unfinished]), *notes])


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
        "Stop": fixed(cells, experiment.parameters("stop")).replace("RSE =", "RSE ≤"),
    }
    for (name, _), rows in cells.groupby(["method", cells["tuned"].fillna("")], sort=False):
        first, *others = dict.fromkeys(rows["label"])
        parts[method_name(name) if others else first] = fixed(rows, experiment.parameters("method"))
    return " ".join(f"{name}: {text}." for name, text in parts.items() if text)


_SOLVED = Measure("solved", lambda cell: Entry(f"{cell['solved']} of {cell['trials']}"), True)
_CRASHED = Measure("crashed", lambda cell: Entry(str(cell["errors"] or "")), True)


def _median(cost: str) -> Measure:
    return Measure(_NAMES[cost], lambda cell: Entry(cost_text(cell[cost], cost), cell[f"{cost}_best"]))


def _interval(cost: str) -> Measure:
    def entry(cell: Cell) -> Entry:
        ends = (cell[f"{cost}_low"], cell[f"{cost}_high"])
        low, high = ("∞" if math.isinf(end) else cost_text(end, cost) for end in ends)
        return Entry(f"[{low}, {high}]" if cell["solved"] and cell["trials"] > 1 else "")

    return Measure("interval", entry, True)


def _published(cost: str) -> list[Measure]:
    def figure(cell: Cell) -> Entry:
        value = cell.get(f"{cost}_published", math.nan)
        return Entry(value_text(value) if math.isfinite(value) else cost_text(value, cost))

    def ratio(cell: Cell) -> Entry:
        value = cell.get(f"{cost}_ratio", math.nan)
        return Entry("" if math.isnan(value) else f"{value:.2f}" if value >= 0.1 else digits(value, 2))

    return [Measure("published", figure, True), Measure("ratio", ratio, True)]


def _choice(key: str) -> Measure:
    def entry(cell: Cell) -> Entry:
        value = (cell["chosen"] or {}).get(key)
        return Entry("" if value is None else value_text(axis_value(value)) + "†" * (key in cell["edges"]))

    return Measure(symbol(key), entry, True)


def _ratio(cost: str) -> list[Measure]:
    def ratio(cell: Cell) -> Entry:
        value = cell[cost]["ratio"]
        return Entry("-" if math.isnan(value) else digits(value), isinstance(cell[cost]["winner"], str))

    def interval(cell: Cell) -> Entry:
        found = cell[cost]
        known = found["pairs"] > 1 and not math.isnan(found["ratio"])
        return Entry(f"[{digits(found['low'])}, {digits(found['high'])}]" if known else "")

    return [Measure(_NAMES[cost], ratio), Measure("interval", interval, True)]


def _exponent(fit: Cell) -> Entry:
    if math.isnan(fit["exponent"]):
        return Entry("-")
    value, low, high = (
        f"{fit[key]:z.2f}" if math.isfinite(fit[key]) else digits(fit[key])
        for key in ("exponent", "low", "high")
    )
    return Entry(f"{value} [{low}, {high}]" if fit["coverage"] > 0 else value)


def _coverage(values: list[float]) -> str:
    return _span(map(percent, sorted({value for value in values if value >= 0} or {0})))


def _span(texts: Iterable[str]) -> str:
    first, *rest = texts
    return f"{first} to {rest[-1]}" if rest else first
