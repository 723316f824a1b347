"""Save the rows of finished trials while a run goes on.

Three needs conflict. A row should be on the disk within a second, so that a kill loses little. The files
should be few. And a file in `trials/` should not change, because Polars and DuckDB open it more than once in
a read, and fail if it has changed in between.

So a background thread saves the new rows every `FLUSH_SECONDS`, by replacing one *growing* Parquet file with
a longer version. That file is hidden from other programs. Now and then it is *sealed*, which puts it in
`trials/` or `pilots/`, and a new one is begun. A sealed file changes only when rows leave it or the columns
change. `parts.py` has the files' side of this.
"""

import threading
import time
from collections import deque
from collections.abc import Collection, Mapping
from contextlib import ExitStack
from typing import Self

import pyarrow as pa

from .arrange import IsCurrent, RowId, arrange, change_columns
from .folder import ChooseColumns, Folder
from .job_columns import Columns, metric_names
from .lock import LEASE_SECONDS
from .parts import CURRENT_SECTIONS, FULL_PART_BYTES, Section
from .schema import TRIALS

FLUSH_SECONDS = 0.7
OUTAGE_SECONDS = LEASE_SECONDS / 2  # how long a failing write to S3 is retried: well within the lease
_POLL_SECONDS = 0.01

# At most this fraction of a run's saves is hidden in the growing file. So other programs lag little, and yet
# the files get longer as the run goes on, and stay few.
_MAX_UNSEALED_FRACTION = 1 / 16


class _SectionWriter:
    """Saves the rows of one section, `trials` or `pilots`."""

    def __init__(self, folder: Folder, section: Section) -> None:
        self._folder = folder
        self._section = section
        self.waiting: deque[Mapping[str, object]] = deque()  # unsaved rows. Other threads append to it
        self.columns = Columns()
        self._growing_name: str | None = None
        self._growing_rows = TRIALS.empty_table()
        self._save_count = 0
        self._sealed_save_count = 0  # how many of those saves are in sealed files
        self._must_seal = False  # once set, it stays so until the sealing has succeeded

    def save(self, seal: bool) -> None:
        """Save the waiting rows, and seal the growing file if that is due or `seal` asks for it.

        A save that fails can be tried again. It then goes to the same file, so no row is stored twice even
        if the first attempt did arrive.
        """
        new_rows = list(self.waiting.copy())  # `copy` is atomic, and iterating is not
        if new_rows:
            self._append(pa.Table.from_pylist(new_rows, TRIALS))
            for _ in new_rows:
                self.waiting.popleft()
        if self._must_seal or seal:
            self._folder.parts.seal(self._section)
            self._growing_name = None
            self._growing_rows = TRIALS.empty_table()
            self._must_seal = False
            self._sealed_save_count = self._save_count

    def _append(self, new_rows: pa.Table) -> None:
        """Write the growing file with these rows added. If it is to be sealed, write it to its section."""
        if self._growing_name is None:
            self._growing_name = self._folder.parts.new_name(self._section)
        self._add_metric_columns(metric_names(new_rows))
        rows = pa.concat_tables([self._growing_rows, new_rows]).combine_chunks()

        unsealed_saves = self._save_count + 1 - self._sealed_save_count  # with this one
        if unsealed_saves > _MAX_UNSEALED_FRACTION * self._save_count or rows.nbytes >= FULL_PART_BYTES:
            self._must_seal = True
        if self._must_seal:
            self._folder.parts.write(self._growing_name, rows, self.columns)
        else:
            self._folder.parts.write_growing(self._growing_name, rows, self.columns)
        self._growing_rows = rows
        self._save_count += 1

    def _add_metric_columns(self, metrics: list[str]) -> None:
        """Give all the section's files a column for each new metric.

        This cannot be done in advance, since a problem's metrics are unknown until it has been built.
        """
        columns = self.columns.with_metrics(metrics)
        if columns.metrics != self.columns.metrics:
            change_columns(self._folder, self._section, columns)
            self.columns = columns


