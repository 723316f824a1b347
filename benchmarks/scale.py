"""How a run scales with its number of trials, and what a tiny trial costs beside a bare Ray task.

python benchmarks/scale.py [TRIALS ...]      # by default 10000 and 100000
"""

import json
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path
from statistics import median

import psutil

from distributed_kaczmarz.job import load_job
from distributed_kaczmarz.runner.agenda import Agenda
from distributed_kaczmarz.runner.placement import Placement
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
    """Both on one Ray, in turns. A trial's cost includes its solve and the saving of its record."""
    import ray

    trials, agenda = load_job(tiny_job(BATCH)).trials, Agenda()
    bare_times, trial_times = [], []
    with Writer(Folder(out)) as writer, Placement().pool(agenda, None, BATCH, 0) as pool:
        bare = ray.remote(lambda: None)
        for _ in range(1 + ROUNDS):
            started = time.perf_counter()
            ray.get([bare.remote() for _ in range(BATCH)])
            bare_times.append((time.perf_counter() - started) / BATCH)

            started = time.perf_counter()
            agenda.add(trials)
            while agenda or pool.busy:
                pool.advance()
                for record in pool.collect():
                    assert record["status"] == "converged", record["message"]
                    writer.add("trials", record)
            trial_times.append((time.perf_counter() - started) / BATCH)
    task, trial = median(bare_times[1:]), median(trial_times[1:])  # the first round starts the workers
    print(f"A bare Ray task takes {task * 1e3:.2f} ms, and a tiny trial {trial * 1e3:.2f} ms: ", end="")
    print(f"{trial / task:.1f} times as long (target: at most 3).", flush=True)


def timed(*arguments: object) -> tuple[float, float]:
    """The seconds that a command takes, and its driver's peak megabytes."""
    command = [sys.executable, "-m", "distributed_kaczmarz", *map(str, arguments)]
    with tempfile.TemporaryFile("w+") as log:
        started = time.perf_counter()
        process, peak = psutil.Popen(command, stdout=log, stderr=log), 0
        while process.poll() is None:  # sampled, because a child's ru_maxrss starts at its parent's
            peak = max(peak, process.memory_info().rss)
            time.sleep(0.02)
        if process.returncode:
            log.seek(0)
            raise SystemExit(log.read())
    return time.perf_counter() - started, peak / 1e6


def growth(folder: Path, sizes: Sequence[int]) -> None:
    print("\n| Trials | Run, s | ms a trial | Driver, MB | Files | On disk, MB | Resume, s | Report, s |")
    print("|---:" * 8 + "|")
    for trials in sizes:
        job, out = folder / "tiny.yaml", folder / str(trials)
        job.write_text(json.dumps(tiny_job(trials)))
        run, resume = timed("run", job, "--out", out), timed("run", job, "--out", out)
        report = timed("report", out)
        peak = max(run[1], resume[1], report[1])
        files = [file.stat().st_size for file in out.glob("trials/*")]
        print(
            f"| {trials:,} | {run[0]:.0f} | {run[0] / trials * 1e3:.1f} | {peak:.0f} "
            f"| {len(files)} | {sum(files) / 1e6:.0f} | {resume[0]:.1f} | {report[0]:.1f} |",
            flush=True,
        )


def main(sizes: Sequence[int] = SIZES) -> None:
    with tempfile.TemporaryDirectory() as folder:
        cost_beside_a_bare_task(Path(folder, "cost"))
        if sizes:
            growth(Path(folder), sizes)


if __name__ == "__main__":
    main([int(size) for size in sys.argv[1:]] or SIZES)
