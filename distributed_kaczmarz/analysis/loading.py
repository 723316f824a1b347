"""`load_results`: read a results folder as the DataFrame that users get.

A folder can hold 100,000 rows with long histories. So only the wanted columns are read, and they are
converted from Arrow to pandas one at a time, which keeps the rows from being in memory twice.
"""

import json
import os
from collections.abc import Callable, Iterable
from dataclasses import replace

import pandas as pd
import pyarrow as pa

from ..errors import InputError, suggestion
from ..store import Folder, JobInfo
from ..store.folder import columns_in_plan
from ..store.frames import to_series
from ..store.job_columns import Columns, Request, distinct_requests, metric_names, order_columns
from ..store.reader import current_columns, current_rows, existing_job
from ..store.schema import REQUEST_COLUMNS, TRIALS
from .grid.cells import USUAL_PARAMETERS, recover_grid
from .grid.method_names import LABELS_ATTR, STYLE_NUMBERS_ATTR, assign_style_numbers
from .grid.result_columns import columns_of, to_exact_series

Selection = Iterable[str] | Callable[[str], bool] | None

# The labels, and the columns of the parameters and the metrics, are computed from these stored columns.
_SOURCE_COLUMNS = (*REQUEST_COLUMNS, "metrics")


def load_results(
    location: str | os.PathLike[str], *, columns: Selection = None, pilots: bool = False
) -> pd.DataFrame:
    """Read a row for each finished trial of the job as it last ran, in the job's order.

    It works during a run too.

    Parameters
    ----------
    location : str or path
        A results folder, or an `s3://` location.
    columns : list of str, or callable, optional
        The names of the columns to read, or a function that takes a name and says whether to read it. The
        histories take most of the memory, and `lambda name: not name.startswith("history")` leaves them out.
    pilots : bool
        Read the runs that chose the `best_of` values, in place of the trials.

    Returns
    -------
    pandas.DataFrame
        The columns say what was asked for (`problem`, `method`, `parameters`, `seed`), what came of it
        (`status`, `iterations`, `cpu_seconds`, `residual_norm`, `history_error`) and where it ran. `label`
        is the method's name in the report. Each parameter has a column, such as `relaxation` or `stop.rse`,
        and so has each metric, such as `metrics.peak`.

    Raises
    ------
    InputError
        If there are no results at `location`, or they lack a column that is asked for.

    Examples
    --------
    >>> job = {"problem": {"name": "brown", "m": 5}, "methods": [{"name": "nskm", "relaxation": [0.9, 1]}]}
    >>> _ = dk.run(job, "results/brown", serial=True)
    >>> dk.load_results("results/brown", columns=["label", "relaxation", "status"])
                         label  relaxation     status
    0  NSKM (relaxation = 0.9)         0.9  converged
    1    NSKM (relaxation = 1)         1.0  converged
    """
    return load_trials(Folder(location), columns, pilots)


def load_trials(folder: Folder, columns: Selection = None, pilots: bool = False) -> pd.DataFrame:
    """Do what `load_results` does, for a folder that is open already."""
    names, is_wanted = _parse_selection(columns)
    job = existing_job(folder)
    plan = folder.plan()
    to_read = [name for name in TRIALS.names if is_wanted(name) or name in _SOURCE_COLUMNS]
    if pilots:
        by_row = current_columns(folder, "pilots", to_read, None)
    else:
        by_row = current_columns(folder, "trials", to_read, plan)

    sources = pa.table({name: by_row[name] for name in _SOURCE_COLUMNS})
    requests, request_of_row = distinct_requests(sources)
    job_columns = _job_columns(folder, job, plan, requests, pilots)
    job_columns = replace(job_columns, metrics=tuple(metric_names(sources)))
    by_request = _labels_and_parameters(job_columns, requests)
    metrics = dict(job_columns.of_metrics(sources))
    available = order_columns(TRIALS.names, [*by_request, *metrics])
    by_row |= metrics
    del sources, metrics  # or they would keep their columns in memory after those are converted

    if names is None:
        names = [name for name in available if is_wanted(name)]
    converted = {}
    for name in names:
        if name not in available:
            raise InputError(f'{folder.location} has no column "{name}". {suggestion(name, available)}')
        if name in by_request:
            converted[name] = by_request[name].take(request_of_row).reset_index(drop=True)
        else:
            converted[name] = to_series(name, by_row.pop(name))
        pa.default_memory_pool().release_unused()

    trials = pd.DataFrame(converted, index=pd.RangeIndex(len(request_of_row)), copy=False)
    trials.attrs[STYLE_NUMBERS_ATTR] = json.dumps(_style_numbers(requests, by_request["label"]))
    labels_by_experiment = {name: options.get("labels") for name, options in job.report.items()}
    trials.attrs[LABELS_ATTR] = json.dumps(labels_by_experiment)
    return trials


def _parse_selection(columns: Selection) -> tuple[list[str] | None, Callable[[str], bool]]:
    """Return the names if the user has listed them, or else None, and a test of whether one is wanted."""
    if columns is None:
        return None, lambda name: True
    if callable(columns):
        return None, columns
    if isinstance(columns, str) or not isinstance(columns, Iterable):
        raise InputError(
            f'columns must be a list of names, such as ["method", "iterations"], not {columns!r}.'
        )
    names = list(dict.fromkeys(columns))
    return names, lambda name: name in names


def _job_columns(
    folder: Folder, job: JobInfo, plan: pa.Table | None, requests: list[Request], are_pilots: bool
) -> Columns:
    """Return the columns that the plan stores, or choose them from the rows if it stores none."""
    stored = columns_in_plan(plan)
    if stored is not None:
        return stored
    if are_pilots:  # they get the same columns and labels as the trials
        trial_requests, _ = distinct_requests(current_rows(folder, "trials", REQUEST_COLUMNS, plan))
        requests = [*trial_requests, *requests]
    return columns_of(requests, job.report, job.repeat_rules)


def _labels_and_parameters(columns: Columns, requests: list[Request]) -> dict[str, pd.Series]:
    """Return the columns of the labels and the parameters, with an entry for each request."""
    usual_names = {name for _, name in USUAL_PARAMETERS}
    converted = {}
    for name, values in columns.of_requests(requests).items():
        if name in usual_names:
            converted[name] = values.to_pandas()  # a null becomes NaN, as in the fixed columns of numbers
        else:
            converted[name] = to_exact_series(values)
    return converted


def _style_numbers(requests: list[Request], labels: pd.Series) -> dict[str, int]:
    """Number the line styles of all the job's methods, given the label of each request."""
    grid = recover_grid(requests)
    cells = grid.cells.loc[grid.cell_of_request].assign(label=labels.to_numpy())
    return assign_style_numbers(cells.dropna(subset="label"))
