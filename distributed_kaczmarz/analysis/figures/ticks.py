"""Ticks for numeric axes: few and round, even where a logarithmic axis spans less than a decade."""

import math
from collections.abc import Sequence

from matplotlib.ticker import Formatter, Locator, MaxNLocator

from .lettering import are_ticks_set_by_tex

_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")

# The multiples of a power of ten at which a logarithmic axis may have ticks, from the sparsest choice on.
_LOG_MULTIPLES = ((1,), (1, 3), (1, 2, 5))
_WIDE_LABEL_FACTOR = 1.5  # a label such as 3×10⁴ needs half as much room again as one such as 10⁴

# Ticks are written as decimals if they all lie in this range. It is narrower if they are all powers of ten,
# which are short to write as such.
_DECIMAL_RANGE = (1e-4, 5e5)
_DECIMAL_RANGE_FOR_POWERS = (0.1, 100)


class RoundNumberLocator(Locator):
    """Places ticks at round numbers, as many as the axis has room for."""

    def __init__(self, is_log: bool) -> None:
        self._is_log = is_log

    def __call__(self) -> Sequence[float]:
        assert self.axis is not None
        return self.tick_values(*sorted(self.axis.get_view_interval()))

    def tick_values(self, vmin: float, vmax: float) -> Sequence[float]:
        """Return the ticks between two limits. A short logarithmic axis gets evenly spaced numbers."""
        max_ticks = max(2.0, 0.9 * self.axis.get_tick_space()) if self.axis else 6.0
        if self._is_log:
            ticks = _log_ticks(vmin, vmax, max_ticks)
            if ticks:
                return ticks
        intervals = min(max(int(0.8 * max_ticks), 3), 6)
        evenly_spaced = MaxNLocator(intervals, steps=[1, 2, 5]).tick_values(vmin, vmax)
        return [tick for tick in evenly_spaced if vmin <= tick <= vmax]


def _log_ticks(low: float, high: float, max_ticks: float) -> list[float]:
    """Return ticks at multiples of powers of ten, or an empty list if too few lie between the limits."""
    decades = math.log10(high) - math.log10(low)
    stride = max(math.ceil(decades / max_ticks), 1)
    all_powers = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
    powers = [power for power in all_powers if power % stride == 0]

    # Go on to denser multiples until there are two ticks, or three on a short axis that has room for them.
    ticks: list[float] = []
    for multiples in _LOG_MULTIPLES:
        has_room = decades < min(2, max_ticks / (_WIDE_LABEL_FACTOR * len(multiples)))
        wanted = 3 if has_room else 2
        if len(ticks) < wanted:
            candidates = (float(f"{multiple}e{power}") for power in powers for multiple in multiples)
            ticks = [tick for tick in candidates if low <= tick <= high]

    min_ticks = 3 if decades < 0.8 else 2
    return ticks if len(ticks) >= min_ticks else []


class NumberFormatter(Formatter):
    """Writes the ticks of an axis as decimals if they are all short, and else with powers of ten."""

    # Unicode's superscripts draw far faster than mathematics, but few fonts have them. So they are turned on
    # only where the font is known.
    use_superscripts = False

    def __call__(self, x: float, pos: int | None = None) -> str:
        return self.format_ticks([x])[0]

    def format_ticks(self, values: list[float]) -> list[str]:
        """Write all the ticks of the axis, in one notation."""
        scientific = [_mantissa_and_exponent(value) for value in values]
        are_powers_of_ten = all(mantissa == 1 for mantissa, _ in scientific)
        smallest, largest = _DECIMAL_RANGE_FOR_POWERS if are_powers_of_ten else _DECIMAL_RANGE
        if all(value == 0 or smallest <= abs(value) <= largest for value in values):
            return [self._write(value, None) for value in values]
        return [self._write(mantissa, exponent if mantissa else None) for mantissa, exponent in scientific]

    def _write(self, mantissa: float, exponent: int | None) -> str:
        """Write mantissa × 10^exponent, or the mantissa alone if the exponent is None."""
        text = f"{mantissa:zg}"
        if exponent is None and not text.startswith("-"):  # it needs neither a power nor a minus sign
            return text

        if self.use_superscripts:
            if exponent is not None:
                text = f"{text}×10{str(exponent).translate(_SUPERSCRIPTS)}".removeprefix("1×")
            return text.replace("-", "−")

        if exponent is not None:
            text = rf"{text}{{\times}}10^{{{exponent}}}".removeprefix(r"1{\times}")
        # \mathdefault gives mathematics the font of the text, but a PGF file does not define it.
        return f"${text}$" if are_ticks_set_by_tex(self) else rf"$\mathdefault{{{text}}}$"


def _mantissa_and_exponent(value: float) -> tuple[float, int]:
    mantissa, _, exponent = f"{value:.6e}".partition("e")
    return float(mantissa), int(exponent)
