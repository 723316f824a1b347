"""A results folder's own job, so that it can run again without the files that it was first read from.

A run stores its cells, each of which names the list of the user's code that it needs.
"""

import json
import os
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import asdict, fields, replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pyarrow as pa

from ..errors import InputError
from ..store import Folder
from ..store.columns import Request
from ..store.contents import CodeList
from ..store.reader import existing_job, read_rows, refuse_unfinished_merge
from ..store.schema import FORMAT, as_records
from ..store.solutions import solution_faults
from ..trial import Record
from ..trial.identity import Cell, Part, Trial, candidates
from ..trial.record import request
from ..trial.revisions import built_in, numerics
from ..trial.verdict import key_of
from ..usercode import Code
from .kept import restore, with_inputs

StoredCell = dict[str, Any]
Piece = tuple[Code | None, list[Trial]]

_PARTS = ("problem", "constraints", "method")
_COLUMNS = (
    "trial_id", "repeat", "instance_seed", "finished_at", "fingerprint", "code_digest", "code_archive",
    "inputs", "run",
)  # fmt: skip
_ASKED = (
    "trial_id", "experiment", "problem", "constraints", "method", "repeat", "parameters", "seed",
    "instance_seed", "fingerprint",
)  # fmt: skip


def open_folder(location: str | os.PathLike[str], same_ids: bool = False) -> Folder:
    """A results folder to run in, or to run from. One of an earlier format then looks like today's.

    same_ids: leave its trials the ids that they were stored with, and that `load_results` shows.
    """
    folder = Folder(location)
    job = folder.job()
    if job is not None:
        refuse_unfinished_merge(folder, job)
    if job is None or folder.format() == FORMAT:
        return folder
    from ..migrations.folder import EarlierFolder

    return EarlierFolder(folder, same_ids)


def cell_list(trials: Iterable[Trial], archive: str) -> list[StoredCell]:
    """List the cells of a job's trials, as a folder stores them. `archive` names the list of their code."""
    repeats: dict[Cell, int] = {}
    for trial in trials:
        repeats[trial.cell] = max(repeats.get(trial.cell, 0), trial.repeat + 1)
    return [
        asdict(cell)
        | {"repeats": count, "code_digest": cell.code_digest, "archive": archive if cell.code_digest else ""}
        for cell, count in repeats.items()
    ]


def requests_of(cells: Iterable[Cell]) -> list[Request]:
    """List all that the rows of these cells can state, with each choice that `best_of` could make."""
    requests = []
    for cell in dict.fromkeys(cells):
        for values in candidates(Trial(cell, 0).tuned):
            parameters = Trial(cell.choose(values), 0).parameters
            requests.append(Request(cell.experiment, parameters, cell.method.tuned, cell.formulas))
    return requests


def cell_of(stored: StoredCell) -> Cell:
    parts = {name: _known(Part, stored[name]) for name in _PARTS}
    return _known(Cell, stored | parts)


