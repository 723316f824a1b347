"""The layout of a results folder: the one place that knows its file names."""

import json
import os
import time
import uuid
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field, fields
from typing import Any, Literal

import pyarrow as pa
import pyarrow.parquet as pq

from ..errors import InputError
from .contents import Contents
from .files import Files
from .lock import Lock
from .schema import (
    FORMAT,
    FORMAT_KEY,
    PLAN,
    REQUIRED,
    TRIALS,
    from_stored,
    stamped,
    stored_names,
    to_stored,
    upgraded,
)

MANIFEST = "kaczmarz.json"
PLAN_FILE = "plan.parquet"
CELLS = "cells.parquet"
_NEWEST = ".newest"  # holds a section's last part for as long as it grows

Section = Literal["trials", "pilots"]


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


class Folder:
    def __init__(self, location: str | os.PathLike[str]) -> None:
        self.files = Files(location)
        self.location = self.files.location
        self.contents = Contents(self.files)
        self.lock = Lock(self.files, ".lock", ".driver.json")

    def job(self) -> JobInfo | None:
        """The job as it last ran, or None if the folder is new or empty. Refuses any other folder."""
        names = self.files.names()
        if MANIFEST in names:
            try:
                manifest = json.loads(self.files.read(MANIFEST) or b"")
                self._check_format(manifest["format"])
                known = {each.name for each in fields(JobInfo)}  # a later release may have added others
                return JobInfo(**{key: manifest["job"][key] for key in manifest["job"] if key in known})
            except (json.JSONDecodeError, UnicodeError, KeyError, TypeError) as error:
                raise InputError(
                    f"{self.files.shown(MANIFEST)} is damaged. Delete it and run the job again; "
                    "the finished trials are kept."
                ) from error
        if "trials" in names and any(table is not None for _, table in self.parts("trials", [])):
            return JobInfo(name=os.path.basename(self.files.root))
        if names:
            raise InputError(
                f'{self.location} is not a results folder: it holds other things, such as "{names[0]}".'
            )
        return None

    def format(self) -> int:
        """That of its manifest, or without one, that of its oldest file."""
        if manifest := self.files.read(MANIFEST):
            return int(json.loads(manifest)["format"])
        formats = (self.format_of(name) for name in self.files.names("trials"))
        return min(filter(None, formats), default=FORMAT)

    def format_of(self, name: str) -> int | None:
        """Of a Parquet file, or None if it is damaged."""
        try:
            schema = pq.read_schema(pa.BufferReader(self.files.read(name) or b""))
        except (pa.ArrowException, OSError):
            return None
        return int((schema.metadata or {}).get(FORMAT_KEY, 1))

    def convert(self) -> list[str]:
        """Bring a folder of an earlier format to today's, and return what to tell the user."""
        return []

    def describe(self, job: JobInfo, plan: pa.Table, cells: Sequence[Mapping[str, Any]] = ()) -> None:
        """Make `job` this folder's job. `plan` lists its trials in order, and `cells` can rebuild them."""
        self.write_job(job)
        self.write_cells(cells)
        self.write_plan(plan)
        if not self.files.names("trials"):  # so that readers find the schema from the start
            self.write_part(self.new_part("trials"), TRIALS.empty_table())

    def write_job(self, job: JobInfo) -> None:
        self.files.write(MANIFEST, json.dumps({"format": FORMAT, "job": asdict(job)}, indent=1).encode())

    def write_cells(self, cells: Sequence[Mapping[str, Any]]) -> None:
        if cells:
            table = pa.table({"cell": [json.dumps(cell) for cell in cells]})
            self.files.write(CELLS, _parquet(stamped(table)))

    def write_plan(self, plan: pa.Table) -> None:
        self.files.write(PLAN_FILE, _parquet(stamped(upgraded(plan, PLAN))))

    def plan(self) -> pa.Table | None:
        return None if (table := self._table(PLAN_FILE)) is None else upgraded(table, PLAN)

    def cells(self) -> list[dict[str, Any]] | None:
        return (
            None
            if (table := self._table(CELLS)) is None
            else list(map(json.loads, table["cell"].to_pylist()))
        )

    def new_part(self, section: Section) -> str:
        """A fresh file name that sorts after every earlier one, whatever the clocks say."""
        earlier = (name.split("/")[1].split("-")[0] for name in self.files.names(section))
        number = max((int(prefix) for prefix in earlier if prefix.isdecimal()), default=-1) + 1
        return f"{section}/{number:06d}-{uuid.uuid4().hex[:8]}.parquet"

    def write_part(self, name: str, table: pa.Table) -> None:
        self.files.write(name, _parquet(to_stored(table)))

    def write_growing_part(self, name: str, table: pa.Table) -> None:
        """Save rows where `parts` finds them, but other programs do not, until the part is sealed."""
        self.files.write(f"{_NEWEST}/{name}", _parquet(to_stored(table)))

    def seal(self, section: Section) -> None:
        """Move the growing part into its section, unless `write_part` has put its last version there."""
        for name in self._growing(section):
            if name not in self.files.names(section):
                self.files.write(name, self.files.read(f"{_NEWEST}/{name}") or b"")
            self.files.delete(f"{_NEWEST}/{name}")

    def parts(
        self, section: Section, columns: Sequence[str] | None = None
    ) -> Iterator[tuple[str, pa.Table | None]]:
        """Each file of a section, oldest first, with its rows, or with None if it is damaged."""
        growing = self._growing(section)  # first, or one that is sealed meanwhile would be missed
        sealed = set(self.files.names(section))
        for name in sorted(sealed.union(growing)):
            if name.endswith(".parquet"):
                table = self._read_part(name, columns, name not in sealed)
                if table is None and not self.files.local:  # it may have been replaced in mid-download
                    time.sleep(0.1)
                    table = self._read_part(name, columns, name not in sealed)
                yield name, table

    def set_aside(self, name: str) -> str:
        """Move a damaged file out of the readers' way, and say where it went."""
        target = f"damaged/{name}"
        self.files.write(target, self.files.read(name) or b"")
        self.files.delete(name)
        return self.files.shown(target)

    def write_left(self, name: str, content: bytes) -> None:
        """Keep a file that a trial has written in a copy of the job's folder."""
        self.files.write(f"written/{name}", content)

    def write_report(self, contents: Mapping[str, bytes]) -> str:
        """Replace the report by `contents`, keyed by relative path, and say where it is."""
        fresh = {f"report/{name}": content for name, content in contents.items()}
        for name, content in fresh.items():
            self.files.write(name, content, durable=False)
        for name in self.files.names("report", recursive=True):
            if name not in fresh:
                self.files.delete(name)
        return self.files.shown("report")

    def _table(self, name: str) -> pa.Table | None:
        content = self.files.read(name)
        try:
            return None if content is None else pq.ParquetFile(pa.BufferReader(content)).read()
        except (pa.ArrowException, OSError) as error:
            raise InputError(f"{self.files.shown(name)} is damaged. Run the job again to mend it.") from error

    def _growing(self, section: Section) -> list[str]:
        return [name.removeprefix(f"{_NEWEST}/") for name in self.files.names(f"{_NEWEST}/{section}")]

    def _read_part(self, name: str, columns: Sequence[str] | None, growing: bool) -> pa.Table | None:
        content = (growing and self.files.read(f"{_NEWEST}/{name}")) or self.files.read(name)
        try:
            part = pq.ParquetFile(pa.BufferReader(content or b""), page_checksum_verification=True)
            stated = (part.schema_arrow.metadata or {}).get(FORMAT_KEY)
            if stated is not None:
                self._check_format(int(stated))
            if not REQUIRED.issubset(part.schema_arrow.names):
                raise InputError(f"{self.files.shown(name)} does not hold trials. Move it elsewhere.")
            wanted = TRIALS.names if columns is None else columns
            return from_stored(part.read(stored_names(wanted)), wanted)
        except (pa.ArrowException, OSError):
            return None

    def _check_format(self, version: int) -> None:
        if version > FORMAT:
            raise InputError(
                f"{self.location} has results format {version}, and this release of distributed-kaczmarz "
                f"knows only format {FORMAT}. Upgrade it to open this folder."
            )


def _parquet(table: pa.Table) -> bytes:
    sink = pa.BufferOutputStream()
    # Histories hardly repeat a value, so dictionaries would triple the time and enlarge the file.
    pq.write_table(table, sink, compression="zstd", use_dictionary=False, write_page_checksum=True)
    return bytes(sink.getvalue())
