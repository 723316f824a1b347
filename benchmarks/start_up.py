"""The wait for a first result and for the starter job, and what the paper's job spends outside its solves.

    python benchmarks/start_up.py [first_result starter_job paper_job]

Each command runs in a new process, and is timed by the wall clock.
"""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from last_release import both_versions
from timing import print_header, print_row

import distributed_kaczmarz as dk
from distributed_kaczmarz.machine import usable_cpus

ROUNDS = 5
KACZMARZ = ("-P", "-m", "distributed_kaczmarz")  # with -P, the current folder cannot override PYTHONPATH
# It prints how many functions it compiled. numba records two events for each: its start and its end.
FIRST_RESULT_SCRIPT = """
import numpy as np, distributed_kaczmarz as dk
from numba.core import event
with event.install_recorder("numba:compile") as compiled:
    rng = np.random.default_rng(0)
    problem = dk.problems.exponential(rng, 1000)
    dk.solve(problem.system, problem.x0, dk.PSKM(), dk.problems.gaussian(rng, problem, 50), tol=1e-3)
print(len(compiled.buffer) // 2)
"""


class Finished(NamedTuple):
    seconds: float
    output: str


def time_python(*arguments: str, **environment: str) -> Finished:
    """Run Python with these further environment variables. If it fails, exit with its error."""
    began = time.perf_counter()
    process = subprocess.run(
        [sys.executable, *arguments], env=os.environ | environment, capture_output=True, text=True
    )
    if process.returncode != 0:
        raise SystemExit(process.stderr)
    return Finished(time.perf_counter() - began, process.stdout)


def first_result() -> None:
    """Time a small solve with an empty compile cache, and again with the cache that it leaves."""
    print_header("From starting Python to a PSKM result", "Cache", "Seconds", "Functions compiled")
    with tempfile.TemporaryDirectory() as cache:
        for state in ("cold", "warm"):
            seconds, output = time_python("-c", FIRST_RESULT_SCRIPT, NUMBA_CACHE_DIR=cache)
            print_row(state, seconds, output.strip())


def time_starter(root: Path, study: str) -> list[float]:
    """Make a starter job with the version in `root`. Return the seconds of its first run and of a second."""
    time_python(*KACZMARZ, "new", study, PYTHONPATH=str(root))
    command = [*KACZMARZ, "run", study, "--out", f"{study}/out"]
    return [time_python(*command, PYTHONPATH=str(root)).seconds for _ in range(2)]


def starter_job() -> None:
    """Time the starter job beside the last release's. They take turns, after a round to fill the caches."""
    seconds: dict[str, list[list[float]]] = {"release": [], "now": []}
    with tempfile.TemporaryDirectory() as scratch:
        versions = both_versions(Path(scratch))
        for number in range(1 + ROUNDS):
            for name, root in versions.items():
                seconds[name].append(time_starter(root, f"{scratch}/{name}{number}"))
    release = np.median(seconds["release"][1:], axis=0)
    now = np.median(seconds["now"][1:], axis=0)
    print_header("The starter job, with its report", "Run", "Release, s", "Now, s", "Ratio")
    for k, label in enumerate(["the first", "with nothing left to run"]):
        print_row(label, release[k], now[k], f"{now[k] / release[k]:.2f}")


def paper_job() -> None:
    """Run the paper's job on all the cores, and divide its time into parts, from its trials' own records.

    Its solves are short, so drawing its random matrices and its fixed costs weigh on it.
    """
    with tempfile.TemporaryDirectory() as scratch:
        time_python(*KACZMARZ, "run", "quick", "--serial", "--out", f"{scratch}/warm")  # to fill the cache
        total = time_python(*KACZMARZ, "run", "paper", "--out", f"{scratch}/paper").seconds
        trials = dk.load_results(f"{scratch}/paper")
    cores = usable_cpus()
    in_solves = trials.cpu_seconds.sum() / cores
    in_trials = trials.wall_seconds.sum() / cores
    first_to_last = (trials.finished_at.max() - trials.finished_at.min()).total_seconds()
    parts = {
        "the solves: summed `cpu_seconds` over the cores": in_solves,
        "the trials' set-up, histories and final checks": in_trials - in_solves,
        "building and sharing instances, and scheduling": first_to_last - in_trials,
        "starting and stopping Ray, and the report": total - first_to_last,
        "in all": total,
    }
    print_header(f"The paper's job on {cores} cores", "Part", "Seconds", "Over the solves")
    for label, seconds in parts.items():
        print_row(label, seconds, f"{seconds / in_solves:.2f}")


PARTS = {part.__name__: part for part in (first_result, starter_job, paper_job)}


def main(names: Iterable[str] = PARTS) -> None:
    for name in names:
        PARTS[name]()


if __name__ == "__main__":
    main(sys.argv[1:] or PARTS)
