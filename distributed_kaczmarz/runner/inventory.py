"""Take stock of a results folder: which rows it holds of a job, and which of them count.

A folder never loses a row. One that is out of date moves to `superseded/`, and may count again if a change
is undone. So a trial can have several rows, and all are judged afresh in each run:

1. `FolderRows.read` reads them.
2. `Inventory` picks the rows of the user's code that should be checked by running that code (`to_check`).
3. `Inventory.judge` takes in what those checks have found, gives each row its verdict (see
   `trial/staleness.py`), and finds the backlog. It may be called again as more becomes known. It also gives
   an experiment that repeats until it is decided the trials that its current rows call for.
4. `Inventory.current_row_ids` names the one row that counts for each trial.
"""

import json
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace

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
from ..trial.cell import Cell, cell_key_of
from ..trial.staleness import NOT_ASKED_FOR, RowKey, UserFiles, judge_rows, row_keys, shared_column
from ..trial.tuner import pilot_keys
from ..usercode.inputs import Inputs
from .repeats import Repeater, Tally

# Two more verdicts, beside those of `trial/staleness.py`.
_REPLACED = "replaced by a later row"
_MARKED_OUTDATED = "found to be out of date by an earlier run"


@dataclass(frozen=True)
class FolderRows:
    """All the rows that a folder holds, with RESUME_COLUMNS."""

    tables: dict[Section, pa.Table]  # "trials" and "pilots". In each, the superseded rows come first
    marked_outdated: set[RowKey]  # the rows that an earlier run has marked so in the folder's plan

    @classmethod
    def read(cls, folder: Folder, on_damage: Callable[[str], None]) -> "FolderRows":
        """Read a folder. `on_damage` is given the name of each file that cannot be read."""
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
        return cls(tables, _read_outdated_marks(folder, tables["trials"]))


def _read_outdated_marks(folder: Folder, trials: pa.Table) -> set[RowKey]:
    """Return the keys of the rows that the plan marks as outdated. It names them by id and time."""
    marks = []
    with suppress(InputError):  # a damaged plan is about to be replaced
        plan = folder.plan()
        if plan:
            marks = plan.filter(plan["outdated"].is_valid()).to_pylist()
    if not marks:
        return set()
    fingerprints = dict(zip(trials["trial_id"].to_pylist(), trials["fingerprint"].to_pylist(), strict=True))
    return {(fingerprints.get(mark["trial_id"], ""), mark["outdated"]) for mark in marks}


