"""How much of this machine a run may use, and what its processes inherit."""

import math
import os
import subprocess
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

from .errors import InputError

# Each library reads its variable once, when it is loaded.
ONE_THREAD = dict.fromkeys(
    [
        *(f"{library}_NUM_THREADS" for library in ("OMP", "OPENBLAS", "MKL", "BLIS", "NUMBA", "NUMEXPR")),
        *("VECLIB_MAXIMUM_THREADS", "POLARS_MAX_THREADS"),
    ],
    "1",
)
_CGROUPS, _OWN_CGROUPS = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


def same_imports() -> dict[str, str]:
    """The environment in which another Python finds the modules that this one does."""
    return {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}


@contextmanager
def variables_set(changes: Mapping[str, str | None]) -> Iterator[None]:
    """Change the environment, and afterwards undo that, and whatever the block has added to it."""
    before = dict(os.environ)
    try:
        set_variables(changes)
        yield
    finally:
        set_variables(dict.fromkeys(os.environ) | before)


def set_variables(changes: Mapping[str, str | None]) -> None:
    for name, value in changes.items():
        if value is None:
            os.environ.pop(name, None)
        elif os.environ.get(name) != value:
            os.environ[name] = value


def lock_file(descriptor: int, *, shared: bool = False, wait: bool = False) -> bool:
    """Lock an open file until it is closed. False where the file system has no locks.

    Raises BlockingIOError if another process holds it, unless told to `wait`.
    """
    import fcntl  # only here, since Windows has none and must be able to read results

    try:
        fcntl.flock(descriptor, (fcntl.LOCK_SH if shared else fcntl.LOCK_EX) | (0 if wait else fcntl.LOCK_NB))
    except BlockingIOError:
        raise
    except OSError:
        return False
    return True


def usable_cpus() -> int:
    """The tightest of the limits set by `taskset`, Slurm and control groups, such as a container's.

    A Mac's efficiency cores do not count: a trial on one would seem several times slower than its rivals.
    """
    limits = [len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1]
    limits += _performance_cores() if sys.platform == "darwin" else []
    limits += _slurm("CPUS_PER_TASK") or _slurm("CPUS_ON_NODE")
    for group in _control_groups("cpu"):
        share = _numbers(group / "cpu.max") or _numbers(
            group / "cpu.cfs_quota_us", group / "cpu.cfs_period_us"
        )
        if len(share) == 2:
            limits.append(math.ceil(share[0] / share[1]))
    return max(1, min(limits))


def usable_memory() -> int:
    """In bytes: the tightest of the limits set by the machine, Slurm and control groups."""
    by_cpu = [each * cpus for each in _slurm("MEM_PER_CPU") for cpus in _slurm("CPUS_ON_NODE")]
    limits = [mebibytes << 20 for mebibytes in _slurm("MEM_PER_NODE") or by_cpu]
    for group in _control_groups("memory"):
        limits += _numbers(group / "memory.max") or _numbers(group / "memory.limit_in_bytes")
    return min([psutil.virtual_memory().total, *limits])


def allocatable_memory() -> int:
    """`usable_memory`, or less if that is all that `ulimit -v` or `ulimit -d` leaves to this process."""
    limits = [usable_memory()]
    if sys.platform == "linux":  # macOS does not enforce them
        process = psutil.Process()
        used = process.memory_info()
        for kind, taken in (psutil.RLIMIT_AS, used.vms), (psutil.RLIMIT_DATA, used.data):
            if (limit := process.rlimit(kind)[0]) != psutil.RLIM_INFINITY:
                limits.append(max(limit - taken, 0))
    return min(limits)


def require_memory(needed: int, available: float, whose: str) -> None:
    if needed > available:
        raise InputError(
            f"The job's largest instance needs {size_text(needed)}, and {whose} {size_text(available)}. "
            "Make the instance smaller, or run the job where there is more memory."
        )


def size_text(size: float) -> str:
    return f"{size / 1e9:,.1f} GB" if size >= 1e9 else f"{max(size / 1e6, 0.1):.1f} MB"


def _performance_cores() -> list[int]:
    """Their number, or nothing on a Mac that does not say."""
    with suppress(OSError, ValueError):
        path = {"PATH": os.pathsep.join([*os.get_exec_path(), "/usr/sbin"])}
        command = ["sysctl", "-n", "hw.perflevel0.logicalcpu"]
        return [int(subprocess.run(command, env=os.environ | path, capture_output=True).stdout)]
    return []


def _slurm(name: str) -> list[int]:
    """One of the job's limits, or none. To Slurm, 0 means all there is."""
    text = os.environ.get(f"SLURM_{name}", "")
    return [int(text)] if text.isdecimal() and int(text) else []


def _control_groups(controller: str) -> Iterator[Path]:
    """The folders of this process's group and of all above it, as each may set a limit.

    A container may be told a path of its host's, and have that group mounted as the root.
    """
    yield _CGROUPS
    for line in _text(_OWN_CGROUPS).splitlines():
        _, controllers, path = line.split(":", 2)
        if not controllers or controller in controllers.split(","):  # version 2 names none
            group = Path(path.lstrip("/"))
            yield from (_CGROUPS / controllers / folder for folder in (group, *group.parents))


def _numbers(*files: Path) -> list[int]:
    """None where a file is missing or sets no limit, which it spells "max" or -1."""
    words = [word for file in files for word in _text(file).split()]
    return [int(word) for word in words] if all(word.isdecimal() for word in words) else []


def _text(file: Path) -> str:
    try:
        return file.read_text(errors="replace")
    except OSError:
        return ""
