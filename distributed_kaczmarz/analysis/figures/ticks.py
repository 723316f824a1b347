"""Ticks for logarithmic axes: few, round, and in plain text, which draws far faster than mathtext."""

import math
from collections.abc import Sequence

from matplotlib.ticker import Formatter, Locator, MaxNLocator

_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_MOST = 7


class LogTicks(Locator):
    def __call__(self) -> Sequence[float]:
        assert self.axis is not None
        return self.tick_values(*sorted(self.axis.get_view_interval()))

    def tick_values(self, vmin: float, vmax: float) -> Sequence[float]:
        powers = range(math.floor(math.log10(vmin)), math.ceil(math.log10(vmax)) + 1)
        stride = math.ceil(math.log10(vmax / vmin) / _MOST)
        for multiples in ((1,), (1, 2, 5), (1, 3)):
            ticks = [
                tick
                for power in powers
                for multiple in multiples
                if power % stride == 0 and vmin <= (tick := float(f"{multiple}e{power}")) <= vmax
            ]
            if len(ticks) >= 3 and (len(ticks) <= 5 or multiples != (1, 2, 5)):
                return ticks
        return [tick for tick in MaxNLocator(4).tick_values(vmin, vmax) if vmin <= tick <= vmax]


class LogLabels(Formatter):
    def __call__(self, x: float, pos: int | None = None) -> str:
        return self.format_ticks([x])[0]

    def format_ticks(self, values: list[float]) -> list[str]:
        if all(1e-3 <= value < 1e4 for value in values):
            return [f"{value:g}" for value in values]
        return [_power(value) for value in values]


def _power(value: float) -> str:
    multiple, _, power = f"{value:.3e}".partition("e")
    return f"{float(multiple):g}×".removeprefix("1×") + "10" + str(int(power)).translate(_RAISED)
