"""The Parquet files that hold rows, in `trials/`, `pilots/` and `superseded/`."""

import re
import time
import uuid
from collections.abc import Iterator, Sequence
from typing import Literal

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from ..errors import InputError
from .columns import Columns, in_order
from .files import Files
from .schema import (
    FORMAT,
    FORMAT_KEY,
    REQUEST,
    REQUIRED,
    SHARED,
    TRIALS,
    from_stored,
    stored_names,
    to_stored,
)

Section = Literal["trials", "pilots", "superseded"]
CURRENT: tuple[Section, ...] = ("trials", "pilots")
ALL: tuple[Section, ...] = ("superseded", *CURRENT)  # so that a trial's current row is its last

FULL_BYTES = 4 << 20  # of rows in memory, at which a file is large enough
_NEWEST = ".newest"  # holds a section's last part for as long as it grows
_OWN_NAME = re.compile(r"[a-z]+/(\d{6,})-[0-9a-f]{8}(-\d+)?\.parquet")  # a conversion adds its format
_IN_EVERY_FILE = frozenset(stored_names(TRIALS.names))
_DAMAGE = (pa.ArrowException, OSError)


class Parts:
    def __init__(self, files: Files) -> None:
        self._files = files
        self._last_number: int | None = None

    def names(self, section: Section) -> list[str]:
        """List a section's files in the order of writing. Any that someone else has put there come first."""
        growing = self._growing(section)  # first, or one that is sealed meanwhile would be missed
        names = [name for name in {*growing, *self._files.names(section)} if name.endswith(".parquet")]
        return sorted(names, key=lambda name: (_number(name), name))

    def refuse_foreign(self) -> None:
        """Raise for a file such as "Copy of ...", which a plain read would count and no run may change."""
        for section in ALL:
            for name in self._files.names(section):
                if ".parquet" in name and _number(name) < 0:  # pandas reads a ".parquet.bak" too
                    raise InputError(
                        f"{self._files.shown(name)} was not written by this package, but pandas, Polars and "
                        "DuckDB would read it with the results. Move it out of that folder, and run the job "
                        "again."
                    )

    def tables(
        self, section: Section, columns: Sequence[str] | None = None
    ) -> Iterator[tuple[str, pa.Table | None]]:
        """Yield each file of a section, oldest first, with its rows, or with None if it is damaged."""
        for name in self.names(section):
            table = self.read(name, columns)
            if table is None and not self._files.local:  # it may have been replaced in mid-download
                time.sleep(0.1)
                table = self.read(name, columns)
            yield name, table

    def read(self, name: str, columns: Sequence[str] | None = None) -> pa.Table | None:
        """Read these columns of `TRIALS`, or all. A file that a run has just deleted has no rows."""
        wanted = TRIALS.names if columns is None else list(columns)
        content = self._content(name)
        if content is None:
            return TRIALS.empty_table().select(wanted)
        try:
            return self._rows(name, self._open(content), wanted)
        except _DAMAGE:
            return None

    def read_intact(self, name: str, columns: Sequence[str] | None = None) -> pa.Table:
        table = self.read(name, columns)
        if table is None:
            raise self.damaged(name)
        return table

    def columns_amiss(self, name: str, columns: Columns) -> list[str]:
        """Name the columns in which a file is not what `write` would make of its rows."""
        try:
            part = self._open(self._content(name) or b"")
            expected = columns.of_rows(self._rows(name, part, [*REQUEST, "metrics"]))
            present = [each for each in part.schema_arrow.names if each not in _IN_EVERY_FILE]
            stored = part.read(present)
        except _DAMAGE:
            raise self.damaged(name) from None
        if present != list(expected):
            return sorted({*present} ^ {*expected}) or present
        return [each for each in present if not _equal(stored[each], expected[each])]

    def format_of(self, name: str) -> int | None:
        """Read the format of any Parquet file in the folder. It is None if that is damaged."""
        try:
            return _format(pq.read_schema(pa.BufferReader(self._content(name) or b"")))
        except _DAMAGE:
            return None

    def new_name(self, section: Section) -> str:
        """Make a name that sorts after every earlier one, whatever the clocks say. It needs the lock."""
        if self._last_number is None:
            self._last_number = max((_number(name) for each in ALL for name in self.names(each)), default=-1)
        self._last_number += 1
        return f"{section}/{self._last_number:06d}-{uuid.uuid4().hex[:8]}.parquet"

    def write(self, name: str, rows: pa.Table, columns: Columns) -> None:
        self._files.write(name, _file(rows, columns))

    def write_growing(self, name: str, rows: pa.Table, columns: Columns) -> None:
        """Save rows where this package finds them, but other programs do not, until the part is sealed."""
        self._files.write(f"{_NEWEST}/{name}", _file(rows, columns))

    def seal(self, section: Section) -> None:
        """Move the growing part into its section, unless `write` has put its last version there."""
        for name in self._growing(section):
            if name not in self._files.names(section):
                self._files.write(name, self._files.read(f"{_NEWEST}/{name}") or b"")
            self._files.delete(f"{_NEWEST}/{name}")

    def set_aside(self, name: str) -> str:
        """Move a damaged file out of the readers' way, and return a sentence that says so."""
        target = f"damaged/{name}"
        self._files.write(target, self._files.read(name) or b"")
        self._files.delete(name)
        return f"{self._files.shown(name)} is truncated or damaged. It is now {self._files.shown(target)}."

    def damaged(self, name: str) -> InputError:
        if _number(name) < 0:
            return InputError(f"{self._files.shown(name)} is no Parquet file of trials. Move it elsewhere.")
        return InputError(
            f"{self._files.shown(name)} is truncated or damaged. Run the job again: "
            "that sets the file aside, and redoes only the trials that it held."
        )

    def _growing(self, section: Section) -> list[str]:
        return [name.removeprefix(f"{_NEWEST}/") for name in self._files.names(f"{_NEWEST}/{section}")]

    def _content(self, name: str) -> bytes | None:
        """Look in the section again last, as a growing part may be sealed between two looks."""
        for place in (name, f"{_NEWEST}/{name}", name):
            content = self._files.read(place)
            if content is not None:
                return content
        return None

    def _open(self, content: bytes) -> pq.ParquetFile:
        metadata = pq.read_metadata(pa.BufferReader(content))
        return pq.ParquetFile(
            pa.BufferReader(content),
            metadata=metadata,
            read_dictionary=[name for name in metadata.schema.names if name in SHARED],
            page_checksum_verification=True,
        )

    def _rows(self, name: str, part: pq.ParquetFile, columns: Sequence[str]) -> pa.Table:
        version = _format(part.schema_arrow)
        check_format(version, self._files.location)
        if not REQUIRED.issubset(part.schema_arrow.names):
            raise InputError(f"{self._files.shown(name)} does not hold trials. Move it elsewhere.")
        # Each thread would keep memory of its own, and a file is small.
        return from_stored(part.read(stored_names(columns), use_threads=False), columns, version)


