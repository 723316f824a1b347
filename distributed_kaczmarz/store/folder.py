"""Open a results folder, and read and write the three files that describe its job.

- The *manifest*, `kaczmarz.json`, marks a folder as one of results. It has the version of the format, and a
  `JobInfo`.
- The *plan*, `plan.parquet`, lists the job's trials in order, with the columns `schema.PLAN`. This package's
  readers show only the rows of planned trials. So a run switches a folder to another job by one atomic write,
  whatever rows are still to be moved. The plan's metadata hold the job's `Columns` and a copy of its
  `JobInfo`, so that those change in the same instant.
- `cells.parquet` has the job's grid, as one JSON text for each cell (one method on one setting). From it, the
  job can run again without its file.
"""

import json
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field, fields
from typing import Any, Literal, NamedTuple

import pyarrow as pa
import pyarrow.parquet as pq

from ..errors import InputError
from .code_store import CodeStore
from .files import Files
from .job_columns import Columns, Request
from .lock import Lock
from .parts import Parts, Section, check_format, to_parquet
from .schema import FORMAT, PLAN, conform_to_schema

MANIFEST = "kaczmarz.json"
PLAN_FILE = "plan.parquet"
CELLS_FILE = "cells.parquet"

# The keys of the plan's metadata.
_COLUMNS_KEY = b"columns"
_JOB_KEY = b"job"

# Chooses the derived columns for some rows. It is passed in from `analysis`, which `store` may not import.
ChooseColumns = Callable[[Sequence[Request]], Columns]

# The JSON of one cell. The `job` package defines and parses it, and `store` does not look inside.
CellJson = dict[str, Any]


@dataclass(frozen=True)
class JobInfo:
    """What a report needs to know of the job besides its trials."""

    name: str
    text: str = ""  # the job as YAML
    title: str = ""
    notes: str = ""
    # The published figures. A row maps lower-case column names to a number, a text, or None if it is empty.
    reference: list[dict[str, Any]] = field(default_factory=list)
    report: dict[str, dict[str, Any]] = field(default_factory=dict)  # the job's key `report`, by experiment
    folder: str = ""  # the job's own folder, if it has code. Files that are not kept may still be there
    # The JSON of a `RepeatRule`, for each experiment that repeats until it is decided.
    repeat_rules: dict[str, str] = field(default_factory=dict)
    # What a merge into this folder is writing, or was writing when it was cut short.
    merging: Literal["", "rows", "report"] = ""


class _Manifest(NamedTuple):
    """The two keys of `kaczmarz.json`."""

    format: int
    job: JobInfo


