"""Read and write the Parquet files that hold rows. Each such file is called a *part*.

The parts lie in three folders, the *sections*: `trials/` and `pilots/` have the rows that the job asks for,
and `superseded/` has all others. A part is named like `trials/000012-9f3a61c0.parquet`: a serial number that
gives the order of writing across all sections, and a random suffix. It has the fixed columns of `schema.py`
and the derived ones of `job_columns.py`. Its pages have checksums, and its metadata give its format.

During a run, the latest part of a section *grows*: it is replaced again and again by a longer version. Other
programs cannot read a file that changes, so meanwhile it is kept under `.newest/`, where only this package
looks. It is then *sealed*: written to its section, and after that deleted from `.newest/`. Its name is the
same in both places, so a kill between those two steps does not make its rows count twice.
"""

import re
import time
import uuid
from collections.abc import Iterator, Sequence
from typing import Literal

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from ..errors import InputError
from .files import Files
from .job_columns import Columns, order_columns
from .schema import (
    DICTIONARY_COLUMNS,
    FORMAT,
    FORMAT_KEY,
    REQUEST_COLUMNS,
    REQUIRED_COLUMNS,
    TRIALS,
    from_stored,
    stored_names,
    to_stored,
)

Section = Literal["trials", "pilots", "superseded"]
CURRENT_SECTIONS: tuple[Section, ...] = ("trials", "pilots")
# In this order, a trial's current row is the last of its rows to be read.
ALL_SECTIONS: tuple[Section, ...] = ("superseded", *CURRENT_SECTIONS)

FULL_PART_BYTES = 4 * 2**20  # a part takes no more rows once they fill this much memory

_GROWING_FOLDER = ".newest"
# The last number is the format, which a conversion appends to the names of the parts that it writes.
_PART_NAME = re.compile(r"[a-z]+/(?P<serial>\d{6,})-[0-9a-f]{8}(-\d+)?\.parquet")
_FOREIGN = -1  # the serial number of a file that this package has not written
_FIXED_COLUMNS = frozenset(stored_names(TRIALS.names))
_DAMAGE_ERRORS = (pa.ArrowException, OSError)  # what Arrow raises for a damaged file
_RETRY_SECONDS = 0.1


