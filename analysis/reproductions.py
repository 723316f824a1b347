"""Set each reproduction's figures beside the published ones, and say which lie in their ranges.

    python analysis/reproductions.py [NAME ...]

It runs the bundled jobs of those names, or all, into results/NAME, and prints Markdown. The published figures
are in jobs/NAME.csv. The ranges were fixed before any of these jobs first ran.

Each function that is named after a job takes that job's trials, and yields its figures.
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
    """A published number, ours for the same cell, and the range in which ours counts as reproducing it."""

    cell: str
    published: float
    measured: float
    low: float
    high: float

    @property
    def holds(self) -> bool:
        return self.low <= self.measured <= self.high


def within_factor(factor: float, cell: str, published: float, measured: float) -> Figure:
    """Return a figure whose range is from published / factor to published · factor."""
    return Figure(cell, published, measured, published / factor, published * factor)


def compare_cells(job: str, trials: pd.DataFrame, measure: str) -> Iterator[tuple[pd.Series, float, float]]:
    """Yield each cell's summary, its published figure and its median. Unsolved runs count as endless."""
    published = pd.read_csv(JOBS / f"{job}.csv")
    for _, cell in dk.analysis.summarize(trials, published).iterrows():
        yield cell, cell[f"{measure}_published"], cell[measure]


def kaczmarz_pp(trials: pd.DataFrame) -> Iterator[Figure]:
    """Yield the iterations to each residual."""
    factor = 1.15  # the authors solve their blocks inexactly, and we have only three runs
    for cell, published, measured in compare_cells("kaczmarz_pp", trials, "iterations"):
        name = f"{cell['label']}, R = {cell['rank']:.0f}, to {cell['stop.residual_norm']:.0e}"
        if published == math.inf:  # which stands for more than 2,000
            yield Figure(name, published, measured, 2000 / factor, math.inf)
        else:
            yield within_factor(factor, name, published, measured)


def extended(trials: pd.DataFrame) -> Iterator[Figure]:
    """Yield the errors after fixed numbers of iterations. A smaller error varies more between instances."""
    for cell, published, measured in compare_cells("extended", trials, "metrics.error"):
        name = f"{cell['experiment']}, {cell['label']}, {cell['stop.max_iter']:,}"
        if published > 0.1:
            factor = 1.25
        elif published > 0.01:
            factor = 1.5
        else:
            factor = 2.5
        yield within_factor(factor, name, published, measured)


def exact_step(trials: pd.DataFrame) -> Iterator[Figure]:
    """Yield the relative residuals after fixed numbers of iterations."""
    for cell, published, measured in compare_cells("exact_step", trials, "residual_norm"):
        name = f"{cell['label']}, {cell['stop.max_iter']:,}"
        if published < 1e-5:
            # At 1,500 iterations the exact step's published quartiles span 13 decades, so it has a bound.
            yield Figure(name, published, measured, 0, 1e-5)
        elif published <= 0.01:
            yield within_factor(5, name, published, measured)
        elif published <= 0.5:
            yield within_factor(1.5, name, published, measured)
        else:
            yield within_factor(1.25, name, published, measured)


def phase_retrieval(trials: pd.DataFrame) -> Iterator[Figure]:
    """Yield, for each number of measurements m, the count of successes and their median sweeps."""
    for row in pd.read_csv(JOBS / "phase_retrieval.csv").itertuples():
        # The published figures are the three numbers in the row's note.
        successes, attempts, sweeps = map(float, re.findall(r"[\d.]+", str(row.notes)))
        solved = trials.query(f"experiment == 'amplitudes' and m == {row.m} and status == 'converged'")

        # The margin is 2.5 standard deviations of the difference of two binomial counts, and at least 3.
        deviation = math.sqrt(2 * successes * (1 - successes / attempts))
        margin = max(2.5 * deviation, 3)
        low = max(successes - margin, 0)
        high = min(successes + margin, attempts)
        yield Figure(f"m = {row.m}, solved", successes, len(solved), low, high)

        if successes >= 20:  # a median of fewer says little
            median_sweeps = (solved["iterations"] / row.m).median()
            yield within_factor(1.25, f"m = {row.m}, sweeps", sweeps, median_sweeps)


def tail_average(trials: pd.DataFrame) -> Iterator[Figure]:
    """Yield the final errors. Their range is wide, as the published ones are read off the plot of one run."""
    for cell, published, measured in compare_cells("tail_average", trials, "metrics.error"):
        yield within_factor(2, cell["label"], published, measured)


def left_stochastic(trials: pd.DataFrame) -> Iterator[Figure]:
    """Yield ‖f‖ after fixed numbers of iterations. A smaller one varies more between instances."""
    for cell, published, measured in compare_cells("left_stochastic", trials, "residual_norm"):
        if published > 1e-3:
            factor = 1.25
        elif published > 1e-4:
            factor = 1.5
        else:
            factor = 2
        yield within_factor(factor, f"{cell['label']}, {cell['stop.max_iter']:,}", published, measured)


REPRODUCTIONS = {
    "left_stochastic": left_stochastic,
    "kaczmarz_pp": kaczmarz_pp,
    "extended": extended,
    "exact_step": exact_step,
    "phase_retrieval": phase_retrieval,
    "tail_average": tail_average,
}


def print_table(name: str, figures: list[Figure]) -> None:
    in_range = sum(figure.holds for figure in figures)
    print(f"\n## {name}: {in_range} of {len(figures)} in range\n")
    print("| Cell | Published | Measured | Range | In it |\n|---|---:|---:|---:|---|")
    for figure in figures:
        allowed = f"{figure.low:.4g} to {figure.high:.4g}"
        verdict = "yes" if figure.holds else "NO"
        print(f"| {figure.cell} | {figure.published:.4g} | {figure.measured:.4g} | {allowed} | {verdict} |")


def main(names: list[str]) -> None:
    for name in names:
        if name not in REPRODUCTIONS:
            sys.exit(f"There is no reproduction {name}. Choose from: {', '.join(REPRODUCTIONS)}.")
    for name in names or REPRODUCTIONS:
        trials = dk.run(name, out=Path("results", name))
        print_table(name, list(REPRODUCTIONS[name](trials)))


if __name__ == "__main__":
    main(sys.argv[1:])
