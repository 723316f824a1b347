"""What a trial costs the driver beside a bare Ray task, and how a run grows with its number of trials.

    python benchmarks/scale.py [TRIALS ...]      # by default 10000 and 100000

The driver is the process that runs a job. The CPU times and the memory here are its own, not the workers'.
"""

import json
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import numpy as np
import psutil
from timing import print_header, print_row
from tiny_trials import tiny_job

from distributed_kaczmarz.analysis.grid.result_columns import columns_of
from distributed_kaczmarz.job import load_job
from distributed_kaczmarz.runner.executors import batches, on_ray
from distributed_kaczmarz.runner.queue import TrialQueue
from distributed_kaczmarz.runner.ray.local import local_ray
from distributed_kaczmarz.runner.scheduler import Scheduler
from distributed_kaczmarz.store import Folder, Writer

TRIALS_PER_ROUND = 1000
ROUNDS = 5
SIZES = (10_000, 100_000)
SEED = {"seed": 1}


def cpu_and_wall_seconds(function: Callable[[], None]) -> tuple[float, float]:
    """Time one call. The CPU time is that of all this process's threads."""
    cpu_began = time.process_time()
    wall_began = time.perf_counter()
    function()
    return time.process_time() - cpu_began, time.perf_counter() - wall_began


def cost_beside_a_bare_task(out: Path) -> None:
    """Time empty Ray tasks and tiny trials, in turns on one Ray. A trial's cost includes saving its row."""
    import ray

    trials = load_job(SEED | tiny_job(TRIALS_PER_ROUND)).trials
    queue = TrialQueue()
    with local_ray(2, show_output=False) as variables:
        executor = on_ray.OnRay(
            code=None, marker=None, bring_back=lambda files: None, variables=variables, largest=0
        )
        scheduler = Scheduler(queue, executor)
        empty_task = ray.remote(lambda: None)

        def run_empty_tasks() -> None:
            ray.get([empty_task.remote() for _ in range(TRIALS_PER_ROUND)])

        def run_trials() -> None:
            queue.add(trials)
            with Writer(Folder(out), columns_of) as writer:
                while scheduler.busy:
                    scheduler.submit()
                    for record in scheduler.poll():
                        assert record["status"] == "converged", record["message"]
                        writer.add("trials", record)

        def run_trials_unbatched() -> None:
            with mock.patch.object(batches, "_MAX_BATCH_TRIALS", 1):
                run_trials()

        contenders = {
            "a bare Ray task": run_empty_tasks,
            "a tiny trial": run_trials,
            "a trial in a task of its own": run_trials_unbatched,
        }
        rounds = []
        for _ in range(1 + ROUNDS):
            rounds.append([cpu_and_wall_seconds(contender) for contender in contenders.values()])

    milliseconds = np.median(rounds[1:], axis=0) / TRIALS_PER_ROUND * 1e3  # round 0 starts the workers
    bare_cpu, bare_wall = milliseconds[0]
    print_header("The driver's cost", "", "CPU, ms", "Ratio", "Wall, ms", "Ratio")
    for name, (cpu, wall) in zip(contenders, milliseconds, strict=True):
        print_row(name, cpu, cpu / bare_cpu, wall, wall / bare_wall)


class DriverUsage(NamedTuple):
    cpu_seconds: float
    running_megabytes: float  # the peak while it holds the folder's lease, which is while trials run
    peak_megabytes: float  # the peak in all, with the report, which reads every row


def measure_run(job_file: Path, out: Path) -> DriverUsage:
    """Run a job on two workers, in a new process, and return what that process used."""
    command = [sys.executable, "-m", "distributed_kaczmarz", "run", job_file, "--out", out, "--workers", "2"]
    lease = out / ".driver.json"
    cpu_seconds = 0.0
    running_peak = 0
    peak = 0
    with tempfile.TemporaryFile("w+") as log:
        process = psutil.Popen(command, stdout=log, stderr=log)
        # The memory is sampled, because a child's ru_maxrss starts at its parent's.
        while process.poll() is None:
            memory = process.memory_info().rss
            cpu_times = process.cpu_times()
            cpu_seconds = cpu_times.user + cpu_times.system
            peak = max(peak, memory)
            if lease.exists():
                running_peak = max(running_peak, memory)
            time.sleep(0.05)
        if process.returncode != 0:
            log.seek(0)
            raise SystemExit(log.read())
    return DriverUsage(cpu_seconds, running_peak / 1e6, peak / 1e6)


def growth(scratch: Path, sizes: Sequence[int]) -> None:
    """Run a job of each size, and then run it again, when it has nothing left to do."""
    columns = ["Driver's CPU, s", "MB, running", "MB, reporting", "Files", "On disk, MB", "Resume, CPU s"]
    print_header("Whole runs of tiny trials", "Trials", *columns)
    job_file = scratch / "tiny.yaml"
    for trials in sizes:
        out = scratch / str(trials)
        job_file.write_text(json.dumps(SEED | tiny_job(trials)))
        first = measure_run(job_file, out)
        resumed = measure_run(job_file, out)
        file_sizes = [file.stat().st_size for file in out.glob("trials/*")]
        print_row(trials, *first, len(file_sizes), sum(file_sizes) / 1e6, resumed.cpu_seconds)


def main(sizes: Sequence[int] = SIZES) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        cost_beside_a_bare_task(Path(scratch, "cost"))
        if sizes:
            growth(Path(scratch), sizes)


if __name__ == "__main__":
    main([int(size) for size in sys.argv[1:]] or SIZES)
