"""Rebuild the job of a results folder, so that it can run again without the files that it was read from.

A run stores its *cells*: the points of its grid, each with its number of repeats. A cell that uses the user's
code also has an `archive`, which is the name of the code list that describes that code (see `kept.py`). A
row has the same in its column `code_archive`. A merged folder may have several code lists.

The *pilots* of `best_of` are the rows whose repeat is negative. They belong to no stored cell.
"""

import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import asdict, fields, replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import pyarrow as pa

from ..errors import InputError
from ..store import Folder
from ..store.code_store import CodeList
from ..store.job_columns import Request
from ..store.parameters_column import parse_parameters
from ..store.reader import existing_job, read_rows, refuse_unfinished_merge
from ..store.schema import FORMAT, as_records
from ..store.solution_files import solution_faults
from ..trial import Record
from ..trial.cell import Cell, Trial, cell_key_of
from ..trial.part import Part, list_candidates
from ..trial.record import requested_columns
from ..trial.revisions import ROLES, raised_revisions
from ..usercode import Code
from .kept import restore_code, with_inputs

# A cell as JSON: the fields of `Cell`, and "repeats", "code_digest" and "archive", which is "" without code.
StoredCell = dict[str, Any]

# The columns that say which code and data a row ran with.
_CODE_COLUMNS = (
    "trial_id", "repeat", "instance_seed", "finished_at", "fingerprint", "code_digest", "code_archive",
    "inputs", "run",
)  # fmt: skip
# The columns that follow from a trial before it is run.
_REQUEST_COLUMNS = (
    "trial_id", "experiment", "problem", "constraints", "method", "repeat", "parameters", "seed",
    "instance_seed", "fingerprint",
)  # fmt: skip


class TrialGroup(NamedTuple):
    """Trials that run with the same version of the user's code, or with none."""

    code: Code | None
    trials: list[Trial]


def open_folder(location: str | os.PathLike[str], same_ids: bool = False) -> Folder:
    """Open a results folder to run in, or to run from. One of an earlier format is shown in the current one.

    With `same_ids`, the trials of an earlier format keep the ids that they were stored with, which are those
    that `load_results` shows.
    """
    folder = Folder(location)
    job = folder.job()
    if job is None:  # it is new
        return folder
    refuse_unfinished_merge(folder, job)
    if folder.format() == FORMAT:
        return folder

    from ..migrations.earlier_folder import EarlierFolder

    return EarlierFolder(folder, same_ids)


def list_cells(trials: Iterable[Trial], archive: str) -> list[StoredCell]:
    """Return the cells of these trials, as a folder stores them. `archive` names their code list."""
    repeats: dict[Cell, int] = {}
    for trial in trials:
        repeats[trial.cell] = max(repeats.get(trial.cell, 0), trial.repeat + 1)
    stored_cells = []
    for cell, count in repeats.items():
        stored = asdict(cell)
        stored["repeats"] = count
        stored["code_digest"] = cell.code_digest
        stored["archive"] = archive if cell.code_digest else ""
        stored_cells.append(stored)
    return stored_cells


def cell_of(stored: StoredCell) -> Cell:
    """Make a `Cell` from its stored form. Fields that a later release has added are ignored."""
    arguments = _known_fields(Cell, stored)
    for role in ("problem", "constraints", "method"):
        arguments[role] = Part(**_known_fields(Part, stored[role]))
    return Cell(**arguments)


def requests_of(cells: Iterable[Cell]) -> list[Request]:
    """List the parameters that the rows of these cells can have, with each possible choice of `best_of`."""
    requests = []
    for cell in dict.fromkeys(cells):
        for choice in list_candidates(Trial(cell, 0).tuned):
            requests.append(request_of(cell, choice))
    return requests


def request_of(cell: Cell, choice: Mapping[str, object] | None = None) -> Request:
    """Return what the rows of a cell state, with this choice of its `best_of`, or else the first."""
    if choice is None:
        choice = list_candidates(cell.method.tuning_requests)[0]
    parameters = Trial(cell.choose(choice), 0).parameters
    return Request(cell.experiment, parameters, cell.method.tuned, cell.formulas)


