"""What a results folder already holds of a job, and which of its rows are current."""

import json
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass

import pyarrow as pa
import pyarrow.compute as pc

from ..errors import InputError
from ..job import Job
from ..status import Status
from ..store import Folder
from ..store.arrange import RowId, row_ids
from ..store.parts import Section
from ..store.reader import read_rows
from ..store.schema import PLAN
from ..trial import RESUME_COLUMNS, Backlog, Tuner, find_backlog
from ..trial.identity import Cell
from ..trial.tuner import pilot_keys
from ..trial.verdict import NOT_ASKED_FOR, Files, RowKey, column, key_of, row_keys, verdicts
from ..usercode.inputs import Inputs

_REPLACED = "replaced by a later row"
_MARKED = "found to be out of date by an earlier run"


@dataclass(frozen=True)
class Rows:
    """All the trials and pilots that a folder holds, with RESUME_COLUMNS. The superseded ones come first."""

    tables: dict[Section, pa.Table]
    marked: set[RowKey]  # those that its plan calls outdated

    @classmethod
    def of(cls, folder: Folder, on_damage: Callable[[str], None]) -> "Rows":
        superseded = read_rows(folder, "superseded", RESUME_COLUMNS, on_damage)
        is_pilot = pc.less(superseded["repeat"], 0)
        earlier: dict[Section, pa.Table] = {
            "trials": superseded.filter(pc.invert(is_pilot)),
            "pilots": superseded.filter(is_pilot),
        }
        tables = {
            section: pa.concat_tables([rows, read_rows(folder, section, RESUME_COLUMNS, on_damage)])
            for section, rows in earlier.items()
        }
        outdated = []
        with suppress(InputError):  # a damaged plan is about to be replaced
            if plan := folder.plan():
                outdated = plan.filter(plan["outdated"].is_valid()).to_pylist()
        trials = tables["trials"]
        ids = trials["trial_id"].to_pylist() if outdated else []
        fingerprints = dict(zip(ids, trials["fingerprint"].to_pylist(), strict=False))
        return cls(tables, {(fingerprints.get(row["trial_id"], ""), row["outdated"]) for row in outdated})


