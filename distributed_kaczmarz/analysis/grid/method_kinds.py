"""Infer what kind of method each cell has.

The analysis cannot ask a method, as importing the methods would load numba, and a user's method would need
the user's code. A stored row does not say either. So this file infers it from names and counts, and no other
file does.
"""

import numpy as np
import pandas as pd

from .grouping import group_numbers

# A test compares this list with the catalogue of methods.
BUILT_IN_METHODS = [
    "adaptive_momentum", "apskm", "auto", "averaged_block", "cimmino", "cyclic", "db_cnk", "dr_cnk",
    "extended", "greedy_random", "heavy_ball", "kaczmarz_pp", "max_distance", "max_residual", "mrnabk",
    "mrnk", "nbk", "ngabk", "nrk", "nskm", "nurk", "psgd", "pskm", "quantile", "randomized", "rb_cnk",
    "rd_cnk", "rek", "rk", "rnbk", "scipy_least_squares", "scipy_lsqr", "scipy_root", "sgd", "sirt",
    "sketched_newton", "sparse_bregman", "tail_average",
]  # fmt: skip

# The parameters that choose among different algorithms: `solver` of SciPy's, and `base` of heavy_ball.
_ALGORITHM_PARAMETERS = ("solver", "base")
# A method that steps on one row evaluates one gradient in each iteration. This allows 1% more.
_MAX_GRADIENTS_PER_ITERATION = 1.01


def infer_method_kinds(cells: pd.DataFrame, runs: pd.DataFrame, method_axes: list[str]) -> pd.DataFrame:
    """Return three facts about the method of each cell. `method_axes` are the methods' parameters.

    built in          whether it is one of this package's methods
    single row        whether an iteration steps along the gradient of one row. A cell without any
                      iteration shows nothing to the contrary, and gets True
    algorithm number  equal for cells that run the same algorithm, whatever its other parameters
    """
    totals = runs[["cell", "iterations_spent", "gradients_spent"]].groupby("cell").sum().loc[cells.index]
    iterations = totals["iterations_spent"].to_numpy()
    gradients = totals["gradients_spent"].to_numpy()
    repeats = cells.groupby("experiment")["trials"].transform("max").to_numpy()
    max_gradients = iterations * _MAX_GRADIENTS_PER_ITERATION + repeats  # and one to spare in each run
    has_one_gradient_each = np.logical_and(gradients > 0, gradients <= max_gradients)

    algorithm_axes = [axis for axis in method_axes if axis.rpartition(".")[2] in _ALGORITHM_PARAMETERS]
    facts = {
        "built in": cells["method"].isin(BUILT_IN_METHODS),
        "single row": has_one_gradient_each | (iterations == 0),
        "algorithm number": group_numbers(cells, ["method", *algorithm_axes]),
    }
    return pd.DataFrame(facts, index=cells.index)