class StoredJob:
    """The job of a results folder, as it last ran. Only `rebuild_trials` may run any of the folder's code.

    Attributes
    ----------
    folder : Folder
    info : JobInfo
    cells : list of StoredCell
    """

    def __init__(self, folder: Folder) -> None:
        self.folder = folder
        self.info = replace(existing_job(folder), merging="")
        self.cells = folder.cells() or []
        self._cached_rows: list[Record] | None = None

        self._archive_by_key: dict[str, str] = {}
        # A pilot's key is not that of its cell, so it is known by its code's digest and its instance's seed.
        self._archive_by_pilot: dict[tuple[str, int], str] = {}
        for stored in self.cells:
            if stored["archive"]:
                self._archive_by_key.setdefault(stored["key"], stored["archive"])
                for seed in _pilot_instance_seeds(stored):
                    self._archive_by_pilot.setdefault((stored["code_digest"], seed), stored["archive"])

    def rebuild_trials(self) -> tuple[list[TrialGroup], int]:
        """Return the job's trials, and the number of those in its plan that could not be rebuilt."""
        trials_by_archive = self._trials_by_archive()
        n_rebuilt = sum(len(trials) for trials in trials_by_archive.values())
        n_missing = 0
        with suppress(InputError):  # a damaged plan is about to be replaced
            plan = self.folder.plan()
            if plan is not None:
                n_missing = max(0, len(plan) - n_rebuilt)

        # A folder of an earlier format knows only the cells that had begun. Its text may give the others.
        if n_missing and len(trials_by_archive) <= 1:
            archive = next(iter(trials_by_archive), "")
            with suppress(InputError):  # as for a dict job, whose text only names its objects
                return [self._rebuild_from_text(archive)], 0

        groups = [
            TrialGroup(self.code(archive) if archive else None, trials)
            for archive, trials in trials_by_archive.items()
        ]
        return groups, n_missing

    def asks_for(self, row: Record) -> bool:
        """Return True if a row that ran the user's code belongs to the job as it last ran."""
        return self._archive_of_cell(row) is not None

    def archive_of(self, row: Record) -> str | None:
        """Return the name of the code list to rerun a current row with, or None if it needs none.

        It is that of the job as it last ran, in preference to that with which the row itself ran.
        """
        archive = self._archive_of_cell(row)
        return row["code_archive"] if archive is None else archive

    def code_list(self, archive: str) -> CodeList:
        """Read a code list, and add the files that the current rows which use it were seen to read."""
        inputs = (row["inputs"] for row in self._current_rows() if self.archive_of(row) == archive)
        return with_inputs(self.folder.code_store.read_list(archive), inputs)

    def code(self, archive: str) -> Code:
        """Restore the code of a code list, in a temporary folder."""
        return restore_code(self.folder, self.code_list(archive), self.info.folder)

    def code_of(self, row: Record) -> Code:
        """Restore the code for any row that has some, even a stale one, with the data that it ran with."""
        current_rows = self._current_rows()
        is_current = any(other["finished_at"] == row["finished_at"] for other in current_rows)
        archive = self.archive_of(row) if is_current else row["code_archive"]
        assert archive is not None

        # The row's own versions of the files prevail, and then those that the same run has read.
        inputs_of_run = [other["inputs"] for other in current_rows if other["run"] == row["run"]]
        code_list = with_inputs(self.code_list(archive), inputs_of_run)
        code_list = with_inputs(code_list, [row["inputs"]])
        return restore_code(self.folder, code_list, self.info.folder)

    def find_inconsistent_rows(self, rows: pa.Table) -> Iterator[tuple[Record, list[str]]]:
        """Yield each row whose parameters or seeds are not those of its id, with the columns that differ."""
        trials: dict[str, Trial] = {}
        for stored in self.cells:
            trials |= _trials_by_id(cell_of(stored), stored["repeats"])
        for row in as_records(rows.select(_REQUEST_COLUMNS)):
            if row["trial_id"] in trials:
                columns = _differing_columns(row, trials[row["trial_id"]])
                if columns:
                    yield row, columns

    def solution_faults(self, rows: pa.Table) -> list[str]:
        """Describe each x of these rows that is damaged, or is missing although the job has `keep: x`."""
        cells_with_x = {(cell["experiment"], cell["key"]) for cell in self.cells if cell["keep_x"]}
        x_digests = set()
        required = set()
        for row in as_records(rows.select(["experiment", "fingerprint", "x_digest"])):
            if row["x_digest"]:
                x_digests.add(row["x_digest"])
                if (row["experiment"], cell_key_of(row["fingerprint"])) in cells_with_x:
                    required.add(row["x_digest"])
        return solution_faults(self.folder, x_digests, required)

    def _trials_by_archive(self) -> dict[str, list[Trial]]:
        """Make the trials of the stored cells, under this release's revisions, and group them by code list.

        Those that need no code go with the first list, or under "" if there is none.
        """
        first_archive = next(iter(self._archive_by_key.values()), "")
        groups: dict[str, dict[str, Trial]] = {}
        for stored in self.cells:
            cell = _with_current_revisions(cell_of(stored))
            archive = stored["archive"] if stored["archive"] else first_archive
            groups.setdefault(archive, {}).update(_trials_by_id(cell, stored["repeats"]))
        return {archive: list(trials.values()) for archive, trials in groups.items()}

    def _rebuild_from_text(self, archive: str) -> TrialGroup:
        """Read the job's stored text anew. Raise `InputError` unless the folder has all its files."""
        # These load numba, which a merge does without.
        from .builders import Builders
        from .document import parse_yaml
        from .grid import expand_trials
        from .object_table import ObjectTable
        from .outline import read_outline

        if archive and not self.code_list(archive).get("is_whole"):
            raise InputError("Not all of the job's files are kept.")
        outline = read_outline(parse_yaml(self.info.text, self.folder.location))
        with TemporaryDirectory() as empty_folder:
            job_folder = self.code(archive).project.folder if archive else Path(empty_folder)
            builders = Builders(outline, job_folder, None, ObjectTable())
        if builders.code:
            builders.code.project.is_copy = True
        return TrialGroup(builders.code, expand_trials(outline, builders))

    def _archive_of_cell(self, row: Record) -> str | None:
        """Return the code list of the stored cell that a row is for, or None if no cell with code has it."""
        if _is_pilot(row):
            return self._archive_by_pilot.get((row["code_digest"], row["instance_seed"]))
        return self._archive_by_key.get(cell_key_of(row["fingerprint"]))

    def _current_rows(self) -> list[Record]:
        """Return the last row of each pilot and of each planned trial, with the `_CODE_COLUMNS`.

        The pilots come first, since some may be stale, and `with_inputs` lets later rows prevail. Damage is
        passed over, so that a run can mend it.
        """
        if self._cached_rows is not None:
            return self._cached_rows
        last_rows: dict[str, Record] = {}
        for section in ("pilots", "trials"):
            table = read_rows(self.folder, section, _CODE_COLUMNS, on_damage=lambda _: None)
            last_rows |= {row["trial_id"]: row for row in as_records(table)}
        planned = set(last_rows)  # all of them, unless there is a plan to say otherwise
        with suppress(InputError):
            plan = self.folder.plan()
            if plan:
                planned = set(plan["trial_id"].to_pylist())
        self._cached_rows = [
            row for row in last_rows.values() if _is_pilot(row) or row["trial_id"] in planned
        ]
        return self._cached_rows


