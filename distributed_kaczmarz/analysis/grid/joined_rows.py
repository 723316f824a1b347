"""Guard the statistics against rows that a user has joined from several results folders.

Such rows may hold one trial twice, which would narrow every interval, so only one of its rows is kept. They
may also be labelled apart (`own_labels.py`), or come from different versions of the code or the data
(`versions.py`). Those become separate entries, by a label that is written into their requests.
"""

import json
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...status import Status
from ...store.job_columns import Request
from ..text.wording import join_with_and, method_name
from .cells import Grid, recover_grid, requests_of_trials
from .grouping import first_positions, group_numbers
from .own_labels import find_own_labels
from .versions import SAME_TRIAL, find_versions, origins_of


class Entries(NamedTuple):
    """The cells of some rows, in which no two versions are pooled."""

    grid: Grid
    cell_of_row: np.ndarray
    is_relabelled: bool  # whether any label is not the job's
    warnings: list[str]  # at most one, if there are versions that the user has not labelled apart


def separate_entries(trials: pd.DataFrame) -> Entries:
    """Arrange rows into cells, with one for each version of a method, and each name that the user gave."""
    requests, request_of_row = requests_of_trials(trials)
    own_labels = find_own_labels(trials, requests, request_of_row)
    has_own_label = pd.notna(own_labels)
    if has_own_label.any():
        requests, request_of_row = _relabel(requests, request_of_row, pd.DataFrame({"name": own_labels}))
    grid = recover_grid(requests)
    cell_of_row = grid.cell_of_request[request_of_row]

    versions = find_versions(trials, grid, cell_of_row, has_own_label)
    warnings = []
    if versions.cause:
        labels = grid.cells["label"].iloc[cell_of_row[versions.is_suspect]].unique()
        warnings.append(
            f"The rows of {join_with_and(labels)} come from {versions.cause}. No entry pools two versions: "
            "they are numbered from the oldest, and named as you like if you set the rows' label."
        )
    has_versions = bool(versions.numbers.any(axis=None))
    if has_versions:
        requests, request_of_row = _relabel(requests, request_of_row, versions.numbers)
        grid = recover_grid(requests)
        cell_of_row = grid.cell_of_request[request_of_row]
    return Entries(grid, cell_of_row, has_versions or bool(has_own_label.any()), warnings)


def unique_trial_positions(trials: pd.DataFrame, cell: np.ndarray) -> np.ndarray:
    """Return the position of one row for each trial: the latest that did not crash, if there is a choice."""
    rows = origins_of(trials, cell)
    trial = group_numbers(rows, SAME_TRIAL)
    trial_count = trial.max(initial=-1) + 1
    if trial_count == len(rows):
        return np.arange(len(rows))
    rows["crashed"] = rows["status"] == Status.ERROR.value
    by_preference = rows.sort_values(["crashed", "finished_at"], ascending=[True, False], kind="stable")
    positions = by_preference.index.to_numpy()
    return positions[first_positions(trial[positions])]


def _relabel(
    requests: list[Request], request_of_row: np.ndarray, changes: pd.DataFrame
) -> tuple[list[Request], np.ndarray]:
    """Return new requests and each row's position among them. `changes` has arguments for `_renamed`."""
    rows = changes.assign(request=request_of_row)
    new_request_of_row = group_numbers(rows, rows.columns)
    new_requests = []
    for change in rows.iloc[first_positions(new_request_of_row)].to_dict("records"):
        new_requests.append(_renamed(requests[change.pop("request")], **change))
    return new_requests, new_request_of_row


def _renamed(request: Request, name: object = None, method: int = 0, problem: int = 0) -> Request:
    """Give a request's method a name, or add the number of its version or its problem's. 0 is no version."""
    parameters = json.loads(request.parameters)
    stated = parameters["method"]
    if isinstance(name, str):
        stated["label"] = name
    if method:
        stated["label"] = f"{stated.get('label') or method_name(stated['name'])} (version {method})"
    if problem:
        problem_name = parameters.get("problem_label") or parameters["problem"]["name"]
        parameters["problem_label"] = f"{problem_name} (version {problem})"
    return request._replace(parameters=json.dumps(parameters))
