"""A results folder of format 1, 2 or 3, seen as one of today's."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict
from functools import cached_property
from typing import Any

import pyarrow as pa

from ..errors import InputError
from ..job.outline import mapping
from ..job.stored import cell_of
from ..store.arrange import arrange, row_ids
from ..store.columns import distinct_requests, metric_names
from ..store.folder import CELLS, PLAN_FILE, ColumnsOf, Folder
from ..store.parts import CURRENT, Section
from ..store.reader import current_rows, existing_job
from ..store.schema import FORMAT, PLAN, REQUEST, TRIALS
from ..trial import Record, Trial
from ..trial.identity import Cell
from .archives import EarlierContents
from .cells import begun_cells, outline_of
from .rows import Renamer, earlier_id

_NAMING = (
    "trial_id", "experiment", "repeat", "parameters", "tuned", "formulas", "instance_seed", "status",
    "fingerprint", "numerics_digest", "code_digest", "code_archive", "inputs", "finished_at",
)  # fmt: skip


class EarlierFolder(Folder):
    """Each file says its own format, so a conversion that was cut short is read rightly, and goes on."""

    contents: EarlierContents

    def __init__(self, stored: Folder, same_ids: bool) -> None:
        super().__init__(stored.location)
        self.contents = EarlierContents(self.files)
        self.as_stored = stored
        self._same_ids = same_ids
        self._outline = outline_of(existing_job(stored).text)

    def tables(
        self, section: Section, columns: Sequence[str] | None = None
    ) -> Iterator[tuple[str, pa.Table | None]]:
        wanted = TRIALS.names if columns is None else list(columns)
        present = set(self.files.names(section))
        for name, table in self.as_stored.tables(section, list(dict.fromkeys([*wanted, *_NAMING]))):
            if _converted_name(name) in present:
                continue
            if table is not None and self.parts.format_of(name) != FORMAT:
                table = self._renamed(table)
            yield name, None if table is None else table.select(wanted)

    def cells(self) -> list[dict[str, Any]] | None:
        if self.parts.format_of(CELLS) == FORMAT:
            return super().cells()
        cells = {}
        for stored, cell in self._earlier_cells:
            own = stored.get("code_digest") or cell_of(stored).code_digest
            code_digest = own if cell.key == stored["key"] else cell.code_digest
            archive = stored["archive"] if code_digest else ""
            cells[cell] = asdict(cell) | {
                "repeats": stored["repeats"],
                "archive": archive,
                "code_digest": code_digest,
            }
        return list(cells.values())

    def plan(self) -> pa.Table | None:
        plan = super().plan()
        if plan is None or self._same_ids or self.parts.format_of(PLAN_FILE) == FORMAT:
            return plan
        new_ids = {
            earlier_id(stored, repeat): Trial(cell, repeat).trial_id
            for stored, cell in self._earlier_cells
            for repeat in range(stored["repeats"])
        }
        for name, table in self.as_stored.tables("trials", _NAMING):
            if table is not None and self.parts.format_of(name) != FORMAT:
                new_ids |= {row["trial_id"]: self._renamer.row(row)["trial_id"] for row in table.to_pylist()}
        ids = [new_ids.get(name, name) for name in plan["trial_id"].to_pylist()]
        return pa.table([ids, plan["experiment"], plan["outdated"]], schema=PLAN)

    def convert(self, columns_of: ColumnsOf) -> list[str]:
        """Write all before deleting any. The plan decides which rows readers see, and is replaced at once."""
        stored = self.as_stored
        job = existing_job(stored)
        earlier = self.format()
        try:
            plan = self.plan()
            cells = self.cells()
        except InputError:  # a damaged one is about to be replaced
            plan = cells = None
        damaged = [name for section in CURRENT for name, table in stored.tables(section) if table is None]
        remarks = [stored.parts.set_aside(name) for name in damaged]
        naming = ("trial_id", "finished_at", "metrics", *REQUEST)
        trials = current_rows(self, "trials", naming, plan)
        current = {*row_ids(trials), *row_ids(current_rows(self, "pilots", naming, None))}
        columns = columns_of(distinct_requests(trials)[0])

        for section in CURRENT:
            for name, table in self.tables(section):
                if table is not None and self.parts.format_of(name) != FORMAT:
                    # No plan says which pilots count, so theirs are replaced where they are.
                    target = _converted_name(name) if section == "trials" else name
                    stored.parts.write(target, table, columns.with_metrics(metric_names(trials)))
                    stored.lock.renew()
        if plan is not None:
            stored.write_plan(plan, job, columns)
        if cells is not None:
            stored.write_cells(cells)
        present = set(self.files.names("trials"))
        for name in sorted(present):
            if _converted_name(name) in present:
                self.files.delete(name)
        arrange(stored, lambda _, row: row in current, columns, columns_of)
        self.contents.convert()
        self.contents.delete_digests()
        stored.write_job(job)
        return [
            *remarks,
            f"{self.location} is converted from format {earlier} to {FORMAT}, and its trials have new ids. "
            "Any of your own code run once more.",
        ]

    @cached_property
    def _stored_cells(self) -> list[dict[str, Any]]:
        """The cells that format 3, or a conversion, has stored."""
        try:
            return self.as_stored.cells() or []
        except InputError:
            return []

    @cached_property
    def _earlier_cells(self) -> list[tuple[dict[str, Any], Cell]]:
        """Each as it was stored, or would have been, and as it is now."""
        stored = self._stored_cells
        if not stored and self._outline:
            stored = begun_cells(self._outline, self._planned_rows(), self.contents)
        pairs = []
        for each in stored:
            cell = cell_of(each)
            pairs.append((each, self._renamer.cell(cell, each.get("numerics_digest", cell.numerics_digest))))
        return pairs

    def _planned_rows(self) -> list[Record]:
        """Read the job's rows as they were stored, in its order."""
        rows: dict[str, Record] = {}
        for name, table in self.as_stored.tables("trials", _NAMING):
            if table is not None and self.parts.format_of(name) != FORMAT:
                rows |= {row["trial_id"]: row for row in table.to_pylist()}
        if self.parts.format_of(PLAN_FILE) == FORMAT:
            rows = {self._renamer.row(row)["trial_id"]: row for row in rows.values()}
        plan = self.as_stored.plan()
        planned = rows if plan is None else plan["trial_id"].to_pylist()
        return [rows[name] for name in planned if name in rows]

    @cached_property
    def _renamer(self) -> Renamer:
        blocks = self._outline.blocks if self._outline else []
        unlimited = {
            block.name
            for block in blocks
            if "max_iter" not in map(str.casefold, mapping(block.stop, "stop", ""))
        }
        seeds = {0, *(block.seed for block in blocks), *(cell["seed"] for cell in self._stored_cells)}
        return Renamer(seeds, unlimited, {cell["key"] for cell in self._stored_cells}, self.contents)

    def _renamed(self, table: pa.Table) -> pa.Table:
        rows = [row | self._renamer.row(row) for row in table.select(_NAMING).to_pylist()]
        for name in ("trial_id", "fingerprint", "parameters", "numerics_digest", "code_digest", "inputs"):
            if name != "trial_id" or not self._same_ids:
                values = pa.array([row[name] for row in rows], TRIALS.field(name).type)
                table = table.set_column(table.column_names.index(name), name, values)
        return table


def _converted_name(part: str) -> str:
    return f"{part.removesuffix('.parquet')}-{FORMAT}.parquet"
