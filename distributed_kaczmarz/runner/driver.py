"""One run of a job: find what its results folder lacks, run that, save it as it comes, and report.

A run goes in passes. Each has these steps:

1. Announce what is to run, and make the job the folder's: store its plan, its cells and its code, and move
   the rows that do not count to `superseded/`.
2. Run the missing trials. If the job repeats until it is decided, extend its plan and run on, until it is.
3. If the job uses the user's code or files, read the folder again, and check the stored rows by running that
   code. If a row proves stale, or a file has changed meanwhile, another pass follows.

The missing trials come before the checks, so that a run which is cut short again and again still advances.
For Ctrl-C and SIGTERM, see `interrupts.py`.
"""

import os
from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from itertools import chain

import pyarrow as pa
import pyarrow.compute as pc

from ..analysis.grid.result_columns import columns_of
from ..errors import InputError
from ..job import Job
from ..job.stored_job import list_cells, open_folder, requests_of
from ..store import Folder, Results, Writer, read_results
from ..store.folder import PLAN_FILE
from ..store.solution_files import SolutionWriter, delete_index, write_index
from ..trial import Backlog
from ..trial.staleness import RowKey
from . import interrupts
from .inventory import FolderRows, Inventory
from .passes import Outlets
from .pieces import Piece
from .placement import RunOptions
from .progress import say
from .ray import refuse_temporary_location
from .repeats import Repeater

MAX_PASSES = 4


@dataclass(frozen=True)
class FinishedRun:
    """What a run leaves behind."""

    results: Results
    report: str  # the report's location
    failed: bool  # whether a trial of this run ended in an error


def results_location(job: Job, out: str | os.PathLike[str] | None) -> str:
    """Return where a job's results go: to `out`, or back to the folder it came from, or to results/NAME."""
    if out is not None:
        return os.fspath(out)
    if job.home:
        return job.home
    return os.path.join("results", job.name)


def describe_backlog(inventories: list[Inventory]) -> list[str]:
    """Return the lines that say how many trials are to run, and why, for all the pieces of a job together."""
    whole = Backlog(total=0)
    for inventory in inventories:
        backlog = inventory.backlog
        whole.total += backlog.total
        whole.done += backlog.done
        whole.failed += backlog.failed
        whole.to_copy += backlog.to_copy
        whole.to_do += backlog.to_do
        whole.reasons += backlog.reasons
    tallies = [f"  {inventory.tally.describe()}" for inventory in inventories if inventory.tally.total]
    return whole.describe() + tallies


def run_job(job: Job, out: str | os.PathLike[str] | None, options: RunOptions) -> FinishedRun:
    """Run the trials that a job's results folder lacks, and write its report.

    After Ctrl-C or SIGTERM, it saves the finished trials and raises KeyboardInterrupt.
    """
    # These refuse a foreign folder, and an unknown experiment or method, before anything is written.
    location = results_location(job, out)
    refuse_temporary_location(location)
    opened = open_folder(location)
    opened.parts.refuse_foreign()
    job.select(options.only)
    Repeater(job)

    folder = opened.as_stored  # `opened` shows a folder of an earlier format as if it were converted
    with interrupts.raising() as check_signals:
        with (
            interrupts.uninterrupted_exit(Writer(folder, columns_of)) as writer,
            interrupts.uninterrupted_exit(closing(SolutionWriter(folder))) as solutions,
        ):
            delete_index(folder)  # that of the kept solutions, which is written again at the end
            conversion_remarks = opened.convert(columns_of)
            for remark in (*job.remarks, *conversion_remarks):
                say(remark)
            outlets = Outlets(folder, writer, solutions)
            with closing(_Driver(job, outlets, options)) as driver:
                driver.run_passes(check_signals)
            outlets.wait()
            write_index(folder)

        from ..analysis.report import write_report

        results = replace(read_results(folder), is_from_job_file=job.home is None)
        failed = any(piece.failures for piece in driver.pieces)
        return FinishedRun(results, write_report(results), failed)


