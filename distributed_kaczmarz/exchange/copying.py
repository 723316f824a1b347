"""Copy what a merge has selected into its new folder: the user's code, the solutions and the rows.

The caller holds the lock of the new folder. That is a lease, which must be renewed ahead of writes.
"""

import re
from collections.abc import Iterator

import pyarrow as pa

from ..errors import InputError
from ..job.kept import file_digests, may_be_passed_on, read_kept_file, read_pickled
from ..job.stored_job import StoredCell
from ..store import Folder
from ..store.arrange import row_ids
from ..store.code_store import content_address
from ..store.job_columns import Columns, metric_names
from ..store.parts import CURRENT_SECTIONS, FULL_PART_BYTES, Section
from ..store.reader import intact_tables
from ..store.schema import TRIALS, as_records
from ..store.solution_files import delete_index, kept_digests, solution_file_name
from .merge_source import NAMING_COLUMNS, Selection, Source

# For the name of each code list in a source, its name in the new folder. The name is a digest of the list,
# which there also has the files that the trials read.
ArchiveNames = dict[str | None, str]

# The solutions and the code that a merge writes, all of which are named by digests.
_COPIED_FILE = re.compile(r"(x|code/\w+)/[0-9a-f-]{16,}(\.npy|\.json)?")


def delete_partial_copy(target: Folder) -> None:
    """Delete what an interrupted merge has copied into `target`, since its sources may have been others."""
    target.parts.refuse_foreign()
    delete_index(target)
    names = [name for section in CURRENT_SECTIONS for name in target.parts.names(section)]
    for folder in ("x", *target.files.names("code")):
        names += [name for name in target.files.names(folder) if _COPIED_FILE.fullmatch(name)]
    for name in names:
        target.files.delete(name)
        target.lock.renew()


def copy_code(
    source: Source, target: Folder, positions: dict[Section, list[int]], cells: list[StoredCell]
) -> ArchiveNames:
    """Copy the code and data for these cells and for the rows at these positions. Return the new names."""
    needed = {cell["archive"] for cell in cells}
    for section in CURRENT_SECTIONS:
        archives = [row["code_archive"] for row in source.records(section, columns=())]
        needed.update(archives[position] for position in positions[section])
    return {archive: _copy_code_list(source, archive, target) for archive in needed if archive}


def _copy_code_list(source: Source, archive: str, target: Folder) -> str:
    """Copy one code list with its files and its objects, and return its name in `target`."""
    code_list = source.job.code_list(archive)
    for name, digest in file_digests(code_list).items():
        content = read_kept_file(source.folder, name, digest)
        if content is not None and may_be_passed_on(code_list, name):
            target.code_store.write(content_address(name, digest), content)
        else:
            target.code_store.leave_out(content_address(name, digest))
        target.lock.renew()
    for _kind, *addresses in code_list["objects"].values():
        for location in addresses:
            target.code_store.write(location, read_pickled(source.folder, location))
    return target.code_store.write_list(code_list)


def copy_solutions(trials: Selection, target: Folder) -> None:
    """Copy the x of each selected trial from any source that has kept it, even if another gives the row."""
    wanted = set()
    for source, positions in trials.items():
        wanted.update(source.take("trials", ["x_digest"], positions)["x_digest"].to_pylist())
    for source in trials:
        # Only the files of a source's current rows have been checked for damage.
        checked = source.rows["trials"]["x_digest"].to_pylist()
        for x_digest in kept_digests(source.folder).intersection(wanted, checked):
            name = solution_file_name(x_digest)
            target.files.write(name, source.folder.files.read(name) or b"")
            target.lock.renew()
            wanted.remove(x_digest)


def copy_rows(
    section: Section,
    selection: Selection,
    archive_names: dict[Source, ArchiveNames],
    target: Folder,
    columns: Columns,
) -> None:
    """Copy the selected rows of one section. They are read a file at a time, and small files are joined."""
    for source, positions in selection.items():
        metrics = source.take(section, ["metrics"], positions)
        columns = columns.with_metrics(metric_names(metrics))

    def write_file(tables: list[pa.Table]) -> None:
        target.lock.renew()
        target.parts.write(target.parts.new_name(section), pa.concat_tables(tables), columns)

    pending = []
    pending_bytes = 0
    if section == "trials":
        pending.append(TRIALS.empty_table())  # so that this section has a file even if it has no row
    for source, positions in selection.items():
        for table in _read_selected_rows(source, section, positions):
            renamed = _rename_rows(table, source, archive_names[source])
            pending.append(renamed)
            pending_bytes += renamed.nbytes
            if pending_bytes >= FULL_PART_BYTES:
                write_file(pending)
                pending = []
                pending_bytes = 0
    if pending:
        write_file(pending)


def _read_selected_rows(source: Source, section: Section, positions: list[int]) -> Iterator[pa.Table]:
    """Read the source's files again, and yield the selected rows of each, now with all their columns."""
    wanted = source.row_ids(section, positions)
    for table in intact_tables(source.folder, section):
        found = {row_id: index for index, row_id in enumerate(row_ids(table)) if row_id in wanted}
        if found:
            wanted.difference_update(found)
            yield table.take(list(found.values()))
    if wanted:
        raise InputError(f"A run has changed {source.folder.location} meanwhile. Run the same command again.")


def _rename_rows(table: pa.Table, source: Source, archive_names: ArchiveNames) -> pa.Table:
    """Give rows the ids and the code lists that they have in the new folder."""
    rows = [source.rename(row) for row in as_records(table.select(NAMING_COLUMNS))]
    for row in rows:
        row["code_archive"] = archive_names.get(row["code_archive"])
    for column in ("trial_id", "fingerprint", "code_archive"):
        values = pa.array([row[column] for row in rows], TRIALS.field(column).type)
        table = table.set_column(table.column_names.index(column), column, values)
    return table
