"""How names and numbers read, in every table and figure alike."""

import json
import math
from collections.abc import Iterable
from typing import Any

from ..store import columns

TABLE_COSTS = {"iterations": "iterations", "cpu_seconds": "CPU time", "work": "work"}
COSTS = TABLE_COSTS | {count: count for count in ("residuals", "gradients", "evaluations")}
ERRORS = {"rse": "RSE", "residual_norm": "‖f(x)‖", "violation": "violation"}
METRIC = columns.METRIC
UNSOLVED, UNSUPPORTED = "-", "n/a"
RSE_MEANS = "RSE is the relative squared error, ‖x − x*‖² / ‖x*‖²."
CROWD = 10  # more methods than this are too many for one panel

_ACRONYMS = {"apskm", "nrk", "nskm", "nurk", "psgd", "pskm", "sgd"}
# Labels are made of these, and programs select by label. So no further parameter can get a symbol.
_SYMBOLS = {"beta": "β", "delta": "δ", "rho": "ρ", "xi": "ξ"}
_SYMBOLS |= {
    "stop.rse": "RSE",
    "stop.residual_norm": "‖f(x)‖",
    "stop.relative_residual": "‖f(x)‖ / ‖f(x₀)‖",
    "start.normal": "start σ",
}


def method_name(name: str) -> str:
    return name.upper() if name in _ACRONYMS else name


def symbol(axis: str) -> str:
    return _SYMBOLS.get(axis, axis.removeprefix("stop."))


def measure_name(measure: str) -> str:
    """Of a cost, an error or a metric."""
    return (COSTS | ERRORS).get(measure) or measure.removeprefix(METRIC)


def axis_name(measure: str) -> str:
    return "CPU time (s)" if measure == "cpu_seconds" else measure_name(measure)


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


def measure_text(value: float, measure: str, statistic: str = "median") -> str:
    if not math.isfinite(value):
        return "" if math.isnan(value) else UNSOLVED
    if (measure := measure.removesuffix("_spent")) in COSTS:
        decimals = int(measure == "iterations" and statistic == "mean")
        return digits(value) if measure == "cpu_seconds" else f"{value:.{decimals}f}"
    plain = value == 0 or (1 if measure in ERRORS else 0.01) <= abs(value) < 1e6
    return digits(value) if plain else f"{value:.2e}".replace("e-0", "e-").replace("e+0", "e+")


def factor_text(value: float) -> str:
    return f"{value:.0e}".replace("e+0", "e+") if 1e5 <= value < math.inf else digits(value, 2)


def percent(share: float) -> str:
    """Rounded down, so that a coverage is never overstated."""
    return f"{math.floor(share * 1000 + 1e-9) / 10:g}%"


def listed(parts: list[str], most: int = 6, separator: str = "; ") -> str:
    more = len(parts) - most
    return separator.join(parts[:most]) + f"{separator}and {more:,} more" * (more > 0)


def joined(parts: Iterable[str]) -> str:
    """Such as "a, b and c"."""
    *others, last = parts
    return f"{', '.join(others)} and {last}" if others else last


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
