"""A folder's trials as the DataFrame that users get."""

import math
import os

import pandas as pd

from ..store import read_results
from .cells import STANDARD, Requests, typed
from .names import LOOKS, look_numbers
from .wording import METRIC


def load_results(location: str | os.PathLike[str]) -> pd.DataFrame:
    """A row for each finished trial of the job as it last ran, in its order. It works during a run too.

    location: a results folder, or an `s3://` location.

    The columns say what was asked for (`problem`, `method`, `parameters`, `seed`), what came of it (`status`,
    `iterations`, `cpu_seconds`, `residual_norm`, `history_error`) and where it ran. `label` is the method's
    name in the report. Each parameter has a column, such as `relaxation` or `stop.rse`, and so has each
    metric, such as `metrics.peak`.

    >>> job = {"problem": {"name": "brown", "m": 5}, "methods": [{"name": "nskm", "relaxation": [0.9, 1]}]}
    >>> _ = dk.run(job, "results/brown", serial=True)
    >>> dk.load_results("results/brown")[["label", "relaxation", "status"]]
                         label  relaxation     status
    0  NSKM (relaxation = 0.9)         0.9  converged
    1    NSKM (relaxation = 1)         1.0  converged
    """
    return with_columns(read_results(location).trials)


def with_columns(trials: pd.DataFrame) -> pd.DataFrame:
    """The stored columns, then the labels, and a column for each parameter and each metric."""
    requests = Requests(trials)
    cell, cells, sections = requests.cells()
    columns = {"label": cells["label"].astype("str").array.take(cell)}
    for (section, key), name in requests.columns.items():
        values = requests.values[section, key]
        if (name not in sections and name != "problem_label") or all(value is None for value in values):
            continue
        column = typed(values).array.take(requests.of_trial)
        if name not in STANDARD:
            columns[f"{section}.{key}" if name in trials else name] = column
        elif name not in ("m", "n") and column.isna().sum() < trials[name].isna().sum():
            columns[name] = column  # the stored column has one type, and so lacks a beta of 0.5
    rows = [metrics or {} for metrics in trials["metrics"]]
    for name in dict.fromkeys(name for row in rows for name in row):
        columns[METRIC + name] = [row.get(name, math.nan) for row in rows]
    found = trials.assign(**columns)
    found.attrs[LOOKS] = look_numbers(cells)
    return found
