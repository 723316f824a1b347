"""Joins results folders into a new one. It only reads its sources, and runs none of their code.

The new folder's manifest says how far the merge is, so that one which was cut short is never taken for
whole, and the same command can begin it again.
"""

import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

import pyarrow as pa

from ..analysis.columns import columns_of
from ..errors import InputError
from ..job.stored import StoredCell, cell_of, requests_of
from ..status import Status
from ..store import Folder, JobInfo
from ..store.columns import Columns, distinct_requests
from ..store.folder import MANIFEST
from ..store.parts import CURRENT, Section
from ..store.reader import read_rows
from ..store.schema import PLAN
from ..store.solutions import write_index
from .conflicts import conflicts
from .copying import clear, copy_code, copy_rows, copy_solutions
from .source import Chosen, Source


@dataclass(frozen=True)
class Merged:
    trials: int
    shared: int  # how many rows were left out, as an earlier source has their trial
    conflicts: list[str]


def merge(locations: Sequence[str], out: str, keeps_job_folder: bool = True) -> Merged:
    """Give `out` the current rows of all sources, each trial once, with the code and the x that they need.

    Call `finish` once its report is written. `keeps_job_folder` is whether it may name the author's path.
    """
    sources = [Source(location) for location in locations]
    target = Folder(out)
    for source in sources:
        if f"{target.files.root}/".startswith(f"{source.folder.files.root}/"):
            raise InputError(f"--out {out} would change {source.folder.location}. Give a new folder.")
    for earlier, later in combinations(sources, 2):
        later.tell_apart_from(earlier)
    chosen = {section: _choose(sources, section) for section in CURRENT}
    job = _info(sources) if keeps_job_folder else replace(_info(sources), folder="")
    if not _lacks_only_its_report(target, chosen["trials"]):
        with target.lock.held():
            target.write_job(replace(job, merging="rows"))
            _fill(target, job, sources, chosen)
            target.write_job(replace(job, merging="report"))
    trials = sum(map(len, chosen["trials"].values()))
    shared = sum(len(source.rows["trials"]) for source in sources) - trials
    return Merged(trials, shared, conflicts(sources, chosen["trials"]))


def finish(out: str) -> None:
    target = Folder(out)
    job = target.job()
    if job is not None:
        target.write_job(replace(job, merging=""))


def _lacks_only_its_report(target: Folder, trials: Chosen) -> bool:
    """Return True if this very merge has written all its rows there, and False if it is free to fill."""
    job = target.job() if MANIFEST in target.files.names() else None
    stage = job.merging if job else ""
    if stage == "rows" or target.files.any_file() is None:
        return False
    if stage == "report":
        times = read_rows(target, "trials", ["finished_at"])[0].cast(pa.int64()).to_pylist()
        wanted = [
            time for source, positions in trials.items() for _, time in source.row_ids("trials", positions)
        ]
        if sorted(times) == sorted(wanted):
            return True
    raise InputError(f"{target.location} is not empty. Give --out a new folder.")


def _fill(target: Folder, job: JobInfo, sources: list[Source], chosen: dict[Section, Chosen]) -> None:
    clear(target)
    cells = _cells(sources)
    archives = {}
    for source in sources:
        own_cells = [cell for origin, cell in cells if origin is source]
        archives[source] = copy_code(
            source, target, {each: chosen[each][source] for each in CURRENT}, own_cells
        )
    copy_solutions(chosen["trials"], target)
    columns = _columns(job, [cell for _, cell in cells], chosen["trials"])
    for section in CURRENT:
        copy_rows(section, chosen[section], archives, target, columns)
    experiments = {trial_id: name for source in sources for trial_id, name in source.planned()}
    plan = pa.table([list(experiments), list(experiments.values()), [None] * len(experiments)], schema=PLAN)
    target.write_cells([cell for _, cell in cells])
    target.write_plan(plan, job, columns)
    write_index(target)


def _choose(sources: list[Source], section: Section) -> Chosen:
    """Take the first source's row of each trial, unless that is an error and a later one is a result."""
    results: dict[str, tuple[Source, int]] = {}
    errors: dict[str, tuple[Source, int]] = {}
    for source in sources:
        for position, row in enumerate(source.records(section, ("status",))):
            found = errors if row["status"] == Status.ERROR else results
            found.setdefault(row["trial_id"], (source, position))
    chosen: Chosen = {source: [] for source in sources}
    for source, position in (errors | results).values():
        chosen[source].append(position)
    return {source: sorted(positions) for source, positions in chosen.items()}


def _cells(sources: list[Source]) -> list[tuple[Source, StoredCell]]:
    """List each once, with the first source that has it, and with the most repeats that any asks for."""
    cells: dict[tuple[Any, ...], tuple[Source, StoredCell]] = {}
    for source in sources:
        for cell in source.cells:
            labels = cell["problem"]["label"], cell["method"]["label"]
            name = cell["experiment"], cell["key"], *labels, cell["formulas"], cell["instances"]
            _, first = cells.setdefault(name, (source, dict(cell)))
            # It promises an x for every repeat only if a source with all the repeats does.
            first["repeats"], first["keep_x"] = max(
                (each["repeats"], each["keep_x"]) for each in (first, cell)
            )
    return list(cells.values())


def _columns(job: JobInfo, cells: list[StoredCell], trials: Chosen) -> Columns:
    """Choose them for the rows too, as a folder of an earlier format may not know its cells."""
    requests = requests_of(map(cell_of, cells))
    for source in trials:
        requests += distinct_requests(source.rows["trials"])[0]
    return columns_of(requests, job.report)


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
