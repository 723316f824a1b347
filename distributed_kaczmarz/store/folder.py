"""A results folder, and the three files that describe its job: the manifest, the plan and the cells."""

import json
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field, fields
from typing import Any, Literal

import pyarrow as pa
import pyarrow.parquet as pq

from ..errors import InputError
from .columns import Columns, Request
from .contents import Contents
from .files import Files
from .lock import Lock
from .parts import Parts, Section, check_format, parquet
from .schema import FORMAT, PLAN, upgraded

MANIFEST = "kaczmarz.json"
PLAN_FILE = "plan.parquet"
CELLS = "cells.parquet"

# Among the plan's metadata, so that they change in the same instant as the plan does.
_COLUMNS_KEY = b"columns"
_JOB_KEY = b"job"

ColumnsOf = Callable[[Sequence[Request]], Columns]  # from `analysis`, which this package cannot import


@dataclass(frozen=True)
class JobInfo:
    """What a report needs to know of the job besides its trials.

    A row of `reference` maps lower-case column names to numbers, text, or None for an empty cell.
    """

    name: str
    text: str = ""
    title: str = ""
    notes: str = ""
    reference: list[dict[str, Any]] = field(default_factory=list)
    report: dict[str, dict[str, Any]] = field(default_factory=dict)  # the job's `report` key, by experiment
    folder: str = ""  # the job's own, if it has code: where files that are not kept may still be
    # What a merge into this folder is writing, or was when it ended.
    merging: Literal["", "rows", "report"] = ""


class Folder:
    """An open results folder. Pass it on, as its `location` may be relative and the directory may change."""

    def __init__(self, location: str | os.PathLike[str]) -> None:
        self.files = Files(location)
        self.location = self.files.location
        self.parts = Parts(self.files)
        self.contents = Contents(self.files)
        self.lock = Lock(self.files, ".lock", ".driver.json")
        self.as_stored = self  # another, for a folder of an earlier format that is shown as today's

    def job(self) -> JobInfo | None:
        """Read the job as it last ran, or None if the folder has no files. Any other folder is refused."""
        names = self.files.names()
        if MANIFEST in names:
            return self._manifest()[1]
        if PLAN_FILE in names and (copy := self._plans_copy_of_job()):
            return copy
        if "trials" in names and any(table is not None for _, table in self.parts.tables("trials", [])):
            return JobInfo(name=os.path.basename(self.files.root))
        if other := self.files.any_file():
            raise InputError(
                f'{self.location} is not a results folder: it holds other things, such as "{other}".'
            )
        return None

    def format(self) -> int:
        """Read the manifest's format, or without one, that of the oldest file."""
        if MANIFEST in self.files.names():
            return self._manifest()[0]
        formats = map(self.parts.format_of, self.parts.names("trials"))
        return min(filter(None, formats), default=FORMAT)

    def convert(self, columns_of: ColumnsOf) -> list[str]:
        """Bring a folder of an earlier format to today's, and return what to tell the user."""
        return []

    def tables(
        self, section: Section, columns: Sequence[str] | None = None
    ) -> Iterator[tuple[str, pa.Table | None]]:
        """Yield each file of a section, oldest first, with its rows, or with None if it is damaged."""
        return self.parts.tables(section, columns)

    def write_job(self, job: JobInfo) -> None:
        self.files.write(MANIFEST, json.dumps({"format": FORMAT, "job": asdict(job)}, indent=1).encode())

    def write_plan(self, plan: pa.Table, job: JobInfo, columns: Columns) -> None:
        """Save the list of the job's trials, in order. It decides which rows this package's readers see."""
        metadata = {_COLUMNS_KEY: columns.to_json(), _JOB_KEY: json.dumps(asdict(job))}
        self.files.write(PLAN_FILE, parquet(upgraded(plan, PLAN).replace_schema_metadata(metadata)))

    def write_cells(self, cells: Sequence[Mapping[str, Any]]) -> None:
        texts = pa.array(map(json.dumps, cells), pa.string())
        self.files.write(CELLS, parquet(pa.table({"cell": texts})))

    def write_left(self, name: str, content: bytes) -> None:
        """Keep a file that a trial has written in a copy of the job's folder."""
        self.files.write(f"written/{name}", content)

    def plan(self) -> pa.Table | None:
        table = self._table(PLAN_FILE, "Run the job again to mend it.")
        if table is None:
            return None
        return upgraded(table, PLAN).replace_schema_metadata(table.schema.metadata)

    def cells(self) -> list[dict[str, Any]] | None:
        table = self._table(CELLS, "To mend it, run the original job file, or merge again into a new folder.")
        return None if table is None else list(map(json.loads, table["cell"].to_pylist()))

    def _manifest(self) -> tuple[int, JobInfo]:
        try:
            manifest = json.loads(self.files.read(MANIFEST) or b"")
            check_format(manifest["format"], self.location)
            return manifest["format"], _job_info(manifest["job"])
        except (json.JSONDecodeError, UnicodeError, KeyError, TypeError) as error:
            raise InputError(
                f"{self.files.shown(MANIFEST)} is damaged. Delete it and run the job again; "
                "the finished trials are kept."
            ) from error

    def _plans_copy_of_job(self) -> JobInfo | None:
        try:
            schema = pq.read_schema(pa.BufferReader(self.files.read(PLAN_FILE) or b""))
            return _job_info(json.loads((schema.metadata or {})[_JOB_KEY]))
        except (pa.ArrowException, OSError, ValueError, KeyError, TypeError):
            return None

    def _table(self, name: str, cure: str) -> pa.Table | None:
        content = self.files.read(name)
        if content is None:
            return None
        try:
            return pq.ParquetFile(pa.BufferReader(content), page_checksum_verification=True).read()
        except (pa.ArrowException, OSError) as error:
            raise InputError(f"{self.files.shown(name)} is damaged. {cure}") from error


def columns_in(plan: pa.Table | None) -> Columns | None:
    """Read the columns of a plan's job. An earlier format has stored none."""
    metadata = {} if plan is None else plan.schema.metadata or {}
    return Columns.from_json(metadata[_COLUMNS_KEY]) if _COLUMNS_KEY in metadata else None


def _job_info(stored: Mapping[str, Any]) -> JobInfo:
    """Take the keys that this release knows. A later one may have added others."""
    return JobInfo(**{each.name: stored[each.name] for each in fields(JobInfo) if each.name in stored})