def _is_pilot(row: Record) -> bool:
    return row["repeat"] < 0


def _trials_by_id(cell: Cell, repeats: int) -> dict[str, Trial]:
    trials = [Trial(cell, repeat) for repeat in range(repeats)]
    return {trial.trial_id: trial for trial in trials}


def _pilot_instance_seeds(stored: StoredCell) -> Iterator[int]:
    """Yield the seeds of the instances on which the pilots of a cell run, if it has any."""
    cell = cell_of(stored)
    for best_of in cell.method.tuning_requests.values():
        for repeat in range(-best_of["pilots"], 0):
            yield Trial(cell, repeat).instance_seed


def _differing_columns(row: Record, trial: Trial) -> list[str]:
    """List the `_REQUEST_COLUMNS` in which a row differs from what its trial asks for."""
    stored_parameters = parse_parameters(row["parameters"])
    # The row has the values that `best_of` chose. Any of the candidates is right.
    choice = {name: stored_parameters["method"].get(name) for name in trial.tuned}
    if choice in list_candidates(trial.tuned):
        trial = Trial(trial.cell.choose(choice), trial.repeat)

    expected = requested_columns(trial)
    expected_parameters = parse_parameters(expected["parameters"])
    if expected_parameters == stored_parameters:
        expected["parameters"] = row["parameters"]  # an earlier format may have had them in another order
    return [column for column in _REQUEST_COLUMNS if row[column] != expected[column]]


def _with_current_revisions(cell: Cell) -> Cell:
    """Update a cell's revisions to those of this release. If one has risen, the cell gets a new key."""
    problem, constraints, method = (
        replace(part, numerics=raised_revisions(role, part, cell.stop))
        for role, part in zip(ROLES, cell.parts, strict=True)
    )
    updated = replace(cell, problem=problem, constraints=constraints, method=method)
    if updated == cell:
        return cell
    return replace(updated, key="")  # a cell without a key computes its own


def _known_fields(kind: type[Cell] | type[Part], stored: dict[str, Any]) -> dict[str, Any]:
    return {field.name: stored[field.name] for field in fields(kind) if field.name in stored}
