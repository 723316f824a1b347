"""Sets each reproduction's figures beside the published ones, and says which lie in their ranges.

    python analysis/reproductions.py [NAME ...]

It runs the bundled jobs of those names, or all, into results/NAME, and prints Markdown. The ranges were fixed
before any of these jobs first ran. A factor of f means from published / f to published · f.
"""

import math
import re
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import pandas as pd

import distributed_kaczmarz as dk

JOBS = Path(__file__).parents[1] / "jobs"


class Figure(NamedTuple):
    cell: str
    published: float
    measured: float
    low: float
    high: float

    @property
    def holds(self) -> bool:
        return self.low <= self.measured <= self.high


def within(factor: float, cell: str, published: float, measured: float) -> Figure:
    return Figure(cell, published, measured, published / factor, published * factor)


def cells(name: str, trials: pd.DataFrame, measure: str) -> Iterator[tuple[pd.Series, float, float]]:
    """Each cell, its published figure and its median. Unsolved runs count as endless."""
    for _, cell in dk.analysis.summarize(trials, pd.read_csv(JOBS / f"{name}.csv")).iterrows():
        yield cell, cell[f"{measure}_published"], cell[measure]


def kaczmarz_pp(trials: pd.DataFrame) -> Iterator[Figure]:
    """A factor of 1.15, as the authors solve their blocks inexactly, and we have three runs."""
    for cell, published, measured in cells("kaczmarz_pp", trials, "iterations"):
        name = f"{cell['label']}, R = {cell['rank']:.0f}, to {cell['stop.residual_norm']:.0e}"
        if published == math.inf:  # over 2,000
            yield Figure(name, published, measured, 2000 / 1.15, math.inf)
        else:
            yield within(1.15, name, published, measured)


def extended(trials: pd.DataFrame) -> Iterator[Figure]:
    """The smaller an error, the more it varies from one instance to the next."""
    for cell, published, measured in cells("extended", trials, "metrics.error"):
        name = f"{cell['experiment']}, {cell['label']}, {cell['stop.max_iter']:,}"
        yield within(1.25 if published > 0.1 else 1.5 if published > 0.01 else 2.5, name, published, measured)


def exact_step(trials: pd.DataFrame) -> Iterator[Figure]:
    """At 1,500 iterations the exact step's published quartiles span 13 decades, so only a bound is set."""
    for cell, published, measured in cells("exact_step", trials, "residual_norm"):
        name = f"{cell['label']}, {cell['stop.max_iter']:,}"
        if published < 1e-5:
            yield Figure(name, published, measured, 0, 1e-5)
        else:
            yield within(
                1.25 if published > 0.5 else 1.5 if published > 0.01 else 5, name, published, measured
            )


def phase_retrieval(trials: pd.DataFrame) -> Iterator[Figure]:
    """Successes: 2.5 standard deviations of the difference of two counts, or 3. Sweeps: a factor of 1.25."""
    for row in pd.read_csv(JOBS / "phase_retrieval.csv").itertuples():
        count, of, sweeps = map(float, re.findall(r"[\d.]+", str(row.notes)))
        solved = trials.query(f"experiment == 'amplitudes' and m == {row.m} and status == 'converged'")
        slack = max(2.5 * math.sqrt(2 * count * (1 - count / of)), 3)
        yield Figure(
            f"m = {row.m}, solved", count, len(solved), max(count - slack, 0), min(count + slack, of)
        )
        if count >= 20:  # a median of fewer says little
            yield within(1.25, f"m = {row.m}, sweeps", sweeps, (solved["iterations"] / row.m).median())


def tail_average(trials: pd.DataFrame) -> Iterator[Figure]:
    """A factor of 2, as the figures are read off the plot of one run."""
    for cell, published, measured in cells("tail_average", trials, "metrics.error"):
        yield within(2, cell["label"], published, measured)


REPRODUCTIONS = {
    each.__name__: each for each in (kaczmarz_pp, extended, exact_step, phase_retrieval, tail_average)
}


def main(names: list[str]) -> None:
    for name in set(names) - set(REPRODUCTIONS):
        sys.exit(f"There is no reproduction {name}. Choose from: {', '.join(REPRODUCTIONS)}.")
    for name in names or REPRODUCTIONS:
        figures = list(REPRODUCTIONS[name](dk.run(name, out=Path("results", name))))
        print(f"\n## {name}: {sum(each.holds for each in figures)} of {len(figures)} in range\n")
        print("| Cell | Published | Measured | Range | In it |\n|---|---:|---:|---:|---|")
        for each in figures:
            published, measured, low, high = (f"{number:.4g}" for number in each[1:])
            verdict = "yes" if each.holds else "NO"
            print(f"| {each.cell} | {published} | {measured} | {low} to {high} | {verdict} |")


if __name__ == "__main__":
    main(sys.argv[1:])
