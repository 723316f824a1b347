"""Runs stored rows again: to verify them, for their x, or as `checks` of the user's code."""

from collections.abc import Callable, Iterator, Sequence

from ...job.stored import StoredJob
from ...trial import Record, Trial
from ...trial.rerun import Rerun, as_rerun
from ...trial.verdict import key_of
from ...usercode import Code
from .. import interrupts
from ..executors import Executor
from ..placement import Placement
from ..progress import Progress
from ..queue import TrialQueue
from ..scheduler import Scheduler

Accept = Callable[[Record, Record], bool]  # gets a row with its new record, and says whether they agree


def rerun_stored(job: StoredJob, rows: Sequence[Record], placement: Placement, accept: Accept) -> None:
    """Rerun rows with the code that the folder keeps. They have RERUN_COLUMNS."""
    memory = {cell["key"]: cell["memory"] for cell in job.cells}
    first = next(filter(None, map(job.archive_of, rows)), None)
    groups: dict[str | None, list[tuple[Record, Rerun]]] = {}
    for row in rows:  # an executor serves one project, and trials that need none can go with any
        trial = Rerun.of(row, memory.get(key_of(row["fingerprint"]), 0), keep_x=False)
        groups.setdefault(job.archive_of(row) or first, []).append((row, trial))
    with Progress(len(rows)) as progress:
        for archive, group in groups.items():
            rerun(job.code(archive) if archive else None, group, placement, accept, progress)


def rerun(
    code: Code | None,
    rows: Sequence[tuple[Record, Rerun]],
    placement: Placement,
    accept: Accept,
    progress: Progress,
) -> None:
    trials: list[Trial] = [trial for _, trial in rows]
    by_id = {trial.trial_id: row for row, trial in rows}
    placement.check_memory(trials)
    with placement.executor(code, trials) as executor:
        for record in records_of(trials, executor, progress.show):
            row = by_id[record["trial_id"]]
            progress.count(False, not accept(row, as_rerun(row, record)))


def records_of(
    trials: Sequence[Trial], executor: Executor, while_waiting: Callable[[], object] = lambda: None
) -> Iterator[Record]:
    """Run trials, and yield their records as they finish."""
    queue = TrialQueue()
    queue.add(trials)
    scheduler = Scheduler(queue, executor)
    with interrupts.raised() as check_signals:
        while scheduler.busy:
            scheduler.submit()
            yield from scheduler.poll()
            while_waiting()
            check_signals()
