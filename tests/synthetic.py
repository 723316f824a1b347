"""Made-up trials with known statistics, and results folders of them, written through the store."""

import csv
import hashlib
import json
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pyarrow as pa

from distributed_kaczmarz import load_results
from distributed_kaczmarz.analysis.grid.result_columns import columns_of
from distributed_kaczmarz.store import Folder, JobInfo, read_results
from distributed_kaczmarz.store.job_columns import distinct_requests, metric_names
from distributed_kaczmarz.store.schema import PLAN, TRIALS

PUBLISHED = Path(__file__).parents[1] / "jobs" / "published.csv"
LIMIT = 500_000
AWKWARD = ["a_b 5%&", "<b>", "=1+1", "[red]*x*|y", "\\input{x} $^~#", "é λ 中"]


def _digest(*parts):
    return hashlib.sha256(json.dumps(parts).encode()).hexdigest()[:15]


def _section(given, **defaults):
    return defaults | ({"name": given} if isinstance(given, str) else given)


def _number(value, kind):
    return value if type(value) in (int, kind) else None


def trial(method="pskm", iterations=100, repeat=0, *, problem="exponential", constraints=None, **columns):
    """One record. Its error falls evenly from 1 to 1e-6, and an iteration takes a millisecond.

    `iterations=None` runs into the limit. An iteration reads `rows` rows, the error ends at `error`, and
    `metrics` maps names to functions of the error. Other keywords replace columns, and `tuned` and
    `formulas` are dicts.
    """
    method, problem = _section(method), _section(problem, name="exponential", m=100)
    constraints = constraints and _section(constraints, name="uniform", kind="equality")
    stop = {"rse": 1e-6, "tol": None, "max_iter": LIMIT, "seconds": None} | columns.pop("stop", {})
    parameters = {"problem": problem, "constraints": constraints, "method": method, "stop": stop}
    if "problem_label" in columns:
        parameters["problem_label"] = columns.pop("problem_label")
    tuned, formulas = columns.pop("tuned", None), columns.pop("formulas", None)
    experiment = columns.pop("experiment", "main")
    status = columns.pop("status", "max_iter" if iterations is None else "converged")
    rows, metrics = columns.pop("rows", 1), columns.pop("metrics", {})
    error = columns.pop("error", 1e-6 if status == "converged" else 0.1)
    record = {
        "trial_id": _digest(experiment, parameters, tuned, formulas, repeat),
        "experiment": experiment,
        "problem": problem["name"],
        "m": _number(problem["m"], int),
        "n": _number(problem["m"], int),
        "constraints": constraints and constraints["name"],
        "method": method["name"],
        "repeat": repeat,
        "parameters": json.dumps(parameters),
        "tuned": tuned and json.dumps(tuned),
        "formulas": formulas and json.dumps(formulas),
        "instance_seed": int(_digest(problem, constraints, repeat), 16),
        "status": status,
        "message": f"Ended as {status}.",
        "host": "node-1",
        "processor": "Imaginary CPU",
        "versions": json.dumps({"distributed-kaczmarz": "0.1.0", "numpy": np.__version__}),
        "finished_at": datetime(2024, 5, 6, 7, 8, tzinfo=UTC),
    }
    if status not in ("error", "unsupported"):
        count = stop["max_iter"] if iterations is None else int(iterations)
        seconds = columns.get("cpu_seconds", count / 1000)
        steps = np.unique(np.append(np.geomspace(1, max(count, 1), 40).round(), 0).clip(0, count)).astype(int)
        progress = steps / max(count, 1)
        record |= {
            "iterations": count,
            "cpu_seconds": seconds,
            "rse": error,
            "residual_norm": error**0.5,
            "residuals": count * (_number(method.get("beta"), int) or rows),
            "gradients": count * rows,
            "projections": count if constraints else 0,
            "history_metric": "rse",
            "history_iterations": steps,
            "history_cpu_seconds": (progress * seconds).astype(np.float32),
            "history_error": error**progress,
            "history_residuals": steps * (_number(method.get("beta"), int) or rows),
            "history_gradients": steps * rows,
            "metrics": {name: metric(error) for name, metric in metrics.items()} or None,
            "history_metrics": {name: metric(error**progress) for name, metric in metrics.items()} or None,
        }
    return record | columns