class Parts:
    """The parts of one results folder. Each is known by its name, which is its path once it is sealed."""

    def __init__(self, files: Files) -> None:
        self._files = files
        self._last_serial: int | None = None  # found at the first call of `new_name`

    def names(self, section: Section) -> list[str]:
        """List a section's parts in the order of writing. Any that someone else has put there come first."""
        # The growing parts are listed first, or one that is sealed between the two listings would be missed.
        growing = self._growing_names(section)
        sealed = self._files.names(section)
        names = [name for name in {*growing, *sealed} if name.endswith(".parquet")]
        return sorted(names, key=lambda name: (_serial_number(name), name))

    def refuse_foreign(self) -> None:
        """Raise `InputError` for a file such as "Copy of 000001.parquet" among the parts.

        Other programs would count its rows, and a run may not change a file that is not its own.
        """
        for section in ALL_SECTIONS:
            for name in self._files.names(section):
                if ".parquet" in name and _is_foreign(name):  # pandas reads a ".parquet.bak" too
                    raise InputError(
                        f"{self._files.display_path(name)} was not written by this package, but pandas, "
                        "Polars and DuckDB would read it with the results. Move it out of that folder, and "
                        "run the job again."
                    )

    def tables(
        self, section: Section, columns: Sequence[str] | None = None
    ) -> Iterator[tuple[str, pa.Table | None]]:
        """Yield the name and the rows of each part of a section, oldest first. A damaged part has None."""
        for name in self.names(section):
            table = self.read(name, columns)
            if table is None and not self._files.local:  # it may have been replaced in mid-download
                time.sleep(_RETRY_SECONDS)
                table = self.read(name, columns)
            yield name, table

    def read(self, name: str, columns: Sequence[str] | None = None) -> pa.Table | None:
        """Read these columns of `TRIALS` (by default all) from a part, or return None if it is damaged.

        A part that does not exist has no rows: a run may have deleted it since it was listed.
        """
        wanted = TRIALS.names if columns is None else list(columns)
        content = self._read_bytes(name)
        if content is None:
            return TRIALS.empty_table().select(wanted)
        try:
            return self._read_rows(name, _open_parquet(content), wanted)
        except _DAMAGE_ERRORS:
            return None

    def read_intact(self, name: str, columns: Sequence[str] | None = None) -> pa.Table:
        """Read a part as `read` does, but raise `InputError` if it is damaged."""
        table = self.read(name, columns)
        if table is None:
            raise self.damage_error(name)
        return table

    def mismatched_columns(self, name: str, columns: Columns) -> list[str]:
        """Name the derived columns in which a part differs from what `write` would make of its rows."""
        try:
            file = _open_parquet(self._read_bytes(name) or b"")
            rows = self._read_rows(name, file, [*REQUEST_COLUMNS, "metrics"])
            expected = columns.of_rows(rows)
            present = [column for column in file.schema_arrow.names if column not in _FIXED_COLUMNS]
            stored = file.read(present)
        except _DAMAGE_ERRORS:
            raise self.damage_error(name) from None

        missing_or_extra = set(present) ^ set(expected)
        if missing_or_extra:
            return sorted(missing_or_extra)
        if present != list(expected):  # they are in another order
            return present
        return [column for column in present if not _columns_equal(stored[column], expected[column])]

    def format_of(self, name: str) -> int | None:
        """Return the format of any Parquet file in the folder, or None if that is missing or damaged."""
        try:
            content = self._read_bytes(name) or b""
            return _format_in(pq.read_schema(pa.BufferReader(content)))
        except _DAMAGE_ERRORS:
            return None

    def new_name(self, section: Section) -> str:
        """Return a name that sorts after all earlier ones, whatever the clocks say. It needs the lock."""
        if self._last_serial is None:
            serials = [_serial_number(name) for each in ALL_SECTIONS for name in self.names(each)]
            self._last_serial = max(serials, default=-1)
        self._last_serial += 1
        return f"{section}/{self._last_serial:06d}-{uuid.uuid4().hex[:8]}.parquet"

    def write(self, name: str, rows: pa.Table, columns: Columns) -> None:
        """Write rows of `TRIALS` as a sealed part, with these derived columns."""
        self._files.write(name, _serialise_part(rows, columns))

    def write_growing(self, name: str, rows: pa.Table, columns: Columns) -> None:
        """Write rows as a growing part, which this package finds, but other programs do not."""
        self._files.write(_growing_path(name), _serialise_part(rows, columns))

    def seal(self, section: Section) -> None:
        """Move the growing part into its section, unless `write` has put its final version there already."""
        for name in self._growing_names(section):
            if name not in self._files.names(section):
                content = self._files.read(_growing_path(name)) or b""
                self._files.write(name, content)
            self._files.delete(_growing_path(name))

    def set_aside(self, name: str) -> str:
        """Move a damaged part to `damaged/`, out of the readers' way, and return a sentence that says so."""
        target = f"damaged/{name}"
        self._files.write(target, self._files.read(name) or b"")
        self._files.delete(name)
        old_path = self._files.display_path(name)
        new_path = self._files.display_path(target)
        return f"{old_path} is truncated or damaged. It is now {new_path}."

    def damage_error(self, name: str) -> InputError:
        """Return the error to raise for a part that cannot be read."""
        if _is_foreign(name):
            return InputError(
                f"{self._files.display_path(name)} is no Parquet file of trials. Move it elsewhere."
            )
        return InputError(
            f"{self._files.display_path(name)} is truncated or damaged. Run the job again: "
            "that sets the file aside, and redoes only the trials that it held."
        )

    def _growing_names(self, section: Section) -> list[str]:
        paths = self._files.names(_growing_path(section))
        return [path.removeprefix(f"{_GROWING_FOLDER}/") for path in paths]

    def _read_bytes(self, name: str) -> bytes | None:
        """Return the content of a part, sealed or growing, or None if it does not exist."""
        # The section is tried again last, as the part may be sealed between the first two attempts.
        for path in (name, _growing_path(name), name):
            content = self._files.read(path)
            if content is not None:
                return content
        return None

    def _read_rows(self, name: str, file: pq.ParquetFile, columns: Sequence[str]) -> pa.Table:
        """Check that an open file holds trials in a known format, and read these columns of `TRIALS`."""
        version = _format_in(file.schema_arrow)
        check_format(version, self._files.location)
        if not REQUIRED_COLUMNS.issubset(file.schema_arrow.names):
            raise InputError(f"{self._files.display_path(name)} does not hold trials. Move it elsewhere.")
        # Each thread would keep memory of its own, and a part is small.
        stored = file.read(stored_names(columns), use_threads=False)
        return from_stored(stored, columns, version)


