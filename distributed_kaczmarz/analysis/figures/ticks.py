"""Ticks for logarithmic axes: few and round, also where an axis spans less than a decade."""

import math
from collections.abc import Sequence

from matplotlib.ticker import Formatter, Locator, MaxNLocator


class LogTicks(Locator):
    def __call__(self) -> Sequence[float]:
        assert self.axis is not None
        return self.tick_values(*sorted(self.axis.get_view_interval()))

    def tick_values(self, vmin: float, vmax: float) -> Sequence[float]:
        most = max(2.0, 0.9 * self.axis.get_tick_space()) if self.axis else 6.0
        powers = range(math.floor(math.log10(vmin)), math.ceil(math.log10(vmax)) + 1)
        decades = math.log10(vmax) - math.log10(vmin)
        stride = math.ceil(decades / most)
        ticks: list[float] = []
        for multiples in ((1,), (1, 3), (1, 2, 5)):
            candidates = (float(f"{k}e{power}") for power in powers for k in multiples if power % stride == 0)
            denser = [tick for tick in candidates if vmin <= tick <= vmax]
            # Labels such as 3×10⁴ need half as much room again.
            room = decades < min(2, most / (1.5 * len(multiples)))
            if len(ticks) < (3 if room else 2):
                ticks = denser
        if len(ticks) < (3 if decades < 0.8 else 2):
            ticks = [
                tick
                for tick in MaxNLocator(5, steps=[1, 2, 5]).tick_values(vmin, vmax)
                if vmin <= tick <= vmax
            ]
        return ticks


class LogLabels(Formatter):
    def __call__(self, x: float, pos: int | None = None) -> str:
        return self.format_ticks([x])[0]

    def format_ticks(self, values: list[float]) -> list[str]:
        powers = [_power(value) for value in values]
        fine = any("times" in power for power in powers)
        if all(1e-3 <= value < 1e6 if fine else 0.1 <= value <= 100 for value in values):
            return [f"{value:g}" for value in values]
        return powers


def _power(value: float) -> str:
    multiple, _, power = f"{value:.3e}".partition("e")
    factor = "" if float(multiple) == 1 else rf"{float(multiple):g}{{\times}}"
    return rf"$\mathdefault{{{factor}10^{{{int(power)}}}}}$"
