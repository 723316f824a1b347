"""The wait for a first result and for the starter job, and what the paper's job spends outside its solves.

python benchmarks/start_up.py [first_result starter_job paper_job]
"""

import os
import subprocess
import sys
import tempfile
import time

import last_release
import numpy as np
from timing import row, table

import distributed_kaczmarz as dk
from distributed_kaczmarz.machine import usable_cpus

ROUNDS = 5
KACZMARZ = ("-P", "-m", "distributed_kaczmarz")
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


def starter_job():
    """Each version runs its own starter. They take turns, after a round that fills their caches."""
    with tempfile.TemporaryDirectory() as folder:
        versions = {"release": last_release.fetch(f"{folder}/release"), "now": str(last_release.ROOT)}
        seconds = np.empty((1 + ROUNDS, len(versions), 2))
        for number, times in enumerate(seconds):
            for (name, code), pair in zip(versions.items(), times, strict=True):
                python(*KACZMARZ, "new", study := f"{folder}/{name}{number}", PYTHONPATH=code)
                pair[:] = [
                    python(*KACZMARZ, "run", study, "--out", f"{study}/out", PYTHONPATH=code)[0] for _ in pair
                ]
    table("The starter job, with its report", "Run", "Release, s", "Now, s", "Ratio")
    for run, (before, now) in zip(
        ["the first", "with nothing left to run"], np.median(seconds[1:], axis=0).T, strict=True
    ):
        row(run, before, now, f"{now / before:.2f}")


def paper_job():
    with tempfile.TemporaryDirectory() as folder:
        python(*KACZMARZ, "run", "quick", "--serial", "--out", f"{folder}/warm")
        seconds, _ = python(*KACZMARZ, "run", "paper", "--out", f"{folder}/paper")
        trials, cores = dk.load_results(f"{folder}/paper"), usable_cpus()
    solving, in_trials = trials.cpu_seconds.sum() / cores, trials.wall_seconds.sum() / cores
    first_to_last = (trials.finished_at.max() - trials.finished_at.min()).total_seconds()
    table(f"The paper's job on {cores} cores", "Part", "Seconds", "Over the solves")
    for part, spent in {
        "the solves: summed `cpu_seconds` over the cores": solving,
        "the trials' set-up, histories and final checks": in_trials - solving,
        "building and sharing instances, and scheduling": first_to_last - in_trials,
        "starting and stopping Ray, and the report": seconds - first_to_last,
        "in all": seconds,
    }.items():
        row(part, spent, f"{spent / solving:.2f}")


def main():
    first_result()
    starter_job()
    paper_job()


if __name__ == "__main__":
    for part in sys.argv[1:] or ["main"]:
        globals()[part]()
