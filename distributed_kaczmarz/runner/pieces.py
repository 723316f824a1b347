"""The trials of a job that need one project, through all the passes of a run. Most jobs are one piece."""

from collections.abc import Callable
from dataclasses import replace

import pyarrow as pa

from ..job import Job
from ..job.kept import Keeper
from ..trial import Trial
from ..trial.verdict import RowKey
from ..usercode import Code
from .passes import Outlets, Pass
from .placement import Wishes
from .reruns.checks import Checks
from .reruns.solutions import recover, without_x
from .stored import Rows, StoredTrials


class Piece:
    stored: StoredTrials  # since the latest survey

    def __init__(self, job: Job, outlets: Outlets, wishes: Wishes) -> None:
        self.job = job
        self.failures: set[str] = set()  # the ids of the trials that have ended in an error in this run
        self.stopped_early = False
        self.was_disturbed = False  # whether its files changed during its last pass
        self._outlets = outlets
        self._wishes = wishes
        self._checks = self._new_checks()
        self._witnessed: dict[RowKey, str] = {}
        self._keeper: Keeper | None = None
        self._has_run = False

    def close(self) -> None:
        if self._checks:
            self._checks.close()

    def survey(self, rows: Rows) -> None:
        self.stored = StoredTrials(self.job, rows, self._wishes.only)
        self.stored.judge(self._witnessed, self.failures)

    def check(self) -> None:
        """The rows of earlier runs, once. After files have changed in mid-run, all rows again."""
        rows = {}
        for key, cell in self.stored.to_check.items():
            is_of_this_run = key in self._outlets.finished
            is_unchecked = not is_of_this_run and key not in self._witnessed
            if (self._wishes.check or is_of_this_run) and (is_unchecked or self.was_disturbed):
                rows[key] = cell
        if self._checks and rows:
            self._witnessed |= self._checks.of_rows(self._outlets.folder, rows)
            if self._wishes.check:
                self._witnessed |= self._checks.of_rows(
                    self._outlets.folder, self.stored.fallbacks(self._witnessed)
                )
            self.stored.judge(self._witnessed, self.failures)

    def missing(self) -> list[Trial]:
        """The trials to run now. One whose row may yet pass its check waits for that."""
        to_do = self.stored.backlog.to_do
        awaited = {fingerprint for fingerprint, _ in self._awaiting_check()}
        if not awaited:
            return to_do
        return [trial for trial in to_do if trial.fingerprint not in awaited]

    def stale(self) -> dict[RowKey, str]:
        """The rows that are known to be so, each with the reason."""
        awaited = self._awaiting_check()
        stale = self.stored.stale() if self.job.code else {}
        return {key: reason for key, reason in stale.items() if key not in awaited}

    def keep_code(self) -> str:
        """Save the project, and the files that its current rows have read. Returns the name of its list."""
        if not self.stored.files:
            return ""
        self._keeper = Keeper(self._outlets.folder, self.stored.files.project)
        for inputs in self.stored.current_inputs():
            self._keeper.add(inputs)
        return self._keeper.archive

    def run_missing(self, check_signals: Callable[[], None]) -> None:
        folder, placement = self._outlets.folder, self._wishes.placement
        to_do = _untried_first(self.missing(), self.stored.rows)
        if not self._has_run:
            self._outlets.wait()  # for the rows that were taken over
            lacking = without_x(folder, self.job.select(self._wishes.only), self.stored.backlog.to_do)
            to_do = to_do + recover(folder, self.job.code, lacking, placement)
        self._has_run = True
        self.stored.backlog.to_do = to_do
        one = Pass(self.stored, self._outlets, self._keeper, self._checks)
        try:
            one.complete(placement, check_signals)
        finally:
            self.was_disturbed = one.was_disturbed()
        self.failures |= one.failures
        self.stopped_early = one.stopped_early
        if self.was_disturbed and self.job.code:  # what has been imported or cached so far is old
            self.close()
            self.job = replace(self.job, code=Code(self.job.code.project))
            self._checks = self._new_checks()

    def _awaiting_check(self) -> set[RowKey]:
        return self.stored.in_doubt if self._wishes.check else set()

    def _new_checks(self) -> Checks | None:
        return Checks(self.job.code, self._wishes, self.job.as_in_caller) if self.job.code else None


def _untried_first(trials: list[Trial], stored: pa.Table) -> list[Trial]:
    """Put the retries last, so that old errors cannot stop a run early before it has tried the rest."""
    tried = set(stored["trial_id"].to_pylist()) if trials else set()
    return sorted(trials, key=lambda trial: trial.trial_id in tried) if tried else trials
