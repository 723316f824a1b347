"""Puts each row where it belongs: the current ones in `trials/` or `pilots/`, all others in `superseded/`.

A row is written to its new place before it leaves the old one, and a file is replaced in one step. So a kill
leaves at worst a row in two folders, which the next arrangement mends. Stale rows leave `trials/` before
any return to it, so that it never has two rows of one trial.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import pyarrow as pa

from .columns import Columns, Request, distinct_requests, metric_names
from .folder import ColumnsOf, Folder
from .parts import ALL, CURRENT, Section
from .schema import REQUEST, TRIALS

# A row is known by its `trial_id` and its `finished_at` in microseconds.
RowId = tuple[str, int]
IsCurrent = Callable[[Section, RowId], bool]  # gets the section that has the row now


@dataclass
class _File:
    """A file, and for each section the positions of its rows that belong there. A double belongs nowhere."""

    name: str
    section: Section
    size: int
    bound_for: dict[Section, list[int]] = field(default_factory=lambda: {section: [] for section in ALL})


def row_ids(rows: pa.Table) -> list[RowId]:
    times = rows["finished_at"].cast(pa.int64())
    return list(zip(rows["trial_id"].to_pylist(), times.to_pylist(), strict=True))


def arrange(
    folder: Folder, is_current: IsCurrent, columns: Columns, columns_of: ColumnsOf
) -> dict[Section, Columns]:
    """Move rows and rewrite files as far as is needed, and return the columns that each section now has.

    `columns` are those of the job. The superseded rows get what `columns_of` finds for their requests.
    """
    files = _sort_out(folder, is_current)
    layouts = _layouts(folder, files, columns, columns_of)
    current = [file for file in files if file.section in CURRENT]
    superseded = [file for file in files if file.section not in CURRENT]
    first = next((file for file in current if file.section == "trials"), None)
    if first is None:  # so that other programs find the schema from the start
        folder.parts.write(folder.parts.new_name("trials"), TRIALS.empty_table(), layouts["trials"])
    for group in (current, superseded):
        for file in group:
            _copy_leaving_rows(folder, file, layouts)
        for file in reversed(group):  # see `rewrite`
            _keep_staying_rows(folder, file, layouts[file.section], may_go=file is not first)
    return layouts


def rewrite(folder: Folder, section: Section, columns: Columns) -> None:
    """Give the files of a section other columns.

    pandas and DuckDB take the schema from the first file. That changes last, so that they can read meanwhile.
    """
    for name in reversed(folder.files.names(section)):
        if name.endswith(".parquet"):
            folder.lock.renew()
            folder.parts.write(name, folder.parts.read_intact(name), columns)


def _sort_out(folder: Folder, is_current: IsCurrent) -> list[_File]:
    """Find where each row belongs. Of its copies, one that is there already counts."""
    files = []
    placed: set[tuple[Section, RowId]] = set()
    misplaced: dict[tuple[Section, RowId], tuple[list[int], int]] = {}
    for section in ALL:
        for name in folder.parts.names(section):
            rows = folder.parts.read_intact(name, ("trial_id", "finished_at", "repeat"))
            file = _File(name, section, len(rows))
            files.append(file)
            for position, (row, repeat) in enumerate(
                zip(row_ids(rows), rows["repeat"].to_pylist(), strict=True)
            ):
                home = _home(is_current(section, row), repeat)
                if home != section:
                    misplaced.setdefault((home, row), (file.bound_for[home], position))
                elif (home, row) not in placed:
                    placed.add((home, row))
                    file.bound_for[home].append(position)
            folder.lock.renew()
    for place, (positions, position) in misplaced.items():
        if place not in placed:
            positions.append(position)
    return files


def _home(is_current: bool, repeat: int) -> Section:
    if not is_current:
        return "superseded"
    return "pilots" if repeat < 0 else "trials"


def _layouts(
    folder: Folder, files: list[_File], columns: Columns, columns_of: ColumnsOf
) -> dict[Section, Columns]:
    metrics: dict[Section, set[str]] = {section: set() for section in ALL}
    old_requests: set[Request] = set()
    for file in files:
        rows = folder.parts.read_intact(file.name, (*REQUEST, "metrics"))
        for section, positions in file.bound_for.items():
            if positions:
                metrics[section].update(metric_names(rows.take(positions)))
        if positions := file.bound_for["superseded"]:
            old_requests.update(distinct_requests(rows.take(positions))[0])
    layouts = {section: columns.with_metrics(metrics[section]) for section in CURRENT}
    # Sorted, so that the columns do not depend on which file has which row.
    of_old_rows = columns_of(sorted(old_requests, key=repr)) if old_requests else Columns()
    return layouts | {"superseded": of_old_rows.with_metrics(metrics["superseded"])}


def _copy_leaving_rows(folder: Folder, file: _File, layouts: dict[Section, Columns]) -> None:
    for section, positions in file.bound_for.items():
        if positions and section != file.section:
            folder.lock.renew()
            rows = folder.parts.read_intact(file.name).take(positions)
            folder.parts.write(folder.parts.new_name(section), rows, layouts[section])


def _keep_staying_rows(folder: Folder, file: _File, columns: Columns, may_go: bool) -> None:
    staying = file.bound_for[file.section]
    folder.lock.renew()
    if not staying and may_go:
        folder.files.delete(file.name)
    elif len(staying) < file.size or folder.parts.columns_amiss(file.name, columns):
        rows = folder.parts.read_intact(file.name).take(pa.array(staying, pa.int64()))
        folder.parts.write(file.name, rows, columns)