def check_format(version: int, location: str) -> None:
    """Raise `InputError` if a format is newer than this release knows."""
    if version > FORMAT:
        raise InputError(
            f"{location} has results format {version}, and this release of distributed-kaczmarz "
            f"knows only format {FORMAT}. Upgrade it to open this folder."
        )


def to_parquet(table: pa.Table) -> bytes:
    """Serialise any table of a results folder, and add the format to its metadata."""
    metadata = table.schema.metadata or {}
    table = table.replace_schema_metadata(metadata | {FORMAT_KEY: str(FORMAT)})
    sink = pa.BufferOutputStream()
    pq.write_table(
        table,
        sink,
        compression="zstd",
        # Not for all columns: the histories hardly repeat a value, so it would triple the time.
        use_dictionary=DICTIONARY_COLUMNS,
        dictionary_pagesize_limit=2**30,  # beyond this, Parquet would store a text anew for each row
        write_page_checksum=True,
    )
    return bytes(sink.getvalue())


def _serialise_part(rows: pa.Table, columns: Columns) -> bytes:
    """Return the Parquet file of these rows, with both their fixed and their derived columns."""
    fixed = to_stored(rows)
    derived = columns.of_rows(rows)
    arrays = dict(zip(fixed.column_names, fixed.columns, strict=True))
    table = pa.table(arrays | derived)
    return to_parquet(table.select(order_columns(fixed.column_names, derived)))


def _open_parquet(content: bytes) -> pq.ParquetFile:
    """Open a part so that its repeated texts are read as dictionaries, and its checksums are verified."""
    metadata = pq.read_metadata(pa.BufferReader(content))
    return pq.ParquetFile(
        pa.BufferReader(content),
        metadata=metadata,
        read_dictionary=[name for name in metadata.schema.names if name in DICTIONARY_COLUMNS],
        page_checksum_verification=True,
    )


def _growing_path(name: str) -> str:
    return f"{_GROWING_FOLDER}/{name}"


def _serial_number(name: str) -> int:
    """Return a part's position in the order of writing, or `_FOREIGN` if its name is none of ours."""
    match = _PART_NAME.fullmatch(name)
    return int(match["serial"]) if match else _FOREIGN


def _is_foreign(name: str) -> bool:
    return _serial_number(name) == _FOREIGN


def _format_in(schema: pa.Schema) -> int:
    """Return the format that a file's metadata state. A file that states none has format 1."""
    metadata = schema.metadata or {}
    return int(metadata.get(FORMAT_KEY, 1))


def _columns_equal(stored: pa.ChunkedArray, expected: pa.Array | pa.ChunkedArray) -> bool:
    """Compare two columns, with NaN equal to itself."""
    expected = pa.chunked_array(expected)
    if stored.type == expected.type == pa.float64():
        return np.array_equal(stored.to_numpy(), expected.to_numpy(), equal_nan=True)
    return bool(stored.equals(expected))