class Folder:
    """An open results folder, which need not exist yet.

    Pass this object on, and not its `location`: that may be relative, and the working directory may change.
    """

    def __init__(self, location: str | os.PathLike[str] | Files) -> None:
        self.files = location if isinstance(location, Files) else Files(location)
        self.location = self.files.location
        self.parts = Parts(self.files)
        self.code_store = CodeStore(self.files)
        self.lock = Lock(self.files)
        # A subclass in `migrations` presents a folder of an earlier format as if it had the current one.
        # There, this attribute is the folder without that translation.
        self.as_stored = self

    def job(self) -> JobInfo | None:
        """Read the job as it last ran, or return None if the folder has no files.

        Raise `InputError` if the folder has files, but is not a results folder.
        """
        names = self.files.names()
        if MANIFEST in names:
            return self._read_manifest().job
        if PLAN_FILE in names:
            job = self._read_job_from_plan()
            if job is not None:
                return job
        if "trials" in names and self._has_readable_trials():  # someone has copied `trials/` alone
            return JobInfo(name=os.path.basename(self.files.root))
        other_file = self.files.any_file()
        if other_file:
            raise InputError(
                f'{self.location} is not a results folder: it holds other things, such as "{other_file}".'
            )
        return None

    def format(self) -> int:
        """Return the version of the format: the manifest's, or without one, the lowest of any trials file."""
        if MANIFEST in self.files.names():
            return self._read_manifest().format
        versions = [self.parts.format_of(name) for name in self.parts.names("trials")]
        return min((version for version in versions if version), default=FORMAT)

    def convert(self, choose_columns: ChooseColumns) -> list[str]:
        """Convert the folder to the current format, and return what to tell the user.

        There is nothing to do here. The subclass for earlier formats overrides this.
        """
        return []

    def tables(
        self, section: Section, columns: Sequence[str] | None = None
    ) -> Iterator[tuple[str, pa.Table | None]]:
        """Yield the name and the rows of each file of a section, oldest first. A damaged file has None."""
        return self.parts.tables(section, columns)

    def write_job(self, job: JobInfo) -> None:
        """Write the manifest."""
        manifest = {"format": FORMAT, "job": asdict(job)}
        self.files.write(MANIFEST, json.dumps(manifest, indent=1).encode())

    def write_plan(self, plan: pa.Table, job: JobInfo, columns: Columns) -> None:
        """Write the plan, which decides from then on which rows this package's readers see."""
        metadata = {_COLUMNS_KEY: columns.to_json(), _JOB_KEY: json.dumps(asdict(job))}
        table = conform_to_schema(plan, PLAN).replace_schema_metadata(metadata)
        self.files.write(PLAN_FILE, to_parquet(table))

    def write_cells(self, cells: Sequence[Mapping[str, object]]) -> None:
        """Write the job's grid."""
        texts = pa.array(map(json.dumps, cells), pa.string())
        self.files.write(CELLS_FILE, to_parquet(pa.table({"cell": texts})))

    def keep_written_file(self, name: str, content: bytes) -> None:
        """Keep, under `written/`, a file that a trial has left in a temporary copy of the job's folder."""
        self.files.write(f"written/{name}", content)

    def plan(self) -> pa.Table | None:
        """Read the plan with its metadata, or return None if there is none."""
        table = self._read_table(PLAN_FILE, hint="Run the job again to mend it.")
        if table is None:
            return None
        return conform_to_schema(table, PLAN).replace_schema_metadata(table.schema.metadata)

    def cells(self) -> list[CellJson] | None:
        """Read the job's grid, or return None if it is not stored."""
        hint = "To mend it, run the original job file, or merge again into a new folder."
        table = self._read_table(CELLS_FILE, hint)
        if table is None:
            return None
        return [json.loads(text) for text in table["cell"].to_pylist()]

    def _read_manifest(self) -> _Manifest:
        try:
            stored = json.loads(self.files.read(MANIFEST) or b"")
            check_format(stored["format"], self.location)
            return _Manifest(stored["format"], _parse_job_info(stored["job"]))
        except (json.JSONDecodeError, UnicodeError, KeyError, TypeError) as error:
            raise InputError(
                f"{self.files.display_path(MANIFEST)} is damaged. Delete it and run the job again; "
                "the finished trials are kept."
            ) from error

    def _read_job_from_plan(self) -> JobInfo | None:
        """Read the plan's copy of the job, or return None if the plan has none or is damaged."""
        try:
            content = self.files.read(PLAN_FILE) or b""
            metadata = pq.read_schema(pa.BufferReader(content)).metadata or {}
            return _parse_job_info(json.loads(metadata[_JOB_KEY]))
        except (pa.ArrowException, OSError, ValueError, KeyError, TypeError):
            return None

    def _has_readable_trials(self) -> bool:
        return any(table is not None for _, table in self.parts.tables("trials", columns=[]))

    def _read_table(self, name: str, hint: str) -> pa.Table | None:
        """Read a Parquet file, or return None if it is missing. If it is damaged, the error gives `hint`."""
        content = self.files.read(name)
        if content is None:
            return None
        try:
            return pq.ParquetFile(pa.BufferReader(content), page_checksum_verification=True).read()
        except (pa.ArrowException, OSError) as error:
            raise InputError(f"{self.files.display_path(name)} is damaged. {hint}") from error


def columns_in_plan(plan: pa.Table | None) -> Columns | None:
    """Return the derived columns of a plan's job, or None if there is no plan or its format stored none."""
    if plan is None:
        return None
    metadata = plan.schema.metadata or {}
    if _COLUMNS_KEY not in metadata:
        return None
    return Columns.from_json(metadata[_COLUMNS_KEY])


def _parse_job_info(stored: Mapping[str, Any]) -> JobInfo:
    """Make a `JobInfo` from its JSON, and ignore any keys that a later release has added."""
    names = [known.name for known in fields(JobInfo)]
    return JobInfo(**{name: stored[name] for name in names if name in stored})
