"""Median iterations straight from the Parquet files, with pandas and nothing of this package.

python analysis/plain_pandas.py results/paper
"""

import sys

import numpy as np
import pandas as pd

CELL = ["experiment", "problem", "m", "k_c", "xi", "method", "beta", "step"]


def main(folder: str = "results/paper") -> None:
    trials = pd.read_parquet(f"{folder}/trials", columns=["trial_id", "status", "iterations", *CELL])
    # The folder also keeps errors that have since been retried, and trials of the job's earlier versions.
    current = pd.read_parquet(f"{folder}/plan.parquet")["trial_id"]
    trials = trials[trials["trial_id"].isin(current)].drop_duplicates("trial_id", keep="last")

    solved = trials["status"] == "converged"
    trials = trials.assign(solved=solved, iterations=trials["iterations"].where(solved, np.inf))
    cells = trials.groupby(CELL, dropna=False).agg(
        trials=("solved", "size"), solved=("solved", "sum"), iterations=("iterations", "median")
    )
    print(cells.reset_index().to_string(index=False, na_rep="-", float_format="{:.7g}".format))


if __name__ == "__main__":
    main(*sys.argv[1:])
