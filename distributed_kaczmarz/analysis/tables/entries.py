"""The rows that a method can have in a table, and how each makes its entry from a cell.

A cell is a row of `Study.cells`, as a dict. `experiment.py` chooses among these rows, and adds two kinds of
key to the cells: `<measure>_best` says whether a figure is to be marked as the best, and `paired ratios` has
the cell's row of `compare` for each measure. An empty entry leaves a blank.
"""

import math
from collections.abc import Mapping
from dataclasses import replace

from ..statistics.verdicts import WINNER
from ..text.wording import (
    COSTS,
    UNSOLVED,
    UNSUPPORTED,
    axis_value,
    format_measure,
    format_number,
    format_parameter,
    measure_name,
    symbol,
)
from .layout import Cell, Entry, RowSpec

_SHORT_NAMES = {"iterations": "IT", "cpu_seconds": "CPU"}


def heading(measure: str) -> str:
    """Return the name of a measure in a table, such as "IT"."""
    measure = measure.removesuffix("_spent")
    return _SHORT_NAMES.get(measure, measure_name(measure))


def _attempted(cell: Cell) -> int:
    """Count the trials whose problem the method could take."""
    return cell["trials"] - cell["unsupported"]


def _solved_entry(cell: Cell) -> Entry:
    return Entry(f"{cell['solved']} of {cell['trials']}") if _attempted(cell) else Entry()


def _count_entry(count: int) -> Entry:
    return Entry(str(count)) if count else Entry()


SOLVED_ROW = RowSpec("solved", _solved_entry, is_minor=True)
SOLVED_ROW_IF_ANY_FAILS = replace(SOLVED_ROW, is_needed_for=lambda cell: cell["solved"] < _attempted(cell))
SOLVED_ROW_IF_ANY_SOLVES = replace(SOLVED_ROW, is_needed_for=lambda cell: cell["solved"] > 0)
CRASHED_ROW = RowSpec("crashed", lambda cell: _count_entry(cell["errors"]), is_minor=True)


def statistic_row(measure: str, is_minor: bool = False) -> RowSpec:
    """Return the row of a measure's median or mean."""

    def make_entry(cell: Cell) -> Entry:
        if not _attempted(cell):
            return Entry(UNSUPPORTED)
        text = format_measure(cell[measure], measure, cell["report options"].statistic)
        return Entry(text, is_best=cell.get(f"{measure}_best", False))

    return RowSpec(heading(measure), make_entry, is_minor)


def interval_row(measure: str) -> RowSpec:
    """Return the row of a measure's confidence interval. It is blank for one run, or if all runs failed."""

    def format_end(cell: Cell, end: float) -> str:
        return "∞" if end == math.inf else format_measure(end, measure, cell["report options"].statistic)

    def make_entry(cell: Cell) -> Entry:
        low = cell[f"{measure}_low"]
        high = cell[f"{measure}_high"]
        has_result = cell["solved"] > 0 if measure in COSTS else low < math.inf
        runs = cell["trials"] if measure in COSTS else cell[f"{measure} runs"]
        if not has_result or runs <= 1:
            return Entry()
        return Entry(f"[{format_end(cell, low)}, {format_end(cell, high)}]")

    return RowSpec("interval", make_entry, is_minor=True)


def runs_used_row(measure: str) -> RowSpec:
    """Return the row that says how many runs have an error or a metric, where some lack it."""

    def make_entry(cell: Cell) -> Entry:
        runs = cell[f"{measure} runs"]
        return Entry(f"{runs} of {cell['trials']}") if 0 < runs < cell["trials"] else Entry()

    return RowSpec("runs with it", make_entry, is_minor=True)


def speedup_row(baseline_seconds: dict[int, float]) -> RowSpec:
    """Return the row of the baseline's CPU time, which is given by setting, divided by each method's."""

    def make_entry(cell: Cell) -> Entry:
        if cell["setting"] not in baseline_seconds or not _attempted(cell):
            return Entry()
        baseline = baseline_seconds[cell["setting"]]
        own = cell["cpu_seconds"]
        if own > 0 and math.isfinite(own) and math.isfinite(baseline):
            return Entry(_format_ratio(baseline / own))
        return Entry(UNSOLVED)

    return RowSpec("speed-up", make_entry)


