"""How much of this machine a run may use, and what its processes inherit."""

import math
import os
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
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
    """The tightest of the limits set by `taskset`, Slurm and a container."""
    limits = [len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1]
    slurm = os.environ.get("SLURM_CPUS_PER_TASK") or os.environ.get("SLURM_CPUS_ON_NODE", "")
    if slurm.isdecimal():
        limits.append(int(slurm))
    if len(quota := _cgroup_numbers("cpu.max")) == 2:
        limits.append(math.ceil(quota[0] / quota[1]))
    return max(1, min(limits))


def usable_memory() -> int:
    return min([psutil.virtual_memory().total, *_cgroup_numbers("memory.max")])


def require_memory(needed: int, available: float, whose: str) -> None:
    if needed > available:
        raise InputError(
            f"The job's largest instance needs {size_text(needed)}, and {whose} {size_text(available)}. "
            "Make the instance smaller, or run the job where there is more memory."
        )


def size_text(size: float) -> str:
    return f"{size / 1e9:,.1f} GB" if size >= 1e9 else f"{max(size / 1e6, 0.1):.1f} MB"


def _cgroup_numbers(name: str) -> list[int]:
    try:
        return [int(word) for word in Path("/sys/fs/cgroup", name).read_text().split()]
    except (OSError, ValueError):  # no such control, or "max"
        return []
