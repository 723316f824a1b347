"""Read a job's key `repeats`, which is a number, or asks to repeat until the comparisons are decided."""

from dataclasses import dataclass
from typing import Annotated, Literal

from pydantic import Field

from ..store.repeat_rule import DEFAULT_MARGIN, RepeatRule
from ..store.report_options import Cost
from ..trial.cell import Cell
from ..trial.part import TOLERANCES
from .document import Node
from .keys import as_text, match_keys
from .validation import Parameter

DEFAULT_MIN = 10
DEFAULT_COST = "work"

_KEYS = ("until", "max", "min", "by", "margin", "against")
_ERRORS = ("rse", "residual_norm")
_EXAMPLE = "repeats: {until: decided, max: 400}"
_Count = Annotated[int, Field(ge=1)]


@dataclass(frozen=True)
class Repeats:
    """The key `repeats` of one experiment."""

    min: int  # that every cell gets
    max: int
    keys: dict[str, Node]  # those that are given, if it repeats until it is decided. Otherwise it is empty


def read_repeats(node: Node) -> Repeats:
    """Read how many repeats there can be. `read_rule` checks the rest, once the grid is known."""
    if not isinstance(node.value, dict):
        count = Parameter("repeats", _Count).read(node)
        return Repeats(count, count, {})

    keys = match_keys(node.value, _KEYS, "repeats")
    keys = {key: value for key, value in keys.items() if value.value is not None}
    for key in ("until", "max"):
        if key not in keys:
            raise node.error(f'repeats has no "{key}". Give a number, or write {_EXAMPLE}')
    Parameter("until", Literal["decided"]).read(keys["until"])
    most = Parameter("max", _Count).read(keys["max"])
    least = Parameter("min", _Count).read(keys["min"]) if "min" in keys else min(DEFAULT_MIN, most)
    if least > most:
        raise keys["min"].error(f"min is {least:,}, which is more than max, {most:,}.")
    return Repeats(least, most, keys)


def read_rule(repeats: Repeats, cells: list[Cell]) -> RepeatRule:
    """Return the rule of an experiment that repeats until it is decided, if its `cells` can be compared."""
    keys = repeats.keys
    settings = {cell.setting for cell in cells}
    if len(settings) == len(cells):
        raise keys["until"].error("until: decided compares methods, so it needs two. Give repeats a number.")
    instances = cells[0].instances
    if 1 < instances < repeats.max:
        raise keys["until"].error(
            f"the runs on one instance count as one, so with instances: {instances}, more repeats decide "
            "nothing. Leave out instances, or give 1 to decide for one instance."
        )

    margin = Parameter("margin", Annotated[float, Field(ge=0, allow_inf_nan=False)])
    return RepeatRule(
        min=repeats.min,
        max=repeats.max,
        by=_read_measure(keys.get("by"), has_budget=all(map(_has_zero_tolerance, cells))),
        margin=margin.read(keys["margin"]) if "margin" in keys else DEFAULT_MARGIN,
        against=as_text(keys["against"], "against") if "against" in keys else None,
    )


def _read_measure(node: Node | None, has_budget: bool) -> str | None:
    """Read `by`, which is an error if the methods have a fixed budget, and otherwise a cost."""
    if node is None:
        return None if has_budget else DEFAULT_COST
    measure = Parameter("by", Literal[Cost, "rse", "residual_norm"]).read(node)
    if has_budget and measure not in _ERRORS:
        raise node.error("a fixed budget is judged by the error reached. Give rse or residual_norm.")
    if not has_budget and measure in _ERRORS:
        raise node.error(
            f"runs that stop at a tolerance are judged by a cost, such as work, not by {measure}."
        )
    return measure


def _has_zero_tolerance(cell: Cell) -> bool:
    stop = cell.stop_rule
    return any(stop[key] == 0 for key in TOLERANCES)
