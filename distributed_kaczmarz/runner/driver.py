"""One run of a job: find what its folder lacks, run that, save it as it comes, and report."""

import os
from collections.abc import Callable, Iterable
from contextlib import ExitStack, suppress
from dataclasses import dataclass

import pyarrow as pa
import pyarrow.compute as pc

from ..analysis.figures.rendering import renderer_ready
from ..errors import InputError
from ..job import Job
from ..status import Status
from ..store import Folder, Results, Writer, read_results
from ..trial import Record, Trial, Tuner
from ..trial.freshness import named_files
from . import interrupts
from .agenda import Agenda
from .breaker import Breaker
from .placement import Placement
from .progress import Progress, say
from .stock import Stock


@dataclass(frozen=True)
class Outcome:
    results: Results
    report: str  # where it is
    failed: bool  # whether a trial of this run ended in an error


def location(job: Job, out: str | os.PathLike[str] | None) -> str:
    return os.path.join("results", job.name) if out is None else os.fspath(out)


def run_job(job: Job, out: str | os.PathLike[str] | None, placement: Placement, only: str | None) -> Outcome:
    folder = Folder(location(job, out))
    # Both refuse, a folder that holds something else and an unknown experiment, before anything is written.
    folder.job()
    job.select(only)
    with interrupts.raised() as check_signals, ExitStack() as stack:
        with interrupts.uninterrupted_exit(Writer(folder)) as writer:
            run = _prepare(job, folder, writer, placement, only)
            if run.has_work:
                stack.enter_context(renderer_ready())
            failed = run.complete(check_signals)

        from ..analysis.report import write_report

        results = read_results(folder.location)
        return Outcome(results, write_report(results), failed)


def _prepare(job: Job, folder: Folder, writer: Writer, placement: Placement, only: str | None) -> "_Run":
    def set_aside(name: str) -> None:
        say(f"{folder.files.shown(name)} is truncated or damaged. It is now {folder.set_aside(name)}.")

    stock = Stock(job, folder, only, set_aside)
    backlog, plan = stock.backlog, stock.plan()
    placement.check_memory(_largest(backlog.to_do))
    for line in (*job.remarks, *backlog.describe()):
        say(line)
    if leaving := _leaving(folder, plan, stock.rows):
        say(f"  {leaving:,} from the folder's last run are no longer asked for: kept, but out of the report")
    folder.describe(job.info, plan)
    for record in backlog.copies(table for _, table in folder.parts("trials")):
        writer.add("trials", record)
    backlog.to_do = to_do = _untried_first(backlog.to_do, stock.rows)
    run = _Run(job, to_do, stock.tuner(), placement, writer, len(to_do) < backlog.total)
    if job.code and run.has_work:
        folder.write_code(job.code.digest, job.code.archive)
        cells = {trial.cell for trial in job.trials}
        folder.write_named({c.code_digest: named_files(c, job.named) for c in cells if c.code_digest})
    return run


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


def _largest(trials: Iterable[Trial]) -> int:
    return max((trial.memory for trial in trials), default=0)


class _Run:
    def __init__(
        self, job: Job, to_do: list[Trial], tuner: Tuner, placement: Placement, writer: Writer, works: bool
    ) -> None:
        self._tuner, self._writer = tuner, writer
        self._agenda = Agenda()
        self._agenda.add(tuner.start())
        self.has_work = bool(self._agenda)
        self._breaker = Breaker(self._agenda, works)
        self._progress = Progress(len(to_do))
        self._pool = placement.pool(self._agenda, job.code, len(to_do) or 1, _largest(to_do))

    def complete(self, check_signals: Callable[[], None]) -> bool:
        """Run the agenda, and say whether any trial failed."""
        if not self.has_work:
            return False
        with self._progress, self._pool as pool:
            while (self._agenda or pool.busy) and not self._breaker.cause:
                try:
                    pool.advance()
                finally:
                    with interrupts.deferred():
                        self._accept(pool.collect())
                self._progress.show()
                self._writer.check()
                check_signals()
        if cause := self._breaker.cause:
            say("Stopped early, because every trial so far has failed:")
            say(cause["traceback"] or cause["message"])
        return bool(self._progress.failed or self._breaker.cause)

    def _accept(self, records: list[Record]) -> None:
        for record in records:
            pilot, failed = record["repeat"] < 0, record["status"] == Status.ERROR
            self._writer.add("pilots" if pilot else "trials", record)
            self._progress.count(pilot, failed)
            self._breaker.observe(record)
            if pilot:
                self._agenda.add(self._tuner.finished(record))
