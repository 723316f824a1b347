"""Two ways to measure a solve's CPU time: in its own thread, or with the work that it hands to others.

A user's function may hand its work to a thread, a pool or another program, and the time of the solve's own
thread would then be next to nothing. But the rest of the process may also be busy with unrelated work, as
BLAS is for a while after each product. So the time of the others counts only between two readings that have
a wait of the solve's thread between them. The threads of numba's `prange` may work beside it without a wait,
so once numba has started those, all time counts.
"""

import math
import os
import resource
import threading
import time
from enum import Enum, auto
from typing import TYPE_CHECKING

import numba

from ..native import compiling

if TYPE_CHECKING:
    import psutil

_THIS_THREAD = getattr(resource, "RUSAGE_THREAD", resource.RUSAGE_SELF)  # macOS has only the latter
_SECONDS_BETWEEN_LOOKS = 0.001  # at the others, while the thread does not wait. One takes microseconds
_SECONDS_BETWEEN_SEARCHES = 0.1  # for running child processes. One takes milliseconds


class ThreadMeter:
    """The CPU time of the calling thread, without its compiling. Only differences of readings count."""

    def start_reading(self) -> float:
        """Return the seconds at the start of some work."""
        return time.thread_time() - compiling.cpu_seconds

    end_reading = start_reading  # the seconds at its end, or in its course

    def remainder(self) -> float:
        """Return the seconds that no reading has shown yet, when the solve is over."""
        return 0.0


class DelegatingMeter(ThreadMeter):
    """The CPU time of the thread that has made it, and of the threads and processes that work for that."""

    def __init__(self) -> None:
        children = _CHILDREN.seconds(_Freshness.KNOWN_NOW)
        self._owner = threading.get_ident()
        self._lock = threading.Lock()  # an outside solver may call from several threads
        self._own_seconds = time.thread_time()  # this and the next two are the owner's, at its last reading
        self._compile_seconds = compiling.cpu_seconds
        self._waits = _count_waits()
        self._looked_at = self._own_seconds
        self._others_seconds = self._seconds_of_other_threads() + children  # at the last look
        self._looking_seconds = 0.0
        self._delegated_seconds = 0.0
        self._work_has_waited = False  # in any stretch from a start to an end

    def start_reading(self) -> float:
        with self._lock:
            self._update()
            return self._total()

    def end_reading(self) -> float:
        with self._lock:
            self._work_has_waited |= self._update()
            return self._total()

    def remainder(self) -> float:
        """Return the seconds of the child processes that have started since the last search."""
        if not self._work_has_waited:
            return 0.0
        self._own_seconds = time.thread_time()
        self._look_at_others(_Freshness.KNOWN_NOW)
        return self._look_at_others(_Freshness.ALL_NOW)

    def _total(self) -> float:
        return self._own_seconds - self._compile_seconds - self._looking_seconds + self._delegated_seconds

    def _update(self) -> bool:
        """Bring the seconds up to date, and return True if the owner has waited since the last reading."""
        has_waited = True  # as it is taken to, if another thread asks
        if threading.get_ident() == self._owner:
            self._own_seconds = time.thread_time()
            self._compile_seconds = compiling.cpu_seconds
            waits = _count_waits()
            has_waited = waits > self._waits
            self._waits = waits
        if has_waited:
            self._delegated_seconds += self._look_at_others(_Freshness.KNOWN_NOW)
        elif self._own_seconds - self._looked_at > _SECONDS_BETWEEN_LOOKS:
            seconds = self._look_at_others(_Freshness.RECENT)
            if _has_numba_threads():
                self._delegated_seconds += seconds
        return has_waited

    def _look_at_others(self, freshness: "_Freshness") -> float:
        """Return the seconds that the others have spent since the last look."""
        threads = self._seconds_of_other_threads()
        children = _CHILDREN.seconds(freshness)
        seconds = max(threads + children - self._others_seconds, 0.0)

        # The look may have had to wait itself. Neither its time nor the others' meanwhile is the solve's.
        if threading.get_ident() == self._owner:
            now = time.thread_time()
            self._looking_seconds += now - self._own_seconds
            self._own_seconds = now
            self._waits = _count_waits()
        self._looked_at = self._own_seconds
        self._others_seconds = max(self._others_seconds, self._seconds_of_other_threads() + children)
        return seconds

    def _seconds_of_other_threads(self) -> float:
        return time.process_time() - self._own_seconds


def _has_numba_threads() -> bool:
    """Return True if numba has started its threads, as it does to compile a parallel function."""
    try:
        numba.threading_layer()
    except ValueError:
        return False
    return True


def _count_waits() -> int:
    """Return how often this thread has given up its core. Being displaced by another does not count."""
    return resource.getrusage(_THIS_THREAD).ru_nvcsw


class _Freshness(Enum):
    """How well the time of running child processes must be known. Each costs more than the one before."""

    RECENT = auto()  # as of the last search, or a later reading
    KNOWN_NOW = auto()  # that of the processes which the last search has found, as it is now
    ALL_NOW = auto()


class _Children:
    """The CPU time of this process's descendants. One object serves all solves, to spare them searches."""

    def __init__(self) -> None:
        self._running: list[psutil.Process] = []
        self._searched_at = -math.inf
        self._seconds = 0.0

    def seconds(self, freshness: _Freshness) -> float:
        """Return the total of those that have ended and those that run."""
        if not _has_children():
            self._running = []
            self._searched_at = -math.inf
        elif (
            freshness is _Freshness.ALL_NOW
            or time.monotonic() - self._searched_at > _SECONDS_BETWEEN_SEARCHES
        ):
            self._running = _find_descendants()
            self._searched_at = time.monotonic()
        elif freshness is _Freshness.RECENT:
            return self._seconds

        ended = resource.getrusage(resource.RUSAGE_CHILDREN)
        self._seconds = ended.ru_utime + ended.ru_stime + sum(map(_seconds_of, self._running))
        return self._seconds


_CHILDREN = _Children()


def _has_children() -> bool:
    if not hasattr(os, "waitid"):  # macOS has it from Python 3.13
        return True
    try:
        os.waitid(os.P_ALL, 0, os.WEXITED | os.WNOHANG | os.WNOWAIT)  # this neither waits nor reaps
    except ChildProcessError:
        return False
    return True


def _find_descendants() -> list["psutil.Process"]:
    import psutil  # here, as most solves do without

    return psutil.Process().children(recursive=True)


def _seconds_of(process: "psutil.Process") -> float:
    """Return the CPU time of a process and its ended children, or 0 if it has gone."""
    import psutil

    try:
        times = process.cpu_times()
    except psutil.Error:
        return 0.0
    return times.user + times.system + times.children_user + times.children_system
