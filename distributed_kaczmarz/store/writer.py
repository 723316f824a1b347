"""Streams records into Parquet while a run goes on.

The newest file is replaced, whole, by a longer version of itself until it is full. So results
reach the disk within a second, yet files are few, and no row is ever in two of them or in none.
"""

import threading
import time
from collections import deque
from contextlib import ExitStack
from typing import Any, Self

import pyarrow as pa

from .folder import Folder, Section
from .lock import LEASE_SECONDS
from .schema import TRIALS

FLUSH_SECONDS = 0.7
_FULL_BYTES = 4 << 20


class Writer:
    """Holds the folder's lock for as long as it is entered."""

    def __init__(self, folder: Folder) -> None:
        self._folder = folder
        self._held = ExitStack()
        self._waiting: dict[Section, deque[dict[str, Any]]] = {"trials": deque(), "pilots": deque()}
        self._open: dict[Section, tuple[str, pa.Table]] = {}
        self._closing = threading.Event()
        self._failure: Exception | None = None
        self._thread = threading.Thread(target=self._work, name="results writer", daemon=True)

    def __enter__(self) -> Self:
        self._held.enter_context(self._folder.lock.held())
        self._thread.start()
        return self

    def __exit__(self, *exception: object) -> None:
        with self._held:
            self._closing.set()
            self._thread.join()
            self._flush()
            self.check()

    def add(self, section: Section, record: dict[str, Any]) -> None:
        self._waiting[section].append(record)

    def check(self) -> None:
        """Raise what has kept records from being saved, such as a full disk."""
        if self._failure:
            raise self._failure

    def _work(self) -> None:
        patience = 0 if self._folder.files.local else LEASE_SECONDS / 2  # a network may come back
        worked = time.monotonic()
        while not self._closing.wait(FLUSH_SECONDS):
            try:
                self._flush()
                self._folder.lock.renew()
                worked = time.monotonic()
            except Exception as error:
                if time.monotonic() - worked >= patience:
                    self._failure = error
                    return

    def _flush(self) -> None:
        for section, waiting in self._waiting.items():
            if not (records := list(waiting.copy())):
                continue
            name, table = self._open.get(section) or (self._folder.new_part(section), TRIALS.empty_table())
            table = pa.concat_tables([table, pa.Table.from_pylist(records, TRIALS)]).combine_chunks()
            self._folder.write_part(name, table)
            for _ in records:  # only now, so that a failed write can be tried again
                waiting.popleft()
            self._open[section] = (name, table)
            if table.nbytes >= _FULL_BYTES:
                del self._open[section]
