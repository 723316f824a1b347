"""Find the best sample size β for NSKM, from a run of the paper's job.

    python analysis/best_beta.py results/paper [beta.pdf]

A larger β saves iterations, and makes each one more expensive. For each problem this prints the median costs
of every β, and then the best β by CPU time and by work. It draws the costs too, if a file is named.
"""

import sys

import pandas as pd

import distributed_kaczmarz as dk


def print_best(trials: pd.DataFrame, cells: pd.DataFrame, cost: str) -> None:
    """Print the β with the least median cost, and any others that it does not clearly beat.

    `trials` are those of one problem, and `cells` is their summary, indexed by the method's label.
    """
    best = cells[cost].idxmin()
    pairs = dk.analysis.compare(trials, cost, baseline=best)
    unbeaten_labels = pairs.loc[pairs["winner"] != best, "label"]
    unbeaten = cells.loc[unbeaten_labels, "beta"].tolist()
    remark = f"but not clearly better than {unbeaten}" if unbeaten else "and it beats all the others"
    print(f"By {cost}, best β = {cells.at[best, 'beta']} {remark}.")


def main(folder: str = "results/paper", picture: str | None = None) -> None:
    trials = dk.load_results(folder).query("method == 'nskm'")
    for (experiment, problem, m), group in trials.groupby(["experiment", "problem", "m"], sort=False):
        cells = dk.analysis.summarize(group).set_index("label")
        print(f"\n{experiment}: {problem}, m = {m}")
        print(cells[["beta", "solved", "iterations", "cpu_seconds", "work"]].to_string(index=False))
        for cost in ("cpu_seconds", "work"):
            print_best(group, cells, cost)
    if picture:
        dk.analysis.plot_cost(trials, "beta").savefig(picture, dpi=200)


if __name__ == "__main__":
    main(*sys.argv[1:])
