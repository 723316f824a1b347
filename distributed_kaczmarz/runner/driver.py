"""One run of a job: find what its folder lacks, run that, save it as it comes, and report."""

import os
from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import dataclass
from functools import partial
from importlib import import_module

import pyarrow as pa
import pyarrow.compute as pc

from ..errors import InputError
from ..job import Job
from ..job.stored import cell_list
from ..status import Status
from ..store import Folder, Results, Writer, read_results
from ..store.solutions import SolutionWriter
from ..trial import Backlog, Record, Trial
from ..trial.freshness import named_files
from . import interrupts
from .placement import Placement
from .progress import Progress, say
from .queue import CircuitBreaker, TrialQueue
from .reruns.solutions import recover, without_x
from .scheduler import Scheduler
from .stored import StoredTrials


@dataclass(frozen=True)
class FinishedRun:
    results: Results
    report: str  # where it is
    failed: bool  # whether a trial of this run ended in an error


def location(job: Job, out: str | os.PathLike[str] | None) -> str:
    return job.home or os.path.join("results", job.name) if out is None else os.fspath(out)


def describe(stored: list[StoredTrials]) -> list[str]:
    """What there is to say before a run. `stored` has an entry for each of `Job.by_code`."""
    whole = Backlog(sum(each.backlog.total for each in stored), sum(each.backlog.done for each in stored))
    for each in stored:
        whole.to_copy += each.backlog.to_copy
        whole.to_do += each.backlog.to_do
        whole.reasons += each.backlog.reasons
    return [*dict.fromkeys(remark for each in stored for remark in each.remarks), *whole.describe()]


def run_job(
    job: Job, out: str | os.PathLike[str] | None, placement: Placement, only: str | None
) -> FinishedRun:
    folder = Folder(location(job, out))
    # Both refuse, a folder that holds something else and an unknown experiment, before anything is written.
    folder.job()
    job.select(only)
    with interrupts.raised() as check_signals:
        with (
            interrupts.uninterrupted_exit(Writer(folder)) as writer,
            interrupts.uninterrupted_exit(closing(SolutionWriter(folder))) as solutions,
        ):
            failed = False
            for stored in _prepare(job, folder, writer, placement, only):
                lacking = without_x(folder, stored.job.select(only), stored.backlog.to_do)
                stored.backlog.to_do += recover(folder, lacking, placement)
                if (run := _Run(stored, writer, solutions)).queue:
                    run.complete(placement, check_signals)
                    failed |= run.failed

        from ..analysis.report import write_report

        results = read_results(folder.location)
        return FinishedRun(results, write_report(results), failed)


def _prepare(
    job: Job, folder: Folder, writer: Writer, placement: Placement, only: str | None
) -> list[StoredTrials]:
    def set_aside(name: str) -> None:
        say(f"{folder.files.shown(name)} is truncated or damaged. It is now {folder.set_aside(name)}.")

    stored = [StoredTrials(each, folder, only, placement, set_aside) for each in job.by_code()]
    plan = pa.concat_tables(each.plan() for each in stored)
    placement.check_memory([trial for each in stored for trial in each.backlog.to_do])
    for line in describe(stored):
        say(line)
    if leaving := _leaving(folder, plan, stored[0].rows):
        say(f"  {leaving:,} from the folder's last run are no longer asked for: kept, but out of the report")
    folder.describe(job.info, plan, cell_list(trial for each in stored for trial in each.job.trials))
    for each, asked in zip(stored, job.by_code(), strict=True):
        _save_code(asked, folder)  # also if nothing is to run, as the cells name it
        for record in each.backlog.copies(table for _, table in folder.parts("trials")):
            writer.add("trials", record)
        each.backlog.to_do = _untried_first(each.backlog.to_do, each.rows)
    return stored


def _save_code(job: Job, folder: Folder) -> None:
    if job.code:
        folder.write_code(job.code.digest, job.code.archive)
        cells = {trial.cell for trial in job.trials}
        folder.write_named({c.code_digest: named_files(c, job.named) for c in cells if c.code_digest})


def _leaving(folder: Folder, plan: pa.Table, stored: pa.Table) -> int:
    """How many finished trials the report has now that `plan` lacks, as when two jobs have one name."""
    with suppress(InputError):  # a damaged plan is about to be replaced
        if before := folder.plan():
            shown = before["trial_id"].filter(pc.is_in(before["trial_id"], stored["trial_id"]))
            return len(shown.filter(pc.invert(pc.is_in(shown, plan["trial_id"]))))
    return 0


def _untried_first(trials: list[Trial], stored: pa.Table) -> list[Trial]:
    """So that old errors cannot stop a run early before it has tried the rest."""
    tried = set(stored["trial_id"].to_pylist()) if trials else set()
    return sorted(trials, key=lambda trial: trial.trial_id in tried) if tried else trials


class _Run:
    def __init__(self, stored: StoredTrials, writer: Writer, solutions: SolutionWriter) -> None:
        self._solutions = solutions
        self._code, self._to_do, self._writer = stored.job.code, stored.backlog.to_do, writer
        self._tuner, self.queue, self.failed = stored.tuner(), TrialQueue(), False
        self.queue.add(self._tuner.start())
        self._breaker = CircuitBreaker(self.queue, anything_works=len(self._to_do) < stored.backlog.total)
        self._progress, self._name = Progress(len(self._to_do)), os.urandom(8).hex()

    def complete(self, placement: Placement, check_signals: Callable[[], None]) -> None:
        with self._progress, placement.executor(self._code, self._to_do) as executor:
            scheduler = Scheduler(self.queue, executor)
            while scheduler.busy and not self._breaker.cause:
                try:
                    scheduler.submit()
                finally:  # after Ctrl-C too, what has finished is saved
                    with interrupts.deferred():
                        for record in scheduler.poll():
                            self._accept(record)
                if not placement.serial:  # a slow import, for which there is time while the workers start
                    import_module("...analysis.report.contents", __name__)
                self._progress.show()
                self._writer.check()
                check_signals()
        if cause := self._breaker.cause:
            say("Stopped early, because every trial so far has failed:")
            say(cause["traceback"] or cause["message"])
        self.failed = bool(self._progress.failed or cause)

    def _accept(self, record: Record) -> None:
        pilot = record["repeat"] < 0
        x = record.pop("x", None)
        save = partial(self._writer.add, "pilots" if pilot else "trials", record | {"run": self._name})
        if x is None:
            save()
        else:
            self._solutions.add(record["x_digest"], x, then=save)
        self._progress.count(pilot, record["status"] == Status.ERROR)
        self._breaker.observe(record)
        if pilot:
            self.queue.add(self._tuner.finished(record))
