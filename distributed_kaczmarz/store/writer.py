"""Streams records into Parquet while a run goes on.

A part grows, by being replaced whole, until it is sealed. So results reach the disk within a
second, yet files are few. Only sealed parts are in `trials/`: polars and DuckDB open a file more
than once in a read, and fail if it changes in between. A sealed part changes only when rows
leave it or the columns change.
"""

import threading
import time
from collections import deque
from collections.abc import Collection
from contextlib import ExitStack
from typing import Any, Self

import pyarrow as pa

from .arrange import IsCurrent, arrange, rewrite
from .columns import Columns, metric_names
from .folder import ColumnsOf, Folder
from .lock import LEASE_SECONDS
from .parts import CURRENT, FULL_BYTES, Section
from .schema import TRIALS

FLUSH_SECONDS = 0.7
OUTAGE_SECONDS = LEASE_SECONDS / 2  # how long to wait for a network, well within the lease
_UNSEALED_SHARE = 1 / 16  # of a run's saves, at most


class _Stream:
    """The records of one section, on their way into its parts."""

    def __init__(self, folder: Folder, section: Section) -> None:
        self._folder, self._section = folder, section
        self.waiting: deque[dict[str, Any]] = deque()
        self.columns = Columns()
        self._name: str | None = None
        self._rows = TRIALS.empty_table()
        self._saves = self._sealed_saves = 0
        self._sealing = False

    def save(self, last: bool) -> None:
        """A save that fails can be tried again. It goes to the same file, in case that did arrive."""
        records = list(self.waiting.copy())
        if records:
            self._name = self._name or self._folder.parts.new_name(self._section)
            new_rows = pa.Table.from_pylist(records, TRIALS)
            self._make_room_for(metric_names(new_rows))
            rows = pa.concat_tables([self._rows, new_rows]).combine_chunks()
            overdue = self._saves + 1 - self._sealed_saves > _UNSEALED_SHARE * self._saves
            self._sealing |= overdue or rows.nbytes >= FULL_BYTES
            if self._sealing:
                self._folder.parts.write(self._name, rows, self.columns)
            else:
                self._folder.parts.write_growing(self._name, rows, self.columns)
            self._rows, self._saves = rows, self._saves + 1
            for _ in records:
                self.waiting.popleft()
        if self._sealing or last:
            self._folder.parts.seal(self._section)
            self._name, self._rows = None, TRIALS.empty_table()
            self._sealing, self._sealed_saves = False, self._saves

    def _make_room_for(self, metrics: list[str]) -> None:
        """Give all files a column for a new metric. Only a problem that has been built tells its own."""
        columns = self.columns.with_metrics(metrics)
        if columns.metrics != self.columns.metrics:
            rewrite(self._folder, self._section, columns)
            self.columns = columns


class Writer:
    """Holds the folder's lock for as long as it is entered."""

    def __init__(self, folder: Folder, columns_of: ColumnsOf) -> None:
        self._folder = folder
        self._columns_of = columns_of
        self._job_columns = Columns()
        self._held = ExitStack()
        self._streams = {section: _Stream(folder, section) for section in CURRENT}
        self._writing = threading.Lock()
        self._closing = False
        self._hurry = threading.Event()
        self._failure: Exception | None = None
        self._thread = threading.Thread(target=self._work, name="results writer", daemon=True)

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            stack.enter_context(self._folder.lock.held())
            self._flush(last=True)  # seals what a killed run has left
            self._held = stack.pop_all()
        self._saved_at = time.monotonic()
        self._thread.start()
        return self

    def __exit__(self, *exception: object) -> None:
        with self._held:
            self._closing = True
            self._hurry.set()
            self._thread.join()
            self._save_patiently(last=True)
            self.check()

    def add(self, section: Section, record: dict[str, Any]) -> None:
        self._streams[section].waiting.append(record)

    def arrange(self, is_current: IsCurrent, columns: Columns) -> None:
        """Put each stored row where it belongs, and give the files these columns from now on."""
        with self._writing:
            self._folder.lock.renew()
            self._flush(last=True)
            layouts = arrange(self._folder, is_current, columns, self._columns_of)
            self._job_columns = columns
            for section, stream in self._streams.items():
                stream.columns = layouts[section]
            self._saved_at = time.monotonic()

    def supersede(self, trial_ids: Collection[str]) -> None:
        """Move away the rows of trials that are about to run again, so that none ever has two."""
        self.arrange(lambda section, row: section in CURRENT and row[0] not in trial_ids, self._job_columns)

    def wait(self) -> None:
        """Until all the records that were added can be read from the folder."""
        self._hurry.set()
        while any(stream.waiting for stream in self._streams.values()):
            self.check()
            time.sleep(0.01)

    def check(self) -> None:
        """Raise what has kept records from being saved, such as a full disk."""
        if self._failure:
            raise self._failure

    def _work(self) -> None:
        try:
            while True:
                self._hurry.wait(FLUSH_SECONDS)
                self._hurry.clear()
                if self._closing:
                    return
                self._save_patiently(last=False)
        except Exception as error:
            self._failure = error

    def _save_patiently(self, last: bool) -> None:
        patience = 0 if self._folder.files.local else OUTAGE_SECONDS
        while True:
            try:
                with self._writing:
                    self._folder.lock.renew()  # a run that has lost the folder must write no more
                    self._flush(last)
                self._saved_at = time.monotonic()
                return
            except Exception:
                if time.monotonic() - self._saved_at >= patience:
                    raise
                time.sleep(FLUSH_SECONDS)

    def _flush(self, last: bool = False) -> None:
        for stream in self._streams.values():
            stream.save(last)
