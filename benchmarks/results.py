"""What it costs to read, report and merge large results, beside the last release.

python benchmarks/results.py [reports_and_merges many_files a_million_rows solutions]
"""

import json
import shutil
import sys
import tempfile
import time
from pathlib import Path

import last_release
import numpy as np
import psutil
import pyarrow as pa
import pyarrow.parquet as pq
from timing import row, table

import distributed_kaczmarz as dk

KACZMARZ = ("-m", "distributed_kaczmarz")
CELLS = 10
LOAD = """
import sys, distributed_kaczmarz as dk
trials = dk.load_results(sys.argv[1], columns={columns})
assert len(trials) == 1_000_000
"""


def job(trials, rse=1e-2):
    return {
        "repeats": trials // CELLS,
        "problem": {"name": "exponential", "m": 10},
        "methods": [{"name": "nskm", "beta": list(range(1, CELLS + 1))}],
        "stop": {"rse": rse},
    }


def python(code, *arguments):
    """Run Python on the package in the folder `code`. Return its seconds, and its peak megabytes."""
    began = time.perf_counter()
    peak = 0
    with tempfile.TemporaryFile("w+") as log:
        process = psutil.Popen([sys.executable, *map(str, arguments)], cwd=code, stdout=log, stderr=log)
        while process.poll() is None:  # sampled, because a child's ru_maxrss starts at its parent's
            peak = max(peak, process.memory_info().rss)
            time.sleep(0.005)
        if process.returncode:
            log.seek(0)
            raise SystemExit(log.read())
    return time.perf_counter() - began, peak / 1e6


def run(code, study, out):
    file = out.with_suffix(".yaml")
    file.write_text(json.dumps(study))
    python(code, *KACZMARZ, "run", file, "--out", out)
    shutil.rmtree(out / "report")
    return out


def versions(folder):
    return {"release": last_release.fetch(folder / "release"), "now": last_release.ROOT}


def reports_and_merges(folder):
    """Each version reads a folder that it has written."""
    table(
        "100,000 rows", "Command", "Points in a history", "Release, MB", "Now, MB", "Ratio", "Ratio of times"
    )
    codes = versions(folder)
    for rse in 1e-2, 1e-12:
        costs = {"report": [], "merge": []}
        for name, code in codes.items():
            out = run(code, job(100_000, rse), folder / f"{name}-rows")
            costs["report"].append(python(code, *KACZMARZ, "report", out))
            costs["merge"].append(python(code, *KACZMARZ, "merge", out, "--out", f"{out}-merged"))
            points = dk.load_results(out, columns=["history_error"]).history_error.map(len).mean()
            shutil.rmtree(out)
            shutil.rmtree(f"{out}-merged")
        for command, ((old_seconds, old_peak), (seconds, peak)) in costs.items():
            row(f"`{command}`", round(points), old_peak, peak, peak / old_peak, seconds / old_seconds)


def many_files(folder):
    table("`merge` of a folder with five rows in each file", "Files", "Release, s", "Now, s")
    codes = versions(folder)
    for files in 450, 900, 1800:
        seconds = []
        for name, code in codes.items():
            out = run(code, job(5 * files), folder / f"{name}-{files}")
            rows = pq.read_table(out / "trials")
            for part in out.glob("trials/*"):
                part.unlink()
            for number in range(files):
                pq.write_table(rows.slice(5 * number, 5), out / f"trials/{number:06d}-00000000.parquet")
            seconds.append(python(code, *KACZMARZ, "merge", out, "--out", f"{out}-merged")[0])
        row(files, *seconds)


def a_million_rows(folder):
    """The folder is ten copies of 100,000 trials, each with ids and digests of its own."""
    out = run(last_release.ROOT, job(100_000), folder / "million")
    rng = np.random.default_rng(0)
    ids = []
    parts = sorted(out.glob("trials/*"))
    for number, part in enumerate(parts * 10, start=1000):
        rows = pq.read_table(part)
        for name, length in {"trial_id": 8, "x_digest": 16, "fingerprint": 13}.items():
            values = pa.array([rng.bytes(length).hex() for _ in range(len(rows))], pa.string())
            rows = rows.set_column(rows.column_names.index(name), name, values)
        pq.write_table(rows, out / f"trials/{number:06d}-00000000.parquet", compression="zstd")
        ids += rows["trial_id"].to_pylist()
    for part in parts:
        part.unlink()
    schema = pq.read_schema(out / "plan.parquet")
    pq.write_table(
        pa.table([ids, ["main"] * len(ids), [None] * len(ids)], schema=schema), out / "plan.parquet"
    )
    table("`load_results` of a million rows", "Columns", "Seconds", "MB")
    for name, columns in {
        "all but the histories": 'lambda name: not name.startswith("history")',
        "`label`, `status` and `iterations`": '["label", "status", "iterations"]',
    }.items():
        row(name, *python(last_release.ROOT, "-c", LOAD.format(columns=columns), out))


def solutions(folder):
    table("`load_x`", "Trials, each with its x", "ms", "Ratio")
    costs = []
    for trials in 200, 20_000:
        out = run(last_release.ROOT, job(trials) | {"keep": "x"}, folder / f"kept-{trials}")
        ids = dk.load_results(out, columns=["trial_id"]).trial_id.sample(200, random_state=0)
        began = time.process_time()
        for trial_id in ids:
            dk.load_x(out, trial_id)
        costs.append((time.process_time() - began) / len(ids) * 1e3)
        row(trials, costs[-1], costs[-1] / costs[0])


def main(parts=("reports_and_merges", "many_files", "a_million_rows", "solutions")):
    for part in parts:
        with tempfile.TemporaryDirectory() as folder:
            globals()[part](Path(folder))


if __name__ == "__main__":
    main(*[sys.argv[1:]] if sys.argv[1:] else [])
