"""Read the rows of a results folder. This takes no lock and writes nothing, so it works during a run.

`trials/` normally holds just the rows of the job as it last ran. But it has others too in a folder of an
earlier format, and after a kill while rows were being moved. So the readers do not rely on where a row lies.
They go by the plan, which lists the job's trials and is replaced atomically: the *current* row of a planned
trial is the last that was written for it, unless the plan marks that row as outdated.

`read_results` gives all that a report needs. `current_rows` gives the current rows of a section, and
`read_rows` gives all of them.
"""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import pyarrow as pa
import pyarrow.compute as pc

from ..errors import InputError
from .folder import CELLS_FILE, MANIFEST, PLAN_FILE, Folder, JobInfo, columns_in_plan
from .frames import move_to_frame
from .histories import PackedHistories
from .job_columns import Columns
from .parts import ALL_SECTIONS, CURRENT_SECTIONS, Section
from .schema import HISTORY_COLUMNS, TRIALS, Row

if TYPE_CHECKING:
    import pandas as pd

_COLUMNS_WITHOUT_HISTORIES = [name for name in TRIALS.names if name not in HISTORY_COLUMNS]


@dataclass(frozen=True)
class Results:
    """All that a report is made from."""

    folder: Folder
    job: JobInfo
    trials: "pd.DataFrame"  # the current rows in the job's order, without their histories
    histories: PackedHistories  # the histories of `trials`, by position
    pilots: "pd.DataFrame"  # the runs that chose the `best_of` values, with the same columns
    planned: dict[str, int]  # how many trials each experiment has, in the job's order
    running: str | None  # the driver that is at work in the folder, if any
    columns: Columns | None  # the job's derived columns, or None if the folder has not stored them
    has_plan: bool  # if not, as in a bare copy of `trials/`, `planned` merely counts the rows
    is_from_job_file: bool = False  # True if the job has just been read from the user's own file or dict


def read_results(folder: Folder, columns: Sequence[str] | None = None) -> Results:
    """Read a folder for its report. If `columns` are given, read only those, and no histories."""
    job = existing_job(folder)
    running = folder.lock.holder()  # before the rows, or a run that ends meanwhile would look abandoned
    plan = require_plan(folder)

    histories = PackedHistories()
    if columns:
        trial_columns = current_columns(folder, "trials", columns, plan)
    else:
        columns = _COLUMNS_WITHOUT_HISTORIES
        trial_columns = current_columns(folder, "trials", columns, plan, histories)
    trials = move_to_frame(trial_columns)
    pilots = move_to_frame(current_columns(folder, "pilots", columns, plan=None))

    experiments = trials["experiment"] if plan is None else plan["experiment"].to_pandas()
    return Results(
        folder=folder,
        job=job,
        trials=trials,
        histories=histories,
        pilots=pilots,
        planned=Counter(experiments.value_counts(sort=False).to_dict()),
        running=running,
        columns=columns_in_plan(plan),
        has_plan=plan is not None,
    )


def existing_job(folder: Folder) -> JobInfo:
    """Return the folder's job. Raise `InputError` if it has none, or if a merge into it is unfinished."""
    job = folder.job()
    if job is None:
        raise InputError(f"There are no results in {folder.location}.")
    refuse_unfinished_merge(folder, job)
    return job


def refuse_unfinished_merge(folder: Folder, job: JobInfo) -> None:
    """Raise `InputError` if a merge has not yet copied all its rows into the folder."""
    if job.merging != "rows":
        return
    holder = folder.lock.holder()
    if holder:
        raise InputError(f"{folder.location} is still being merged, by {holder}. Wait for that.")
    raise InputError(f"The merge into {folder.location} was cut short. Run the same merge again.")


def require_plan(folder: Folder) -> pa.Table | None:
    """Read the plan, and raise `InputError` if the folder has lost it.

    Return None for a bare copy of `trials/`, which has never had one.
    """
    plan = folder.plan()
    if plan is None and MANIFEST in folder.files.names():
        raise InputError(
            f"{folder.files.display_path(PLAN_FILE)} is missing, so nothing says whether these are all the "
            "trials. Run the job again to mend it."
        )
    return plan


def refuse_without_cells(folder: Folder) -> None:
    """Raise `InputError` if the folder has lost its grid. Check this before it is passed on or verified."""
    if folder.cells() is None and MANIFEST in folder.files.names():
        raise InputError(
            f"{folder.files.display_path(CELLS_FILE)} is missing. "
            "To mend it, run the original job file, or merge again into a new folder."
        )