class Writer:
    """A context manager that holds a folder's lock, and saves the rows that are added in the background.

    On exit it saves what is left, and seals the files. `choose_columns` picks the derived columns of any rows
    that are superseded.
    """

    def __init__(self, folder: Folder, choose_columns: ChooseColumns) -> None:
        self._folder = folder
        self._choose_columns = choose_columns
        self._job_columns = Columns()
        self._sections = {section: _SectionWriter(folder, section) for section in CURRENT_SECTIONS}
        self._folder_lock = ExitStack()
        self._last_success = 0.0  # when the folder was last known to be reachable, by `time.monotonic`

        self._thread = threading.Thread(target=self._flush_until_closed, name="results writer", daemon=True)
        self._write_mutex = threading.Lock()  # between that thread and the caller's
        self._wake_up = threading.Event()
        self._is_closing = False
        self._failure: Exception | None = None  # what has ended the thread

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            stack.enter_context(self._folder.lock.held())
            self._flush(seal=True)  # a killed run may have left a growing file
            self._folder_lock = stack.pop_all()
        self._last_success = time.monotonic()
        self._thread.start()
        return self

    def __exit__(self, *exception: object) -> None:
        with self._folder_lock:
            self._is_closing = True
            self._wake_up.set()
            self._thread.join()
            self._flush_with_retries(seal=True)
            self.check()

    def add(self, section: Section, record: Mapping[str, object]) -> None:
        """Queue a row for saving, and return at once. Any thread may call this."""
        self._sections[section].waiting.append(record)

    def arrange(self, is_current: IsCurrent, columns: Columns) -> None:
        """Move each stored row to the section where it belongs, and use these columns from here on."""
        with self._write_mutex:
            self._folder.lock.renew()
            self._flush(seal=True)
            section_columns = arrange(self._folder, is_current, columns, self._choose_columns)
            self._job_columns = columns
            for section, section_writer in self._sections.items():
                section_writer.columns = section_columns[section]
            self._last_success = time.monotonic()

    def supersede(self, trial_ids: Collection[str]) -> None:
        """Move away the rows of trials that are about to run again, so that none ever has two."""

        def is_current(section: Section, row_id: RowId) -> bool:
            trial_id, _ = row_id
            return section in CURRENT_SECTIONS and trial_id not in trial_ids

        self.arrange(is_current, self._job_columns)

    def wait(self) -> None:
        """Wait until all the rows that were added can be read from the folder."""
        self._wake_up.set()
        while any(section_writer.waiting for section_writer in self._sections.values()):
            self.check()
            time.sleep(_POLL_SECONDS)

    def check(self) -> None:
        """Raise the error, if any, that has kept rows from being saved, such as a full disk."""
        if self._failure is not None:
            raise self._failure

    def _flush_until_closed(self) -> None:
        """Run the background thread. It also keeps the lease alive while there is nothing to save."""
        try:
            while True:
                self._wake_up.wait(FLUSH_SECONDS)
                self._wake_up.clear()
                if self._is_closing:
                    return
                self._flush_with_retries(seal=False)
        except Exception as error:
            self._failure = error

    def _flush_with_retries(self, seal: bool) -> None:
        """Save the waiting rows. In S3, wait out a short failure of the network."""
        timeout = 0 if self._folder.files.local else OUTAGE_SECONDS
        while True:
            try:
                with self._write_mutex:
                    self._folder.lock.renew()  # a run that has lost the folder must write no more
                    self._flush(seal)
                self._last_success = time.monotonic()
                return
            except Exception:
                if time.monotonic() - self._last_success >= timeout:
                    raise
                time.sleep(FLUSH_SECONDS)

    def _flush(self, seal: bool = False) -> None:
        for section_writer in self._sections.values():
            section_writer.save(seal)
