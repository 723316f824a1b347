"""Which sample size β is best for NSKM? A larger one saves iterations, and makes each one dearer.

python analysis/best_beta.py results/paper [beta.pdf]
"""

import sys

import distributed_kaczmarz as dk


def main(folder: str = "results/paper", picture: str | None = None) -> None:
    trials = dk.load_results(folder).query("method == 'nskm'")
    for (experiment, problem, m), runs in trials.groupby(["experiment", "problem", "m"], sort=False):
        cells = dk.analysis.summarize(runs).set_index("label")
        print(f"\n{experiment}: {problem}, m = {m}")
        print(cells[["beta", "solved", "iterations", "cpu_seconds", "work"]].to_string(index=False))
        for cost in ("cpu_seconds", "work"):
            best = cells[cost].idxmin()
            pairs = dk.analysis.compare(runs, cost, baseline=best)
            close = cells.loc[pairs.loc[pairs["winner"] != best, "label"], "beta"].tolist()
            rest = f"but not clearly better than {close}" if close else "and it beats all the others"
            print(f"By {cost}, best β = {cells.at[best, 'beta']} {rest}.")
    if picture:
        dk.analysis.plot_cost(trials, "beta").savefig(picture, dpi=200)


if __name__ == "__main__":
    main(*sys.argv[1:])
