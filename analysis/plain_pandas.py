"""Print each cell's median iterations, straight from the Parquet files, with nothing of this package.

python analysis/plain_pandas.py results/paper
"""

import sys

import numpy as np
import pandas as pd

CELL_COLUMNS = ["experiment", "problem", "m", "k_c", "xi", "label"]  # a cell's repeats agree in these


def main(folder: str = "results/paper") -> None:
    trials = pd.read_parquet(f"{folder}/trials", columns=[*CELL_COLUMNS, "status", "iterations"])
    trials["solved"] = trials["status"] == "converged"
    # An unsolved trial counts as endless. To leave it out would flatter the method.
    trials["cost"] = trials["iterations"].where(trials["solved"], np.inf)
    # Some experiments have no k_c or ξ, and by default pandas would drop their rows.
    cells = trials.groupby(CELL_COLUMNS, dropna=False, as_index=False)
    medians = cells.agg(trials=("solved", "size"), solved=("solved", "sum"), iterations=("cost", "median"))
    print(medians.to_string(index=False, na_rep="-", float_format="{:.7g}".format))


if __name__ == "__main__":
    main(*sys.argv[1:])
