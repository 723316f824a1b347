"""Say what kind of method each cell has, which decides whose iterations can be compared.

The analysis cannot ask a method, as importing the methods would load numba. So a built-in method declares
what one of its iterations is, and its rows store that as `iteration_kind`. A method of the user's declares
nothing, and neither do the rows of formats 1 to 3. For those, the counts of gradients and iterations decide.
"""

import re

import numpy as np
import pandas as pd

from ...store.parameters_column import ParameterKey
from .grouping import group_numbers

# The built-in methods whose rows may date from before `iteration_kind`. A new method does not belong here.
_METHODS_OF_FORMAT_3 = [
    "adaptive_momentum", "apskm", "auto", "averaged_block", "cimmino", "cyclic", "db_cnk", "dr_cnk",
    "extended", "greedy_random", "heavy_ball", "kaczmarz_pp", "max_distance", "max_residual", "mrnabk",
    "mrnk", "nbk", "ngabk", "nrk", "nskm", "nurk", "psgd", "pskm", "quantile", "randomized", "rb_cnk",
    "rd_cnk", "rek", "rk", "rnbk", "scipy_least_squares", "scipy_lsqr", "scipy_root", "sgd", "sirt",
    "sketched_newton", "sparse_bregman", "tail_average",
]  # fmt: skip

# The parameters that choose among different algorithms: `solver` of SciPy's, and `base` of heavy_ball.
_ALGORITHM_PARAMETERS = ("solver", "base")
# How a parameter names what is the user's: a function as mine.py:build, and an object as <name>.
_OWN_NAME = re.compile(r"\.py:|<.+>", re.IGNORECASE)
# A method that steps on one row evaluates one gradient in each iteration. This allows 1% more.
_MAX_GRADIENTS_PER_ITERATION = 1.01


def is_built_in(method: pd.Series, iteration_kind: pd.Series) -> pd.Series:
    """Return for each row whether its method is one of this package's, given those two of its columns."""
    return iteration_kind.notna() | method.isin(_METHODS_OF_FORMAT_3)


def borrows_from_user(parameters: dict[ParameterKey, object]) -> bool:
    """Return True if a method's parameter, such as its `base` or `projection`, is the user's own code."""
    values = [value for (section, _), value in parameters.items() if section == "method"]
    return any(_OWN_NAME.search(str(value)) for value in values)


def describe_methods(
    cells: pd.DataFrame, trials: pd.DataFrame, runs: pd.DataFrame, method_axes: list[str]
) -> pd.DataFrame:
    """Return two facts about the method of each cell.

    single row        whether an iteration steps along the gradient of one row
    algorithm number  equal for cells that run the same algorithm, whatever its other parameters

    `runs` has the measures of each row of `trials`, and `method_axes` are the methods' parameters.
    """
    declared = pd.Series(None, index=cells.index, dtype=object)
    if "iteration_kind" in trials:
        declared = trials["iteration_kind"].groupby(runs["cell"].to_numpy()).first().loc[cells.index]
    is_declared = declared.notna()

    algorithm_axes = [axis for axis in method_axes if axis.rpartition(".")[2] in _ALGORITHM_PARAMETERS]
    facts = {
        "single row": np.where(is_declared, declared.isin(["single row"]), _counts_one_gradient(cells, runs)),
        "algorithm number": group_numbers(cells, ["method", *algorithm_axes]),
    }
    return pd.DataFrame(facts, index=cells.index)


def _counts_one_gradient(cells: pd.DataFrame, runs: pd.DataFrame) -> np.ndarray:
    """Return, for each cell, whether its runs took one gradient in each iteration, or did no iteration."""
    totals = runs[["cell", "iterations_spent", "gradients_spent"]].groupby("cell").sum().loc[cells.index]
    iterations = totals["iterations_spent"].to_numpy()
    gradients = totals["gradients_spent"].to_numpy()
    repeats = cells.groupby("experiment")["trials"].transform("max").to_numpy()
    max_gradients = iterations * _MAX_GRADIENTS_PER_ITERATION + repeats  # and one to spare in each run
    has_one_gradient_each = np.logical_and(gradients > 0, gradients <= max_gradients)
    return has_one_gradient_each | (iterations == 0)
