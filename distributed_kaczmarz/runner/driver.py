"""One run of a job: find what its folder lacks, run that, save it as it comes, and report.

The missing trials run first, so that a run which is cut short again and again still advances. Then the
stored rows of the user's code are checked. Those that prove stale, or whose files have changed meanwhile,
run in another pass.
"""

import os
from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from itertools import chain

import pyarrow as pa
import pyarrow.compute as pc

from ..analysis.columns import columns_of
from ..errors import InputError
from ..job import Job
from ..job.stored import cell_list, open_folder, requests_of
from ..store import Folder, Results, Writer, read_results
from ..store.folder import PLAN_FILE
from ..store.solutions import SolutionWriter, delete_index, write_index
from ..trial import Backlog
from . import interrupts
from .passes import Outlets
from .pieces import Piece
from .placement import Wishes
from .progress import say
from .stored import Rows, StoredTrials

MAX_PASSES = 4


@dataclass(frozen=True)
class FinishedRun:
    results: Results
    report: str  # where it is
    failed: bool  # whether a trial of this run ended in an error


def location(job: Job, out: str | os.PathLike[str] | None) -> str:
    return job.home or os.path.join("results", job.name) if out is None else os.fspath(out)


def describe(stored: list[StoredTrials]) -> list[str]:
    """How many trials are to run, and why. `stored` has an entry for each of `Job.by_code`."""
    whole = Backlog(sum(each.backlog.total for each in stored), sum(each.backlog.done for each in stored))
    for each in stored:
        whole.failed += each.backlog.failed
        whole.to_copy += each.backlog.to_copy
        whole.to_do += each.backlog.to_do
        whole.reasons += each.backlog.reasons
    return whole.describe()


def run_job(job: Job, out: str | os.PathLike[str] | None, wishes: Wishes) -> FinishedRun:
    # These refuse a folder that holds something else and an unknown experiment, before anything is written.
    opened = open_folder(location(job, out))
    opened.parts.refuse_foreign()
    job.select(wishes.only)
    folder = opened.as_stored
    with interrupts.raised() as check_signals:
        with (
            interrupts.uninterrupted_exit(Writer(folder, columns_of)) as writer,
            interrupts.uninterrupted_exit(closing(SolutionWriter(folder))) as solutions,
        ):
            delete_index(folder)
            for remark in (*job.remarks, *opened.convert(columns_of)):
                say(remark)
            outlets = Outlets(folder, writer, solutions)
            with closing(_Run(job, outlets, wishes)) as run:
                run.complete(check_signals)
            outlets.wait()
            write_index(folder)

        from ..analysis.report import write_report

        results = replace(read_results(folder), is_from_job_file=job.home is None)
        failed = any(piece.failures for piece in run.pieces)
        return FinishedRun(results, write_report(results), failed)


class _Run:
    def __init__(self, job: Job, outlets: Outlets, wishes: Wishes) -> None:
        self._job = job
        self._outlets = outlets
        self._folder = outlets.folder
        self._wishes = wishes
        self._columns = columns_of(requests_of(trial.cell for trial in job.trials), job.info.report)
        self.pieces = [Piece(each, outlets, wishes) for each in job.by_code()]

    def close(self) -> None:
        for piece in self.pieces:
            piece.close()

    def complete(self, check_signals: Callable[[], None]) -> None:
        self._survey()
        if not any(piece.missing() for piece in self.pieces):
            self._check()
        for _ in range(MAX_PASSES):
            self._announce()
            expected = {key for piece in self.pieces for key in piece.stale()}
            self._run_missing(check_signals)
            if any(piece.stopped_early for piece in self.pieces) or not any(p.job.code for p in self.pieces):
                return
            self._survey()
            self._check()
            self._settle(self._plan())
            news = [why for piece in self.pieces for key, why in piece.stale().items() if key not in expected]
            if not news and not any(piece.stored.backlog.to_copy for piece in self.pieces):
                return
        raise InputError(
            f"After {MAX_PASSES} passes, trials are still {min(news, default='missing')}. Something keeps "
            "changing that during the run, or the nodes see it differently. Those trials are left out."
        )

    def _survey(self) -> None:
        """Read the folder, and judge its rows by all that is known so far."""
        self._outlets.wait()
        rows = Rows.of(self._folder, lambda name: say(self._folder.parts.set_aside(name)))
        for piece in self.pieces:
            piece.survey(rows)

    def _check(self) -> None:
        for piece in self.pieces:
            piece.check()

    def _run_missing(self, check_signals: Callable[[], None]) -> None:
        try:
            for piece in self.pieces:
                piece.run_missing(check_signals)
        except KeyboardInterrupt:
            if any(piece.was_disturbed for piece in self.pieces):  # so that no report mixes two versions
                with interrupts.deferred():
                    self._survey()
                    self._settle(self._plan())
            raise

    def _announce(self) -> None:
        """Say what is to run, and make the job the folder's."""
        stored = [piece.stored for piece in self.pieces]
        plan = self._plan()
        self._wishes.placement.check_memory([trial for each in stored for trial in each.backlog.to_do])
        for line in describe(stored):
            say(line)
        if count := _leaving(self._folder, plan, stored[0].rows):
            say(f"  {count:,} from the folder's last run are no longer asked for, and move to superseded/")
        if PLAN_FILE not in self._folder.files.names():  # first, as it makes the folder a results folder
            self._folder.write_plan(plan, self._job.info, self._columns)
        self._folder.write_job(self._job.info)
        cells = [cell for piece in self.pieces for cell in cell_list(piece.job.trials, piece.keep_code())]
        self._folder.write_cells(cells)
        self._settle(plan)
        for each in stored:
            parts = chain(self._folder.tables("trials"), self._folder.tables("superseded"))
            for record in each.backlog.copies(table for _, table in parts):
                self._outlets.writer.add("trials", record)

    def _settle(self, plan: pa.Table) -> None:
        """Save the plan, and move the rows so that `trials/` and `pilots/` hold just the current ones."""
        current = set().union(*(piece.stored.current() for piece in self.pieces))
        with interrupts.deferred():
            self._folder.write_plan(plan, self._job.info, self._columns)
            self._outlets.writer.arrange(lambda _, row: row in current, self._columns)

    def _plan(self) -> pa.Table:
        return pa.concat_tables(piece.stored.plan() for piece in self.pieces)


def _leaving(folder: Folder, plan: pa.Table, stored: pa.Table) -> int:
    """How many finished trials the report has now that `plan` lacks, as when two jobs have one name."""
    with suppress(InputError):  # a damaged plan is about to be replaced
        if before := folder.plan():
            shown = before["trial_id"].filter(pc.is_in(before["trial_id"], stored["trial_id"]))
            return len(shown.filter(pc.invert(pc.is_in(shown, plan["trial_id"]))))
    return 0
