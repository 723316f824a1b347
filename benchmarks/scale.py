"""What a trial costs the driver beside a bare Ray task, and how a run grows with its number of trials.

python benchmarks/scale.py [TRIALS ...]      # by default 10000 and 100000
"""

import json
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path
from unittest import mock

import numpy as np
import psutil
from timing import row, table

from distributed_kaczmarz.analysis.columns import columns_of
from distributed_kaczmarz.job import load_job
from distributed_kaczmarz.runner.executors import batches, on_ray
from distributed_kaczmarz.runner.queue import TrialQueue
from distributed_kaczmarz.runner.ray.local import local_ray
from distributed_kaczmarz.runner.scheduler import Scheduler
from distributed_kaczmarz.store import Folder, Writer

CELLS = 10
BATCH, ROUNDS = 1000, 5
SIZES = (10_000, 100_000)


def tiny_job(trials: int) -> dict[str, object]:
    return {
        "seed": 1,
        "repeats": trials // CELLS,
        "problem": {"name": "exponential", "m": 10},
        "methods": [{"name": "nskm", "beta": list(range(1, CELLS + 1))}],
        "stop": {"rse": 1e-2},
    }


def cost_beside_a_bare_task(out: Path) -> None:
    """All on one Ray, in turns. The CPU time is that of all the driver's threads, and includes saving."""
    import ray

    trials, queue = load_job(tiny_job(BATCH)).trials, TrialQueue()
    with local_ray(2, show_output=False) as variables:
        executor = on_ray.OnRay(
            code=None, landmark=None, bring_back=lambda files: None, variables=variables, largest=0
        )
        scheduler = Scheduler(queue, executor)
        nothing = ray.remote(lambda: None)

        def bare() -> None:
            ray.get([nothing.remote() for _ in range(BATCH)])

        def batched() -> None:
            queue.add(trials)
            with Writer(Folder(out), columns_of) as writer:
                while scheduler.busy:
                    scheduler.submit()
                    for record in scheduler.poll():
                        assert record["status"] == "converged", record["message"]
                        writer.add("trials", record)

        def alone() -> None:
            with mock.patch.object(batches, "_MOST_TRIALS", 1):
                batched()

        contenders = {"a bare Ray task": bare, "a tiny trial": batched, "a trial in a task of its own": alone}
        rounds = [[clocked(contender) for contender in contenders.values()] for _ in range(1 + ROUNDS)]
    costs = np.median(rounds[1:], axis=0) / BATCH * 1e3  # the first round starts the workers
    table("The driver's cost", "", "CPU, ms", "Ratio", "Wall, ms", "Ratio")
    for name, (cpu, wall) in zip(contenders, costs, strict=True):
        row(name, cpu, cpu / costs[0, 0], wall, wall / costs[0, 1])


def clocked(function) -> tuple[float, float]:
    cpu, wall = time.process_time(), time.perf_counter()
    function()
    return time.process_time() - cpu, time.perf_counter() - wall


def watched(out: Path, *arguments: object) -> tuple[float, float, float]:
    """A command's CPU seconds, and its peak megabytes while it holds the folder's lease, and in all."""
    command = [sys.executable, "-m", "distributed_kaczmarz", *map(str, arguments)]
    with tempfile.TemporaryFile("w+") as log:
        process, cpu, running, peak = psutil.Popen(command, stdout=log, stderr=log), 0.0, 0, 0
        while process.poll() is None:  # sampled, because a child's ru_maxrss starts at its parent's
            memory, cpu = process.memory_info().rss, sum(process.cpu_times()[:2])
            running = max(running, memory * (out / ".driver.json").exists())
            peak = max(peak, memory)
            time.sleep(0.05)
        if process.returncode:
            log.seek(0)
            raise SystemExit(log.read())
    return cpu, running / 1e6, peak / 1e6


def growth(folder: Path, sizes: Sequence[int]) -> None:
    columns = ["Driver's CPU, s", "MB, running", "MB, reporting", "Files", "On disk, MB", "Resume, CPU s"]
    table("Whole runs of tiny trials", "Trials", *columns)
    for trials in sizes:
        job, out = folder / "tiny.yaml", folder / str(trials)
        job.write_text(json.dumps(tiny_job(trials)))
        run, resume = (watched(out, "run", job, "--out", out, "--workers", 2) for _ in range(2))
        files = [file.stat().st_size for file in out.glob("trials/*")]
        row(trials, *run, len(files), sum(files) / 1e6, resume[0])


def main(sizes: Sequence[int] = SIZES) -> None:
    with tempfile.TemporaryDirectory() as folder:
        cost_beside_a_bare_task(Path(folder, "cost"))
        if sizes:
            growth(Path(folder), sizes)


if __name__ == "__main__":
    main([int(size) for size in sys.argv[1:]] or SIZES)
