"""Find how many cores and how much memory a run may use, and set up what its child processes inherit.

A process often may not use the whole machine. `taskset`, Slurm, `ulimit` and Linux's control groups (as in a
container) each set limits of their own, and the tightest counts. This module also has the package's one
file lock.
"""

import errno
import math
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

import psutil

from .errors import InputError

DISK_FULL_ERRORS = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)

# The environment that keeps numerical libraries to one thread. Each reads its variable once, when it is
# loaded, so this must be set before a process starts.
ONE_THREAD = {
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "MKL_NUM_THREADS": "1",
    "BLIS_NUM_THREADS": "1",
    "NUMBA_NUM_THREADS": "1",
    "NUMEXPR_NUM_THREADS": "1",
    "VECLIB_MAXIMUM_THREADS": "1",
    "POLARS_MAX_THREADS": "1",
}

_CGROUP_ROOT = Path("/sys/fs/cgroup")
_CGROUP_MEMBERSHIP = Path("/proc/self/cgroup")  # a line "id:controllers:path" for each group of this process
_MEBIBYTE = 2**20


def same_imports() -> dict[str, str]:
    """Return the environment variables with which another Python finds the modules that this one does."""
    return {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}


@contextmanager
def variables_set(changes: Mapping[str, str | None]) -> Iterator[None]:
    """Call `set_variables`, and restore the whole environment afterwards, whatever the block did to it."""
    before = dict(os.environ)
    try:
        set_variables(changes)
        yield
    finally:
        added = os.environ.keys() - before.keys()
        set_variables(dict.fromkeys(added))
        set_variables(before)


def set_variables(changes: Mapping[str, str | None]) -> None:
    """Set environment variables. A value of None removes its variable."""
    for name, value in changes.items():
        if value is None:
            os.environ.pop(name, None)
        elif os.environ.get(name) != value:
            os.environ[name] = value


@contextmanager
def explaining_full_temporary_folder(purpose: str) -> Iterator[None]:
    """Turn a lack of room into an InputError, in a block that writes `purpose` to the temporary folder."""
    try:
        yield
    except OSError as error:
        if error.errno not in DISK_FULL_ERRORS:
            raise
        raise InputError(
            f"The temporary folder {tempfile.gettempdir()} has no room for {purpose}: {error.strerror}. What "
            "was saved is intact. Make room, or set TMPDIR to another folder, and run the command again."
        ) from error


def lock_file(descriptor: int, *, shared: bool = False, wait: bool = False) -> bool:
    """Lock an open file until it is closed. Return False if the file system has no locks.

    If another process holds a conflicting lock, `wait` for it, or else raise `BlockingIOError`.
    """
    import fcntl  # not at the top, since Windows lacks it and must be able to read results

    operation = fcntl.LOCK_SH if shared else fcntl.LOCK_EX
    if not wait:
        operation |= fcntl.LOCK_NB
    try:
        fcntl.flock(descriptor, operation)
    except BlockingIOError:
        raise
    except OSError:
        return False
    return True


def usable_cpus() -> int:
    """Return the number of cores that `taskset`, Slurm and control groups all allow, and at least 1.

    A Mac's efficiency cores do not count: a trial on one would seem several times slower than its rivals.
    """
    limits = [
        _affinity_cpus(),
        _mac_performance_cores(),
        _slurm_limit("CPUS_PER_TASK") or _slurm_limit("CPUS_ON_NODE"),
        *map(_cgroup_cpus, _cgroup_folders("cpu")),
    ]
    return max(1, _tightest(limits))


def usable_memory() -> int:
    """Return the bytes of memory that the machine has, or fewer if Slurm or a control group says so."""
    limits = [
        psutil.virtual_memory().total,
        _slurm_memory(),
        *map(_cgroup_memory, _cgroup_folders("memory")),
    ]
    return _tightest(limits)


def allocatable_memory() -> int:
    """Return `usable_memory`, or less if that is all that `ulimit -v` or `-d` leaves to this process."""
    allocatable = usable_memory()
    if sys.platform == "linux":  # macOS does not enforce these limits
        process = psutil.Process()
        memory = process.memory_info()
        used_by_resource = {psutil.RLIMIT_AS: memory.vms, psutil.RLIMIT_DATA: memory.data}
        for resource, used in used_by_resource.items():
            soft_limit, _ = process.rlimit(resource)
            if soft_limit != psutil.RLIM_INFINITY:
                remaining = max(soft_limit - used, 0)
                allocatable = min(allocatable, remaining)
    return allocatable


