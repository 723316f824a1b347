"""Ticks for numeric axes: few and round, also where a logarithmic axis spans less than a decade."""

import math
from collections.abc import Sequence

from matplotlib.ticker import Formatter, Locator, MaxNLocator

from .texts import set_by_tex

_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


class Ticks(Locator):
    def __init__(self, log: bool) -> None:
        self._log = log

    def __call__(self) -> Sequence[float]:
        assert self.axis is not None
        return self.tick_values(*sorted(self.axis.get_view_interval()))

    def tick_values(self, vmin: float, vmax: float) -> Sequence[float]:
        most = max(2.0, 0.9 * self.axis.get_tick_space()) if self.axis else 6.0
        if self._log and (ticks := _log_ticks(vmin, vmax, most)):
            return ticks
        even = MaxNLocator(min(max(int(0.8 * most), 3), 6), steps=[1, 2, 5]).tick_values(vmin, vmax)
        return [tick for tick in even if vmin <= tick <= vmax]


def _log_ticks(low: float, high: float, most: float) -> list[float]:
    """None, if too few round numbers lie between."""
    powers = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
    decades = math.log10(high) - math.log10(low)
    stride = max(math.ceil(decades / most), 1)
    ticks: list[float] = []
    for multiples in ((1,), (1, 3), (1, 2, 5)):
        # Labels such as 3×10⁴ need half as much room again.
        room = decades < min(2, most / (1.5 * len(multiples)))
        if len(ticks) < (3 if room else 2):
            candidates = (float(f"{k}e{power}") for power in powers for k in multiples if power % stride == 0)
            ticks = [tick for tick in candidates if low <= tick <= high]
    return ticks if len(ticks) >= (3 if decades < 0.8 else 2) else []


class Numbers(Formatter):
    """As decimals where they are short, and else with powers of ten."""

    superscripts = False  # whether to write powers in Unicode, which draws far faster, but few fonts have

    def __call__(self, x: float, pos: int | None = None) -> str:
        return self.format_ticks([x])[0]

    def format_ticks(self, values: list[float]) -> list[str]:
        parts = [f"{value:.6e}".partition("e") for value in values]
        decades = all(float(multiple) == 1 for multiple, _, _ in parts)
        least, most = (0.1, 100) if decades else (1e-4, 5e5)
        if all(least <= abs(value) <= most or value == 0 for value in values):
            return [self._written(f"{value:zg}", None) for value in values]
        return [
            self._written(f"{float(multiple):zg}", int(power) if float(multiple) else None)
            for multiple, _, power in parts
        ]

    def _written(self, multiple: str, power: int | None) -> str:
        if power is None and not multiple.startswith("-"):
            return multiple
        if self.superscripts:
            text = multiple if power is None else f"{multiple}×10{str(power).translate(_RAISED)}"
            return text.removeprefix("1×").replace("-", "−")
        text = (
            multiple if power is None else rf"{multiple}{{\times}}10^{{{power}}}".removeprefix(r"1{\times}")
        )
        # A PGF file does not define \mathdefault, which gives mathematics the font of the text.
        return f"${text}$" if self.axis and set_by_tex(self.axis.label) else rf"$\mathdefault{{{text}}}$"  # type: ignore[union-attr]
