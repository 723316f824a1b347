"""Present a results folder of format 1, 2 or 3 as one of the current format, and convert it for a run.

`EarlierFolder` translates the rows, the plan, the cells and the code each time that they are read. So the
commands that only read, such as `verify` and `merge`, leave the folder as it is. A run first calls `convert`,
which writes the translations down.

A conversion may be killed at any step. The folder must then read as before, and the next conversion must
finish the work. These rules ensure that:

- Each Parquet file states its own format, and only those of an earlier format are translated.
- The converted trials are written beside the old ones, under other names. They have new ids, so readers see
  the old rows until the plan is replaced, which is atomic, and the new rows from then on.
- The old files are deleted only after that.
- The manifest is written last. Until then, the folder counts as one of the earlier format.
"""

from collections.abc import Iterator, Sequence
from dataclasses import asdict
from functools import cached_property
from typing import NamedTuple

import pyarrow as pa

from ..errors import InputError
from ..job.keys import as_mapping
from ..job.stored_job import cell_of
from ..store.arrange import arrange, row_ids
from ..store.folder import CELLS_FILE, PLAN_FILE, CellJson, ChooseColumns, Folder
from ..store.job_columns import Columns, distinct_requests, metric_names
from ..store.parts import CURRENT_SECTIONS, Section
from ..store.reader import current_rows, existing_job
from ..store.schema import FORMAT, PLAN, REQUEST_COLUMNS, TRIALS, Row
from ..trial import Trial
from ..trial.cell import Cell
from .archives import EarlierCodeStore
from .rebuilt_cells import parse_stored_job, rebuild_cells
from .trial_ids import IdTranslator, earlier_trial_id

# The columns that the translation of a row needs, and those among them that it may change.
_IDENTITY_COLUMNS = (
    "trial_id", "experiment", "repeat", "parameters", "tuned", "formulas", "instance_seed", "status",
    "fingerprint", "numerics_digest", "code_digest", "code_archive", "inputs", "finished_at",
)  # fmt: skip
_TRANSLATED_COLUMNS = ("trial_id", "fingerprint", "parameters", "numerics_digest", "code_digest", "inputs")


class _TranslatedCell(NamedTuple):
    earlier: CellJson  # as format 3 stored it, or would have
    current: Cell


