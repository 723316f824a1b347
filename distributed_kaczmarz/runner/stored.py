"""What a results folder already holds of a job."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import pyarrow as pa

from ..errors import InputError
from ..job import Job
from ..store import Folder
from ..store.reader import read_rows
from ..store.schema import PLAN
from ..trial import RESUME_COLUMNS, Tuner, find_backlog
from ..trial.freshness import Freshness, under_earlier_limit
from ..trial.sample import Sample
from .placement import Placement
from .reruns.checks import Checks


class StoredTrials:
    def __init__(
        self,
        job: Job,
        folder: Folder,
        only: str | None,
        placement: Placement,
        on_damage: Callable[[str], None],
    ) -> None:
        """`placement` is where rows of the user's code are checked."""
        self.rows = read_rows(folder, "trials", RESUME_COLUMNS, on_damage)
        self._pilots = read_rows(folder, "pilots", RESUME_COLUMNS, on_damage)
        freshness, self.remarks = Freshness(job.code), list(job.remarks)
        # For each row, why it stands no more, or None.
        self._changes, self._pilot_changes = freshness.changes(self.rows), freshness.changes(self._pilots)
        trials = freshness.keep_ids(job.trials, self.rows, job.named, folder.read_named)
        if job.code and len(self.rows) + len(self._pilots):
            rows, pilots = self._standing()
            sample = Sample(under_earlier_limit(trials, rows), rows, pilots, _outdated(folder))
            self.remarks += Checks(sample, job.code, folder, placement).run()
            self._changes = sample.changes(self.rows, self._changes)
            self._pilot_changes = sample.changes(self._pilots, self._pilot_changes)
        self.job = replace(job, trials=under_earlier_limit(trials, self._standing()[0]))
        self.backlog = find_backlog(self.job.select(only), self.rows, self._changes)

    def plan(self) -> pa.Table:
        ids, outdated = [trial.trial_id for trial in self.job.trials], {}
        if any(self._changes):
            stored, times = (self.rows[name].to_pylist() for name in ("trial_id", "finished_at"))
            outdated = {
                i: time if change else None
                for i, time, change in zip(stored, times, self._changes, strict=True)
            }
        columns = [ids, [trial.experiment for trial in self.job.trials], [outdated.get(i) for i in ids]]
        return pa.table(columns, schema=PLAN)

    def tuner(self) -> Tuner:
        return Tuner(self.backlog, *self._standing(), any(self._pilot_changes))

    def _standing(self) -> tuple[pa.Table, pa.Table]:
        return _fresh(self.rows, self._changes), _fresh(self._pilots, self._pilot_changes)


def _fresh(rows: pa.Table, changes: list[str | None]) -> pa.Table:
    return rows.filter([not change for change in changes]) if any(changes) else rows


def _outdated(folder: Folder) -> set[tuple[str, Any]]:
    with suppress(InputError):  # a damaged plan is about to be replaced
        if plan := folder.plan():
            return {
                (row["trial_id"], row["outdated"])
                for row in plan.filter(plan["outdated"].is_valid()).to_pylist()
            }
    return set()