def require_memory(needed: int, available: float, whose: str) -> None:
    """Raise `InputError` if a job's largest instance needs more bytes than are available.

    `whose` introduces the available amount in the message, as "this machine has" does.
    """
    if needed > available:
        raise InputError(
            f"The job's largest instance needs {size_text(needed)}, and {whose} {size_text(available)}. "
            "Make the instance smaller, or run the job where there is more memory."
        )


def size_text(size: float) -> str:
    """Format a number of bytes in GB or MB. A tiny size is shown as 0.1 MB, and never as zero."""
    if size >= 1e9:
        return f"{size / 1e9:,.1f} GB"
    return f"{max(size / 1e6, 0.1):.1f} MB"


def _tightest(limits: list[int | None]) -> int:
    """Return the least of some limits, among which None means no limit."""
    return min(limit for limit in limits if limit is not None)


def _affinity_cpus() -> int:
    """Return the number of cores on which the system lets this process run."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _mac_performance_cores() -> int | None:
    """Return the number of performance cores, or None if this is not a Mac that reports it."""
    if sys.platform != "darwin":
        return None
    search_path = os.pathsep.join([*os.get_exec_path(), "/usr/sbin"])
    command = ["sysctl", "-n", "hw.perflevel0.logicalcpu"]
    try:
        completed = subprocess.run(command, env=os.environ | {"PATH": search_path}, capture_output=True)
        return int(completed.stdout)
    except (OSError, ValueError):
        return None


def _slurm_limit(name: str) -> int | None:
    """Return the variable SLURM_<name>, or None if it sets no limit. To Slurm, 0 means all there is."""
    text = os.environ.get(f"SLURM_{name}", "")
    if not text.isdecimal() or int(text) == 0:
        return None
    return int(text)


def _slurm_memory() -> int | None:
    """Return the bytes that Slurm has allocated to the job on this node, or None if it sets no limit."""
    per_node = _slurm_limit("MEM_PER_NODE")
    if per_node is not None:
        return per_node * _MEBIBYTE
    per_cpu = _slurm_limit("MEM_PER_CPU")
    cpus = _slurm_limit("CPUS_ON_NODE")
    if per_cpu is None or cpus is None:
        return None
    return per_cpu * cpus * _MEBIBYTE


def _cgroup_folders(controller: str) -> Iterator[Path]:
    """Yield the folders of this process's control group and of all above it, as each may set a limit.

    `controller` is "cpu" or "memory". Some of the folders may not exist: a container may be told a path of
    its host's, while that group is mounted as the root.
    """
    yield _CGROUP_ROOT
    for line in _read_text(_CGROUP_MEMBERSHIP).splitlines():
        _, controllers, path = line.split(":", 2)
        is_version_2 = not controllers  # which has one hierarchy for all controllers
        if is_version_2 or controller in controllers.split(","):
            group = Path(path.lstrip("/"))
            for folder in (group, *group.parents):
                yield _CGROUP_ROOT / controllers / folder


def _cgroup_cpus(folder: Path) -> int | None:
    """Return a control group's quota of CPU time as a number of cores, rounded up, or None if it has none."""
    numbers = _read_limits(folder / "cpu.max")  # version 2
    if not numbers:
        numbers = _read_limits(folder / "cpu.cfs_quota_us", folder / "cpu.cfs_period_us")  # version 1
    if len(numbers) != 2:
        return None
    quota, period = numbers
    return math.ceil(quota / period)


def _cgroup_memory(folder: Path) -> int | None:
    """Return a control group's limit in bytes, or None if it has none."""
    numbers = _read_limits(folder / "memory.max")  # version 2
    if not numbers:
        numbers = _read_limits(folder / "memory.limit_in_bytes")  # version 1
    return min(numbers, default=None)


def _read_limits(*files: Path) -> list[int]:
    """Return the numbers in a control group's files, or none if one is "max" or -1, which mean no limit."""
    words = [word for file in files for word in _read_text(file).split()]
    if not all(word.isdecimal() for word in words):
        return []
    return [int(word) for word in words]


def _read_text(file: Path) -> str:
    """Return the text of a file, or "" if it cannot be read."""
    try:
        return file.read_text(errors="replace")
    except OSError:
        return ""
