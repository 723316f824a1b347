"""The layout of a results folder: the one place that knows its file names."""

import json
import os
import time
import uuid
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, field, fields
from typing import Any, Literal, get_args

import pyarrow as pa
import pyarrow.parquet as pq

from ..errors import InputError
from .files import Files
from .lock import Lock
from .schema import FORMAT, FORMAT_KEY, PLAN, REQUIRED, TRIALS, from_stored, stored_names, to_stored, upgraded

MANIFEST = "kaczmarz.json"
_PLAN = "plan.parquet"
_CELLS = "cells.parquet"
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


class Folder:
    def __init__(self, location: str | os.PathLike[str]) -> None:
        self.files = Files(location)
        self.location = self.files.location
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

    def describe(self, job: JobInfo, plan: pa.Table, cells: Sequence[Mapping[str, Any]] = ()) -> None:
        """Make `job` this folder's job. `plan` lists its trials in order, and `cells` can rebuild them."""
        self._migrate()
        manifest = {"format": FORMAT, "job": asdict(job)}
        self.files.write(MANIFEST, json.dumps(manifest, indent=1).encode())
        if cells:
            self.files.write(_CELLS, _parquet(pa.table({"cell": [json.dumps(cell) for cell in cells]})))
        self.files.write(_PLAN, _parquet(upgraded(plan, PLAN)))
        if not self.files.names("trials"):  # so that readers find the schema from the start
            self.write_part(self.new_part("trials"), TRIALS.empty_table())

    def plan(self) -> pa.Table | None:
        return None if (table := self._table(_PLAN)) is None else upgraded(table, PLAN)

    def cells(self) -> list[dict[str, Any]] | None:
        """None if the job last ran before format 3."""
        return (
            None
            if (table := self._table(_CELLS)) is None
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

    def write_code(self, digest: str, archive: bytes) -> None:
        if (name := f"code/{digest}.zip") not in self.files.names("code"):
            self.files.write(name, archive)

    def read_code(self, digest: str) -> bytes:
        if (archive := self.files.read(name := f"code/{digest}.zip")) is None:
            raise InputError(f"{self.files.shown(name)}, the copy of the job's own files, is missing.")
        return archive

    def write_named(self, named: Mapping[str, Any]) -> None:
        """Keep, for each `code_digest`, the files that it stands for."""
        present = set(self.files.names("code"))
        for digest, files in named.items():
            if (name := f"code/{digest}.json") not in present:
                self.files.write(name, json.dumps(files, sort_keys=True).encode(), durable=False)

    def read_named(self, digest: str) -> Any:
        with suppress(ValueError):  # without it, trials are only run again
            return json.loads(self.files.read(f"code/{digest}.json") or b"null")

    def write_report(self, contents: Mapping[str, bytes]) -> str:
        """Replace the report by `contents`, keyed by relative path, and say where it is."""
        fresh = {f"report/{name}": content for name, content in contents.items()}
        for name, content in fresh.items():
            self.files.write(name, content, durable=False)
        for name in self.files.names("report", recursive=True):
            if name not in fresh:
                self.files.delete(name)
        return self.files.shown("report")

    def _migrate(self) -> None:
        """Rewrite the files of formats 1 and 2, as other programs need all files to have the same columns.

        Each is replaced whole, and the manifest last, so an interruption leaves nothing half done.
        """
        manifest = self.files.read(MANIFEST)
        if manifest is None or json.loads(manifest)["format"] < FORMAT:
            for section in get_args(Section):
                for name, table in self.parts(section):
                    if table is not None:
                        self.write_part(name, table)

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