def intact_tables(
    folder: Folder,
    section: Section,
    columns: Sequence[str] | None = None,
    on_damage: Callable[[str], None] | None = None,
) -> Iterator[pa.Table]:
    """Yield the rows of each file of a section, oldest first.

    A damaged file raises `InputError`. If `on_damage` is given, it gets the file's name instead.
    """
    for name, table in folder.tables(section, columns):
        if table is not None:
            yield table
        elif on_damage is not None:
            on_damage(name)
        else:
            raise folder.parts.damage_error(name)


def read_rows(
    folder: Folder,
    section: Section,
    columns: Sequence[str] | None = None,
    on_damage: Callable[[str], None] | None = None,
) -> pa.Table:
    """Read every row of a section, in the order of writing. `on_damage` is as for `intact_tables`."""
    wanted = list(columns or TRIALS.names)
    # A caller that handles damage must hear of all of it, and only the columns that are read are checked.
    columns_to_read = wanted if on_damage is None else TRIALS.names
    tables = [TRIALS.empty_table().select(wanted)]
    for table in intact_tables(folder, section, columns_to_read, on_damage):
        tables.append(table.select(wanted))
    return pa.concat_tables(tables)


def find_row(folder: Folder, trial_id: str, columns: Sequence[str] | None = None) -> Row:
    """Return the row of the one trial whose id begins with `trial_id`. It may be superseded, or a pilot.

    If the trial has several rows, its current row is preferred, and then the one that was written last.
    """
    existing_job(folder)
    prefix = trial_id.strip().lower()
    matches: dict[str, Row] = {}
    is_current = False
    damaged: list[str] = []
    for section in ALL_SECTIONS:
        for table in intact_tables(folder, section, columns, on_damage=damaged.append):
            is_match = pc.starts_with(table["trial_id"], prefix)
            for row in table.filter(is_match).to_pylist():
                matches[row["trial_id"]] = row
                is_current = section in CURRENT_SECTIONS
            if len(matches) > 1:
                raise InputError(f'Several trials have an id that begins with "{trial_id}". Give more of it.')

    if damaged and not is_current:  # the trial's current row may be in the damaged file
        raise folder.parts.damage_error(damaged[-1])
    if not matches:
        raise InputError(f'{folder.location} has no trial "{trial_id}". The ids are in its trial_id column.')
    (only_match,) = matches.values()
    return only_match


def current_rows(
    folder: Folder, section: Section, columns: Sequence[str] | None, plan: pa.Table | None
) -> pa.Table:
    """Return what `current_columns` reads, as a table."""
    return pa.table(current_columns(folder, section, columns, plan))


def current_columns(
    folder: Folder,
    section: Section,
    columns: Sequence[str] | None,
    plan: pa.Table | None,
    histories: PackedHistories | None = None,
) -> dict[str, pa.ChunkedArray]:
    """Read the current row of each planned trial, in the plan's order, and return these columns by name.

    Without a plan, read the last row of every trial. If `histories` is given, it gets those of the same rows.
    """
    wanted = list(columns or TRIALS.names)
    needed = list(dict.fromkeys([*wanted, "trial_id", "finished_at"]))
    columns_to_read = needed if histories is None else TRIALS.names
    tables = [TRIALS.empty_table().select(needed)]
    for table in intact_tables(folder, section, columns_to_read):
        tables.append(table.select(needed))
        if histories is not None:
            histories.add(table)
    rows = pa.concat_tables(tables)

    positions = _current_positions(rows, plan)
    if histories is not None:
        histories.select(positions.to_numpy())

    # `take` copies. Each column is freed as soon as it is copied, so that the rows are never held twice.
    arrays = {name: rows[name] for name in wanted}
    del tables, rows
    for name in arrays:
        arrays[name] = arrays[name].take(positions)
        pa.default_memory_pool().release_unused()
    return arrays


def _current_positions(rows: pa.Table, plan: pa.Table | None) -> pa.Array:
    """Return the positions of the current rows. A planned trial that has none is skipped."""
    stored_ids = rows["trial_id"].combine_chunks()
    wanted_ids = pc.unique(stored_ids) if plan is None else plan["trial_id"].combine_chunks()

    # `index_in` finds the first occurrence, or null, so the last is found by a search from the end.
    positions_from_end = pc.index_in(wanted_ids, stored_ids[::-1])
    positions = pc.subtract(len(stored_ids) - 1, positions_from_end)
    if plan is not None:
        finished_at = rows["finished_at"].take(positions)
        is_outdated = pc.equal(finished_at, plan["outdated"]).fill_null(False)
        positions = positions.filter(pc.invert(is_outdated))
    return positions.drop_null()
