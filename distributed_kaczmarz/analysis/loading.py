"""A folder's trials as the DataFrame that users get."""

import json
import os
from collections.abc import Callable, Iterable
from dataclasses import replace

import pandas as pd
import pyarrow as pa

from ..errors import InputError, suggestion
from ..store import Folder
from ..store.columns import Columns, Request, distinct_requests, in_order, metric_names
from ..store.folder import columns_in
from ..store.frames import series
from ..store.reader import current_columns, current_rows, existing_job
from ..store.schema import REQUEST, TRIALS
from .cells import Requests
from .columns import IN_EVERY_JOB, columns_of, exact_series
from .names import LOOKS, RENAMED, look_numbers

Selection = Iterable[str] | Callable[[str], bool] | None


def load_results(
    location: str | os.PathLike[str], *, columns: Selection = None, pilots: bool = False
) -> pd.DataFrame:
    """Read a row for each finished trial of the job as it last ran, in its order. It works during a run too.

    location: a results folder, or an `s3://` location.
    columns: the names of those to read, or a function that takes a name and says whether to. The histories
        take most of the memory, and `lambda name: not name.startswith("history")` leaves them out.
    pilots: read the runs that chose the `best_of` values, in place of the trials.

    The columns say what was asked for (`problem`, `method`, `parameters`, `seed`), what came of it (`status`,
    `iterations`, `cpu_seconds`, `residual_norm`, `history_error`) and where it ran. `label` is the method's
    name in the report. Each parameter has a column, such as `relaxation` or `stop.rse`, and so has each
    metric, such as `metrics.peak`.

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
    names, is_wanted = _selection(columns)
    job = existing_job(folder)
    plan = folder.plan()
    needed = [name for name in TRIALS.names if is_wanted(name) or name in (*REQUEST, "metrics")]
    if pilots:
        stored = current_columns(folder, "pilots", needed, None)
    else:
        stored = current_columns(folder, "trials", needed, plan)
    asked = pa.table({name: stored[name] for name in (*REQUEST, "metrics")})
    requests, positions = distinct_requests(asked)

    of_job = columns_in(plan)
    if of_job is None:
        of_trials = distinct_requests(current_rows(folder, "trials", REQUEST, plan))[0] if pilots else []
        of_job = columns_of([*of_trials, *requests], job.report)
    of_job = replace(of_job, metrics=tuple(metric_names(asked)))
    by_request = _by_request(of_job, requests)
    stored |= dict(of_job.of_metrics(asked))
    del asked

    known = in_order(TRIALS.names, [*by_request, *(name for name in stored if name not in TRIALS.names)])
    if names is None:
        names = list(filter(is_wanted, known))
    found = {}
    for name in names:
        if name not in known:
            raise InputError(f'{folder.location} has no column "{name}". {suggestion(name, known)}')
        if name in by_request:
            found[name] = by_request[name].take(positions).reset_index(drop=True)
        else:
            found[name] = series(name, stored.pop(name))
        pa.default_memory_pool().release_unused()
    trials = pd.DataFrame(found, index=pd.RangeIndex(len(positions)), copy=False)
    trials.attrs[LOOKS] = _looks(requests, by_request["label"])
    trials.attrs[RENAMED] = json.dumps({name: options.get("labels") for name, options in job.report.items()})
    return trials


def _selection(columns: Selection) -> tuple[list[str] | None, Callable[[str], bool]]:
    """Return the names, if the user has listed them, and a test of whether a column is wanted."""
    if columns is None:
        return None, lambda name: True
    if callable(columns):
        return None, columns
    if isinstance(columns, str) or not isinstance(columns, Iterable):
        raise InputError(
            f'columns must be a list of names, such as ["method", "iterations"], not {columns!r}.'
        )
    names = list(dict.fromkeys(columns))
    return names, names.__contains__


def _by_request(columns: Columns, requests: list[Request]) -> dict[str, pd.Series]:
    """Convert the labels and the parameters. Those that every job has get NaN for a null, as numbers do."""
    in_every_job = {name for _, name in IN_EVERY_JOB}
    return {
        name: values.to_pandas() if name in in_every_job else exact_series(values)
        for name, values in columns.of_requests(requests).items()
    }


def _looks(requests: list[Request], labels: pd.Series) -> str:
    cell_of_request, cells, _ = Requests(requests).cells()
    return look_numbers(cells.loc[cell_of_request].assign(label=labels.to_numpy()).dropna(subset="label"))
