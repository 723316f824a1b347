"""Compare the median iterations of a run of the paper's job with the published ones.

It prints a summary of their ratios as Markdown, and writes every cell to a CSV file if one is named:

python analysis/paper_cells.py results/paper docs/paper_cells.csv
"""

import math
import sys
from pathlib import Path

import pandas as pd

import distributed_kaczmarz as dk

PUBLISHED = Path(__file__).parents[1] / "jobs" / "published.csv"


def print_row(*entries: str) -> None:
    print("|", " | ".join(entries), "|")


def median_and_range(ratios: pd.Series) -> str:
    return f"{ratios.median():.2f} ({ratios.min():.2f}–{ratios.max():.2f})"


def write_cells(cells: pd.DataFrame, file: str) -> None:
    """Write a row for each cell. The iterations of an unsolved one are empty."""
    cells = cells.rename(columns={"experiment": "table"}).assign(method=cells["label"])
    cells = cells.sort_values(["table", "m", "xi", "k_c"], kind="stable")
    counts = ["k_c", "iterations", "iterations_published"]
    cells[counts] = cells[counts].replace(math.inf, math.nan).round().astype("Int64")
    cells[["table", "m", "xi", "k_c", "method", "iterations", "iterations_published"]].to_csv(
        file, index=False
    )


def main(folder: str = "results/paper", file: str | None = None) -> None:
    trials = dk.load_results(folder).query("experiment != 'figure1'")
    cells = dk.analysis.summarize(trials, pd.read_csv(PUBLISHED))

    methods = cells["label"].unique()
    print_row("Table", *methods)
    print_row("---", *["---"] * len(methods))
    for table, group in cells.groupby("experiment"):
        ratios = group.groupby("label")["iterations_ratio"].agg(median_and_range)
        print_row(table, *ratios[methods])

    if file is not None:
        write_cells(cells, file)


if __name__ == "__main__":
    main(*sys.argv[1:])
