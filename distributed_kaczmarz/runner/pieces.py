"""A piece of a job: the trials that need one project, which is one version of the user's code.

Most jobs are a single piece. Only a merged results folder can hold cells that need different projects. An
executor serves one project, so the driver takes each piece in turn through the same steps: `survey`, `check`
and `run_missing`. The piece remembers from one pass to the next what has been checked, and what has failed.
"""

from collections.abc import Callable
from dataclasses import replace

import pyarrow as pa

from ..job import Job
from ..job.kept import ProjectSaver
from ..trial import Trial
from ..trial.cell import Cell
from ..trial.staleness import RowKey
from ..usercode import Code
from .inventory import FolderRows, Inventory
from .passes import Outlets, Pass
from .placement import RunOptions
from .reruns.code_checks import CodeChecker
from .reruns.missing_x import find_missing_x, recover_x


class Piece:
    """One of `Job.by_code`, through all the passes of a run. Call `survey` first, and `close` at the end."""

    inventory: Inventory  # from the latest `survey`

    def __init__(self, job: Job, outlets: Outlets, options: RunOptions) -> None:
        self.job = job
        self.failures: set[str] = set()  # the ids of the trials that have ended in an error in this run
        self.stopped_early = False  # whether its last pass gave up, because every trial failed
        self.files_changed = False  # whether the user's files changed during its last pass
        self._outlets = outlets
        self._options = options
        self._checker = self._new_checker()
        self._checked: dict[RowKey, str] = {}  # the verdicts from running the user's code
        self._keeper: ProjectSaver | None = None
        self._is_first_pass = True

    def close(self) -> None:
        if self._checker:
            self._checker.close()

    def survey(self, rows: FolderRows) -> None:
        """Judge the folder's rows by all that is known so far, without running anything."""
        self.inventory = Inventory(self.job, rows, self._options.only)
        self.inventory.judge(self._checked, self.failures)

    def check(self) -> None:
        """Run the user's code to check the stored rows that need it, and judge the rows again."""
        rows = self._rows_needing_a_check()
        if not self._checker or not rows:
            return
        folder = self._outlets.folder
        self._checked |= self._checker.check_rows(folder, rows)
        if self._options.check:
            fallbacks = self.inventory.fallbacks_to_check(self._checked)
            self._checked |= self._checker.check_rows(folder, fallbacks)
        self.inventory.judge(self._checked, self.failures)

    def missing_trials(self) -> list[Trial]:
        """Return the trials to run next. One whose row may yet pass its check waits for that."""
        to_do = self.inventory.backlog.to_do
        awaiting = {fingerprint for fingerprint, _ in self._rows_awaiting_a_check()}
        if not awaiting:
            return to_do
        return [trial for trial in to_do if trial.fingerprint not in awaiting]

    def stale_results(self) -> dict[RowKey, str]:
        """Return the rows that are known to be stale, each with the reason."""
        if not self.job.code:
            return {}
        awaiting = self._rows_awaiting_a_check()
        return {key: reason for key, reason in self.inventory.stale_results().items() if key not in awaiting}

    def keep_code(self) -> None:
        """Copy into the results the user's code, and the files that the current rows have read."""
        if not self.inventory.files:
            return
        self._keeper = ProjectSaver(self._outlets.folder, self.inventory.files.project)
        for inputs in self.inventory.current_inputs():
            self._keeper.add(inputs)

    @property
    def archive(self) -> str:
        """The name of the stored list of its code, after `keep_code`, or "" if it uses none."""
        return self._keeper.archive if self._keeper else ""

    def run_missing(self, check_signals: Callable[[], None], replan: Callable[[], None]) -> None:
        """Run one pass over the missing trials. `keep_code` must have been called.

        `replan` is called between the rounds of the pass, to survey the folder and store the grown plan.
        """
        to_do = _untried_first(self.missing_trials(), self.inventory.trial_rows)
        if self._is_first_pass:
            to_do = to_do + self._recover_missing_x()
            self._is_first_pass = False
        self.inventory.backlog.run_only(to_do)

        this_pass = Pass(self.inventory, self._outlets, self._keeper, self._checker)

        def next_round() -> Inventory:
            self.failures |= this_pass.failures
            replan()
            self.inventory.backlog.run_only(self.missing_trials())
            return self.inventory

        try:
            this_pass.complete(self._options.placement, check_signals, next_round)
        finally:  # the driver reads this after Ctrl-C too
            self.files_changed = this_pass.have_files_changed()
        self.failures |= this_pass.failures
        self.stopped_early = this_pass.stopped_early

        if self.files_changed and self.job.code:  # what has been imported or cached so far is out of date
            self.close()
            self.job = replace(self.job, code=Code(self.job.code.project))
            self._checker = self._new_checker()

    def _recover_missing_x(self) -> list[Trial]:
        """Rerun the finished trials that lack their x. Return those that gave another, and need new rows."""
        folder = self._outlets.folder
        self._outlets.wait()  # for the rows that were copied from other trials
        selected = self.inventory.job.select(self._options.only)
        missing = find_missing_x(folder, selected, self.inventory.backlog.to_do)
        return recover_x(folder, self.job.code, missing, self._options.placement)

    def _rows_needing_a_check(self) -> dict[RowKey, Cell]:
        """Pick the rows to check at this point.

        A row of an earlier run is checked once, unless the user has turned checks off. A row of this run is
        trusted. But after files have changed during a pass, both kinds are checked anew.
        """
        rows = {}
        for key, cell in self.inventory.to_check.items():
            if key in self._outlets.new_rows:
                is_needed = self.files_changed
            else:
                is_needed = self._options.check and (key not in self._checked or self.files_changed)
            if is_needed:
                rows[key] = cell
        return rows

    def _rows_awaiting_a_check(self) -> set[RowKey]:
        """Return the rows that an earlier run found stale, but that a check in this run may yet clear."""
        return self.inventory.in_doubt if self._options.check else set()

    def _new_checker(self) -> CodeChecker | None:
        if not self.job.code:
            return None
        return CodeChecker(self.job.code, self._options, self.job.as_in_caller)


def _untried_first(trials: list[Trial], stored: pa.Table) -> list[Trial]:
    """Put the retries last, so that old errors cannot stop a run early before it has tried the rest."""
    if not trials or not len(stored):
        return trials
    tried = set(stored["trial_id"].to_pylist())
    return sorted(trials, key=lambda trial: trial.trial_id in tried)
