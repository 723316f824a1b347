"""How much of this machine a run may use, and what its processes inherit."""

import math
import os
import sys
from pathlib import Path

import psutil

from .errors import InputError

ONE_THREAD = {f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL")}


def same_imports() -> dict[str, str]:
    """The environment in which another Python finds the modules that this one does."""
    return {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}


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
