"""Join results folders into a new one. This only reads its sources, and runs none of their code.

The field `merging` in the new folder's manifest says how far the merge has come:

    "rows"      `merge` is copying the rows, the solutions and the code
    "report"    that is done, and the caller is writing the report
    ""          the caller has called `finish_merge`

So a merge that was interrupted is never taken for a whole one, and the same command can take it up again.
"""

import json
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import pyarrow as pa

from ..analysis.grid.result_columns import columns_of
from ..errors import InputError
from ..job.stored_job import StoredCell, cell_of, requests_of
from ..status import Status
from ..store import Folder, JobInfo
from ..store.folder import MANIFEST
from ..store.job_columns import Columns, distinct_requests
from ..store.parts import CURRENT_SECTIONS, Section
from ..store.reader import read_rows
from ..store.schema import PLAN
from ..store.solution_files import write_index
from .conflicts import find_conflicts
from .copying import copy_code, copy_rows, copy_solutions, delete_partial_copy
from .merge_source import Selection, Source


@dataclass(frozen=True)
class MergeSummary:
    n_trials: int  # in the new folder
    n_shared: int  # the rows that were left out, because another source has the same trial
    conflicts: list[str]


def merge(locations: Sequence[str], out: str, keep_job_folder: bool = True) -> MergeSummary:
    """Give `out` the current rows of all sources, each trial once, with the code and the x that they need.

    Call `finish_merge` once its report is written. If `keep_job_folder` is False, the new folder does not
    record the path of the author's job.
    """
    sources = [Source(location) for location in locations]
    target = Folder(out)
    for source in sources:
        is_inside_source = f"{target.files.root}/".startswith(f"{source.folder.files.root}/")
        if is_inside_source:
            raise InputError(f"--out {out} would change {source.folder.location}. Give a new folder.")
    for earlier, later in combinations(sources, 2):
        later.tell_apart_from(earlier)

    selections = {section: _select_rows(sources, section) for section in CURRENT_SECTIONS}
    trials = selections["trials"]
    job = _merge_job_info([source.job.info for source in sources])
    if not keep_job_folder:
        job = replace(job, folder="")

    if _needs_copying(target, trials):
        with target.lock.held():
            target.write_job(replace(job, merging="rows"))
            _copy_all(target, job, sources, selections)
            target.write_job(replace(job, merging="report"))

    n_trials = sum(len(positions) for positions in trials.values())
    n_rows = sum(len(source.rows["trials"]) for source in sources)
    return MergeSummary(n_trials, n_rows - n_trials, find_conflicts(sources, trials))


def finish_merge(out: str) -> None:
    """Mark a merged folder as whole."""
    target = Folder(out)
    job = target.job()
    if job is not None:
        target.write_job(replace(job, merging=""))


def _select_rows(sources: list[Source], section: Section) -> Selection:
    """Take the first source's row of each trial, unless that is an error and a later source has a result."""
    first_results: dict[str, tuple[Source, int]] = {}  # by trial id: a source, and a position in it
    first_errors: dict[str, tuple[Source, int]] = {}
    for source in sources:
        for position, row in enumerate(source.records(section, ("status",))):
            first_rows = first_errors if row["status"] == Status.ERROR else first_results
            first_rows.setdefault(row["trial_id"], (source, position))

    selection: Selection = {source: [] for source in sources}
    for source, position in (first_errors | first_results).values():
        selection[source].append(position)
    return {source: sorted(positions) for source, positions in selection.items()}


def _needs_copying(target: Folder, trials: Selection) -> bool:
    """Return True if `target` may be filled, and False if this same merge has filled it already.

    Refuse a folder that holds anything else.
    """
    job = target.job() if MANIFEST in target.files.names() else None
    stage = job.merging if job else ""
    if stage == "rows" or target.files.any_file() is None:
        return True
    if stage == "report" and _holds_exactly(target, trials):
        return False
    raise InputError(f"{target.location} is not empty. Give --out a new folder.")


def _holds_exactly(target: Folder, trials: Selection) -> bool:
    """Return True if `target` has just these rows. Their finishing times tell, as their ids may change."""
    finished_at = read_rows(target, "trials", ["finished_at"])["finished_at"]
    stored_times = finished_at.cast(pa.int64()).to_pylist()
    wanted_times = []
    for source, positions in trials.items():
        wanted_times += [time for _, time in source.row_ids("trials", positions)]
    return sorted(stored_times) == sorted(wanted_times)


