"""Joins results folders into a new one. It only reads its sources, and runs none of their code."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, get_args

import pyarrow as pa

from ..errors import InputError
from ..status import Status
from ..store import Folder, JobInfo
from ..store.folder import Section
from ..store.schema import PLAN
from ..store.solutions import file_of, kept_digests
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
    chosen = {section: _choose(sources, section) for section in get_args(Section)}
    with target.lock.held():
        for source in sources:
            _copy(source, target, chosen)
        ids = {row["trial_id"]: row["experiment"] for source in sources for row in source.planned()}
        plan = pa.table([list(ids), list(ids.values()), [None] * len(ids)], schema=PLAN)
        target.describe(_info(sources), plan, _cells(sources))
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


def _copy(source: Source, target: Folder, chosen: dict[Section, Chosen]) -> None:
    files = source.folder.files
    rows = [row for section in chosen.values() for origin, row in section.values() if origin is source]
    archives = {row["code_archive"] for row in rows} | {cell["archive"] for cell in source.job.cells}
    names = [name for name in files.names("code") if name.endswith(".json") or Path(name).stem in archives]
    wanted = {row["x_digest"] for _, row in chosen["trials"].values()}
    names += map(file_of, kept_digests(source.folder) & wanted - kept_digests(target))
    for name in names:
        target.files.write(name, files.read(name) or b"")
        target.lock.renew()
    for section, taken in chosen.items():
        times = {name: row["finished_at"] for name, (origin, row) in taken.items() if origin is source}
        for part, table in source.folder.parts(section):
            if table is None:
                raise InputError(f"{files.shown(part)} is damaged. Run that folder's job again to mend it.")
            keys = zip(table["trial_id"].to_pylist(), table["finished_at"].to_pylist(), strict=True)
            positions = {name: i for i, (name, time) in enumerate(keys) if times.get(name) == time}
            if positions:
                target.write_part(target.new_part(section), table.take(list(positions.values())))
                target.lock.renew()
            for name in positions:
                del times[name]


def _cells(sources: list[Source]) -> list[dict[str, Any]]:
    """Each once, with the most repeats that any source asks for."""
    cells: dict[tuple[Any, ...], dict[str, Any]] = {}
    for cell in (cell for source in sources for cell in source.job.cells):
        labels = cell["problem"]["label"], cell["method"]["label"]
        first = cells.setdefault(
            (cell["experiment"], cell["key"], *labels, cell["formulas"], cell["instances"]), dict(cell)
        )
        first |= {name: max(first[name], cell[name]) for name in ("repeats", "keep_x")}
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