class StoredJob:
    """Reading it runs none of the folder's code."""

    def __init__(self, folder: Folder) -> None:
        self.folder = folder
        self.info = replace(existing_job(folder), merging="")
        self.cells = folder.cells() or []
        self._archives: dict[object, str] = {}
        for stored in filter(lambda each: each["archive"], self.cells):
            self._archives.setdefault(stored["key"], stored["archive"])
            # A pilot has a key of its own. It is known by its code and its instance.
            for best_of in json.loads(stored["method"]["tuned"] or "{}").values():
                for repeat in range(-best_of["pilots"], 0):
                    instance = Trial(cell_of(stored), repeat).instance_seed
                    self._archives.setdefault((stored["code_digest"], instance), stored["archive"])
        self._rows: list[Record] | None = None

    def pieces(self) -> tuple[list[Piece], int]:
        """The trials of each project, and how many planned ones are missing. It may run the code."""
        groups = self._trials_of_cells()
        missing = 0
        with suppress(InputError):  # a damaged plan is about to be replaced
            missing = max(0, len(self.folder.plan() or ()) - sum(map(len, groups.values())))
        if missing and len(groups) <= 1:
            with suppress(InputError):  # as for a job of objects
                return [self._piece_of_text(next(iter(groups), ""))], 0
        return [
            (self.code(archive) if archive else None, group) for archive, group in groups.items()
        ], missing

    def asks_for(self, row: Record) -> bool:
        """Whether a row of the user's code belongs to the job as it last ran."""
        return self._archive_of_cell(row) is not None

    def archive_of(self, row: Record) -> str | None:
        """The list that a current row runs with: that of the job as it last ran, and not as the row did."""
        return self._archive_of_cell(row) or row["code_archive"]

    def code_list(self, archive: str) -> CodeList:
        """Read a list, and add the files that the job's rows were seen to read."""
        inputs = (row["inputs"] for row in self._current_rows() if self.archive_of(row) == archive)
        return with_inputs(self.folder.contents.read_list(archive), inputs)

    def code(self, archive: str) -> Code:
        return restore(self.folder, self.code_list(archive), self.info.folder)

    def code_of(self, row: Record) -> Code:
        """Restore the code of any row, also a stale one, with the files that its run has read."""
        rows = self._current_rows()
        is_current = any(each["finished_at"] == row["finished_at"] for each in rows)
        archive = self.archive_of(row) if is_current else row["code_archive"]
        assert archive is not None
        kin = [each["inputs"] for each in rows if each["run"] == row["run"]]
        listed = with_inputs(with_inputs(self.code_list(archive), kin), [row["inputs"]])
        return restore(self.folder, listed, self.info.folder)

    def misfits(self, rows: pa.Table) -> Iterator[tuple[Record, list[str]]]:
        """Yield each row whose parameters or seeds are not those of its id, with the columns that differ."""
        trials: dict[str, Trial] = {}
        for stored in self.cells:
            cell = cell_of(stored)
            trials |= {trial.trial_id: trial for trial in map(partial(Trial, cell), range(stored["repeats"]))}
        for row in as_records(rows.select(_ASKED)):
            if trial := trials.get(row["trial_id"]):
                method = json.loads(row["parameters"])["method"]
                choice = {name: method.get(name) for name in trial.tuned}
                if choice in candidates(trial.tuned):
                    trial = Trial(trial.cell.choose(choice), trial.repeat)
                asked = request(trial)
                # A conversion may have spelt them in another order.
                if json.loads(asked["parameters"]) == json.loads(row["parameters"]):
                    asked["parameters"] = row["parameters"]
                if names := [name for name in _ASKED if row[name] != asked[name]]:
                    yield row, names

    def solution_faults(self, rows: pa.Table) -> list[str]:
        """Name the files of these rows' x that are damaged, or missing although the job has `keep: x`."""
        keeping = {(cell["experiment"], cell["key"]) for cell in self.cells if cell["keep_x"]}
        x_digests = set()
        promised = set()
        for row in as_records(rows.select(["experiment", "fingerprint", "x_digest"])):
            if row["x_digest"]:
                x_digests.add(row["x_digest"])
                if (row["experiment"], key_of(row["fingerprint"])) in keeping:
                    promised.add(row["x_digest"])
        return solution_faults(self.folder, x_digests, promised)

    def _piece_of_text(self, archive: str) -> Piece:
        """Rebuild the job from its text, for a folder that lacks cells but has all of the job's files."""
        from .builders import Builders
        from .document import parse
        from .grid import expand
        from .objects import Objects
        from .outline import read_outline

        if archive and not self.code_list(archive).get("is_whole"):
            raise InputError("Not all of the job's files are kept.")
        outline = read_outline(parse(self.info.text, self.folder.location), objects=())
        with TemporaryDirectory() as empty:
            builders = Builders(
                outline, self.code(archive).project.folder if archive else Path(empty), None, Objects()
            )
        if builders.code:
            builders.code.project.is_copy = True
        return builders.code, expand(outline, builders)

    def _trials_of_cells(self) -> dict[str, list[Trial]]:
        """Under today's numerics, for each list of code. Those that need none go with the first."""
        first = next(iter(self._archives.values()), "")
        groups: dict[str, dict[str, Trial]] = {}
        for stored in self.cells:
            cell = _renewed(cell_of(stored))
            trials = (Trial(cell, repeat) for repeat in range(stored["repeats"]))
            groups.setdefault(stored["archive"] or first, {}).update((t.trial_id, t) for t in trials)
        return {archive: list(trials.values()) for archive, trials in groups.items()}

    def _archive_of_cell(self, row: Record) -> str | None:
        return self._archives.get(
            (row["code_digest"], row["instance_seed"]) if row["repeat"] < 0 else key_of(row["fingerprint"])
        )

    def _current_rows(self) -> list[Record]:
        """Read the pilots first, as some may be stale. Damage is passed over, so that a run can mend it."""
        if self._rows is None:
            last: dict[str, Record] = {}
            for section in ("pilots", "trials"):
                rows = read_rows(self.folder, section, _COLUMNS, on_damage=lambda _: None)
                last |= {row["trial_id"]: row for row in as_records(rows)}
            planned = set(last)
            with suppress(InputError):
                if plan := self.folder.plan():
                    planned = set(plan["trial_id"].to_pylist())
            self._rows = [row for row in last.values() if row["repeat"] < 0 or row["trial_id"] in planned]
        return self._rows


def _renewed(cell: Cell) -> Cell:
    """Give a cell a new key if this release has corrected something that it rests on."""
    parts = {}
    for role, part in zip(built_in(), cell.parts, strict=True):
        given = json.loads(part.text)
        parts[role] = replace(part, numerics=numerics(role, given) if given else "")
    renewed = replace(cell, **parts)  # type: ignore[arg-type]
    return cell if renewed == cell else replace(renewed, key="")


def _known(kind: Any, stored: dict[str, Any]) -> Any:
    """A later release may have stored more."""
    return kind(**{field.name: stored[field.name] for field in fields(kind) if field.name in stored})
