"""Sets the median iterations of a run of the paper's job beside the published ones, as Markdown.

python analysis/paper_cells.py results/paper
"""

import math
import sys
from pathlib import Path

import pandas as pd

import distributed_kaczmarz as dk

PUBLISHED = Path(__file__).parents[1] / "jobs" / "published.csv"


def row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|")


def count(median: float) -> str:
    return f"{median:.0f}" if math.isfinite(median) else "-"


def main(folder: str = "results/paper") -> None:
    trials = dk.load_results(folder).query("experiment != 'figure1'")
    cells = dk.analysis.summarize(trials, pd.read_csv(PUBLISHED))

    row("Table", "Method", "Cells", "Least", "Median", "Greatest")
    row("---", "---", *["---:"] * 4)
    for names, group in cells.groupby(["experiment", "label"], sort=False):
        ratios = group["iterations_ratio"].dropna()
        row(*names, len(ratios), *(f"{ratio:.2f}" for ratio in ratios.quantile([0, 0.5, 1])))

    print()
    row("Table", "Cell", "k_c", *cells["label"].unique())
    row("---", "---", *["---:"] * 4)
    for (table, m, xi, k_c), group in cells.groupby(["experiment", "m", "xi", "k_c"], dropna=False):
        pairs = group[["iterations", "iterations_published"]].map(count).agg(" / ".join, axis=1)
        row(table, f"m = {m}" if pd.isna(xi) else f"ξ = {xi}", int(k_c), *pairs)


if __name__ == "__main__":
    main(*sys.argv[1:])
