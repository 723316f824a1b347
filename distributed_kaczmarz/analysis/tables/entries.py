"""The rows that a method can have in a table, and how each reads a cell."""

import math
from dataclasses import replace

from ..wording import (
    COSTS,
    UNSOLVED,
    UNSUPPORTED,
    axis_value,
    digits,
    measure_name,
    measure_text,
    symbol,
    value_text,
)
from .layout import Cell, Entry, Measure

_SHORT = {"iterations": "IT", "cpu_seconds": "CPU"}


def heading(measure: str) -> str:
    measure = measure.removesuffix("_spent")
    return _SHORT.get(measure) or measure_name(measure)


def _taken(cell: Cell) -> int:
    return cell["trials"] - cell["unsupported"]


SOLVED = Measure(
    "solved", lambda cell: Entry(f"{cell['solved']} of {cell['trials']}" * (_taken(cell) > 0)), True
)
SOME_UNSOLVED = replace(SOLVED, when=lambda cell: cell["solved"] < _taken(cell))
SOME_SOLVED = replace(SOLVED, when=lambda cell: cell["solved"] > 0)
CRASHED = Measure("crashed", lambda cell: Entry(str(cell["errors"] or "")), True)


def _text(cell: Cell, value: float, measure: str) -> str:
    return measure_text(value, measure, cell["report options"].statistic)


def typical(measure: str, minor: bool = False) -> Measure:
    """The median or the mean."""

    def entry(cell: Cell) -> Entry:
        if not _taken(cell):
            return Entry(UNSUPPORTED)
        return Entry(_text(cell, cell[measure], measure), cell.get(f"{measure}_best", False))

    return Measure(heading(measure), entry, minor)


def speedup(baseline: dict[int, float]) -> Measure:
    """`baseline` has, for each setting, the CPU time that is divided by each method's."""

    def entry(cell: Cell) -> Entry:
        if cell["setting"] not in baseline or not _taken(cell):
            return Entry()
        theirs, own = baseline[cell["setting"]], cell["cpu_seconds"]
        if not (own > 0 and math.isfinite(theirs + own)):
            return Entry(UNSOLVED)
        return Entry(_ratio_text(theirs / own))

    return Measure("speed-up", entry)


def _ratio_text(ratio: float) -> str:
    return f"{ratio:.2f}" if ratio >= 0.1 else digits(ratio, 2)


def interval(measure: str) -> Measure:
    def entry(cell: Cell) -> Entry:
        ends = (cell[f"{measure}_low"], cell[f"{measure}_high"])
        low, high = ("∞" if end == math.inf else _text(cell, end, measure) for end in ends)
        known = cell["solved"] if measure in COSTS else ends[0] < math.inf
        return Entry(f"[{low}, {high}]" if known and cell["trials"] > 1 else "")

    return Measure("interval", entry, True)


def published(measure: str) -> list[Measure]:
    def figure(cell: Cell) -> Entry:
        value = cell[f"{measure}_published"]
        as_given = math.isfinite(value) and measure in COSTS
        return Entry(value_text(value) if as_given else measure_text(value, measure))

    def ratio(cell: Cell) -> Entry:
        value = cell[f"{measure}_ratio"]
        return Entry("" if math.isnan(value) else _ratio_text(value))

    return [Measure("published", figure, True), Measure("ratio", ratio, True)]


def choice(key: str) -> Measure:
    def entry(cell: Cell) -> Entry:
        value = (cell["chosen"] or {}).get(key)
        return Entry("" if value is None else value_text(axis_value(value)) + "†" * (key in cell["edges"]))

    return Measure(symbol(key), entry, True)


def paired(measure: str) -> list[Measure]:
    def ratio(cell: Cell) -> Entry:
        if cell[measure] is None:
            return Entry()
        value = cell[measure]["ratio"]
        return Entry(
            UNSOLVED if math.isnan(value) else digits(value), isinstance(cell[measure]["winner"], str)
        )

    def ends(cell: Cell) -> Entry:
        found = cell[measure]
        known = found and found["pairs"] > 1 and not math.isnan(found["ratio"])
        return Entry(f"[{digits(found['low'])}, {digits(found['high'])}]" if known else "")

    return [Measure(heading(measure), ratio), Measure("interval", ends, True)]


def exponent(fit: Cell) -> Entry:
    if math.isnan(fit["exponent"]):
        return Entry(UNSOLVED)
    value, low, high = (
        f"{fit[key]:z.2f}" if math.isfinite(fit[key]) else digits(fit[key])
        for key in ("exponent", "low", "high")
    )
    return Entry(f"{value} [{low}, {high}]" if fit["coverage"] > 0 else value)
