"""`convergence_rates`: the factor by which one iteration lowers the error, to set beside a theorem's.

A run that takes the error from e₀ to eₖ in k iterations has the rate ρ = (eₖ / e₀)^(1/k), the geometric mean
of its iterations' factors. So a theorem's bound eₖ ≤ ρᵏ e₀ holds at the run's end if its ρ is at least that.

Near the level of rounding, the error stops falling for a reason that no theorem is about. So a run counts
only until its first point that is well on the way there.
"""

import numpy as np
import pandas as pd

from ..grid.units import SAMPLING_COLUMNS, estimate
from ..study import Study
from .convergence import RunHistory, read_histories

# The fraction of its first value at which each error has lost ten of its sixteen digits. The RSE is a square.
_LAST_USEFUL_FRACTION = {"rse": 1e-20, "residual_norm": 1e-10}


def convergence_rates(trials: pd.DataFrame) -> pd.DataFrame:
    """Measure the factor by which one iteration lowers the error, for each method in each setting.

    The rate of a run is (last error / first error)^(1 / iterations). The error is the RSE if the solution is
    known, and otherwise ‖f(x)‖. The RSE is a square, as in the usual bounds on E‖x − x*‖², so take the root
    for the factor of the distance. A run counts only until its error nears the level of rounding. One that
    goes on at the level of its noise looks slower than it was, so stop it before.

    Parameters
    ----------
    trials : pandas.DataFrame
        Rows of `load_results`.

    Returns
    -------
    pandas.DataFrame
        A row for each method in each setting. `metric` says what the error is, and `rate` is the median over
        the runs, solved or not. The interval from `low` to `high` holds the true median with probability
        `coverage`. A run that crashed or diverged has an infinite rate. One with no iteration has none.

    Raises
    ------
    InputError
        If `trials` lacks the histories.

    Examples
    --------
    >>> job = {"problem": {"name": "linear", "m": 2000, "n": 50}, "methods": ["nurk"], "repeats": 6}
    >>> dk.analysis.convergence_rates(dk.run(job, "out", serial=True))["rate"].round(2).tolist()  # 1 − 1/n
    [0.98]
    """
    study = Study.of(trials)
    runs = study.runs
    rates = pd.Series(np.nan, runs.index)
    error_names = {}
    for cell, own_runs in runs.groupby("cell"):
        name, histories = read_histories(study, own_runs, "iterations")
        error_names[cell] = name or None
        rates[own_runs.index[list(histories)]] = [_rate_of(history, name) for history in histories.values()]
    rates[runs["lost"] & ~runs["unsupported"]] = np.inf

    known = runs[rates.notna()]
    estimates = estimate(known["cell"].to_numpy(), rates.dropna().to_numpy(), known[SAMPLING_COLUMNS])
    figures = estimates.rename(columns={"median": "rate"})[["rate", "low", "high", "coverage"]]
    # A parameter of the user's may be called "rate" too, and then gets its section in front.
    keys = study.cell_keys.rename(columns={"rate": f"{study.sections.get('rate')}.rate"})
    return keys.assign(metric=pd.Series(error_names, dtype=object)).join(figures).reset_index(drop=True)


def _rate_of(history: RunHistory, error: str) -> float:
    """Return the geometric mean of the factors of a run's iterations, or NaN if it has none to go by."""
    iterations, errors = history
    if iterations[-1] == 0 or not 0 < errors[0] < np.inf:
        return np.nan
    near_rounding = np.flatnonzero(errors <= _LAST_USEFUL_FRACTION[error] * errors[0])
    last = near_rounding[0] if len(near_rounding) else -1
    if not errors[last] < np.inf:
        return np.inf
    return float((errors[last] / errors[0]) ** (1 / iterations[last]))