class _Driver:
    """Takes all the pieces of a job through the passes of one run, in step."""

    def __init__(self, job: Job, outlets: Outlets, options: RunOptions) -> None:
        self._job = job
        self._outlets = outlets
        self._folder = outlets.folder
        self._options = options
        requests = requests_of(trial.cell for trial in job.trials)
        self._columns = columns_of(requests, job.info.report, job.info.repeat_rules)
        self.pieces = [Piece(piece, outlets, options) for piece in job.by_code()]

    def close(self) -> None:
        for piece in self.pieces:
            piece.close()

    def run_passes(self, check_signals: Callable[[], None]) -> None:
        """Run passes until every trial has a current row, or until every trial so far has failed."""
        self._survey()
        if not any(piece.missing_trials() for piece in self.pieces):
            self._check()  # there is nothing to run first
        for _ in range(MAX_PASSES):
            self._begin_pass()
            stale_before = self._stale_results()
            self._run_missing(check_signals)
            if any(piece.stopped_early for piece in self.pieces):
                return
            if not any(piece.job.code for piece in self.pieces):
                return  # only the user's code or files can have made more rows stale

            self._survey()
            self._check()
            self._write_cells()
            self._arrange_rows(self._plan())
            new_reasons = [reason for key, reason in self._stale_results().items() if key not in stale_before]
            inventories = [piece.inventory for piece in self.pieces]
            is_unfinished = any(each.backlog.to_copy or each.tally.going_on for each in inventories)
            if not new_reasons and not is_unfinished:
                return
        raise InputError(
            f"After {MAX_PASSES} passes, trials are still {min(new_reasons, default='missing')}. "
            "Something keeps changing that during the run, or the nodes see it differently. "
            "Those trials are left out."
        )

    def _survey(self) -> None:
        """Read the folder, and judge its rows by all that is known so far. Damaged files are set aside."""
        self._outlets.wait()
        rows = FolderRows.read(self._folder, on_damage=lambda name: say(self._folder.parts.set_aside(name)))
        for piece in self.pieces:
            piece.survey(rows)

    def _check(self) -> None:
        for piece in self.pieces:
            piece.check()

    def _stale_results(self) -> dict[RowKey, str]:
        stale = {}
        for piece in self.pieces:
            stale.update(piece.stale_results())
        return stale

    def _run_missing(self, check_signals: Callable[[], None]) -> None:
        try:
            for piece in self.pieces:
                piece.run_missing(check_signals, self._replan)
        except KeyboardInterrupt:
            if any(piece.files_changed for piece in self.pieces):
                # Move the stale rows away before leaving, so that no report mixes two versions of a file.
                with interrupts.deferred():
                    self._survey()
                    self._arrange_rows(self._plan())
            raise

    def _begin_pass(self) -> None:
        """Say what is to run, make the job the folder's, and copy the rows of trials done under other ids."""
        inventories = [piece.inventory for piece in self.pieces]
        plan = self._plan()
        to_do = [trial for inventory in inventories for trial in inventory.backlog.to_do]
        self._options.placement.check_memory(to_do)

        for line in describe_backlog(inventories):
            say(line)
        dropped = _count_dropped_trials(self._folder, plan, inventories[0].trial_rows)  # all have every row
        if dropped:
            say(f"  {dropped:,} from the folder's last run are no longer asked for, and move to superseded/")

        self._store_job(plan)
        self._arrange_rows(plan)
        self._copy_rows()

    def _replan(self) -> None:
        """Survey the folder, and make it ready for the repeats that its rows now call for."""
        self._survey()
        self._write_cells()
        self._arrange_rows(self._plan())
        self._copy_rows()

    def _copy_rows(self) -> None:
        for inventory in (piece.inventory for piece in self.pieces):
            files = chain(self._folder.tables("trials"), self._folder.tables("superseded"))
            for row in inventory.backlog.copy_rows(table for _, table in files):
                self._outlets.writer.add("trials", dict(row))

    def _store_job(self, plan: pa.Table) -> None:
        """Store the job with its cells and its code, so that it can run again from the folder alone."""
        if PLAN_FILE not in self._folder.files.names():  # first, as it makes the folder a results folder
            self._folder.write_plan(plan, self._job.info, self._columns)
        self._folder.write_job(self._job.info)
        for piece in self.pieces:
            piece.keep_code()
        self._write_cells()

    def _write_cells(self) -> None:
        cells = []
        for piece in self.pieces:
            cells += list_cells(piece.inventory.job.trials, piece.archive)
        self._folder.write_cells(cells)

    def _arrange_rows(self, plan: pa.Table) -> None:
        """Save the plan, and move the rows so that `trials/` and `pilots/` hold just the current ones."""
        current = set()
        for piece in self.pieces:
            current.update(piece.inventory.current_row_ids())
        with interrupts.deferred():
            self._folder.write_plan(plan, self._job.info, self._columns)
            self._outlets.writer.arrange(lambda section, row_id: row_id in current, self._columns)

    def _plan(self) -> pa.Table:
        return pa.concat_tables(piece.inventory.plan() for piece in self.pieces)


def _count_dropped_trials(folder: Folder, new_plan: pa.Table, stored: pa.Table) -> int:
    """Count the finished trials of the old plan that the new one lacks, as when two jobs share a name."""
    with suppress(InputError):  # a damaged plan is about to be replaced
        old_plan = folder.plan()
        if old_plan:
            planned = old_plan["trial_id"]
            finished = planned.filter(pc.is_in(planned, stored["trial_id"]))
            is_kept = pc.is_in(finished, new_plan["trial_id"])
            return len(finished.filter(pc.invert(is_kept)))
    return 0
