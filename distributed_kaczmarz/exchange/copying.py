"""Copies what a merge has chosen into its new folder: the code, the solutions and the rows."""

import re
from collections.abc import Iterator

import pyarrow as pa

from ..errors import InputError
from ..job.kept import files_of, may_be_passed_on, read_kept, read_pickled
from ..job.stored import StoredCell
from ..store import Folder
from ..store.arrange import row_ids
from ..store.columns import Columns, metric_names
from ..store.contents import address
from ..store.parts import CURRENT, FULL_BYTES, Section
from ..store.reader import intact_tables
from ..store.schema import TRIALS, as_records
from ..store.solutions import delete_index, file_of, kept_digests
from .source import NAMING, Chosen, Source

Archives = dict[str | None, str]  # for each of a source's lists of code, its name in the new folder

_COPIED = re.compile(r"(x|code/\w+)/[0-9a-f-]{16,}(\.npy|\.json)?")


def clear(target: Folder) -> None:
    """Delete what a merge that was cut short has copied, as its sources may have been others."""
    target.parts.refuse_foreign()
    delete_index(target)
    names = [name for section in CURRENT for name in target.parts.names(section)]
    for folder in ("x", *target.files.names("code")):
        names += filter(_COPIED.fullmatch, target.files.names(folder))
    for name in names:
        target.files.delete(name)
        target.lock.renew()


def copy_code(
    source: Source, target: Folder, positions: dict[Section, list[int]], cells: list[StoredCell]
) -> Archives:
    """Copy what these rows and cells need, as the source last ran. The cells then name the new lists."""
    needed = {cell["archive"] for cell in cells}
    for section in CURRENT:
        archives = [row["code_archive"] for row in source.records(section, ())]
        needed.update(archives[position] for position in positions[section])
    renamed: Archives = {}
    for archive in filter(None, needed):
        listed = source.job.code_list(archive)
        for name, state in files_of(listed).items():
            content = read_kept(source.folder, name, state)
            if content is not None and may_be_passed_on(listed, name):
                target.contents.write(address(name, state), content)
            else:
                target.contents.leave_out(address(name, state))
            target.lock.renew()
        for _, *places in listed["objects"].values():
            for place in places:
                target.contents.write(place, read_pickled(source.folder, place))
        renamed[archive] = target.contents.write_list(listed)
    for cell in cells:
        cell["archive"] = renamed.get(cell["archive"], "")
    return renamed


def copy_solutions(trials: Chosen, target: Folder) -> None:
    """Copy each x from any source that has it, though another may have given its row."""
    wanted = set()
    for source, positions in trials.items():
        wanted.update(source.rows["trials"]["x_digest"].take(pa.array(positions, pa.int64())).to_pylist())
    for source in trials:
        checked = source.rows["trials"]["x_digest"].to_pylist()
        for x_digest in kept_digests(source.folder).intersection(wanted, checked):
            target.files.write(file_of(x_digest), source.folder.files.read(file_of(x_digest)) or b"")
            target.lock.renew()
            wanted.remove(x_digest)


def copy_rows(
    section: Section, chosen: Chosen, archives: dict[Source, Archives], target: Folder, columns: Columns
) -> None:
    """Copy the rows a file at a time, and join small files."""
    for source, positions in chosen.items():
        rows = source.rows[section].select(["metrics"]).take(pa.array(positions, pa.int64()))
        columns = columns.with_metrics(metric_names(rows))

    def write(tables: list[pa.Table]) -> None:
        target.lock.renew()
        target.parts.write(target.parts.new_name(section), pa.concat_tables(tables), columns)

    waiting = [TRIALS.empty_table()] if section == "trials" else []  # which has a file even without a row
    waiting_bytes = 0
    for source, positions in chosen.items():
        for table in _rows_of(source, section, positions, archives[source]):
            waiting.append(table)
            waiting_bytes += table.nbytes
            if waiting_bytes >= FULL_BYTES:
                write(waiting)
                waiting = []
                waiting_bytes = 0
    if waiting:
        write(waiting)


def _rows_of(
    source: Source, section: Section, positions: list[int], archives: Archives
) -> Iterator[pa.Table]:
    """Yield the chosen rows of each file, with all their columns, under their new names."""
    wanted = source.row_ids(section, positions)
    for table in intact_tables(source.folder, section):
        found = {row: position for position, row in enumerate(row_ids(table)) if row in wanted}
        wanted.difference_update(found)
        if found:
            table = table.take(list(found.values()))
            rows = [source.renamed(row) for row in as_records(table.select(NAMING))]
            for row in rows:
                row["code_archive"] = archives.get(row["code_archive"])
            for name in ("trial_id", "fingerprint", "code_archive"):
                values = pa.array([row[name] for row in rows], TRIALS.field(name).type)
                table = table.set_column(table.column_names.index(name), name, values)
            yield table
    if wanted:
        raise InputError(f"A run has changed {source.folder.location} meanwhile. Run the same command again.")