def cell(method, iterations, **options):
    """The repeats of one cell, from each one's iterations."""
    return [trial(method, count, repeat, **options) for repeat, count in enumerate(iterations)]


def frame(records):
    """The records as `load_results` gives them, but with any that repeat a trial."""
    numbered = [record | {"trial_id": str(number)} for number, record in enumerate(records)]
    with TemporaryDirectory() as folder:
        _write(folder, numbered, [], {})
        return load_results(folder).assign(trial_id=[record["trial_id"] for record in records])


def write_results(location, records, pending=(), **job):
    """A results folder whose job also has the trials `pending`."""
    _write(location, records, pending, job)
    return location


def as_after_a_run(location):
    """A folder's results, as a run of the job's own file hands them to the report."""
    return replace(read_results(Folder(location)), is_from_job_file=True)


def _write(location, records, pending, job):
    folder, info = Folder(location), JobInfo(**{"name": "study"} | job)
    rows = pa.Table.from_pylist(records, TRIALS)
    columns = columns_of(distinct_requests(rows)[0], info.report)
    folder.files.create()
    folder.write_job(info)
    folder.write_plan(pa.Table.from_pylist([*records, *pending], PLAN), info, columns)
    folder.parts.write(folder.parts.new_name("trials"), rows, columns.with_metrics(metric_names(rows)))


def published_rows():
    with PUBLISHED.open() as lines:
        return [
            {
                key: text if key in ("experiment", "method") else json.loads(text or "null")
                for key, text in row.items()
            }
            for row in csv.DictReader(lines)
        ]


def like_the_paper(repeats=10, spread=0.1):
    """The paper's job, with runs scattered around the published figures."""
    rng = np.random.default_rng(0)
    cells = []
    for name, m in (("exponential", 5000), ("powell", 9996)):
        for beta, count in ((None, 4e4), (1, 3e5), (10, 6e4), (50, 4e4), (100, 3.5e4)):
            method = {"name": "nskm", "beta": beta} if beta else "nrk"
            options = {"experiment": "figure1", "problem": {"name": name, "m": m}}
            cells.append((method, count, count * (10 + (beta or m)) * 1e-8, options))
    for row in published_rows():
        name = "exponential" if row["experiment"] in ("table1", "table3") else "powell"
        sets = {"name": "uniform", "xi": row["xi"]} if row["xi"] else {"name": "gaussian"}
        options = {"experiment": row["experiment"], "problem": {"name": name, "m": row["m"]}}
        options["constraints"] = sets | {"k_c": row["k_c"]}
        method = {"name": row["method"]} | ({"step": 5.0} if row["method"] == "psgd" else {"beta": 50})
        cells.append((method, row["iterations"], row["cpu_seconds"] or 30, options))
    return [
        trial(method, count and round(count * luck), repeat, cpu_seconds=seconds * luck, **options)
        for method, count, seconds, options in cells
        for repeat, luck in enumerate(rng.lognormal(0, spread, repeats))
    ]


def like_a_survey(methods=20, problems=20, repeats=3):
    """Row and block methods on unlike problems. Some fail, and the last method takes only every fourth."""
    rng = np.random.default_rng(0)
    records = []
    for p in range(problems):
        problem = {"name": f"problem_number_{p}", "m": 50 * (1 + p % 7)}
        for k in range(methods):
            rows, cost = (40, 20 * 1.3**k) if k % 2 else (1, 2000 * 1.3**k)
            cost *= rng.lognormal()
            runs = [
                None if cost > 60_000 / rows**0.5 else cost * luck for luck in rng.lognormal(0, 0.1, repeats)
            ]
            options = {"problem": problem, "rows": rows}
            if k == methods - 1 and p % 4:
                options |= {"status": "unsupported", "message": "It needs a linear system."}
            records += cell(f"method_{k}", runs, **options)
    return records
