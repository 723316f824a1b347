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
from contextlib import suppress

import numba

from ..native import compiling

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
        self._owner = threading.get_ident()
        self._lock = threading.Lock()  # an outside solver may call from several threads
        self._own_seconds = time.thread_time()  # this and the next two are the owner's, at its last reading
        self._compile_seconds = compiling.cpu_seconds
        self._waits = _count_waits()
        self._looked_at = self._own_seconds
        self._others_seconds = self._seconds_of_others(_SECONDS_BETWEEN_SEARCHES)  # at the last look
        self._delegated_seconds = 0.0
        self._has_waited = False

    def start_reading(self) -> float:
        return self._read(max_age=math.inf)  # what a search found here would belong to no stretch of work

    def end_reading(self) -> float:
        return self._read(max_age=_SECONDS_BETWEEN_SEARCHES)

    def remainder(self) -> float:
        if not self._has_waited and not _has_numba_threads():
            return 0.0
        self._own_seconds = time.thread_time()
        return self._look_at_others(max_age=0.0)

    def _read(self, max_age: float) -> float:
        """Return the seconds so far. Those of running children may be as of `max_age` seconds ago."""
        with self._lock:
            has_waited = True  # as the owner is taken to, if another thread asks
            if threading.get_ident() == self._owner:
                self._own_seconds = time.thread_time()
                self._compile_seconds = compiling.cpu_seconds
                waits = _count_waits()
                has_waited = waits > self._waits
                self._waits = waits
            if has_waited or self._own_seconds - self._looked_at > _SECONDS_BETWEEN_LOOKS:
                seconds = self._look_at_others(max_age)
                if has_waited or _has_numba_threads():
                    self._delegated_seconds += seconds
                self._has_waited |= has_waited
            return self._own_seconds - self._compile_seconds + self._delegated_seconds

    def _look_at_others(self, max_age: float) -> float:
        """Return the seconds that the others have spent since the last look."""
        self._looked_at = self._own_seconds
        previous = self._others_seconds
        self._others_seconds = max(previous, self._seconds_of_others(max_age))
        return self._others_seconds - previous

    def _seconds_of_others(self, max_age: float) -> float:
        return time.process_time() - self._own_seconds + _CHILDREN.seconds(max_age)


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


class _Children:
    """The CPU time of this process's descendants. One object serves all solves, to spare them searches."""

    def __init__(self) -> None:
        self._seconds = 0.0
        self._searched_at = -math.inf

    def seconds(self, max_age: float) -> float:
        """Return the total of those that have ended and those that run, as of at most `max_age` ago."""
        if not _has_children():
            self._seconds = _seconds_of_ended_children()
            self._searched_at = -math.inf
        elif time.monotonic() - self._searched_at > max_age:
            self._seconds = _seconds_of_ended_children() + _seconds_of_running_children()
            self._searched_at = time.monotonic()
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


def _seconds_of_ended_children() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def _seconds_of_running_children() -> float:
    import psutil  # here, as most solves do without

    seconds = 0.0
    for child in psutil.Process().children(recursive=True):
        with suppress(psutil.Error):  # it may have ended meanwhile
            times = child.cpu_times()
            seconds += times.user + times.system + times.children_user + times.children_system
    return seconds