class StoredTrials:
    """Those of a job that has one project. `judge` takes in what a check of the user's code has found."""

    def __init__(self, job: Job, rows: Rows, only: str | None) -> None:
        self.job = job
        self.rows = rows.tables["trials"]
        self._all = rows
        self._only = only
        first_trials = {trial.cell.key: trial for trial in job.trials}
        self._cells = {key: trial.cell for key, trial in first_trials.items()}
        for trial in first_trials.values():
            if trial.cell.method.tuned and len(rows.tables["pilots"]):
                self._cells |= dict.fromkeys(pilot_keys(trial), trial.cell)
        self.files = Files(job.code.project, self._inputs()) if job.code else None
        self.to_check: dict[RowKey, Cell] = {}  # the rows of the user's code that the job could use
        self._replaced: set[RowKey] = set()
        self._fallbacks: dict[RowKey, Cell] = {}  # those of them that a check could speak for
        if job.code:
            for table in rows.tables.values():
                self._sort_out(table)

    def judge(self, witnessed: Mapping[RowKey, str], failures: Collection[str] = ()) -> None:
        """Give each row its verdict, and find the backlog. An unchecked row counts as the plan says."""
        self._failures = failures
        self.in_doubt = (self._all.marked & self.to_check.keys()) - witnessed.keys()
        found = (
            dict.fromkeys(self.in_doubt, _MARKED) | dict.fromkeys(self._replaced, _REPLACED) | dict(witnessed)
        )
        self._verdicts = {
            section: verdicts(table, self._cells, self.files, found)
            for section, table in self._all.tables.items()
        }
        selected = self.job.select(self._only)
        self.backlog: Backlog = find_backlog(selected, self.rows, self._verdicts["trials"], failures)

    def fallbacks(self, witnessed: Mapping[RowKey, str]) -> dict[RowKey, Cell]:
        """Find the earlier rows of trials whose last has proved stale, as a change may have been undone."""
        stale = {key[0] for key in self.to_check if witnessed.get(key)}
        return {
            key: cell for key, cell in self._fallbacks.items() if key[0] in stale and key not in witnessed
        }

    def current(self) -> set[RowId]:
        """Pick the row that counts for each trial and pilot: its last result, or else its last error."""
        planned = {trial.trial_id for trial in self.job.trials}
        planned -= {trial.trial_id for trial in self.backlog.to_copy}
        results: dict[str, RowId] = {}
        errors: dict[str, RowId] = {}
        for section in self._verdicts:
            table = self._current(section)
            rows = zip(row_ids(table), column(table, "status"), column(table, "tuned"), strict=True)
            for (trial_id, finished_at), status, tuned in rows:
                if section == "trials" and trial_id not in planned:
                    continue
                if status == Status.ERROR:
                    errors[trial_id] = trial_id, finished_at
                elif not (tuned and trial_id in self._failures):  # that would be of an earlier choice
                    results[trial_id] = trial_id, finished_at
        return set((errors | results).values())

    def with_a_row(self) -> set[str]:
        """List the ids of the trials and pilots that have a current row, or are about to get a copy."""
        return {trial_id for trial_id, _ in self.current()} | {
            trial.trial_id for trial in self.backlog.to_copy
        }

    def stale(self) -> dict[RowKey, str]:
        """The results that the job asks for but cannot use, each with the reason."""
        found = {}
        for section, table in self._all.tables.items():
            rows = zip(row_keys(table), column(table, "status"), self._verdicts[section], strict=True)
            for key, status, verdict in rows:
                if verdict not in ("", NOT_ASKED_FOR, _REPLACED) and status != Status.ERROR:
                    found[key] = verdict
        return found

    def current_inputs(self) -> list[Inputs]:
        texts = {text for section in self._verdicts for text in column(self._current(section), "inputs")}
        return [json.loads(text) for text in texts if text]

    def plan(self) -> pa.Table:
        ids = [trial.trial_id for trial in self.job.trials]
        outdated = {}
        if self.job.code:
            rows = zip(
                self.rows["trial_id"].to_pylist(), row_keys(self.rows), self._verdicts["trials"], strict=True
            )
            outdated = {name: finished_at if verdict else None for name, (_, finished_at), verdict in rows}
        columns = [ids, [trial.experiment for trial in self.job.trials], [outdated.get(i) for i in ids]]
        return pa.table(columns, schema=PLAN)

    def tuner(self) -> Tuner:
        has_stale_pilots = any(verdict not in ("", NOT_ASKED_FOR) for verdict in self._verdicts["pilots"])
        return Tuner(self.backlog, self._current("trials"), self._current("pilots"), has_stale_pilots)

    def _current(self, section: Section) -> pa.Table:
        table, found = self._all.tables[section], self._verdicts[section]
        return table.filter([not verdict for verdict in found]) if any(found) else table

    def _inputs(self) -> list[Inputs]:
        texts = set()
        for table in self._all.tables.values():
            rows = zip(table["fingerprint"].to_pylist(), column(table, "inputs"), strict=True)
            texts |= {text for fingerprint, text in rows if text and key_of(fingerprint) in self._cells}
        return list(map(json.loads, texts))

    def _sort_out(self, table: pa.Table) -> None:
        """Pick the rows to check: the last whose key and files hold, of each trial and fingerprint."""
        last: dict[str, RowKey] = {}
        ids = table["trial_id"].to_pylist()
        statuses = column(table, "status")
        found = verdicts(table, self._cells, self.files, {})
        solved = table["iterations"].is_valid().to_pylist()
        for key, name, status, verdict, has_numbers in zip(
            row_keys(table), ids, statuses, found, solved, strict=True
        ):
            cell = self._cells.get(key_of(key[0]))
            if cell and not verdict and status != Status.ERROR and any(part.is_own for part in cell.parts):
                last[name] = last[key[0]] = key
                self._replaced.add(key)
                if has_numbers:
                    self._fallbacks[key] = cell
        for key in last.values():
            self.to_check[key] = self._cells[key_of(key[0])]
            self._replaced.discard(key)
            self._fallbacks.pop(key, None)
