"""Reads a results folder: the trials of the job as it last ran, and nothing stale."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pyarrow as pa
import pyarrow.compute as pc

from ..errors import InputError
from .columns import Columns
from .folder import CELLS, MANIFEST, PLAN_FILE, Folder, JobInfo, columns_in
from .frames import frame
from .histories import PackedHistories
from .parts import ALL, CURRENT, Section
from .schema import HISTORIES, TRIALS

if TYPE_CHECKING:
    import pandas as pd

_SCALARS = [name for name in TRIALS.names if name not in HISTORIES]


@dataclass(frozen=True)
class Results:
    """All that a report is made from."""

    folder: Folder
    job: JobInfo
    trials: "pd.DataFrame"  # in the job's order, without their histories
    histories: PackedHistories  # theirs, by their positions
    pilots: "pd.DataFrame"  # the runs that chose `best_of` values; same columns
    planned: dict[str, int]  # how many trials each experiment has, in the job's order
    running: str | None  # who is at work on the folder now
    columns: Columns | None  # those that follow its job, unless it is of an earlier format
    has_plan: bool  # if not, as in a bare copy of `trials/`, `planned` only counts the rows
    is_from_job_file: bool = False  # the job has just been read from the user's own file or dict


def read_results(folder: Folder, columns: Sequence[str] | None = None) -> Results:
    """Read a folder for its report, or just some `columns` of its rows and no histories."""
    job = existing_job(folder)
    running = folder.lock.holder()  # first, or a run that ends meanwhile would look abandoned
    plan = whole_plan(folder)
    histories = PackedHistories()
    trials = frame(
        current_columns(folder, "trials", columns or _SCALARS, plan, None if columns else histories)
    )
    pilots = frame(current_columns(folder, "pilots", columns or _SCALARS, None))
    experiments = trials["experiment"] if plan is None else plan["experiment"].to_pandas()
    planned = Counter(experiments.value_counts(sort=False).to_dict())
    return Results(
        folder, job, trials, histories, pilots, planned, running, columns_in(plan), plan is not None
    )


def existing_job(folder: Folder) -> JobInfo:
    job = folder.job()
    if job is None:
        raise InputError(f"There are no results in {folder.location}.")
    refuse_unfinished_merge(folder, job)
    return job


def refuse_unfinished_merge(folder: Folder, job: JobInfo) -> None:
    if job.merging != "rows":
        return
    if holder := folder.lock.holder():
        raise InputError(f"{folder.location} is still being merged, by {holder}. Wait for that.")
    raise InputError(f"The merge into {folder.location} was cut short. Run the same merge again.")


def whole_plan(folder: Folder) -> pa.Table | None:
    """Read the plan, and refuse a folder that has lost it. A bare copy of `trials/` has never had one."""
    plan = folder.plan()
    if plan is None and MANIFEST in folder.files.names():
        raise InputError(
            f"{folder.files.shown(PLAN_FILE)} is missing, so nothing says whether these are all the trials. "
            "Run the job again to mend it."
        )
    return plan


def refuse_without_cells(folder: Folder) -> None:
    """Refuse a folder that has lost its grid, before it is passed on or vouched for."""
    if folder.cells() is None and MANIFEST in folder.files.names():
        raise InputError(
            f"{folder.files.shown(CELLS)} is missing. "
            "To mend it, run the original job file, or merge again into a new folder."
        )


def intact_tables(
    folder: Folder,
    section: Section,
    columns: Sequence[str] | None = None,
    on_damage: Callable[[str], None] | None = None,
) -> Iterator[pa.Table]:
    """Yield the rows of each file. A damaged one is an error, unless `on_damage` takes its name."""
    for name, table in folder.tables(section, columns):
        if table is not None:
            yield table
        elif on_damage:
            on_damage(name)
        else:
            raise folder.parts.damaged(name)


def read_rows(
    folder: Folder,
    section: Section,
    columns: Sequence[str] | None = None,
    on_damage: Callable[[str], None] | None = None,
) -> pa.Table:
    """Read every row of a section, in the order of writing."""
    wanted = list(columns or TRIALS.names)
    to_read = None if on_damage else wanted  # damage may be in any column
    tables = [table.select(wanted) for table in intact_tables(folder, section, to_read, on_damage)]
    return pa.concat_tables([TRIALS.empty_table().select(wanted), *tables])


def find_row(folder: Folder, trial_id: str, columns: Sequence[str] | None = None) -> dict[str, Any]:
    """Find the trial whose id is, or begins with, `trial_id`. It may be superseded, or a pilot."""
    existing_job(folder)
    found: dict[str, dict[str, Any]] = {}
    is_current = False
    damaged: list[str] = []
    for section in ALL:
        for table in intact_tables(folder, section, columns, damaged.append):
            for row in table.filter(pc.starts_with(table["trial_id"], trial_id.strip().lower())).to_pylist():
                found[row["trial_id"]] = row
                is_current = section in CURRENT
            if len(found) > 1:
                raise InputError(f'Several trials have an id that begins with "{trial_id}". Give more of it.')
    if damaged and not is_current:  # its current row may be there
        raise folder.parts.damaged(damaged[-1])
    if not found:
        raise InputError(f'{folder.location} has no trial "{trial_id}". The ids are in its trial_id column.')
    return found.popitem()[1]


def current_rows(
    folder: Folder, section: Section, columns: Sequence[str] | None, plan: pa.Table | None
) -> pa.Table:
    return pa.table(current_columns(folder, section, columns, plan))


def current_columns(
    folder: Folder,
    section: Section,
    columns: Sequence[str] | None,
    plan: pa.Table | None,
    histories: PackedHistories | None = None,
) -> dict[str, pa.ChunkedArray]:
    """Read the last row of each planned trial, in the plan's order, or without a plan, of each trial.

    A section has others only in an earlier format, or after a kill while rows were moving.
    `histories` gets those of the rows, if it is given.
    """
    wanted = list(columns or TRIALS.names)
    needed = list(dict.fromkeys([*wanted, "trial_id", "finished_at"]))
    tables = [TRIALS.empty_table().select(needed)]
    for table in intact_tables(folder, section, None if histories else needed):
        tables.append(table.select(needed))
        if histories:
            histories.add(table)
    rows = pa.concat_tables(tables)
    del tables
    positions = _current_positions(rows, plan)
    if histories:
        histories.keep(positions.to_numpy())
    found = {name: rows[name] for name in wanted}
    del rows
    for name in found:  # a column at a time, so that the rows are never held twice
        found[name] = found[name].take(positions)
        pa.default_memory_pool().release_unused()
    return found


def _current_positions(rows: pa.Table, plan: pa.Table | None) -> pa.Array:
    ids = rows["trial_id"].combine_chunks()
    wanted = pc.unique(ids) if plan is None else plan["trial_id"].combine_chunks()
    positions = pc.subtract(len(ids) - 1, pc.index_in(wanted, ids[::-1]))  # index_in finds the first
    if plan is not None:
        is_outdated = pc.equal(rows["finished_at"].take(positions), plan["outdated"])
        positions = positions.filter(pc.invert(is_outdated.fill_null(False)))
    return positions.drop_null()