class EarlierFolder(Folder):
    """A view of the folder `as_stored`, in the current format."""

    code_store: EarlierCodeStore

    def __init__(self, stored: Folder, same_ids: bool) -> None:
        """Wrap an open folder. With `same_ids`, its trials keep the ids that they were stored with."""
        super().__init__(stored.files)
        self.code_store = EarlierCodeStore(self.files)
        self.as_stored = stored
        self._same_ids = same_ids
        self._outline = parse_stored_job(existing_job(stored).text)

    def tables(
        self, section: Section, columns: Sequence[str] | None = None
    ) -> Iterator[tuple[str, pa.Table | None]]:
        """Yield the name and the translated rows of each file. A damaged file has None."""
        wanted = TRIALS.names if columns is None else list(columns)
        needed = list(dict.fromkeys([*wanted, *_IDENTITY_COLUMNS]))
        present = set(self.files.names(section))
        for name, table in self.as_stored.tables(section, needed):
            if _converted_name(name) in present:  # an interrupted conversion has written these rows anew
                continue
            if table is None:
                yield name, None
            elif self._is_converted(name):
                yield name, table.select(wanted)
            else:
                yield name, self._translate_table(table).select(wanted)

    def cells(self) -> list[CellJson] | None:
        """Return the job's cells in the current format."""
        if self._is_converted(CELLS_FILE):
            return super().cells()
        cells = {}
        for earlier, cell in self._translated_cells:
            if cell.key == earlier["key"]:  # its rows keep their `code_digest`, and so must the cell
                code_digest = earlier.get("code_digest") or cell_of(earlier).code_digest
            else:
                code_digest = cell.code_digest
            cells[cell] = asdict(cell) | {
                "repeats": earlier["repeats"],
                "archive": earlier["archive"] if code_digest else "",
                "code_digest": code_digest,
            }
        return list(cells.values())

    def plan(self) -> pa.Table | None:
        """Return the plan with the translated ids, or None if there is none."""
        plan = super().plan()
        if plan is None or self._same_ids or self._is_converted(PLAN_FILE):
            return plan

        # The cells give the ids of trials that have not run yet. Where a trial has a row, that decides.
        new_ids = {}
        for earlier, cell in self._translated_cells:
            for repeat in range(earlier["repeats"]):
                new_ids[earlier_trial_id(earlier, repeat)] = Trial(cell, repeat).trial_id
        for row in self._unconverted_rows():
            new_ids[row["trial_id"]] = self._new_id(row)

        ids = [new_ids.get(old_id, old_id) for old_id in plan["trial_id"].to_pylist()]
        return pa.table([ids, plan["experiment"], plan["outdated"]], schema=PLAN)

    def convert(self, choose_columns: ChooseColumns) -> list[str]:
        """Rewrite the folder in the current format, and return what to tell the user. It needs the lock."""
        stored = self.as_stored
        job = existing_job(stored)
        earlier_format = self.format()
        try:
            plan = self.plan()
            cells = self.cells()
        except InputError:  # one is damaged, and the run is about to replace both
            plan = None
            cells = None
        remarks = self._set_aside_damaged_parts()

        needed = ("trial_id", "finished_at", "metrics", *REQUEST_COLUMNS)
        trials = current_rows(self, "trials", needed, plan)
        pilots = current_rows(self, "pilots", needed, plan=None)
        current_ids = {*row_ids(trials), *row_ids(pilots)}
        requests, _ = distinct_requests(trials)
        columns = choose_columns(requests)

        # The module's docstring gives the reasons for this order.
        self._write_converted_parts(columns.with_metrics(metric_names(trials)))
        if plan is not None:
            stored.write_plan(plan, job, columns)
        if cells is not None:
            stored.write_cells(cells)
        self._delete_replaced_parts()
        arrange(stored, lambda _, row_id: row_id in current_ids, columns, choose_columns)
        self.code_store.convert()
        self.code_store.delete_digests()
        stored.write_job(job)

        remarks.append(
            f"{self.location} is converted from format {earlier_format} to {FORMAT}, and its trials have new "
            "ids. Any of your own code run once more."
        )
        return remarks

    def _set_aside_damaged_parts(self) -> list[str]:
        """Move the damaged files of rows out of the way, and return a sentence about each."""
        damaged = []
        for section in CURRENT_SECTIONS:
            damaged += [name for name, table in self.as_stored.tables(section) if table is None]
        return [self.as_stored.parts.set_aside(name) for name in damaged]

    def _write_converted_parts(self, columns: Columns) -> None:
        """Write the translation of each file of rows that has none yet."""
        for section in CURRENT_SECTIONS:
            for name, table in self.tables(section):
                if table is None or self._is_converted(name):
                    continue
                # No plan says which pilots count, so a second file would double them. Theirs are replaced.
                target = _converted_name(name) if section == "trials" else name
                self.as_stored.parts.write(target, table, columns)
                self.as_stored.lock.renew()

    def _delete_replaced_parts(self) -> None:
        present = set(self.files.names("trials"))
        for name in sorted(present):
            if _converted_name(name) in present:
                self.files.delete(name)

    def _is_converted(self, name: str) -> bool:
        """Return True if the Parquet file of this name has the current format."""
        return self.parts.format_of(name) == FORMAT

    @cached_property
    def _stored_cells(self) -> list[CellJson]:
        """The cells that format 3, or an interrupted conversion, has stored. A damaged file gives none."""
        try:
            return self.as_stored.cells() or []
        except InputError:
            return []

    @cached_property
    def _translated_cells(self) -> list[_TranslatedCell]:
        """The job's cells in both forms. If none are stored, they are rebuilt from the rows."""
        earlier_cells = self._stored_cells
        if not earlier_cells and self._outline is not None:
            earlier_cells = rebuild_cells(self._outline, self._planned_rows(), self.code_store)
        translated = []
        for earlier in earlier_cells:
            cell = cell_of(earlier)
            numerics_digest = earlier.get("numerics_digest", cell.numerics_digest)
            translated.append(
                _TranslatedCell(earlier, self._translator.translate_cell(cell, numerics_digest))
            )
        return translated

    @cached_property
    def _translator(self) -> IdTranslator:
        seeds = {0}  # the default
        without_max_iter = set()
        if self._outline is not None:
            for experiment in self._outline.experiments:
                seeds.add(experiment.seed)
                stop_keys = [key.casefold() for key in as_mapping(experiment.stop, "stop", "")]
                if "max_iter" not in stop_keys:
                    without_max_iter.add(experiment.name)
        seeds.update(cell["seed"] for cell in self._stored_cells)
        cell_keys = {cell["key"] for cell in self._stored_cells}
        return IdTranslator(seeds, without_max_iter, cell_keys, self.code_store)

    def _unconverted_rows(self) -> Iterator[Row]:
        """Yield the rows of the intact files in `trials/` that have an earlier format, just as stored."""
        for name, table in self.as_stored.tables("trials", _IDENTITY_COLUMNS):
            if table is not None and not self._is_converted(name):
                yield from table.to_pylist()

    def _planned_rows(self) -> list[Row]:
        """Return the last unconverted row of each planned trial, in the job's order."""
        rows = {row["trial_id"]: row for row in self._unconverted_rows()}
        if self._is_converted(PLAN_FILE):  # so it lists the new ids
            rows = {self._new_id(row): row for row in rows.values()}
        plan = self.as_stored.plan()
        if plan is None:
            return list(rows.values())
        return [rows[trial_id] for trial_id in plan["trial_id"].to_pylist() if trial_id in rows]

    def _new_id(self, row: Row) -> str:
        return self._translator.translate_row(row)["trial_id"]

    def _translate_table(self, table: pa.Table) -> pa.Table:
        """Translate the rows of one unconverted file."""
        rows = table.select(_IDENTITY_COLUMNS).to_pylist()
        rows = [row | self._translator.translate_row(row) for row in rows]
        for name in _TRANSLATED_COLUMNS:
            if name == "trial_id" and self._same_ids:
                continue
            values = pa.array([row[name] for row in rows], TRIALS.field(name).type)
            table = table.set_column(table.column_names.index(name), name, values)
        return table


def _converted_name(name: str) -> str:
    """Return the name of the file that replaces an unconverted file in `trials/`."""
    return f"{name.removesuffix('.parquet')}-{FORMAT}.parquet"