def _copy_all(
    target: Folder, job: JobInfo, sources: list[Source], selections: dict[Section, Selection]
) -> None:
    """Write everything but the manifest and the report."""
    delete_partial_copy(target)

    cells_by_source = _merge_cells(sources)
    archive_names = {}
    for source, own_cells in cells_by_source.items():
        positions = {section: selections[section][source] for section in CURRENT_SECTIONS}
        archive_names[source] = copy_code(source, target, positions, own_cells)
        for cell in own_cells:
            cell["archive"] = archive_names[source].get(cell["archive"], "")
    cells = [cell for own_cells in cells_by_source.values() for cell in own_cells]

    copy_solutions(selections["trials"], target)
    columns = _choose_columns(job, cells, sources)
    for section in CURRENT_SECTIONS:
        copy_rows(section, selections[section], archive_names, target, columns)

    target.write_cells(cells)
    target.write_plan(_merge_plans(sources), job, columns)
    write_index(target)


def _merge_cells(sources: list[Source]) -> dict[Source, list[StoredCell]]:
    """Copy each distinct cell, under the first source that has it, and with the most repeats of any."""
    merged: dict[tuple[object, ...], StoredCell] = {}
    cells_by_source: dict[Source, list[StoredCell]] = {source: [] for source in sources}
    for source in sources:
        for cell in source.cells:
            labels = (cell["problem"]["label"], cell["method"]["label"])
            identity = (cell["experiment"], cell["key"], *labels, cell["formulas"], cell["instances"])
            if identity not in merged:
                merged[identity] = dict(cell)
                cells_by_source[source].append(merged[identity])
                continue
            # `keep_x` promises an x for every repeat, so it holds only if a source with all repeats has it.
            first = merged[identity]
            if cell["repeats"] > first["repeats"]:
                first["repeats"] = cell["repeats"]
                first["keep_x"] = cell["keep_x"]
            elif cell["repeats"] == first["repeats"] and cell["keep_x"]:
                first["keep_x"] = True
    return cells_by_source


def _merge_plans(sources: list[Source]) -> pa.Table:
    """Return the plan that has each trial of any source once. None of them is marked as outdated."""
    experiment_of_trial: dict[str, str] = {}
    for source in sources:
        experiment_of_trial.update(source.planned_trials())
    outdated = [None] * len(experiment_of_trial)
    return pa.table([list(experiment_of_trial), list(experiment_of_trial.values()), outdated], schema=PLAN)


def _choose_columns(job: JobInfo, cells: list[StoredCell], sources: list[Source]) -> Columns:
    """Choose columns for the parameters of all cells, and of all rows, as an earlier format lacks cells."""
    requests = requests_of(cell_of(cell) for cell in cells)
    for source in sources:
        requests_of_rows, _ = distinct_requests(source.rows["trials"])
        requests += requests_of_rows
    return columns_of(requests, job.report, job.repeat_rules)


def _merge_job_info(jobs: list[JobInfo]) -> JobInfo:
    """Join the names, texts, notes and references of some jobs. In all else, the first job prevails."""
    texts = _distinct_texts(job.text for job in jobs)
    titles = _distinct_texts(job.title for job in jobs)
    notes = _distinct_texts(job.notes for job in jobs)
    reference = {json.dumps(row, sort_keys=True): row for job in jobs for row in job.reference}
    report = {}
    repeat_rules = {}
    for job in reversed(jobs):
        report.update(job.report)
        repeat_rules.update(job.repeat_rules)
    return replace(
        jobs[0],
        name=" + ".join(dict.fromkeys(job.name for job in jobs)),
        text=texts[0] if len(texts) == 1 else "\n---\n".join(text.rstrip() for text in texts),
        title=titles[0] if titles else "",
        notes="\n\n".join(notes),
        reference=list(reference.values()),
        report=report,
        repeat_rules=repeat_rules,
    )


def _distinct_texts(texts: Iterable[str]) -> list[str]:
    """Return the texts that are not empty, each once, in their order."""
    return list(dict.fromkeys(text for text in texts if text))
