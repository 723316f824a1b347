"""Run stored rows again, on any executor, without storing new rows.

There are three uses: `rerun_stored` serves `kaczmarz verify`, `missing_x` recovers solutions that were not
kept, and `code_checks` finds out whether the user's code still computes what is stored.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, cast

from ...job.stored_job import StoredJob
from ...trial import Record, StoredRow, Trial, TrialRecord
from ...trial.cell import cell_key_of
from ...trial.rerun import Rerun, make_comparable
from ...usercode import Code
from .. import interrupts
from ..executors import Executor
from ..placement import Placement
from ..progress import Progress
from ..queue import TrialQueue
from ..scheduler import Scheduler


class RowToRerun(NamedTuple):
    row: StoredRow  # with RERUN_COLUMNS
    trial: Rerun


def rerun_stored(
    job: StoredJob, rows: Sequence[Record], placement: Placement, compare: Callable[[Record, Record], bool]
) -> None:
    """Rerun rows, which have RERUN_COLUMNS, with the code that the results folder keeps.

    `compare` is given each row with its new record, and returns whether they agree.
    """
    memory_by_key = {cell["key"]: cell["memory"] for cell in job.cells}
    archives = [job.archive_of(row) for row in rows]  # each names a project's stored code, or is None
    # An executor serves one project. Trials that need none can run with any, and so join the first.
    first_archive = next((archive for archive in archives if archive), None)
    groups: dict[str | None, list[RowToRerun]] = {}
    for row, archive in zip(cast(Sequence[StoredRow], rows), archives, strict=True):
        memory = memory_by_key.get(cell_key_of(row["fingerprint"]), 0)
        trial = Rerun.from_row(row, memory, keep_x=False)
        groups.setdefault(archive or first_archive, []).append(RowToRerun(row, trial))

    def compare_as_dicts(row: StoredRow, again: TrialRecord) -> bool:
        return compare(cast(Record, row), cast(Record, again))

    with Progress(len(rows)) as progress:
        for archive, group in groups.items():
            code = job.code(archive) if archive else None
            rerun_rows(code, group, placement, compare_as_dicts, progress)


def rerun_rows(
    code: Code | None,
    reruns: Sequence[RowToRerun],
    placement: Placement,
    compare: Callable[[StoredRow, TrialRecord], bool],
    progress: Progress,
) -> None:
    """Rerun rows of one project. A trial counts as failed in `progress` if `compare` returns False."""
    trials: list[Trial] = [rerun.trial for rerun in reruns]
    rows_by_id = {rerun.trial.trial_id: rerun.row for rerun in reruns}
    placement.check_memory(trials)
    with placement.executor(code, trials) as executor:
        for record in run_trials(trials, executor, progress.show):
            row = rows_by_id[record["trial_id"]]
            agrees = compare(row, make_comparable(row, record))
            progress.count_trial(failed=not agrees)


def run_trials(
    trials: Sequence[Trial], executor: Executor, after_poll: Callable[[], object] = lambda: None
) -> Iterator[TrialRecord]:
    """Run trials, with the usual retries, and yield their records as they finish."""
    queue = TrialQueue()
    queue.add(trials)
    scheduler = Scheduler(queue, executor)
    with interrupts.raising() as check_signals:
        while scheduler.busy:
            scheduler.submit()
            yield from scheduler.poll()
            after_poll()
            check_signals()
