"""One run of a job: find what its folder lacks, run that, save it as it comes, and report.

The missing trials run first, so that a run which is cut short again and again still advances. Then the
stored rows of the user's code are checked. Those that prove stale, or whose files have changed meanwhile,
run in another pass.
"""

import os
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass, replace

import pyarrow as pa
import pyarrow.compute as pc

from ..errors import InputError
from ..job import Job
from ..job.kept import Keeper
from ..job.stored import cell_list, open_folder
from ..store import Folder, Results, Writer, read_results
from ..store.solutions import SolutionWriter
from ..trial import Backlog, Trial
from ..trial.verdict import RowKey
from ..usercode import Code
from . import interrupts
from .passes import Outlets, Pass
from .placement import Placement
from .progress import say
from .reruns.checks import Checks
from .reruns.solutions import recover, without_x
from .stored import Rows, StoredTrials

MAX_PASSES = 4


@dataclass(frozen=True)
class Wishes:
    """How a job is to be run."""

    placement: Placement
    only: str | None = None  # the one experiment to run
    check: bool = True  # whether stored rows of the user's code are checked by running it
    in_a_script: bool = False  # which may have set things that workers lack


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
        whole.to_copy += each.backlog.to_copy
        whole.to_do += each.backlog.to_do
        whole.reasons += each.backlog.reasons
    return whole.describe()


def run_job(job: Job, out: str | os.PathLike[str] | None, wishes: Wishes) -> FinishedRun:
    # Both refuse, a folder that holds something else and an unknown experiment, before anything is written.
    folder = open_folder(location(job, out))
    job.select(wishes.only)
    with interrupts.raised() as check_signals:
        with (
            interrupts.uninterrupted_exit(Writer(folder)) as writer,
            interrupts.uninterrupted_exit(closing(SolutionWriter(folder))) as solutions,
            ExitStack() as stack,
        ):
            for remark in (*job.remarks, *folder.convert()):
                say(remark)
            outlets = Outlets(Folder(folder.location), writer, solutions)
            run = _Run(job, outlets, wishes, stack)
            run.complete(check_signals)

        from ..analysis.report import write_report

        results = read_results(folder.location)
        return FinishedRun(results, write_report(results), run.failed)


class _Piece:
    """The part of a job that needs one project."""

    def __init__(self, job: Job, checks: Checks | None) -> None:
        self.job = job
        self.checks = checks
        self.witnessed: dict[RowKey, str] = {}
        self.was_disturbed = False  # whether its files changed during its last pass
        self.keeper: Keeper | None = None
        self.stored: StoredTrials


