"""What a results folder already holds of a job."""

from collections.abc import Callable
from dataclasses import replace

import pyarrow as pa

from ..job import Job
from ..store import Folder
from ..store.reader import read_rows
from ..store.schema import PLAN
from ..trial import RESUME_COLUMNS, Tuner, find_backlog
from ..trial.freshness import Freshness


class StoredTrials:
    def __init__(self, job: Job, folder: Folder, only: str | None, on_damage: Callable[[str], None]) -> None:
        self.rows = read_rows(folder, "trials", RESUME_COLUMNS, on_damage)
        self._pilots = read_rows(folder, "pilots", RESUME_COLUMNS, on_damage)
        self._freshness = Freshness(job.code)
        self._changes = self._freshness.changes(self.rows)
        self.job = replace(
            job, trials=self._freshness.keep_ids(job.trials, self.rows, job.named, folder.read_named)
        )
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
        changes = self._freshness.changes(self._pilots)
        return Tuner(
            self.backlog, _fresh(self.rows, self._changes), _fresh(self._pilots, changes), any(changes)
        )


def _fresh(rows: pa.Table, changes: list[str | None]) -> pa.Table:
    return rows.filter([not change for change in changes]) if any(changes) else rows