def published_rows(measure: str) -> list[RowSpec]:
    """Return the rows of a measure's published figure, and of the measured figure divided by that."""

    def figure_entry(cell: Cell) -> Entry:
        value = cell[f"{measure}_published"]
        if measure in COSTS and math.isfinite(value):
            return Entry(format_parameter(value))  # with just the digits that were published
        return Entry(format_measure(value, measure))

    def ratio_entry(cell: Cell) -> Entry:
        ratio = cell[f"{measure}_ratio"]
        return Entry() if math.isnan(ratio) else Entry(_format_ratio(ratio))

    return [RowSpec("published", figure_entry, is_minor=True), RowSpec("ratio", ratio_entry, is_minor=True)]


def chosen_value_row(parameter: str) -> RowSpec:
    """Return the row of the value that `best_of` chose. A dagger marks one at the edge of its list."""

    def make_entry(cell: Cell) -> Entry:
        value = (cell["chosen"] or {}).get(parameter)
        if value is None:
            return Entry()
        text = format_parameter(axis_value(value))
        return Entry(f"{text}†" if parameter in cell["edges"] else text)

    return RowSpec(symbol(parameter), make_entry, is_minor=True)


def paired_ratio_rows(measure: str) -> list[RowSpec]:
    """Return the rows of a paired ratio and of its interval. The ratio is marked if either method wins."""

    def ratio_entry(cell: Cell) -> Entry:
        comparison = cell["paired ratios"][measure]
        if comparison is None:
            return Entry()
        ratio = comparison["ratio"]
        has_winner = isinstance(comparison["winner"], str)
        return Entry(UNSOLVED if math.isnan(ratio) else format_number(ratio), is_best=has_winner)

    def interval_entry(cell: Cell) -> Entry:
        comparison = cell["paired ratios"][measure]
        if comparison is None or comparison["pairs"] <= 1 or math.isnan(comparison["ratio"]):
            return Entry()
        return Entry(ratio_interval(comparison))

    return [RowSpec(heading(measure), ratio_entry), RowSpec("interval", interval_entry, is_minor=True)]


def verdict_rows(measure: str) -> list[RowSpec]:
    """Return the rows that say how a paired ratio has ended, and after how many pairs."""

    def verdict_entry(cell: Cell) -> Entry:
        comparison = cell["paired ratios"][measure]
        return Entry(verdict_word(comparison))

    def pairs_entry(cell: Cell) -> Entry:
        return Entry(str(cell["paired ratios"][measure]["pairs"]))

    return [RowSpec("verdict", verdict_entry), RowSpec("pairs", pairs_entry, is_minor=True)]


def ratio_interval(comparison: Mapping[str, float]) -> str:
    """Return the interval of a row of `compare`, such as "[1.20, 1.45]"."""
    return f"[{format_number(comparison['low'])}, {format_number(comparison['high'])}]"


def verdict_word(comparison: Mapping[str, object]) -> str:
    """Say what a row of `compare` means for the method in its numerator: "wins", "loses", "tie" or "open"."""
    if comparison["verdict"] != WINNER:
        return str(comparison["verdict"])
    return "wins" if comparison["winner"] == comparison["label"] else "loses"


def crashed_pairs_row(measure: str) -> RowSpec:
    """Return the row that counts the pairs that a crash kept out of a paired ratio."""

    def make_entry(cell: Cell) -> Entry:
        return _count_entry(cell["paired ratios"][measure]["errors"])

    return RowSpec("crashed pairs", make_entry, is_minor=True)


def exponent_entry(fit: Mapping[str, float]) -> Entry:
    """Return the entry for a row of `fit_growth`: the exponent, with its interval if it has one."""
    if math.isnan(fit["exponent"]):
        return Entry(UNSOLVED)
    text = _format_exponent(fit["exponent"])
    if fit["coverage"] > 0:
        text += f" [{_format_exponent(fit['low'])}, {_format_exponent(fit['high'])}]"
    return Entry(text)


def _format_exponent(value: float) -> str:
    return f"{value:z.2f}" if math.isfinite(value) else format_number(value)


def _format_ratio(ratio: float) -> str:
    return f"{ratio:.2f}" if ratio >= 0.1 else format_number(ratio, 2)