class _Run:
    def __init__(self, job: Job, outlets: Outlets, wishes: Wishes, stack: ExitStack) -> None:
        self._job = job
        self._outlets = outlets
        self._folder = outlets.folder
        self._wishes = wishes
        self._stack = stack
        self._pieces = [self._piece(each) for each in job.by_code()]
        self._failures: set[str] = set()  # the ids of the trials that have ended in an error
        self.failed = False

    def complete(self, check_signals: Callable[[], None]) -> None:
        self._survey()
        if not any(map(self._missing, self._pieces)):
            self._check()
        for turn in range(MAX_PASSES):
            self._announce()
            known = {key for piece in self._pieces for key in self._certainly_stale(piece)}
            if not self._run_passes(turn == 0, check_signals) or not any(p.job.code for p in self._pieces):
                return
            self._survey()
            self._check()
            stale = {key: why for piece in self._pieces for key, why in piece.stored.stale().items()}
            news = [stale[key] for key in stale.keys() - known]
            if not news and not any(piece.stored.backlog.to_copy for piece in self._pieces):
                self._folder.write_plan(self._plan())
                return
        self._folder.write_plan(self._plan())
        raise InputError(
            f"After {MAX_PASSES} passes, trials are still {min(news, default='missing')}. Something keeps "
            "changing that during the run, or the nodes see it differently. Those trials are left out."
        )

    def _piece(self, job: Job) -> _Piece:
        wishes = self._wishes
        checks = Checks(job.code, wishes.placement, wishes.in_a_script) if job.code else None
        return _Piece(job, checks and self._stack.enter_context(checks))

    def _survey(self) -> None:
        """Read the folder, and judge its rows by all that is known so far."""

        def set_aside(name: str) -> None:
            shown = self._folder.files.shown(name)
            say(f"{shown} is truncated or damaged. It is now {self._folder.set_aside(name)}.")

        self._outlets.wait()
        rows = Rows.of(self._folder, set_aside)
        for piece in self._pieces:
            piece.stored = StoredTrials(piece.job, rows, self._wishes.only)
            piece.stored.judge(piece.witnessed)

    def _check(self) -> None:
        """The rows of earlier runs, once. After files have changed in mid-run, this run's rows too."""
        for piece in self._pieces:
            stored = piece.stored
            ours = self._outlets.finished
            rows = {key: cell for key, cell in stored.to_check.items() if self._wishes.check or key in ours}
            if not piece.was_disturbed:
                rows = {key: rows[key] for key in rows if key not in ours and key not in piece.witnessed}
            if piece.checks and rows:
                piece.witnessed |= piece.checks.of_rows(self._folder, rows)
                stored.judge(piece.witnessed)

    def _missing(self, piece: _Piece) -> list[Trial]:
        """The trials to run now. One whose row may yet pass its check waits for that."""
        stored = piece.stored
        awaited = {fingerprint for fingerprint, _ in stored.in_doubt} if self._wishes.check else set()
        if not awaited and not self._failures:
            return stored.backlog.to_do
        to_do = stored.backlog.to_do
        return [t for t in to_do if t.fingerprint not in awaited and t.trial_id not in self._failures]

    def _certainly_stale(self, piece: _Piece) -> set[RowKey]:
        if not piece.job.code:
            return set()
        return piece.stored.stale().keys() - (piece.stored.in_doubt if self._wishes.check else set())

    def _announce(self) -> None:
        """Say what is to run, and make the job the folder's."""
        stored = [piece.stored for piece in self._pieces]
        plan = self._plan()
        self._wishes.placement.check_memory([trial for each in stored for trial in each.backlog.to_do])
        for line in describe(stored):
            say(line)
        if count := _leaving(self._folder, plan, stored[0].rows):
            say(
                f"  {count:,} from the folder's last run are no longer asked for: kept, but out of the report"
            )
        self._folder.write_job(self._job.info)  # first, as it makes the folder a results folder
        cells = []
        for piece in self._pieces:
            if files := piece.stored.files:  # also if nothing is to run, as the cells name the code
                piece.keeper = Keeper(self._folder, files.project)
                for inputs in piece.stored.current_inputs():
                    piece.keeper.add(inputs)
            cells += cell_list(piece.job.trials, piece.keeper.archive if piece.keeper else "")
        self._folder.describe(self._job.info, plan, cells)
        for each in stored:
            for record in each.backlog.copies(table for _, table in self._folder.parts("trials")):
                self._outlets.writer.add("trials", record)

    def _plan(self) -> pa.Table:
        return pa.concat_tables(piece.stored.plan() for piece in self._pieces)

    def _run_passes(self, is_first: bool, check_signals: Callable[[], None]) -> bool:
        """False if one has stopped early."""
        placement = self._wishes.placement
        went_through = True
        for number, piece in enumerate(self._pieces):
            stored = piece.stored
            to_do = _untried_first(self._missing(piece), stored.rows)
            if is_first:
                lacking = without_x(self._folder, piece.job.select(self._wishes.only), stored.backlog.to_do)
                to_do = to_do + recover(self._folder, piece.job.code, lacking, placement)
            stored.backlog.to_do = to_do
            one = Pass(stored, self._outlets, piece.keeper, piece.checks)
            one.complete(placement, check_signals)
            self._failures |= one.failures
            self.failed |= bool(one.failures)
            went_through &= not one.stopped_early
            piece.was_disturbed = one.was_disturbed()
            if piece.was_disturbed and piece.job.code:  # what this process has imported or cached is old
                self._pieces[number] = self._piece(replace(piece.job, code=Code(piece.job.code.project)))
                self._pieces[number].witnessed = piece.witnessed
                self._pieces[number].was_disturbed = True
        return went_through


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
