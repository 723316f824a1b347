"""The wait for a first result, and what the paper's job spends outside its solves."""

import os
import subprocess
import sys
import tempfile
import time

from timing import row, table

import distributed_kaczmarz as dk

FIRST_RESULT = """
import numpy as np, distributed_kaczmarz as dk
from numba.core import event
with event.install_recorder("numba:compile") as compiled:
    rng = np.random.default_rng(0)
    problem = dk.problems.exponential(rng, 1000)
    dk.solve(problem.system, problem.x0, dk.PSKM(), dk.problems.gaussian(rng, problem, 50), tol=1e-3)
print(len(compiled.buffer) // 2)
"""


def python(*arguments, **environment):
    began = time.perf_counter()
    done = subprocess.run(
        [sys.executable, *arguments], env=os.environ | environment, capture_output=True, text=True
    )
    if done.returncode:
        raise SystemExit(done.stderr)
    return time.perf_counter() - began, done.stdout


def first_result():
    table("From starting Python to a PSKM result", "Cache", "Seconds", "Functions compiled")
    with tempfile.TemporaryDirectory() as cache:
        for state in "cold", "warm":
            seconds, compiled = python("-c", FIRST_RESULT, NUMBA_CACHE_DIR=cache)
            row(state, seconds, compiled.strip())


def paper_job():
    with tempfile.TemporaryDirectory() as folder:
        python("-m", "distributed_kaczmarz", "run", "quick", "--serial", "--out", f"{folder}/warm")
        seconds, _ = python("-m", "distributed_kaczmarz", "run", "paper", "--out", f"{folder}/paper")
        solving, cores = dk.load_results(f"{folder}/paper").cpu_seconds.sum(), cpus()
    print(
        f"\nThe paper's job took {seconds:.0f} s on {cores} cores, and its solves {solving:.0f} CPU seconds:"
    )
    print(f"{seconds * cores / solving:.2f} times their share of a core (target: 1.25).")


def cpus():
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()


def main():
    first_result()
    paper_job()
