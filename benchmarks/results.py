"""What it costs to read, report and merge large results, beside the last release.

    python benchmarks/results.py [reports_and_merges many_files a_million_rows solutions]

Each command runs in a process of its own, on a folder of tiny trials that its own version has written. Its
memory is the whole process's peak. A report holds the histories compressed, so it should hardly grow with
their length.
"""

import json
import shutil
import sys
import tempfile
import time
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import psutil
import pyarrow as pa
import pyarrow.parquet as pq
from last_release import ROOT, both_versions
from timing import print_header, print_row
from tiny_trials import tiny_job

import distributed_kaczmarz as dk

KACZMARZ = ("-m", "distributed_kaczmarz")
LOAD_SCRIPT = """
import sys, distributed_kaczmarz as dk
trials = dk.load_results(sys.argv[1], columns={columns})
assert len(trials) == 1_000_000
"""
UNIQUE_COLUMN_BYTES = {"trial_id": 8, "x_digest": 16, "fingerprint": 13}  # these differ in every row


class Cost(NamedTuple):
    seconds: float  # by the wall clock
    megabytes: float  # at the peak


def run_python(root: Path, *arguments: object) -> Cost:
    """Run Python on the version of the package that is in the folder `root`, and return what it cost."""
    began = time.perf_counter()
    peak = 0
    with tempfile.TemporaryFile("w+") as log:
        process = psutil.Popen([sys.executable, *map(str, arguments)], cwd=root, stdout=log, stderr=log)
        # The memory is sampled, because a child's ru_maxrss starts at its parent's.
        while process.poll() is None:
            peak = max(peak, process.memory_info().rss)
            time.sleep(0.005)
        if process.returncode != 0:
            log.seek(0)
            raise SystemExit(log.read())
    return Cost(time.perf_counter() - began, peak / 1e6)


def write_results(root: Path, job: dict[str, object], out: Path) -> Path:
    """Run a job into `out` with the version in `root`, remove its report, and return `out`."""
    file = out.with_suffix(".yaml")
    file.write_text(json.dumps(job))
    run_python(root, *KACZMARZ, "run", file, "--out", out)
    shutil.rmtree(out / "report")
    return out


def part_path(out: Path, number: int) -> Path:
    """Return a name for a file of rows, of the form that the package gives them."""
    return out / f"trials/{number:06d}-00000000.parquet"


def reports_and_merges(scratch: Path) -> None:
    """Measure `report` and `merge` on 100,000 rows, with short histories and with longer ones."""
    columns = ["Command", "Points in a history", "Release, MB", "Now, MB", "Ratio", "Ratio of times"]
    print_header("100,000 rows", *columns)
    versions = both_versions(scratch)
    for rse in (1e-2, 1e-12):
        costs: dict[str, list[Cost]] = {"report": [], "merge": []}
        for name, root in versions.items():
            out = write_results(root, tiny_job(100_000, rse), scratch / f"{name}-rows")
            merged = f"{out}-merged"
            costs["report"].append(run_python(root, *KACZMARZ, "report", out))
            costs["merge"].append(run_python(root, *KACZMARZ, "merge", out, "--out", merged))
            histories = dk.load_results(out, columns=["history_error"]).history_error
            points = round(histories.map(len).mean())
            shutil.rmtree(out)
            shutil.rmtree(merged)
        for command, (release, now) in costs.items():
            ratios = [now.megabytes / release.megabytes, now.seconds / release.seconds]
            print_row(f"`{command}`", points, release.megabytes, now.megabytes, *ratios)


def many_files(scratch: Path) -> None:
    """Measure how `merge` grows with the number of files."""
    print_header("`merge` of a folder with five rows in each file", "Files", "Release, s", "Now, s")
    versions = both_versions(scratch)
    for files in (450, 900, 1800):
        seconds = []
        for name, root in versions.items():
            out = write_results(root, tiny_job(5 * files), scratch / f"{name}-{files}")
            rows = pq.read_table(out / "trials")
            for part in out.glob("trials/*"):
                part.unlink()
            for number in range(files):
                pq.write_table(rows.slice(5 * number, 5), part_path(out, number))
            seconds.append(run_python(root, *KACZMARZ, "merge", out, "--out", f"{out}-merged").seconds)
        print_row(files, *seconds)


def multiply_rows(out: Path, copies: int) -> None:
    """Replace a folder's rows with so many copies, each with ids and digests of its own, and plan those."""
    rng = np.random.default_rng(0)
    trial_ids = []
    originals = sorted(out.glob("trials/*"))
    for number, part in enumerate(originals * copies, start=1000):  # past the originals' numbers
        rows = pq.read_table(part)
        for name, length in UNIQUE_COLUMN_BYTES.items():
            values = pa.array([rng.bytes(length).hex() for _ in range(len(rows))], pa.string())
            rows = rows.set_column(rows.column_names.index(name), name, values)
        pq.write_table(rows, part_path(out, number), compression="zstd")
        trial_ids += rows["trial_id"].to_pylist()
    for part in originals:
        part.unlink()

    plan_file = out / "plan.parquet"
    count = len(trial_ids)
    plan = pa.table([trial_ids, ["main"] * count, [None] * count], schema=pq.read_schema(plan_file))
    pq.write_table(plan, plan_file)


def a_million_rows(scratch: Path) -> None:
    """Measure `load_results` on ten copies of 100,000 trials."""
    out = write_results(ROOT, tiny_job(100_000), scratch / "million")
    multiply_rows(out, copies=10)
    print_header("`load_results` of a million rows", "Columns", "Seconds", "MB")
    selections = {
        "all but the histories": 'lambda name: not name.startswith("history")',
        "`label`, `status` and `iterations`": '["label", "status", "iterations"]',
    }
    for label, columns in selections.items():
        print_row(label, *run_python(ROOT, "-c", LOAD_SCRIPT.format(columns=columns), out))


def solutions(scratch: Path) -> None:
    """Measure `load_x` for 200 random trials, in a small folder and in a large one."""
    print_header("`load_x`", "Trials, each with its x", "ms", "Ratio")
    milliseconds = []
    for trials in (200, 20_000):
        out = write_results(ROOT, tiny_job(trials) | {"keep": "x"}, scratch / f"kept-{trials}")
        trial_ids = dk.load_results(out, columns=["trial_id"]).trial_id.sample(200, random_state=0)
        began = time.process_time()
        for trial_id in trial_ids:
            dk.load_x(out, trial_id)
        milliseconds.append((time.process_time() - began) / len(trial_ids) * 1e3)
        print_row(trials, milliseconds[-1], milliseconds[-1] / milliseconds[0])


PARTS = {part.__name__: part for part in (reports_and_merges, many_files, a_million_rows, solutions)}


def main(names: Iterable[str] = PARTS) -> None:
    for name in names:
        with tempfile.TemporaryDirectory() as scratch:
            PARTS[name](Path(scratch))


if __name__ == "__main__":
    main(sys.argv[1:] or PARTS)
