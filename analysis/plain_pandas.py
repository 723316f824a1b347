"""Median iterations straight from the Parquet files, with pandas and nothing of this package.

python analysis/plain_pandas.py results/paper
"""

import sys

import numpy as np
import pandas as pd

CELL = ["experiment", "problem", "m", "k_c", "xi", "label"]


def main(folder: str = "results/paper") -> None:
    trials = pd.read_parquet(f"{folder}/trials", columns=[*CELL, "status", "iterations"])
    trials["solved"] = trials["status"] == "converged"
    trials["cost"] = trials["iterations"].where(trials["solved"], np.inf)
    medians = trials.groupby(CELL, dropna=False, as_index=False).agg(
        trials=("solved", "size"), solved=("solved", "sum"), iterations=("cost", "median")
    )
    print(medians.to_string(index=False, na_rep="-", float_format="{:.7g}".format))


if __name__ == "__main__":
    main(*sys.argv[1:])
