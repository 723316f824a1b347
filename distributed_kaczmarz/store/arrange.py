"""Move each stored row to the section of the results folder where it belongs.

The rows that the job asks for are *current*, and belong in `trials/` or `pilots/`. All others belong in
`superseded/`. When the job changes, rows move in both directions, and the files may need other columns.

The process may be killed at any step, so the writes keep these invariants:

- No row is lost. A row is written to its new section before it is removed from the old one, and each file is
  replaced atomically. At worst a row is in two sections, and the next arrangement drops the extra copy.
- `trials/` never has two rows of one trial. Stale rows leave it before any superseded row returns to it.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import pyarrow as pa

from .folder import ChooseColumns, Folder
from .job_columns import Columns, Request, distinct_requests, metric_names
from .parts import ALL_SECTIONS, CURRENT_SECTIONS, Section
from .schema import REQUEST_COLUMNS, TRIALS

# A trial that has run twice has two rows, so a row is identified by (`trial_id`, `finished_at` in
# microseconds). This is a plain tuple because one is made for every row of a folder.
RowId = tuple[str, int]

# Tells whether a row is current. Its first argument is the section in which the row is stored now.
IsCurrent = Callable[[Section, RowId], bool]


@dataclass
class _PartMoves:
    """A part (one Parquet file of rows), and where its rows are to go."""

    name: str
    section: Section
    row_count: int
    # For each section, the positions of the rows that belong there. An extra copy of a row is in no list.
    destinations: dict[Section, list[int]] = field(
        default_factory=lambda: {section: [] for section in ALL_SECTIONS}
    )


def row_ids(rows: pa.Table) -> list[RowId]:
    """Return the id of each row of a table that has the columns `trial_id` and `finished_at`."""
    times = rows["finished_at"].cast(pa.int64())
    return list(zip(rows["trial_id"].to_pylist(), times.to_pylist(), strict=True))


def arrange(
    folder: Folder, is_current: IsCurrent, columns: Columns, choose_columns: ChooseColumns
) -> dict[Section, Columns]:
    """Move rows and rewrite files as far as is needed, and return the columns that each section then has.

    The current rows get the job's `columns`. The superseded rows may come from any earlier job, so
    `choose_columns` is asked for theirs. The caller must hold the folder's lock.
    """
    parts = _plan_moves(folder, is_current)
    section_columns = _choose_section_columns(folder, parts, columns, choose_columns)
    current = [part for part in parts if part.section in CURRENT_SECTIONS]
    superseded = [part for part in parts if part.section not in CURRENT_SECTIONS]

    # `trials/` always has a file, even one without rows, so that other programs can read the schema.
    first_trials_part = next((part for part in current if part.section == "trials"), None)
    if first_trials_part is None:
        name = folder.parts.new_name("trials")
        folder.parts.write(name, TRIALS.empty_table(), section_columns["trials"])

    for group in (current, superseded):
        for part in group:
            _copy_leaving_rows(folder, part, section_columns)
        for part in reversed(group):  # `change_columns` explains the order
            may_delete = part is not first_trials_part
            _keep_staying_rows(folder, part, section_columns[part.section], may_delete)
    return section_columns


def change_columns(folder: Folder, section: Section, columns: Columns) -> None:
    """Rewrite all the files of a section with other columns.

    pandas and DuckDB take the schema from the first file. It changes last, so that they can read meanwhile.
    """
    for name in reversed(folder.files.names(section)):
        if name.endswith(".parquet"):
            folder.lock.renew()
            rows = folder.parts.read_intact(name)
            folder.parts.write(name, rows, columns)


def _plan_moves(folder: Folder, is_current: IsCurrent) -> list[_PartMoves]:
    """Decide where each row goes, without writing any.

    If an interrupted arrangement has left several copies of a row, only one is kept: the first that is in
    the right section already, or else the first of all.
    """
    parts = []
    in_place: set[tuple[Section, RowId]] = set()
    # For each (destination, row) that is stored elsewhere, the part and the position of its first copy.
    misplaced: dict[tuple[Section, RowId], tuple[_PartMoves, int]] = {}

    for section in ALL_SECTIONS:
        for name in folder.parts.names(section):
            rows = folder.parts.read_intact(name, ("trial_id", "finished_at", "repeat"))
            part = _PartMoves(name, section, len(rows))
            parts.append(part)
            repeats = rows["repeat"].to_pylist()
            for position, row_id in enumerate(row_ids(rows)):
                destination = _destination(is_current(section, row_id), repeats[position])
                if destination != section:
                    misplaced.setdefault((destination, row_id), (part, position))
                elif (destination, row_id) not in in_place:
                    in_place.add((destination, row_id))
                    part.destinations[destination].append(position)
            folder.lock.renew()

    for (destination, row_id), (part, position) in misplaced.items():
        if (destination, row_id) not in in_place:
            part.destinations[destination].append(position)
    return parts


def _destination(is_current: bool, repeat: int) -> Section:
    """Return the section in which a row belongs. A pilot run has a negative `repeat`."""
    if not is_current:
        return "superseded"
    return "pilots" if repeat < 0 else "trials"


def _choose_section_columns(
    folder: Folder, parts: list[_PartMoves], columns: Columns, choose_columns: ChooseColumns
) -> dict[Section, Columns]:
    """Return the columns that each section needs for the rows that it will hold after the moves."""
    metrics: dict[Section, set[str]] = {section: set() for section in ALL_SECTIONS}
    superseded_requests: set[Request] = set()
    for part in parts:
        rows = folder.parts.read_intact(part.name, (*REQUEST_COLUMNS, "metrics"))
        for section, positions in part.destinations.items():
            if not positions:
                continue
            bound_there = rows.take(positions)
            metrics[section].update(metric_names(bound_there))
            if section == "superseded":
                requests, _ = distinct_requests(bound_there)
                superseded_requests.update(requests)

    superseded_columns = Columns()
    if superseded_requests:
        # Sorted, so that the columns do not depend on which file has which row.
        superseded_columns = choose_columns(sorted(superseded_requests, key=repr))

    section_columns = {section: columns.with_metrics(metrics[section]) for section in CURRENT_SECTIONS}
    section_columns["superseded"] = superseded_columns.with_metrics(metrics["superseded"])
    return section_columns


def _copy_leaving_rows(folder: Folder, part: _PartMoves, section_columns: dict[Section, Columns]) -> None:
    """Write the rows that leave a part to new files in their destinations."""
    for section, positions in part.destinations.items():
        if positions and section != part.section:
            folder.lock.renew()
            rows = folder.parts.read_intact(part.name).take(positions)
            folder.parts.write(folder.parts.new_name(section), rows, section_columns[section])


def _keep_staying_rows(folder: Folder, part: _PartMoves, columns: Columns, may_delete: bool) -> None:
    """Reduce a part to the rows that stay, with these columns. A part that is right already is untouched."""
    staying = part.destinations[part.section]
    folder.lock.renew()
    if not staying and may_delete:
        folder.files.delete(part.name)
    elif len(staying) < part.row_count or folder.parts.mismatched_columns(part.name, columns):
        rows = folder.parts.read_intact(part.name).take(pa.array(staying, pa.int64()))
        folder.parts.write(part.name, rows, columns)
