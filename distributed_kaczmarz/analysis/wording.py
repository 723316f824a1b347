"""How names and numbers read, in every table and figure alike."""

import json
import math
from collections.abc import Iterable
from typing import Any

COSTS = {"iterations": "iterations", "cpu_seconds": "CPU time", "work": "work"}
UNSOLVED = "-"

_ACRONYMS = {"apskm", "nrk", "nskm", "nurk", "psgd", "pskm", "sgd"}
_SYMBOLS = {"beta": "β", "delta": "δ", "rho": "ρ", "xi": "ξ", "stop.rse": "RSE"}


def method_name(name: str) -> str:
    return name.upper() if name in _ACRONYMS else name


def symbol(axis: str) -> str:
    return _SYMBOLS.get(axis, axis.removeprefix("stop."))


def is_number(value: object) -> bool:
    return isinstance(value, int | float)


def axis_value(value: Any) -> int | float | str:
    """A number that an axis can hold as itself, and any other parameter as text that tells "1" from 1."""
    if type(value) in (int, float) and abs(value) < 1e150:
        return value
    if isinstance(value, str) and value.strip():
        try:
            json.loads(value)
        except ValueError:
            return value
    return json.dumps(value, ensure_ascii=False)


def value_text(value: object) -> str:
    """A parameter with all its digits, since values that differ at all are different cells."""
    if isinstance(value, float):
        return repr(float(value)).removesuffix(".0").replace("e-0", "e-")
    return "none" if value is None else str(value)


def described(values: Iterable[tuple[str, object]]) -> str:
    """Such as "powell, m = 3000"."""
    return ", ".join(
        str(value)
        if axis in ("problem", "constraints", "method")
        else f"{symbol(axis)} = {value_text(value)}"
        for axis, value in values
        if value is not None
    )


def digits(value: float, significant: int = 3) -> str:
    """`value` to at least that many digits, without an exponent unless it is tiny."""
    if not math.isfinite(value):
        return "?" if math.isnan(value) else "∞" if value > 0 else "-∞"
    if value == 0:
        return "0"
    magnitude = int(f"{value:.{significant - 1}e}".partition("e")[2])
    if magnitude < -6:
        return f"{value:.1e}"
    return f"{value:.{max(0, significant - 1 - magnitude)}f}"


def cost_text(value: float, cost: str) -> str:
    if not math.isfinite(value):
        return "" if math.isnan(value) else UNSOLVED
    return digits(value) if cost == "cpu_seconds" else f"{value:.0f}"


def percent(share: float) -> str:
    """Rounded down, so that a coverage is never overstated."""
    return f"{math.floor(share * 1000 + 1e-9) / 10:g}%"


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
