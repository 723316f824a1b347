"""Reads a results folder: the trials of the job as it last ran, and nothing stale."""

import os
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, get_args

import pyarrow as pa
import pyarrow.compute as pc

from ..errors import InputError
from .folder import Folder, JobInfo, Section
from .schema import TRIALS

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Results:
    """All that a report is made from."""

    location: str
    job: JobInfo
    trials: "pd.DataFrame"  # in the job's order
    pilots: "pd.DataFrame"  # the runs that chose `best_of` values; same columns
    planned: dict[str, int]  # how many trials each experiment has, in the job's order
    running: str | None  # who is at work on the folder now


def read_results(location: str | os.PathLike[str], columns: Sequence[str] | None = None) -> Results:
    folder = Folder(location)
    job = existing_job(folder)
    running = folder.lock.holder()  # first, or a run that ends meanwhile would look abandoned
    plan = folder.plan()
    trials, pilots = (
        current_rows(folder, section, columns, wanted).to_pandas(maps_as_pydicts="strict")
        for section, wanted in zip(get_args(Section), (plan, None), strict=True)
    )
    planned = Counter(trials["experiment"] if plan is None else plan["experiment"].to_pylist())
    return Results(folder.location, job, trials, pilots, planned, running)


def existing_job(folder: Folder) -> JobInfo:
    if (job := folder.job()) is None:
        raise InputError(f"There are no results in {folder.location}.")
    return job


def read_rows(
    folder: Folder,
    section: Section,
    columns: Sequence[str] | None = None,
    on_damage: Callable[[str], None] | None = None,
) -> pa.Table:
    """Every stored row, stale ones too, in the order of writing.

    A damaged file is an error, unless there is an `on_damage` to take its name.
    """
    wanted = list(columns or TRIALS.names)
    tables = [TRIALS.empty_table().select(wanted).replace_schema_metadata()]
    for name, table in folder.parts(section, None if on_damage else wanted):  # damage may be in any column
        if table is not None:
            tables.append(table.select(wanted))
        elif on_damage:
            on_damage(name)
        else:
            raise InputError(
                f"{folder.files.shown(name)} is truncated or damaged. Run the job again: "
                "that sets the file aside, and redoes only the trials that it held."
            )
    return pa.concat_tables(tables)


def find_row(folder: Folder, trial_id: str, columns: Sequence[str] | None = None) -> dict[str, Any]:
    """The last row of the trial whose id is, or begins with, `trial_id`. It may be stale, or a pilot."""
    existing_job(folder)
    found: dict[str, dict[str, Any]] = {}
    for section in get_args(Section):
        for _, table in folder.parts(section, columns):
            if table is not None:
                rows = table.filter(pc.starts_with(table["trial_id"], trial_id.strip().lower())).to_pylist()
                found |= {row["trial_id"]: row for row in rows}
            if len(found) > 1:
                raise InputError(f'Several trials have an id that begins with "{trial_id}". Give more of it.')
    if not found:
        raise InputError(f'{folder.location} has no trial "{trial_id}". The ids are in its trial_id column.')
    return found.popitem()[1]


def current_rows(
    folder: Folder, section: Section, columns: Sequence[str] | None, plan: pa.Table | None
) -> pa.Table:
    """The last row of each planned trial. Earlier ones are errors that have since been retried."""
    rows = read_rows(folder, section, columns)
    last = {trial: position for position, trial in enumerate(rows["trial_id"].to_pylist())}
    wanted = last if plan is None else plan["trial_id"].to_pylist()
    for old in [] if plan is None else plan.filter(plan["outdated"].is_valid()).to_pylist():
        if old["trial_id"] in last and rows["finished_at"][last[old["trial_id"]]].as_py() == old["outdated"]:
            del last[old["trial_id"]]
    positions = pa.array([last[trial] for trial in wanted if trial in last], pa.int64())
    table = dict(zip(rows.column_names, rows.columns, strict=True))
    del rows
    for name in table:  # a column at a time, so that the rows are never held twice
        table[name] = table[name].take(positions)
        pa.default_memory_pool().release_unused()
    return pa.table(table)