class Inventory:
    """A folder's rows, as they stand to a job that has just one project (see `Job.by_code`).

    Call `judge` before any other method. `only` restricts the backlog to one experiment.
    """

    # These are set by `judge`.
    backlog: Backlog
    tally: Tally
    in_doubt: set[RowKey]  # marked as outdated, but not yet checked in this run, and so perhaps good again

    def __init__(self, job: Job, rows: FolderRows, only: str | None) -> None:
        self.job = job  # after `judge`, with all the repeats that are called for so far
        self._repeater = Repeater(job)
        self.trial_rows = rows.tables["trials"]
        self._tables = rows.tables
        self._marked_outdated = rows.marked_outdated
        self._only = only
        self._cells = _cells_by_key(job, with_pilots=len(rows.tables["pilots"]) > 0)
        self.files = UserFiles(job.code.project, self._inputs_of_all_rows()) if job.code else None

        # The results of the user's own code that pass the rules on keys and files fall into two kinds.
        self.to_check: dict[RowKey, Cell] = {}  # the last of each trial, which the job would use
        self._replaced: set[RowKey] = set()  # the earlier ones
        self._fallbacks: dict[RowKey, Cell] = {}  # those earlier ones that have an outcome to check
        if job.code:
            for table in rows.tables.values():
                self._pick_rows_to_check(table)

    def judge(self, checked: Mapping[RowKey, str], failures: Collection[str] = ()) -> None:
        """Give each row its verdict, and find the backlog.

        `checked` has the verdicts from running the user's code. A row that it lacks counts as the plan says.
        `failures` are the ids of the trials that have ended in an error in this run.
        """
        self._failures = failures
        self.in_doubt = (self._marked_outdated & self.to_check.keys()) - checked.keys()
        known = dict.fromkeys(self.in_doubt, _MARKED_OUTDATED)
        known.update(dict.fromkeys(self._replaced, _REPLACED))
        known.update(checked)
        self._verdicts = {
            section: judge_rows(table, self._cells, self.files, known)
            for section, table in self._tables.items()
        }
        self.tally = Tally()
        if self._repeater:
            trials, self.tally = self._repeater.extend(self._current_rows("trials"), failures, self._only)
            self.job = replace(self.job, trials=trials)
        selected = self.job.select(self._only)
        self.backlog = find_backlog(selected, self.trial_rows, self._verdicts["trials"], failures)

    def fallbacks_to_check(self, checked: Mapping[RowKey, str]) -> dict[RowKey, Cell]:
        """Return the unchecked earlier rows of the trials whose last row has failed its check.

        One of them may pass, if the user has undone a change. This does not need `judge`.
        """
        failed = {fingerprint for fingerprint, time in self.to_check if checked.get((fingerprint, time))}
        fallbacks = {}
        for key, cell in self._fallbacks.items():
            fingerprint, _ = key
            if fingerprint in failed and key not in checked:
                fallbacks[key] = cell
        return fallbacks

    def current_row_ids(self) -> set[RowId]:
        """Pick the row that counts for each trial and pilot: its last result, or else its last error."""
        planned = {trial.trial_id for trial in self.job.trials}
        planned -= {trial.trial_id for trial in self.backlog.to_copy}  # each of these gets a new row
        results: dict[str, RowId] = {}
        errors: dict[str, RowId] = {}
        for section in self._tables:
            table = self._current_rows(section)
            statuses = shared_column(table, "status")
            requests = shared_column(table, "tuned")
            for row_id, status, tuned in zip(row_ids(table), statuses, requests, strict=True):
                trial_id, _ = row_id
                if section == "trials" and trial_id not in planned:
                    continue
                if status == Status.ERROR:
                    errors[trial_id] = row_id
                elif tuned and trial_id in self._failures:
                    continue  # it has just failed, so this result is that of an earlier choice
                else:
                    results[trial_id] = row_id
        return set((errors | results).values())

    def ids_with_a_row(self) -> set[str]:
        """Return the ids of the trials and pilots that have a current row, or are about to get a copy."""
        with_a_row = {trial_id for trial_id, _ in self.current_row_ids()}
        return with_a_row | {trial.trial_id for trial in self.backlog.to_copy}

    def stale_results(self) -> dict[RowKey, str]:
        """Return the results that the job asks for but cannot use, each with its verdict."""
        stale = {}
        for section, table in self._tables.items():
            statuses = shared_column(table, "status")
            for key, status, verdict in zip(row_keys(table), statuses, self._verdicts[section], strict=True):
                if verdict not in ("", NOT_ASKED_FOR, _REPLACED) and status != Status.ERROR:
                    stale[key] = verdict
        return stale

    def current_inputs(self) -> list[Inputs]:
        """Return the distinct `inputs` of the current rows."""
        texts = set()
        for section in self._tables:
            texts.update(shared_column(self._current_rows(section), "inputs"))
        return [json.loads(text) for text in texts if text]

    def plan(self) -> pa.Table:
        """Return the table of all the job's trials. One whose last row is stale has that row's time."""
        outdated = {}
        if self.job.code:
            stored_ids = self.trial_rows["trial_id"].to_pylist()
            rows = zip(stored_ids, row_keys(self.trial_rows), self._verdicts["trials"], strict=True)
            for trial_id, (_, finished_at), verdict in rows:
                outdated[trial_id] = finished_at if verdict else None
        ids = [trial.trial_id for trial in self.job.trials]
        experiments = [trial.experiment for trial in self.job.trials]
        return pa.table([ids, experiments, [outdated.get(trial_id) for trial_id in ids]], schema=PLAN)

    def new_tuner(self) -> Tuner:
        """Return a tuner for the backlog, which resumes from the stored pilots."""
        has_stale_pilots = any(verdict not in ("", NOT_ASKED_FOR) for verdict in self._verdicts["pilots"])
        return Tuner(
            self.backlog, self._current_rows("trials"), self._current_rows("pilots"), has_stale_pilots
        )

    def _current_rows(self, section: Section) -> pa.Table:
        """Return the rows that are not stale. Errors are among them, and a trial may have several."""
        table = self._tables[section]
        verdicts = self._verdicts[section]
        if not any(verdicts):
            return table
        return table.filter([not verdict for verdict in verdicts])

    def _inputs_of_all_rows(self) -> list[Inputs]:
        """Return the distinct `inputs` of the rows whose keys the job asks for."""
        texts = set()
        for table in self._tables.values():
            fingerprints = table["fingerprint"].to_pylist()
            for fingerprint, text in zip(fingerprints, shared_column(table, "inputs"), strict=True):
                if text and cell_key_of(fingerprint) in self._cells:
                    texts.add(text)
        return [json.loads(text) for text in texts]

    def _pick_rows_to_check(self, table: pa.Table) -> None:
        """Share out a table's usable results of the user's code between `to_check` and `_replaced`."""
        last_rows: dict[str, RowKey] = {}  # under each trial id, and also under each fingerprint
        rows = zip(
            row_keys(table),
            table["trial_id"].to_pylist(),
            shared_column(table, "status"),
            judge_rows(table, self._cells, self.files, checked={}),
            table["iterations"].is_valid().to_pylist(),
            strict=True,
        )
        for key, trial_id, status, verdict, has_outcome in rows:
            if verdict or status == Status.ERROR:
                continue
            fingerprint, _ = key
            cell = self._cells[cell_key_of(fingerprint)]
            if not any(part.is_own for part in cell.parts):
                continue
            last_rows[trial_id] = key
            last_rows[fingerprint] = key
            self._replaced.add(key)  # unless it turns out to be the last
            if has_outcome:
                self._fallbacks[key] = cell
        for key in last_rows.values():
            fingerprint, _ = key
            self.to_check[key] = self._cells[cell_key_of(fingerprint)]
            self._replaced.discard(key)
            self._fallbacks.pop(key, None)


def _cells_by_key(job: Job, with_pilots: bool) -> dict[str, Cell]:
    """Return the cells that a job asks for. With `with_pilots`, each pilot's key leads to its tuned cell."""
    one_trial_per_cell = {trial.cell.key: trial for trial in job.trials}
    cells = {key: trial.cell for key, trial in one_trial_per_cell.items()}
    for trial in one_trial_per_cell.values():
        if with_pilots and trial.cell.method.tuned:
            cells.update(dict.fromkeys(pilot_keys(trial), trial.cell))
    return cells
