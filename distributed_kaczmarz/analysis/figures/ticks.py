"""Ticks for logarithmic axes: few, round, and in plain text, which draws far faster than mathtext."""

import math
from collections.abc import Sequence

from matplotlib.ticker import Formatter, Locator, MaxNLocator

_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


class LogTicks(Locator):
    def __init__(self, most: float) -> None:
        self._most = most

    def __call__(self) -> Sequence[float]:
        assert self.axis is not None
        return self.tick_values(*sorted(self.axis.get_view_interval()))

    def tick_values(self, vmin: float, vmax: float) -> Sequence[float]:
        powers = range(math.floor(math.log10(vmin)), math.ceil(math.log10(vmax)) + 1)
        decades = math.log10(vmax) - math.log10(vmin)
        stride = math.ceil(decades / self._most)
        ticks: list[float] = []
        for multiples in ((1,), (1, 3), (1, 2, 5)):
            candidates = (float(f"{k}e{power}") for power in powers for k in multiples if power % stride == 0)
            denser = [tick for tick in candidates if vmin <= tick <= vmax]
            # Labels such as 3×10⁴ need half as much room again.
            room = decades < min(2, self._most / (1.5 * len(multiples)))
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
        fine = any("×" in power for power in powers)
        if fine and all(1e-3 <= value < 1e6 for value in values):
            return [f"{value:g}" for value in values]
        return powers


def _power(value: float) -> str:
    multiple, _, power = f"{value:.3e}".partition("e")
    return f"{float(multiple):g}×".removeprefix("1×") + "10" + str(int(power)).translate(_RAISED)
