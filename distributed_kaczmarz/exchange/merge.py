"""Joins results folders into a new one. It only reads its sources, and runs none of their code."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any, get_args

import pyarrow as pa

from ..errors import InputError
from ..job.kept import files_of, may_be_passed_on, read_kept, read_pickled
from ..job.stored import StoredCell
from ..status import Status
from ..store import Folder, JobInfo
from ..store.contents import address
from ..store.folder import Section
from ..store.schema import PLAN
from ..store.solutions import file_of, kept_digests
from ..trial import Record
from .conflicts import conflicts
from .source import Chosen, Source


@dataclass(frozen=True)
class Merged:
    trials: int
    shared: int  # how many rows were left out, as an earlier source has their trial
    conflicts: list[str]


def merge(locations: Sequence[str], out: str) -> Merged:
    """`out` gets the current rows of all sources, each trial once, with the code and the x that they need."""
    sources, target = [Source(location) for location in locations], Folder(out)
    for source in sources:
        if f"{target.files.root}/".startswith(f"{source.folder.files.root}/"):
            raise InputError(f"--out {out} would change {source.folder.location}. Give a new folder.")
    if target.files.names():
        raise InputError(f"{out} is not empty. Give --out a new folder.")
    for earlier, later in combinations(sources, 2):
        later.tell_apart_from(earlier)
    chosen = {section: _choose(sources, section) for section in get_args(Section)}
    cells = _cells(sources)
    with target.lock.held():
        for source in sources:
            rows = [
                row for section in chosen.values() for origin, row in section.values() if origin is source
            ]
            _copy_code(source, target, rows, [cell for origin, cell in cells if origin is source])
            _copy_rows(source, target, chosen)
        ids = {row["trial_id"]: row["experiment"] for source in sources for row in source.planned}
        plan = pa.table([list(ids), list(ids.values()), [None] * len(ids)], schema=PLAN)
        target.describe(_info(sources), plan, [cell for _, cell in cells])
    trials = chosen["trials"]
    shared = sum(len(source.rows["trials"]) for source in sources) - len(trials)
    return Merged(len(trials), shared, conflicts(sources, trials))


def _choose(sources: list[Source], section: Section) -> Chosen:
    """The first source's row of each trial, unless that is an error and a later one is a result."""
    chosen: Chosen = {}
    for source in sources:
        for row in source.rows[section]:
            _, first = chosen.setdefault(row["trial_id"], (source, row))
            if first["status"] == Status.ERROR != row["status"]:
                chosen[row["trial_id"]] = source, row
    return chosen


def _copy_code(source: Source, target: Folder, rows: list[Record], cells: list[StoredCell]) -> None:
    """What these rows and cells need, as the source last ran. They then name the lists in `target`."""
    renamed: dict[str | None, str] = {}
    for archive in filter(None, {row["code_archive"] for row in rows} | {cell["archive"] for cell in cells}):
        listed = source.job.code_list(archive)
        for name, state in files_of(listed).items():
            content = read_kept(source.folder, name, state)
            if content is not None and may_be_passed_on(listed, name):
                target.contents.write(address(name, state), content)
                target.lock.renew()
        for _, *places in listed["objects"].values():
            for place in places:
                target.contents.write(place, read_pickled(source.folder, place))
        renamed[archive] = target.contents.write_list(listed)
    for row in rows:
        row["code_archive"] = renamed.get(row["code_archive"])
    for cell in cells:
        cell["archive"] = renamed.get(cell["archive"], "")


def _copy_rows(source: Source, target: Folder, chosen: dict[Section, Chosen]) -> None:
    files = source.folder.files
    wanted = {row["x_digest"] for _, row in chosen["trials"].values()}
    for name in map(file_of, kept_digests(source.folder) & wanted - kept_digests(target)):
        target.files.write(name, files.read(name) or b"")
        target.lock.renew()
    for section, taken in chosen.items():
        rows = {
            (row["stored_id"], row["finished_at"]): row for origin, row in taken.values() if origin is source
        }
        for part, table in source.folder.parts(section):
            if table is None:
                raise InputError(f"{files.shown(part)} is damaged. Run that folder's job again to mend it.")
            keys = zip(table["trial_id"].to_pylist(), table["finished_at"].to_pylist(), strict=True)
            found = {position: rows.pop(key) for position, key in enumerate(keys) if key in rows}
            if found:
                table = table.take(list(found))
                for name in "trial_id", "fingerprint", "code_archive":
                    values = pa.array([row[name] for row in found.values()], pa.string())
                    table = table.set_column(table.column_names.index(name), name, values)
                target.write_part(target.new_part(section), table)
                target.lock.renew()


def _cells(sources: list[Source]) -> list[tuple[Source, StoredCell]]:
    """Each once, with the first source that has it, and with the most repeats that any asks for."""
    cells: dict[tuple[Any, ...], tuple[Source, StoredCell]] = {}
    for source in sources:
        for cell in source.cells:
            labels = cell["problem"]["label"], cell["method"]["label"]
            name = cell["experiment"], cell["key"], *labels, cell["formulas"], cell["instances"]
            _, first = cells.setdefault(name, (source, dict(cell)))
            first |= {key: max(first[key], cell[key]) for key in ("repeats", "keep_x")}
    return list(cells.values())


def _info(sources: list[Source]) -> JobInfo:
    jobs = [source.job.info for source in sources]
    texts, titles, notes = (
        list(dict.fromkeys(filter(None, (getattr(job, name) for job in jobs))))
        for name in ("text", "title", "notes")
    )
    reference = {json.dumps(row, sort_keys=True): row for job in jobs for row in job.reference}
    return replace(
        jobs[0],
        name=" + ".join(dict.fromkeys(job.name for job in jobs)),
        text=texts[0] if len(texts) == 1 else "\n---\n".join(text.rstrip() for text in texts),
        title=titles[0] if titles else "",
        notes="\n\n".join(notes),
        reference=list(reference.values()),
        report={name: wishes for job in reversed(jobs) for name, wishes in job.report.items()},
    )