def check_format(version: int, location: str) -> None:
    if version > FORMAT:
        raise InputError(
            f"{location} has results format {version}, and this release of distributed-kaczmarz "
            f"knows only format {FORMAT}. Upgrade it to open this folder."
        )


def parquet(table: pa.Table) -> bytes:
    """Serialise a table, with the format among its metadata."""
    table = table.replace_schema_metadata((table.schema.metadata or {}) | {FORMAT_KEY: str(FORMAT)})
    sink = pa.BufferOutputStream()
    pq.write_table(
        table,
        sink,
        compression="zstd",
        use_dictionary=SHARED,  # histories hardly repeat a value, so for them it would triple the time
        dictionary_pagesize_limit=1 << 30,
        write_page_checksum=True,
    )
    return bytes(sink.getvalue())


def _file(rows: pa.Table, columns: Columns) -> bytes:
    fixed = to_stored(rows)
    of_job = columns.of_rows(rows)
    whole = pa.table(dict(zip(fixed.column_names, fixed.columns, strict=True)) | of_job)
    return parquet(whole.select(in_order(fixed.column_names, of_job)))


def _number(name: str) -> int:
    """Return a file's place in the order of writing, or -1 if its name is none of ours."""
    match = _OWN_NAME.fullmatch(name)
    return int(match[1]) if match else -1


def _format(schema: pa.Schema) -> int:
    return int((schema.metadata or {}).get(FORMAT_KEY, 1))


def _equal(stored: pa.ChunkedArray, expected: pa.Array | pa.ChunkedArray) -> bool:
    expected = pa.chunked_array(expected)
    if stored.type == expected.type == pa.float64():
        return np.array_equal(stored.to_numpy(), expected.to_numpy(), equal_nan=True)
    return bool(stored.equals(expected))
