"""Guard the statistics against rows that a user has joined from several results folders.

Such rows may hold one trial twice, which would narrow every interval, so only one of its rows is kept. They
may also come from different versions of the code or the data, which no statistic can mend, so the user is
warned. The evidence is what each row records of its origin:

    inputs           JSON: the user's files that the trial read, each with a digest or a word for its state
    code_digest      a digest of the user's code behind its problem, constraints and method
    numerics_digest  a digest of the revisions of this package's methods and problems
    witness          JSON: a few values that the problem computed, such as f at x0
    x_digest         a digest of the final x
    run              an id that the rows of one run of a job share

A *cell* is one method on one *setting*, which is a problem with its constraints, start and stop rule. `cells`
has a row for each, and `cell` is an array with the number of each trial's cell. A *builder* is the function
that makes a problem, constraints or a method.
"""

import json
from collections import defaultdict

import numpy as np
import pandas as pd

from ...status import Status
from ..text.wording import is_number, join_with_and
from .grouping import count_distinct, first_positions, group_numbers

_SAME_TRIAL = ["cell", "repeat", "instance_seed"]
_SAME_INSTANCE = ["setting", "instance_seed"]
_ORIGIN_COLUMNS = [
    "repeat", "instance_seed", "status", "x_digest", "code_digest", "numerics_digest", "finished_at",
    "inputs", "witness", "run",
]  # fmt: skip
# The states in `inputs` of a file that was read, but has no digest. `usercode/inputs.py` defines them.
_STATES_WITHOUT_DIGEST = ("missing", "made", "changed")
# The values of a witness that depend on the instance alone. Its others depend on the method too.
_INSTANCE_PROBES = ("x0", "the solution", "f at x0")
# This is relative to the largest value, and far above what two processors differ by in one evaluation of f.
_WITNESS_TOLERANCE = 1e-6


def unique_trial_positions(trials: pd.DataFrame, cell: np.ndarray) -> np.ndarray:
    """Return the position of one row for each trial: the latest that did not crash, if there is a choice."""
    rows = _origins(trials, cell)
    trial = group_numbers(rows, _SAME_TRIAL)
    trial_count = trial.max(initial=-1) + 1
    if trial_count == len(rows):
        return np.arange(len(rows))
    rows["crashed"] = rows["status"] == Status.ERROR.value
    by_preference = rows.sort_values(["crashed", "finished_at"], ascending=[True, False], kind="stable")
    positions = by_preference.index.to_numpy()
    return positions[first_positions(trial[positions])]


def mixed_version_warnings(
    trials: pd.DataFrame, cell: np.ndarray, cells: pd.DataFrame, sections: dict[str, str]
) -> list[str]:
    """Return a list of one warning if some rows may not belong together, and else an empty list."""
    rows = _origins(trials, cell)
    rows["setting"] = cells["setting"].to_numpy()[cell]

    # Rows must agree on a digest if they have the same builders. A digest also covers any object that a
    # parameter names, so text parameters count as builders, but numbers cannot change it.
    builders = cells[["problem", "constraints", "method", "tuned as", *sections]]
    builders = builders.map(lambda value: None if is_number(value) else value)
    rows["builders"] = group_numbers(builders, builders.columns)[cell]
    # A built-in method adds nothing to the digest of the user's code, so all of them must agree on that.
    method_axes = [axis for axis, section in sections.items() if section == "method"]
    builders.loc[cells["built in"], ["method", "tuned as", *method_axes]] = None
    rows["own builders"] = group_numbers(builders, builders.columns)[cell]

    # A crash or a time limit can end the same computation at another x.
    reproducible = rows[~rows["status"].isin([Status.ERROR.value, Status.TIME_LIMIT.value])]
    edited_files, readers = _find_edited_files(rows)
    suspects_by_cause = {
        f"different versions of your files ({', '.join(edited_files)})": readers,
        "different versions of your code (see code_digest)": _disagreeing(
            rows, "code_digest", ["own builders"]
        ),
        "different revisions of this package's methods or problems (see numerics_digest)": _disagreeing(
            rows, "numerics_digest", ["builders"]
        ),
        "problems that compute different values for the same instance (see witness)": _unlike_instances(rows),
        "repeated trials with different results (see x_digest)": _disagreeing(
            reproducible, "x_digest", _SAME_TRIAL
        ),
    }
    # Only the first cause is named, since it may well explain the later ones.
    for cause, suspects in suspects_by_cause.items():
        if len(suspects):
            labels = cells["label"].iloc[suspects["cell"].unique()].unique()
            return [
                f"The rows of {join_with_and(labels)} come from {cause}. They are pooled here, and of a "
                "repeated trial only the latest row counts. Select one version, or run the job again."
            ]
    return []


def _origins(trials: pd.DataFrame, cell: np.ndarray) -> pd.DataFrame:
    """Return what the trials record of their origin, indexed by position. A missing column is NaN."""
    return trials.reindex(columns=_ORIGIN_COLUMNS).reset_index(drop=True).assign(cell=cell)


def _disagreeing(rows: pd.DataFrame, column: str, within: list[str]) -> pd.DataFrame:
    """Return the rows that differ in `column` from some row that equals them in `within`."""
    return rows[count_distinct(rows, [column], within) > 1]


def _find_edited_files(rows: pd.DataFrame) -> tuple[list[str], pd.DataFrame]:
    """Return the job's files that were read in several versions, and the rows that read any of them."""
    inputs_by_text: dict[str, dict[str, str]] = {
        text: json.loads(text) for text in rows["inputs"].dropna().unique()
    }
    states_by_file = defaultdict(set)
    for inputs in inputs_by_text.values():
        for name, state in inputs.items():
            # A path outside the job's folder may rightly differ between machines, as may a folder's listing.
            is_job_file = not name.startswith("/") and not name.endswith("/")
            if is_job_file and state not in _STATES_WITHOUT_DIGEST:
                states_by_file[name].add(state)

    # A file that a trial writes, such as a log, is expected to change.
    edited = [name for name, states in states_by_file.items() if len(states) > 1 and "written" not in states]
    affected = [text for text, inputs in inputs_by_text.items() if any(name in inputs for name in edited)]
    return edited, rows[rows["inputs"].isin(affected)]


def _unlike_instances(rows: pd.DataFrame) -> pd.DataFrame:
    """Return rows of separate runs that should have had the same instance, but whose witnesses differ."""
    rows = rows[rows["witness"].notna()]
    is_in_several_runs = count_distinct(rows, ["run"], within=_SAME_INSTANCE) > 1
    rows = rows[is_in_several_runs].drop_duplicates([*_SAME_INSTANCE, "run"])

    instances = group_numbers(rows, _SAME_INSTANCE)
    first_values: dict[int, np.ndarray] = {}
    unlike = []
    for instance, witness in zip(instances, rows["witness"], strict=True):
        values = _instance_values(witness)
        expected = first_values.setdefault(instance, values)
        if len(values) == 0 or len(values) != len(expected):
            continue
        tolerance = _WITNESS_TOLERANCE * np.nanmax(np.abs(expected), initial=0)
        if not np.allclose(values, expected, rtol=0, atol=tolerance, equal_nan=True):
            unlike.append(instance)
    return rows[np.isin(instances, unlike)]


def _instance_values(witness: str) -> np.ndarray:
    probes = json.loads(witness)["values"]
    return np.array([value for name in _INSTANCE_PROBES for value in probes.get(name) or ()], dtype=float)
