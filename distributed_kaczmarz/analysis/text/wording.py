"""The names of measures and parameters, and the formats of numbers, which all tables and figures share.

A *measure* is a number that a run gives: a cost, an error, or one of the problem's own metrics. It is known
by the name of its column, such as "cpu_seconds", "rse" or "metrics.peak". An *axis* is a parameter of the
job, and is also known by its column, such as "beta" or "stop.rse".
"""

import json
import math
from collections.abc import Iterable

from ...store.job_columns import METRIC_PREFIX

# Each maps a measure to the name that a reader sees. The main tables show only the first three costs.
TABLE_COSTS = {"iterations": "iterations", "cpu_seconds": "CPU time", "work": "work"}
COSTS = TABLE_COSTS | {name: name for name in ("residuals", "gradients", "projections", "evaluations")}
ERRORS = {"rse": "RSE", "residual_norm": "‖f(x)‖", "violation": "violation"}
# The errors that a run may have a history of. The largest residual has no column at the end.
CURVE_ERRORS = ERRORS | {"max_residual": "largest residual"}

# What a table shows in place of a number.
UNSOLVED = "-"
UNSUPPORTED = "n/a"

RSE_DEFINITION = "RSE is the relative squared error, ‖x − x*‖² / ‖x*‖²."

# More methods than this are too many for one panel of a figure, or to be read side by side in a table.
MAX_METHODS_TOGETHER = 10

_ACRONYMS = {"apskm", "nrk", "nskm", "nurk", "psgd", "pskm", "sgd"}
# These appear in labels, by which users' programs select rows. So no further parameter can get a symbol.
_SYMBOLS = {
    "beta": "β",
    "delta": "δ",
    "rho": "ρ",
    "xi": "ξ",
    "stop.rse": "RSE",
    "stop.residual_norm": "‖f(x)‖",
    "stop.relative_residual": "‖f(x)‖ / ‖f(x₀)‖",
    "start.normal": "start σ",
}
_MAX_AXIS_MAGNITUDE = 1e150  # a larger parameter is too large for a figure's axis, and is treated as text
_MAX_LISTED = 6

AxisValue = int | float | str


def method_name(name: str) -> str:
    """Return the name of a method as it is shown, which is in capitals if it is a known acronym."""
    return name.upper() if name in _ACRONYMS else name


def symbol(axis: str) -> str:
    """Return the name of a parameter as it is shown, such as "β" for "beta"."""
    return _SYMBOLS.get(axis, axis.removeprefix("stop."))


def measure_name(measure: str) -> str:
    """Return the name of a cost, an error or a metric as it is shown."""
    if measure in COSTS:
        return COSTS[measure]
    if measure in CURVE_ERRORS:
        return CURVE_ERRORS[measure]
    return measure.removeprefix(METRIC_PREFIX)


def measure_with_unit(measure: str) -> str:
    """Return the name of a measure for the axis of a figure."""
    return "CPU time (s)" if measure == "cpu_seconds" else measure_name(measure)


def is_number(value: object) -> bool:
    return isinstance(value, int | float)


def axis_value(value: object) -> AxisValue:
    """Convert the value of a parameter to one that can be grouped by and shown.

    An ordinary number or word stays as it is, and anything else becomes JSON. A text that would read as
    JSON is quoted, so that "1" and 1 stay apart. The result is never empty.
    """
    if isinstance(value, int | float) and type(value) in (int, float) and abs(value) < _MAX_AXIS_MAGNITUDE:
        return value
    if isinstance(value, str) and value.strip() and not _is_json(value):
        return value
    return json.dumps(value, ensure_ascii=False)


def _is_json(text: str) -> bool:
    try:
        json.loads(text)
    except ValueError:
        return False
    return True


def format_parameter(value: object) -> str:
    """Format a parameter with all its digits, since values that differ at all are different cells."""
    if value is None:
        return "none"
    if isinstance(value, float):
        return repr(float(value)).removesuffix(".0").replace("e-0", "e-")
    return str(value)


def describe(values: Iterable[tuple[str, object]]) -> str:
    """Format pairs of an axis and its value, as in "powell, m = 3000". A value of None is left out."""
    parts = []
    for axis, value in values:
        if value is None:
            continue
        if axis in ("problem", "constraints", "method"):
            parts.append(str(value))
        else:
            parts.append(f"{symbol(axis)} = {format_parameter(value)}")
    return ", ".join(parts)


def format_number(value: float, significant: int = 3) -> str:
    """Format a number to at least that many significant digits, without an exponent unless it is tiny."""
    if math.isnan(value):
        return "?"
    if math.isinf(value):
        return "∞" if value > 0 else "-∞"
    if value == 0:
        return "0"
    exponent_after_rounding = int(f"{value:.{significant - 1}e}".partition("e")[2])
    if exponent_after_rounding < -6:
        return f"{value:.1e}"
    decimals = max(0, significant - 1 - exponent_after_rounding)
    return f"{value:.{decimals}f}"


def format_measure(value: float, measure: str, statistic: str = "median") -> str:
    """Format a cost, an error or a metric for a table. NaN is blank, and infinity means unsolved."""
    if math.isnan(value):
        return ""
    if math.isinf(value):
        return UNSOLVED
    measure = measure.removesuffix("_spent")
    if measure == "cpu_seconds":
        return format_number(value)
    if measure == "iterations" and statistic == "mean":
        return f"{value:.1f}"
    if measure in COSTS:
        return f"{value:.0f}"
    min_without_exponent = 1 if measure in ERRORS else 0.01
    if value == 0 or min_without_exponent <= abs(value) < 1e6:
        return format_number(value)
    return f"{value:.2e}".replace("e-0", "e-").replace("e+0", "e+")


def format_factor(value: float) -> str:
    """Format a ratio to two significant digits, or to one if it is huge."""
    if 1e5 <= value < math.inf:
        return f"{value:.0e}".replace("e+0", "e+")
    return format_number(value, 2)


def format_percent(fraction: float) -> str:
    """Format a fraction to a tenth of a percent, rounding down so that a coverage is never overstated."""
    per_thousand = math.floor(fraction * 1000 + 1e-9)  # 1e-9 makes up for the rounding of the product
    return f"{per_thousand / 10:g}%"


def describe_coverage(coverages: Iterable[float]) -> str:
    """Format the range of some intervals' coverages, as in "96.8% to 97.8%"."""
    known = sorted({coverage for coverage in coverages if not math.isnan(coverage)})
    return first_to_last([format_percent(coverage) for coverage in known or [0]])


def first_to_last(texts: list[str]) -> str:
    """Format a range, as in "3 to 5", or as one figure if its ends are alike."""
    return texts[0] if texts[0] == texts[-1] else f"{texts[0]} to {texts[-1]}"


def format_count(count: int, noun: str) -> str:
    """Format a count with its noun, as in "1 trial" or "2,000 trials"."""
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def join_first_few(parts: list[str]) -> str:
    """Join the first few parts with semicolons, and say how many more there are."""
    text = "; ".join(parts[:_MAX_LISTED])
    if len(parts) > _MAX_LISTED:
        text += f"; and {len(parts) - _MAX_LISTED:,} more"
    return text


def join_with_and(parts: Iterable[str]) -> str:
    """Join one or more parts, as in "a, b and c"."""
    *others, last = parts
    return f"{', '.join(others)} and {last}" if others else last


def join_nonempty(separator: str, parts: Iterable[str]) -> str:
    return separator.join(part for part in parts if part)
